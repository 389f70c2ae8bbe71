"""This project's rule for an endless stream. It carries no proof of its cost.

A point opens a center when the gain is above the price.

    gain    its own cost, times the crowd of recent points that a center there would serve better (sample.py)
    price   a typical cost, raised over the budget and lowered under it (budget.py), and raised where
            centers fill slowly, as a new one would keep its room unused for long (traffic.py)

The constants were fitted together: judge a change to any by benchmarks/quality.py. reference.py is the same
rule in plain Python. Once a point has left the stream, leaving.py and rent.py decide instead.
"""

import math

from coca_stream.clustering.layout import LEAN, Struct
from coca_stream.clustering.rules.base import FREE, MUST_OPEN, Rule
from coca_stream.clustering.rules.paced import budget, sample, traffic
from coca_stream.clustering.rules.paced.logarithm import log
from coca_stream.clustering.rules.paced.memory import RESERVE, SCALARS, memory_limit
from coca_stream.clustering.rules.paced.typical import dearness_of
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

BASE = 0.75  # the logarithm of the price on budget, in typical costs
ROOM_PREMIUM = 0.85  # added beside an empty center: one that is nearly full needs a successor anyway
TYPICAL_SPAN = 150.0  # the typical cost is over this many points for each center of slack


@kernel(**LEAN)
def decide(
    stream: Struct,
    memory: Floats,
    point: Floats,
    nearest: Floats,
    center: Struct,
    weight: int,
    cost: float,
    chance: float,
    choice: int,
) -> bool:
    """Whether the point opens a center.

    Shapes: memory (memory_size,); point (axes,); nearest (axes,).
    """
    allowed, slack = budget.standing(stream, memory)
    budget.earn(stream, memory, weight)
    if cost == math.inf:
        return choice == MUST_OPEN

    dearness = dearness_of(memory, cost, TYPICAL_SPAN * slack)
    slowness = traffic.slowness(stream, memory, center.tally)
    gap = sample.squared_gap(point, nearest)
    busy = min(slack, traffic.busy_centers(stream, memory))
    crowd = sample.ALONE + sample.crowd(stream, memory, point, gap, busy, sample.OWN_SHARE, sample.NEW_SHARE)
    price = BASE + budget.steer(stream, memory, weight, allowed, slack)
    price += ROOM_PREMIUM * min(1.0, center.remaining / stream.capacity)

    # In logarithms: cost × crowd > typical cost × price × √slowness / leeway^1.5
    opens, leeway = False, budget.leeway(stream, allowed)
    if choice == FREE and leeway > 0:
        opens = dearness + log(crowd * leeway * math.sqrt(leeway / slowness)) > price
    if opens:
        sample.serve(stream, memory)
    sample.offer(stream, memory, 0.0 if opens else gap, dearness, chance)
    return opens


def _start() -> list[float]:
    return [budget.FIRST_RESERVE if word == RESERVE else 0.0 for word in range(SCALARS)]


RULE = Rule(lambda settings: 0, lambda settings, points: _start(), lambda settings, axes: memory_limit(axes))
