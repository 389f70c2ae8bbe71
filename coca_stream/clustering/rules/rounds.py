"""What the paper's rules share: a point opens with probability cost / f, and f rises in rounds."""

import math

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules.base import FREE, MUST_OPEN
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

# The memory: the opening cost f, the centers opened in this round q, and the stream's supposed length n.
OPENING_COST, OPENED, LENGTH = range(3)

# f stays finite and positive, whatever the data and however long the stream.
MIN_OPENING_COST, MAX_OPENING_COST = 1e-300, 1e300


def memory_limit(settings: ClusterSettings, axes: int) -> int:
    return 3


def first_round(opening_cost: float, opened: int, length: int = 0) -> tuple[float, float, float]:
    return min(max(opening_cost, MIN_OPENING_COST), MAX_OPENING_COST), opened, length


def share_of(settings: ClusterSettings, lower_bound: float, length: int) -> float:
    """w*α / (k ln n). A stream of one point counts as two, as ln 1 is 0."""
    return lower_bound * settings.alpha / (settings.k * math.log(max(length, 2)))


@kernel(**INLINE)
def decide(memory: Floats, cost: float, chance: float, choice: int, length: float, growth: float) -> bool:
    """Draw, and end the round once it has opened `length` centers.

    Shapes: memory (memory_size,).
    """
    opens = choice == MUST_OPEN or (choice == FREE and chance * memory[OPENING_COST] < cost)
    memory[OPENED] += opens
    if memory[OPENED] >= length:
        memory[OPENED] = 0
        memory[OPENING_COST] = min(memory[OPENING_COST] * growth, MAX_OPENING_COST)
    return opens


@kernel(**INLINE)
def capacitated_length(stream: Struct, memory: Floats) -> float:
    """(3k/α)(1 + ln n).

    Shapes: memory (memory_size,).
    """
    return float(3 * stream.k / stream.alpha * (1 + math.log(memory[LENGTH])))
