"""The nearest center with room: exact, with ties to the oldest.

A search returns the center's place and its key, or place 0 if no center has room. The shape of the tree
decides how long that takes, and never the answer.
"""

import math

from coca_stream.clustering.distances import HAVERSINE, MANHATTAN, MINKOWSKI, minkowski
from coca_stream.clustering.lanes import (
    LANES,
    Lanes,
    at_most,
    first_lane,
    infinite_below,
    larger,
    least,
    load,
    prefetch,
    smaller,
    spread,
    store,
)
from coca_stream.clustering.layout import (
    HEIGHT,
    INLINE,
    LEAN,
    LINK,
    LOW,
    OLDEST,
    PARENT,
    ROOM,
    SCRATCH,
    VISIT_SPAN,
    Struct,
    Structs,
)
from coca_stream.clustering.state import Floats, Ints
from coca_stream.compiled import kernel

FAR = 1e308  # more than any key, and less than the infinity that marks a lane without room


@kernel(**INLINE)
def page_of(place: int) -> int:
    return place & -LANES


@kernel(**INLINE)
def _gaps(heap: Floats, row: int, high: int, x: float) -> Lanes:
    """On one axis, the way from `x` to each lane's center, or to the nearest point of its box.

    Shapes: heap (floats,).
    """
    if high:
        return smaller(larger(spread(x), load(heap, row)), load(heap, row + high)) - spread(x)
    return load(heap, row) - spread(x)


@kernel(**INLINE)
def lower_bounds(stream: Struct, heap: Floats, page: int, high: int, point: Floats, room: float) -> Lanes:
    """For each lane, a key that none of its centers is below; infinity if the lane has less than `room`.

    `high` is the offset from a box's low corner to its high corner, so 0 in a leaf. Rounding keeps order,
    which makes these true bounds. In a leaf they are the keys themselves, except under `minkowski`.

    Shapes: heap (floats,); point (axes,).
    """
    prefetch(heap, page + PARENT)
    prefetch(heap, page + LINK)
    total = zero = spread(0.0)
    if stream.metric <= HAVERSINE:
        for axis in range(stream.axes):
            gaps = _gaps(heap, page + LOW + axis * LANES, high, point[axis])
            total = total + gaps * gaps
    else:
        for axis in range(stream.axes):
            gaps = _gaps(heap, page + LOW + axis * LANES, high, point[axis])
            gaps = larger(gaps, zero - gaps)
            total = total + gaps if stream.metric == MANHATTAN else larger(total, gaps)
    return infinite_below(total, load(heap, page + ROOM), spread(room))


@kernel(**INLINE)
def _scan_leaf(
    stream: Struct, heap: Floats, page: int, point: Floats, weight: float, best: int, best_key: float
) -> tuple[int, float]:
    """The place and key of the leaf's best center, if it beats `best`; else `best` and its key.

    Shapes: heap (floats,); point (axes,).
    """
    keys = lower_bounds(stream, heap, page, 0, point, weight)
    key = least(keys)
    if key > best_key:
        return best, best_key
    candidates = at_most(keys, spread(best_key if stream.metric == MINKOWSKI else key))
    while candidates:
        place = page + first_lane(candidates)
        candidates &= candidates - 1
        if stream.metric == MINKOWSKI:
            key = minkowski(stream, point, heap, place + LOW, LANES)
        if key < best_key or (key == best_key and heap[place + OLDEST] < heap[best + OLDEST]):
            best, best_key = place, key
            candidates &= at_most(keys, spread(key))
    return best, best_key


@kernel(**INLINE)
def _likeliest(heap: Floats, page: int, bounds: Lanes) -> int:
    """The lane with the least bound. Of several, the oldest, or equal centers would all be visited.

    Shapes: heap (floats,).
    """
    bound = spread(least(bounds))
    lanes = at_most(bounds, bound)
    if lanes & (lanes - 1):
        ages = infinite_below(load(heap, page + OLDEST), bound, bounds)
        lanes &= at_most(ages, spread(least(ages)))
    return int(first_lane(lanes))


@kernel(**LEAN)
def nearest(stream: Struct, heap: Floats, point: Floats, weight: float) -> tuple[int, float]:
    """Walk the tree, nearest box first, past every box that cannot hold a better center.

    Shapes: heap (floats,); point (axes,).
    """
    best, best_key = 0, FAR
    page = stream.root
    if page == 0:
        return best, best_key
    height = int(heap[page + HEIGHT])
    if height == 0:
        return _scan_leaf(stream, heap, page, point, weight, best, best_key)
    high, visits = stream.axes * LANES, 1
    bounds = lower_bounds(stream, heap, page, high, point, weight)
    while True:
        store(heap, SCRATCH + height * LANES, bounds)
        pending, child = at_most(bounds, spread(best_key)), 0
        lane = _likeliest(heap, page, bounds) if pending else 0
        while pending and not child:
            bound, heap[SCRATCH + height * LANES + lane] = heap[SCRATCH + height * LANES + lane], math.inf
            if bound < best_key or heap[page + lane + OLDEST] < heap[best + OLDEST]:
                child, visits = int(heap[page + lane + LINK]), visits + 1
                if height == 1:
                    best, best_key = _scan_leaf(stream, heap, child, point, weight, best, best_key)
                    child = 0
            pending &= at_most(bounds, spread(best_key)) & ~(1 << lane)
            lane = first_lane(pending)  # past the nearest leaf, sorting costs more than it saves
        if child:
            page, height = child, height - 1
            bounds = lower_bounds(stream, heap, page, high, point, weight)
        elif page == stream.root:
            break
        else:
            page, height = page_of(int(heap[page + PARENT])), height + 1
            bounds = load(heap, SCRATCH + height * LANES)
    stream.visits += visits - stream.visits // VISIT_SPAN
    return best, best_key


@kernel(**LEAN)
def nearest_listed(
    stream: Struct, heap: Floats, centers: Structs, point: Floats, weight: float, slots: Ints, bounds: Floats
) -> tuple[int, float]:
    """The same answer, from lower bounds on the keys of all the stream's centers (see shortlist.py).

    Slot -1 is no center. The length is a multiple of LANES.

    Shapes: heap (floats,); centers (slots,); point (axes,); slots (width,); bounds (width or more,).
    """
    best, best_key, scanned = 0, FAR, 0
    likeliest, limit = 0, FAR
    # The first pass finds the center with the least bound. Its key leaves the second little to look at.
    for deciding in (False, True):
        for first in range(0, len(slots), LANES):
            candidates = at_most(load(bounds, first), spread(limit))
            while candidates:
                column = first + first_lane(candidates)
                candidates &= candidates - 1
                place = centers[slots[column]].place if slots[column] >= 0 else 0
                if place == 0 or heap[place + ROOM] < weight or bounds[column] > limit:
                    continue
                if not deciding:
                    likeliest, limit = page_of(place), bounds[column]
                elif page_of(place) != likeliest:
                    scanned += 1
                    if scanned > stream.pages:  # the bounds are too loose to help
                        return nearest(stream, heap, point, weight)
                    best, best_key = _scan_leaf(stream, heap, page_of(place), point, weight, best, best_key)
                    limit = best_key
        if likeliest and not deciding:
            best, best_key = _scan_leaf(stream, heap, likeliest, point, weight, best, best_key)
            limit = best_key
    return best, best_key
