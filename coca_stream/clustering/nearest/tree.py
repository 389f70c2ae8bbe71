"""A stream's centers, in a tree of boxes with sixteen lanes to a page (an R-tree; Guttman, 1984).

All leaves lie at one depth, whatever the order of the points. A lane's box holds every center below it, and
its room is exactly the most that one of them has. Boxes only grow, until packing.py makes them tight again.
The caller sees to it that the heap has space: one insertion takes at most MAX_HEIGHT pages.
"""

import math

from coca_stream.clustering.lanes import (
    LANES,
    at_most,
    first_lane,
    infinite_below,
    least,
    load,
    most,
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
    TOP,
    Struct,
    Structs,
)
from coca_stream.clustering.nearest.search import lower_bounds, page_of
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel


def largest_page(axes: int) -> int:
    """No page of a stream with these axes takes more floats."""
    return LOW + 2 * axes * LANES


@kernel(**INLINE)
def _page_size(stream: Struct, height: float) -> int:
    return int(LOW + (2 * stream.axes if height else stream.stored) * LANES)


@kernel(**LEAN)
def new_page(stream: Struct, heap: Floats, height: float) -> int:
    """An empty page, from the stream's free ones or the top of the heap.

    Shapes: heap (floats,).
    """
    size = _page_size(stream, height)
    page: int = stream.free_branches if height else stream.free_leaves
    if page == 0:
        page = int(heap[TOP])
        heap[TOP] += size
    elif height:
        stream.free_branches = int(heap[page + PARENT])
    else:
        stream.free_leaves = int(heap[page + PARENT])
    for row in range(0, size, LANES):
        store(heap, page + row, spread(-1.0 if row in (ROOM, LINK) else 0.0))
    heap[page + HEIGHT] = height
    stream.pages += 1
    return page


@kernel(**INLINE)
def free_page(stream: Struct, heap: Floats, page: int) -> None:
    """Keep a page for the stream's later use.

    Shapes: heap (floats,).
    """
    if heap[page + HEIGHT]:
        heap[page + PARENT], stream.free_branches = stream.free_branches, page
    else:
        heap[page + PARENT], stream.free_leaves = stream.free_leaves, page
    stream.pages -= 1


@kernel(**INLINE)
def _unused_lanes(heap: Floats, page: int) -> int:
    """A mask of the page's unused lanes.

    Shapes: heap (floats,).
    """
    return int(at_most(load(heap, page + LINK), spread(-1.0)))


@kernel(**INLINE)
def _high(stream: Struct, heap: Floats, page: int) -> int:
    """The offset from a box's low corner to its high corner; 0 in a leaf.

    Shapes: heap (floats,).
    """
    return stream.axes * LANES if heap[page + HEIGHT] else 0


@kernel(**INLINE)
def _oldest(heap: Floats, page: int) -> float:
    """The least id in a page.

    Shapes: heap (floats,).
    """
    return float(least(infinite_below(load(heap, page + OLDEST), load(heap, page + LINK), spread(0.0))))


@kernel(**LEAN)
def attach(stream: Struct, heap: Floats, page: int, place: int) -> None:
    """Make `page` the child at `place` in a branch, with a tight box.

    Shapes: heap (floats,).
    """
    links, zero, high = load(heap, page + LINK), spread(0.0), _high(stream, heap, page)
    heap[page + PARENT] = place
    heap[place + LINK] = page
    heap[place + ROOM] = most(load(heap, page + ROOM))
    heap[place + OLDEST] = _oldest(heap, page)
    for row in range(LOW, LOW + stream.axes * LANES, LANES):
        heap[place + row] = least(infinite_below(load(heap, page + row), links, zero))
        negated = infinite_below(zero - load(heap, page + row + high), links, zero)
        heap[place + row + stream.axes * LANES] = -least(negated)


