"""The budget of k + weight / (capacity × fill) centers, and how it steers the price.

The slack is the part of the budget that the weight does not force: the centers that the rule can choose.
"""

from coca_stream.clustering.layout import INLINE, Record
from coca_stream.clustering.rules.paced.memory import EARNED, NEEDED, RECENCY, RESERVE
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

OVERDRAFT = 0.1  # by choice, a stream never passes its budget by more than this share

# The logarithm of the price rises by this much over the whole slack. A steady stream does best by keeping
# close to the budget, and a drifting one by saving in quiet times for the next move.
STEADY_SLOPE, DRIFTING_SLOPE = 22.0, 9.0

# The first points say little about where centers belong, so most of k is held back, and then released.
FIRST_RESERVE, DRIFTING_RESERVE = 0.65, 0.2
RELEASE_SPAN, LEAST_RELEASE = 4.0, 100.0  # points for each center of slack, and points in any case

STEADY_RECENCY, DRIFTING_RECENCY = 0.025, 0.135


@kernel(**INLINE)
def standing(stream: Record, memory: Floats) -> tuple[float, float]:
    """The budget and its slack."""
    allowed = min(stream.k + memory[EARNED], float(stream.max_centers))
    return allowed, max(1.0, allowed - memory[NEEDED])


@kernel(**INLINE)
def drift(memory: Floats) -> float:
    """From 0 to 1. In a steady stream, old points lie as near to a new one as recent points do."""
    return float(min(max((memory[RECENCY] - STEADY_RECENCY) / (DRIFTING_RECENCY - STEADY_RECENCY), 0.0), 1.0))


@kernel(**INLINE)
def advance(stream: Record, memory: Floats, weight: int, slack: float) -> None:
    share = weight / stream.capacity
    memory[NEEDED] += share
    memory[EARNED] = min(memory[EARNED] + share / stream.fill, 2.0**62)
    change = (DRIFTING_RESERVE * drift(memory) - memory[RESERVE]) / (RELEASE_SPAN * slack + LEAST_RELEASE)
    if abs(change) > 1e-30:  # or it would sink into subnormal numbers, which are slow
        memory[RESERVE] += change


@kernel(**INLINE)
def pressure(stream: Record, memory: Floats, allowed: float, slack: float) -> float:
    """The budget's part in the logarithm of the price."""
    slope = STEADY_SLOPE + (DRIFTING_SLOPE - STEADY_SLOPE) * drift(memory)
    return float(slope * ((stream.centers - allowed) / slack + memory[RESERVE]))


@kernel(**INLINE)
def leeway(stream: Record, allowed: float) -> float:
    """The share of the overdraft that is left: 1 within the budget, 0 if one more center would pass it."""
    limit = (1 + OVERDRAFT) * allowed
    if stream.centers + 1 > limit:
        return 0.0
    return float(min(1.0, (limit - stream.centers) / (OVERDRAFT * allowed)))
