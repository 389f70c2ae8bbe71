"""The typical cost of a stream's points. Prices are multiples of it, which frees them of the data's unit."""

import math

from coca_stream.clustering.layout import INLINE
from coca_stream.clustering.rules.paced.logarithm import log
from coca_stream.clustering.rules.paced.memory import COSTS, TYPICAL
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel


@kernel(**INLINE)
def dearness_of(memory: Floats, cost: float, span: float) -> float:
    """Count a cost toward the geometric mean of the last `span`, and return the logarithm of their ratio.

    Shapes: memory (memory_size,).
    """
    if cost == 0:
        return -math.inf
    size = log(cost)
    dearness = size - memory[TYPICAL] if memory[COSTS] else 0.0
    memory[COSTS] = min(memory[COSTS] + 1, span)
    memory[TYPICAL] += (size - memory[TYPICAL]) / memory[COSTS]
    return float(dearness)
