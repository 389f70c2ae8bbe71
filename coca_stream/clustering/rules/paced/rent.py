"""Which centers `paced` retires once points leave: those that fall behind with their rent.

A center's tally is the time up to which it has paid, on the stream's clock (see leaving.py). Each point that
joins it pays what it saves there over the next nearest center with room. So a center falls behind if the
points have moved away, or if another would serve them as well.

A retired center keeps its place in the budget until its last point has left, which takes about the logarithm
of their number, in stays. It is retired only when it owes about as much as that wastes.
"""

import math

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules.paced.logarithm import exp, log
from coca_stream.clustering.rules.paced.memory import CLOCK, COSTS, TYPICAL
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

RENT = 0.5  # the logarithm of what each point must save at a center with the mean traffic, in typical costs
ADVANCE = 0.3  # stays: no center has paid further ahead, and a new one has paid so far
DRAIN = 0.7  # the stays that a center may owe, for each factor of e in its points
PATIENCE = 5.0  # and the time of so many points at the mean traffic, as a short silence may be chance


@kernel(**INLINE)
def is_charged(stream: Struct) -> bool:
    """Not near `max_centers`: the room that a retired center withholds could get a point rejected there."""
    return bool(2 * (stream.centers - stream.closed) <= stream.max_centers)


@kernel(**INLINE)
def _time_of(stream: Struct, weight: float) -> float:
    """The stays in which a center with the mean traffic gets that weight, but at most 1."""
    all_centers = weight * (stream.centers - stream.closed)
    return float(all_centers / max(stream.held, all_centers))


@kernel(**INLINE)
def in_advance(memory: Floats) -> float:
    """The tally of a center that has paid all it can.

    Shapes: memory (memory_size,).
    """
    return float(memory[CLOCK] + ADVANCE)


@kernel(**INLINE)
def paid(stream: Struct, memory: Floats, tally: float, weight: int, cost: float, next_cost: float) -> float:
    """The tally of the center that a point joins.

    A point that costs less than is typical pays one rent more. In a crowd that needs several centers for its
    weight alone, each saves little over the next.

    Shapes: memory (memory_size,).
    """
    if next_cost == math.inf or memory[COSTS] == 0:
        return in_advance(memory)
    rents = 1.0 if cost == 0 or log(cost) < memory[TYPICAL] else 0.0
    if next_cost > cost:
        rents += exp(log(next_cost - cost) - memory[TYPICAL] - RENT)
    return min(max(tally, 0.0) + rents * _time_of(stream, float(weight)), in_advance(memory))


@kernel(**INLINE)
def retires(stream: Struct, memory: Floats, center: Struct, life: Struct) -> bool:
    """Whether to retire a center that still holds points.

    A tally from before the first point left is traffic.py's. It stands until the center's next point.

    Shapes: memory (memory_size,).
    """
    arrears = memory[CLOCK] - max(center.tally, 0.0)
    if arrears <= 0 or not is_charged(stream):
        return False
    usual = stream.weight / stream.points
    return bool(arrears > DRAIN * log(max(1.0, life.load / usual)) + PATIENCE * _time_of(stream, usual))
