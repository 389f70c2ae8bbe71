"""This project's rule for an endless stream. It carries no proof of its cost.

It follows a budget of k + weight / (capacity × fill) centers: the opening cost rises while the stream is over
the budget, and falls while it is under.
"""

import math

from coca_stream.clustering.layout import INLINE, Record
from coca_stream.clustering.rules.base import Rule
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

SCALE, SEEN = range(2)  # a running mean of the cost, and how many points it is over


@kernel(**INLINE)
def _opening_cost(stream: Record, memory: Floats) -> float:
    needed = stream.weight / stream.capacity
    budget = stream.k + needed / stream.fill
    excess = (stream.centers - budget) / max(1.0, 0.15 * (budget - needed))
    return float(min(memory[SCALE] * stream.capacity * 2.0 ** min(max(excess, -60.0), 60.0), 1e300))


@kernel(**INLINE)
def decide(
    stream: Record,
    memory: Floats,
    point: Floats,
    nearest: Floats,
    weight: int,
    cost: float,
    chance: float,
    choice: int,
) -> bool:
    opening_cost = _opening_cost(stream, memory)
    if cost < math.inf and (cost > 0 or memory[SCALE] > 0):
        paid = min(cost, opening_cost) if memory[SCALE] else cost
        memory[SEEN] = min(memory[SEEN] + 1, 5.0 * stream.capacity)
        memory[SCALE] += (paid - memory[SCALE]) / memory[SEEN]
    return chance * opening_cost < cost


RULE = Rule(lambda settings: 0, lambda settings, points: (0, 0), lambda settings, axes: 2)
