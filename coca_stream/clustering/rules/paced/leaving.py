"""`paced` under `releases`: the budget follows the weight that is held, and an empty center closes."""

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules import paced
from coca_stream.clustering.rules.paced.memory import EARNED, NEEDED
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel


@kernel(**INLINE)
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
    memory[NEEDED] = stream.held / stream.capacity
    memory[EARNED] = min(memory[NEEDED] / stream.fill, 2.0**62)
    return paced.decide(stream, memory, point, nearest, center, weight, cost, chance, choice)


@kernel(**INLINE)
def retires(stream: Struct, memory: Floats, center: Struct, life: Struct) -> bool:
    """Whether to retire a center that still holds points. This rule waits until it is empty.

    Shapes: memory (memory_size,).
    """
    return False
