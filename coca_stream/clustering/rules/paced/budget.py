"""The budget of k + weight / (capacity × fill) centers, and how it steers the price.

The slack is the part of the budget that the weight does not force: the centers that the rule can choose.
The load is the number of points that fill a center. The higher it is, the longer a wasted center is missed.
"""

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules.paced.logarithm import log
from coca_stream.clustering.rules.paced.memory import DISCOUNT, EARNED, NEEDED, RECENCY, RESERVE
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

OVERDRAFT = 0.1  # by choice, a stream never passes its budget by more than this share

STEADY_RECENCY, DRIFTING_RECENCY = 0.02, 0.09

# The logarithm of the price rises by the slope over the whole slack. A steady stream does best by keeping
# close to the budget, and a drifting one by a higher and even price, which saves for the next move.
STEADY_SLOPE, DRIFTING_SLOPE = 12.0, 1.0
DRIFT_PREMIUM, LOAD_PREMIUM = 1.15, 0.9  # the second for each factor of e in the load
USUAL_LOAD, HIGHEST_LOAD = 50.0, 2000.0
HOARDING = 70.0  # times the square of the share that is saved beyond the reserve, off that premium

# Shares of the slack that are held back: as the first points say little about where centers belong, for a
# drift, and for a surprise where centers never fill. Half of the last is held at HALFWAY_LOAD.
FIRST_RESERVE, DRIFT_RESERVE, LOAD_RESERVE = 0.6, 0.31, 0.35
HALFWAY_LOAD = 900.0

# The reserve adjusts within this share of the points that would fill the slack, or so many if that is fewer.
RESERVE_SHARE, RESERVE_SPAN = 0.1, 680.0

DISCOUNT_RATE, MAX_DISCOUNT = 30.0, 4.0


@kernel(**INLINE)
def standing(stream: Struct, memory: Floats) -> tuple[float, float]:
    """The budget and its slack.

    Shapes: memory (memory_size,).
    """
    allowed = min(stream.k + memory[EARNED], float(stream.max_centers))
    return allowed, max(1.0, allowed - memory[NEEDED])


@kernel(**INLINE)
def earn(stream: Struct, memory: Floats, weight: int) -> None:
    """Raise the budget by a point's weight.

    Shapes: memory (memory_size,).
    """
    share = weight / stream.capacity
    memory[NEEDED] += share
    memory[EARNED] = min(memory[EARNED] + share / stream.fill, 2.0**62)


@kernel(**INLINE)
def drift_of(memory: Floats) -> float:
    """From 0 to 1. In a steady stream, old points lie as near to a new one as recent points do.

    Shapes: memory (memory_size,).
    """
    return float(min(max((memory[RECENCY] - STEADY_RECENCY) / (DRIFTING_RECENCY - STEADY_RECENCY), 0.0), 1.0))


@kernel(**INLINE)
def steer(stream: Struct, memory: Floats, weight: int, allowed: float, slack: float) -> float:
    """Adjust the reserve and the discount, and return the budget's part in the logarithm of the price.

    Shapes: memory (memory_size,).
    """
    drift, load = drift_of(memory), stream.capacity / (stream.weight + weight) * (stream.points + 1)
    wanted = DRIFT_RESERVE * drift + LOAD_RESERVE * load / (load + HALFWAY_LOAD)
    span = max(1.0, min(RESERVE_SHARE * slack * load, RESERVE_SPAN))
    memory[RESERVE] += (wanted - memory[RESERVE]) / span

    excess = (stream.centers - stream.closed - allowed) / slack + memory[RESERVE]
    discount = memory[DISCOUNT] - DISCOUNT_RATE * excess / (slack * load)
    memory[DISCOUNT] = min(max(discount, 0.0), MAX_DISCOUNT)

    slope = STEADY_SLOPE + (DRIFTING_SLOPE - STEADY_SLOPE) * drift
    premium = DRIFT_PREMIUM + LOAD_PREMIUM * log(min(load, HIGHEST_LOAD) / USUAL_LOAD)
    unspent = min(excess, 0.0)
    premium -= HOARDING * unspent * unspent
    return float(slope * excess + premium * drift - memory[DISCOUNT])


@kernel(**INLINE)
def leeway(stream: Struct, allowed: float) -> float:
    """The share of the overdraft that is left: 1 within the budget, 0 if one more center would pass it."""
    limit, live = (1 + OVERDRAFT) * allowed, stream.centers - stream.closed
    if live + 1 > limit:
        return 0.0
    return float(min(1.0, (limit - live) / (OVERDRAFT * allowed)))