@kernel(**LEAN)
def _split(stream: Struct, heap: Floats, centers: Structs, page: int) -> int:
    """Move half of a full page, along its widest axis, to a new sibling. Return the sibling's place.

    Shapes: heap (floats,); centers (slots,).
    """
    height, high = heap[page + HEIGHT], _high(stream, heap, page)
    widest = -1.0
    for row in range(LOW, LOW + stream.axes * LANES, LANES):
        middles = load(heap, page + row) + load(heap, page + row + high)
        if most(middles) - least(middles) > widest:
            widest = most(middles) - least(middles)
            store(heap, SCRATCH, middles)
    sibling = new_page(stream, heap, height)
    for target in range(sibling, sibling + LANES // 2):
        middles = load(heap, SCRATCH)
        lane = first_lane(at_most(middles, spread(least(middles))))
        heap[SCRATCH + lane] = math.inf
        for row in range(ROOM, _page_size(stream, height), LANES):
            heap[target + row] = heap[page + lane + row]
        heap[page + lane + ROOM] = heap[page + lane + LINK] = -1
        if height:
            heap[int(heap[target + LINK]) + PARENT] = target
        else:
            centers[int(heap[target + LINK])].place = target
    place = int(heap[page + PARENT])
    other: int = page_of(place) + first_lane(_unused_lanes(heap, page_of(place)))
    attach(stream, heap, page, place)
    attach(stream, heap, sibling, other)
    return other


@kernel(**INLINE)
def _closest_child(stream: Struct, heap: Floats, centers: Structs, page: int, point: Floats) -> int:
    """The place in a branch whose box is nearest. A full child is split first, so that it can take more.

    Shapes: heap (floats,); centers (slots,); point (axes,).
    """
    place, other = 0, 0
    while True:
        bounds = lower_bounds(stream, heap, page, stream.axes * LANES, point, -1.0)
        if other:
            store(heap, SCRATCH, bounds)
            return place if heap[SCRATCH + place - page] <= heap[SCRATCH + other - page] else other
        bounds = infinite_below(bounds, load(heap, page + LINK), spread(0.0))
        place = page + int(first_lane(at_most(bounds, spread(least(bounds)))))
        if _unused_lanes(heap, int(heap[place + LINK])):
            return place
        other = _split(stream, heap, centers, int(heap[place + LINK]))


@kernel(**INLINE)
def put(stream: Struct, heap: Floats, center: Struct, slot: int, place: int, point: Floats) -> None:
    """Write a center into a leaf.

    Shapes: heap (floats,); point (stored,).
    """
    center.place = place
    heap[place + ROOM] = center.remaining
    heap[place + LINK] = slot
    heap[place + OLDEST] = center.id
    for axis in range(stream.stored):
        heap[place + LOW + axis * LANES] = point[axis]


@kernel(**LEAN)
def insert(stream: Struct, heap: Floats, centers: Structs, slot: int, point: Floats) -> None:
    """Add a center.

    Shapes: heap (floats,); centers (slots,); point (stored,).
    """
    center, page = centers[slot], stream.root
    if page == 0 or not _unused_lanes(heap, page):
        stream.root = new_page(stream, heap, heap[page + HEIGHT] + 1 if page else 0.0)
        if page:
            attach(stream, heap, page, stream.root)
        page = stream.root
    high = stream.axes * LANES
    while heap[page + HEIGHT]:
        place = _closest_child(stream, heap, centers, page, point)
        heap[place + ROOM] = max(heap[place + ROOM], float(center.remaining))
        heap[place + OLDEST] = min(heap[place + OLDEST], float(center.id))
        for axis in range(stream.axes):
            at = place + LOW + axis * LANES
            heap[at] = min(heap[at], point[axis])
            heap[at + high] = max(heap[at + high], point[axis])
        page = int(heap[place + LINK])
    put(stream, heap, center, slot, page + first_lane(_unused_lanes(heap, page)), point)
    stream.size += 1
    stream.churn += 1


@kernel(**INLINE)
def lower_room(heap: Floats, place: int, room: float) -> None:
    """Set the room at `place` to less than it was, and in the branches above where it was the most.

    Shapes: heap (floats,).
    """
    before = heap[place + ROOM]
    while room < before:
        heap[place + ROOM] = room
        page = page_of(place)
        place = int(heap[page + PARENT])
        if place == 0 or heap[place + ROOM] > before:
            return
        room = most(load(heap, page + ROOM))


@kernel(**INLINE)
def raise_room(heap: Floats, place: int, room: float) -> None:
    """Set the room at `place` to more than it was, and in the branches above where it is now the most.

    Shapes: heap (floats,).
    """
    while place and heap[place + ROOM] < room:
        heap[place + ROOM] = room
        place = int(heap[page_of(place) + PARENT])


@kernel(**INLINE)
def remove(stream: Struct, heap: Floats, center: Struct) -> None:
    """Take a center out of its tree.

    Shapes: heap (floats,).
    """
    lower_room(heap, center.place, -1.0)
    heap[center.place + LINK] = -1
    page = page_of(center.place)
    while page != stream.root:
        place = int(heap[page + PARENT])
        heap[place + OLDEST] = _oldest(heap, page)
        page = page_of(place)
    center.place = 0
    stream.size -= 1
    stream.churn += 1
