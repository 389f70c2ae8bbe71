"""Fetch from memory what the next rows will read. This changes nothing but the time.

Once the trees outgrow the processor's cache, a search spends most of its time waiting for one page after
another. So sixteen rows first walk down their trees side by side, and wait for their pages together.
"""

import math

from coca_stream.clustering.distances import HAVERSINE
from coca_stream.clustering.lanes import (
    LANES,
    at_most,
    first_lane,
    least,
    load,
    prefetch,
    prefetch_record,
    spread,
    store,
)
from coca_stream.clustering.layout import HEIGHT, INLINE, LEAN, LINK, LOW, SCRATCH, Struct, Structs
from coca_stream.clustering.nearest.search import lower_bounds
from coca_stream.clustering.state import Floats, Ints, Slots
from coca_stream.compiled import kernel

COLD_HEAP = 1 << 18  # floats; a smaller heap stays in the cache
_MOST_AXES = 12  # past these, a page is long enough for the processor to see the pattern itself
_PAGES = SCRATCH + LANES  # the page that each row has reached, or 0


@kernel(**INLINE)
def _fetch(heap: Floats, page: int, rows: int) -> None:
    """Start to fetch a page, with that many rows of coordinates.

    Shapes: heap (floats,).
    """
    for at in range(page, page + LOW + rows * LANES, LANES):
        prefetch(heap, at)


@kernel(**INLINE)
def _take_likeliest(heap: Floats, page: int) -> int:
    """The link of the lane with the least bound in SCRATCH, which it strikes out; -1 if none is left.

    Shapes: heap (floats,).
    """
    bounds = load(heap, SCRATCH)
    bound = least(bounds)
    lane = first_lane(at_most(bounds, spread(bound)))
    heap[SCRATCH + lane] = math.inf
    return int(heap[page + lane + LINK]) if bound < math.inf else -1


@kernel(**INLINE)
def _step(stream: Struct, heap: Floats, centers: Structs, page: int, point: Floats) -> int:
    """Start to fetch what `page` leads to. Returns the next page, or 0.

    Shapes: heap (floats,); centers (slots,); point (axes,).
    """
    height = heap[page + HEIGHT]
    store(heap, SCRATCH, lower_bounds(stream, heap, page, stream.axes * LANES if height else 0, point, 1.0))
    link = _take_likeliest(heap, page)
    if link < 0:
        return 0
    if height == 0:
        prefetch_record(centers, link)
        return 0
    _fetch(heap, link, stream.axes if height == 1 else 2 * stream.axes)
    for _ in range(stream.axes // 2 if height == 1 else 0):  # the more axes, the more leaves a search reads
        other = _take_likeliest(heap, page)
        _fetch(heap, max(other, 0), stream.axes)
    return link


@kernel(**LEAN)
def look_ahead(
    streams: Structs, centers: Structs, heap: Floats, indices: Slots, starts: Ints, coordinates: Floats
) -> None:
    """For the first LANES rows.

    Shapes: streams (streams,); centers (slots,); heap (floats,); indices (LANES or more,);
    starts (len(indices) + 1,); coordinates (starts[-1],).
    """
    for row in range(LANES):
        prefetch_record(streams, max(indices[row], 0))
    for row in range(LANES):
        stream = streams[max(indices[row], 0)]
        wanted = indices[row] >= 0 and stream.axes <= _MOST_AXES
        heap[_PAGES + row] = stream.root if wanted and stream.metric != HAVERSINE else 0
        if wanted and (row == 0 or indices[row] != indices[row - 1]):
            prefetch(heap, stream.memory)
            _fetch(heap, stream.root, 2 * stream.axes if stream.pages > 1 else stream.axes)
    walking = True
    while walking:
        walking = False
        for row in range(LANES):
            page = int(heap[_PAGES + row])
            if page:
                point = coordinates[starts[row] : starts[row + 1]]
                heap[_PAGES + row] = _step(streams[indices[row]], heap, centers, page, point)
                walking = True
