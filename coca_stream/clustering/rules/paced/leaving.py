"""`paced` once points leave. The budget follows the weight that is held, and centers come and go.

A point still opens a center when the gain is above the price. But a center that is given up now returns to
the budget, so the price holds the count of live centers near an aim on average, and lends for a burst.
rent.py says which centers are given up.

Time counts in stays: in one, as many points arrive as are held. The constants were fitted together: judge a
change to any by benchmarks/quality.py.
"""

import math

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules.base import FREE, MUST_OPEN
from coca_stream.clustering.rules.paced import sample
from coca_stream.clustering.rules.paced.budget import OVERDRAFT
from coca_stream.clustering.rules.paced.logarithm import log
from coca_stream.clustering.rules.paced.memory import CLOCK, EARNED, LEVEL, NEEDED, PAGES
from coca_stream.clustering.rules.paced.typical import dearness_of
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

# After a move, the held weight needs new centers while the old ones drain. So the limit lies past the
# overdraft by this share of the centers that the weight needs.
BURST = 0.5

# The aim, in budgets. Where few centers are needed the limit is close, so the aim is lower: the least one
# plus a share of those. That leaves some for an outlier.
AIM, LEAST_AIM, AIM_SHARE = 1.065, 0.95, 0.3

# The logarithm of the price, in typical costs, is the sum of: a base; a slope times the excess over the aim;
# the level, which adds up that excess at a rate for each stay; and a barrier that rises toward the limit.
BASE, SLOPE, LEVEL_RATE, BARRIER = 4.5, 2.5, 3.0, 1.5
MOST_LEVEL = 8.0  # either way, so that a long time off the aim is soon forgotten

TYPICAL_STAYS = 4.0  # the typical cost is over so many
LEAST_STAY = 20.0  # points

# As in sample.py. Room comes back, so a sampled point's own gap says more about its gap today.
OWN_SHARE, NEW_SHARE, ALONE = 0.6, 0.1, 0.6


@kernel(**INLINE)
def has_begun(stream: Struct) -> bool:
    """Whether a point has left. Until then, nothing says that a center will ever come back."""
    return bool(stream.held < stream.weight)


@kernel(**INLINE)
def follow_held(stream: Struct, memory: Floats) -> None:
    """Until a point has left: have budget.py count all weight at today's settings.

    Shapes: memory (memory_size,).
    """
    memory[NEEDED] = stream.held / stream.capacity
    memory[EARNED] = min(memory[NEEDED] / stream.fill, 2.0**62)


@kernel(**INLINE)
def decide(
    stream: Struct, memory: Floats, point: Floats, nearest: Floats, cost: float, chance: float, choice: int
) -> bool:
    """Whether the point opens a center.

    Shapes: memory (memory_size,); point (axes,); nearest (axes,).
    """
    needed, live = stream.held / stream.capacity, stream.centers - stream.closed
    allowed = min(stream.k + needed / stream.fill, stream.max_centers / (1 + OVERDRAFT))
    aim = min(AIM * allowed, LEAST_AIM * allowed + AIM_SHARE * needed)
    limit = min((1 + OVERDRAFT) * allowed + BURST * needed, float(stream.max_centers))
    excess = (live - aim) / max(1.0, (1 + OVERDRAFT) * allowed - needed)
    stay = max(LEAST_STAY, stream.held / stream.weight * stream.points)

    stream.memory_used = max(stream.memory_used, PAGES)
    memory[LEVEL] = min(max(memory[LEVEL] + LEVEL_RATE * excess / stay, -MOST_LEVEL), MOST_LEVEL)
    memory[CLOCK] += (1 - stream.held / stream.weight) / stay
    if cost == math.inf:
        return choice == MUST_OPEN

    dearness = dearness_of(memory, cost, TYPICAL_STAYS * stay)
    gap = sample.squared_gap(point, nearest)
    busy = min(max(1.0, allowed - needed), float(stream.open_centers))
    crowd = ALONE + sample.crowd(stream, memory, point, gap, busy, OWN_SHARE, NEW_SHARE)
    opens = False
    if choice == FREE and live + 1 <= limit:
        leeway = min(1.0, (limit - live) / (limit - aim))
        opens = dearness + log(crowd) > BASE + SLOPE * excess + memory[LEVEL] - BARRIER * log(leeway)
    if opens:
        sample.serve(stream, memory)
    sample.offer(stream, memory, 0.0 if opens else gap, dearness, chance)
    return opens
