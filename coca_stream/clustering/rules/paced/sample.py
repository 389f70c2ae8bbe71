"""A small sample of recent points. It tells a crowd from an outlier, and a drift from a steady stream.

It is a ring, in which a new point replaces the oldest. Dear points are the likeliest to enter, as a new
center would help them most, and each has the weight of those that it stands for. Weights fade with age.

Under every metric it measures squared straight lines in search coordinates, and only their ratios leave it.
"""

import math

from coca_stream.clustering.chance import chance_at
from coca_stream.clustering.lanes import (
    LANES,
    Lanes,
    at_most,
    first_lane,
    infinite_below,
    larger,
    least,
    load,
    smaller,
    spread,
    store,
    total,
)
from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules.paced.memory import (
    GAP,
    LATEST,
    MAX_WIDTH,
    NEXT,
    PAGES,
    PLACE,
    RECENCY,
    SIZE,
    WEIGHT,
    most_pages,
    page_size,
)
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

SPAN, LEAST_SPAN = 7.0, 260.0  # weights fade over so many points for each busy center, and in any case
RECENCY_SPAN, FIRST_RECENCY = 550.0, 30.0  # points; the mean starts as if that many had been steady

# Centers have filled since a point was sampled, so its gap today is guessed from its own and the latest.
OWN_SHARE, NEW_SHARE = 0.28, 0.53
ALONE = 0.25  # the crowd of a point with no other near it
MAX_CROWD = 1e30

# The chance to enter is 1 at the typical cost, and falls with the logarithm of the cost.
ENTRY_SLOPE, LEAST_ENTRY = 0.5, 0.35


@kernel(**INLINE)
def squared_gap(point: Floats, center: Floats) -> float:
    """The squared length of the straight line between the two.

    Shapes: point (axes,); center (axes,).
    """
    gap = 0.0
    for axis in range(len(point)):
        gap += (point[axis] - center[axis]) * (point[axis] - center[axis])
    return gap


@kernel(**INLINE)
def _fold(memory: Floats, point: Floats) -> None:
    """Add the further axes onto the first ones with random signs, which keeps distances on average.

    Shapes: memory (memory_size,); point (axes,).
    """
    for axis in range(min(len(point), MAX_WIDTH)):
        memory[LATEST + axis] = point[axis]
    for axis in range(MAX_WIDTH, len(point)):
        memory[LATEST + axis % MAX_WIDTH] += point[axis] * (1.0 if chance_at(0, axis) < 0.5 else -1.0)


@kernel(**INLINE)
def _gaps(memory: Floats, page: int, axes: int) -> Lanes:
    """From the latest point to each point of a page; infinity in the unused lanes.

    Shapes: memory (memory_size,).
    """
    gaps = spread(0.0)
    for axis in range(min(axes, MAX_WIDTH)):
        steps = load(memory, page + PLACE + axis * LANES) - spread(memory[LATEST + axis])
        gaps = gaps + steps * steps
    return infinite_below(gaps, load(memory, page + WEIGHT), spread(1e-300))


@kernel(**INLINE)
def crowd(
    stream: Struct, memory: Floats, point: Floats, gap: float, busy: float, own_share: float, new_share: float
) -> float:
    """What recent points would have saved by a center at this one, in units of its own `gap` to a center.

    In the same pass the point becomes the latest, the weights fade, and the recency is brought up to date.

    Shapes: memory (memory_size,); point (axes,).
    """
    stream.memory_used = max(stream.memory_used, PAGES)
    _fold(memory, point)
    size, fading = int(memory[SIZE]), spread(1 - 1 / (SPAN * busy + LEAST_SPAN))
    saved, closest, closest_gap = spread(0.0), 0, math.inf
    for first in range(0, size, LANES):
        page = PAGES + first // LANES * page_size(stream.axes)
        gaps, weights = _gaps(memory, page, stream.axes), load(memory, page + WEIGHT) * fading
        today = load(memory, page + GAP) * spread(own_share) + spread(new_share * gap)
        saved = saved + weights * larger(today - gaps, spread(0.0))
        store(memory, page + WEIGHT, weights)
        smallest = least(gaps)
        if smallest < closest_gap:
            closest, closest_gap = first + first_lane(at_most(gaps, spread(smallest))), smallest
    if size:
        age = (int(memory[NEXT]) - 1 - closest) % size
        recency = 1 - (2 * age + 1) / size
        memory[RECENCY] += (recency - memory[RECENCY]) / min(stream.points + FIRST_RECENCY, RECENCY_SPAN)
    return float(min(total(saved) / gap, MAX_CROWD)) if gap > 0 else 0.0


@kernel(**INLINE)
def serve(stream: Struct, memory: Floats) -> None:
    """The latest point has become a center.

    Shapes: memory (memory_size,).
    """
    for page in range(PAGES, stream.memory_used, page_size(stream.axes)):
        store(memory, page + GAP, smaller(load(memory, page + GAP), _gaps(memory, page, stream.axes)))


@kernel(**INLINE)
def offer(stream: Struct, memory: Floats, gap: float, dearness: float, chance: float) -> None:
    """Give the latest point its chance to enter.

    Shapes: memory (memory_size,).
    """
    entry = min(max(1 + ENTRY_SLOPE * dearness, LEAST_ENTRY), 1.0)
    if chance >= entry:
        return
    position = int(memory[NEXT]) % (most_pages(stream.axes) * LANES)
    page = PAGES + position // LANES * page_size(stream.axes)
    lane = page + position % LANES
    memory[lane + WEIGHT], memory[lane + GAP] = 1 / entry, gap
    for axis in range(min(stream.axes, MAX_WIDTH)):
        memory[lane + PLACE + axis * LANES] = memory[LATEST + axis]
    memory[NEXT], memory[SIZE] = position + 1, max(memory[SIZE], position + 1)
    stream.memory_used = max(stream.memory_used, page + page_size(stream.axes))
