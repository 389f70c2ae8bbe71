"""Build a stream's tree anew from its centers, so that its boxes are tight and do not overlap."""

import numpy as np

from coca_stream.clustering.chance import chance_at
from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import HEIGHT, INLINE, LEAN, LINK, LOW, Struct, Structs
from coca_stream.clustering.nearest.tree import attach, free_page, new_page, put
from coca_stream.clustering.state import Floats, Ints
from coca_stream.compiled import kernel

PACKED_LANES = LANES - 2  # leaves space for the next centers
LEAST_CHURN = 256
_SAMPLE = 32


@kernel(**INLINE)
def is_worn(stream: Struct) -> bool:
    """Whether packing pays: after many changes, or after a few that have slowed many searches."""
    size = float(LEAST_CHURN + stream.packed_size)
    return bool(
        stream.churn > size or stream.churn * float(stream.points - stream.packed_at) > 8 * size * size
    )


@kernel(**LEAN)
def select(points: Floats, axis: int, order: Ints, rank: int) -> None:
    """Reorder so that on `axis` no point before `order[rank]` is larger, and none after it smaller.

    Shapes: points (n, more than axis); order (at most n,).
    """
    first, last = 0, len(order) - 1
    while first < last:
        pivot = points[order[first + int(chance_at(first, last) * (last - first + 1))], axis]
        left, right = first, last
        while left <= right:
            while points[order[left], axis] < pivot:
                left += 1
            while points[order[right], axis] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if right < rank:
            first = left
        if rank < left:
            last = right


@kernel(**INLINE)
def _widest_axis(points: Floats, axes: int, order: Ints) -> int:
    """The axis on which a sample of the points varies most.

    Shapes: points (n, axes or more); order (at most n,).
    """
    best, widest = 0, -1.0
    for axis in range(axes):
        count, total, squares = 0, 0.0, 0.0
        for row in range(0, len(order), 1 + len(order) // _SAMPLE):
            gap = points[order[row], axis] - points[order[0], axis]
            count, total, squares = count + 1, total + gap, squares + gap * gap
        if squares - total * total / count > widest:
            best, widest = axis, squares - total * total / count
    return best


@kernel
def spatial_order(points: Floats, axes: int, group: int, fan: int) -> Ints:
    """An order in which each run of `group` points is a cell of a k-d tree, as is each run of `fan` runs.

    Shapes: points (n, axes or more); result (n,).
    """
    order = np.empty(len(points), np.int64)
    for row in range(len(points)):
        order[row] = row
    ends = np.empty(128, np.int64)  # a stack of the cells that are still to be cut
    first, depth, ends[0] = 0, 0, len(points)
    while depth >= 0:
        cell = order[first : ends[depth]]
        if len(cell) <= group:
            first, depth = ends[depth], depth - 1
            continue
        unit = group
        while unit * fan < len(cell):
            unit *= fan
        cut = unit * ((len(cell) + unit - 1) // unit // 2)
        select(points, _widest_axis(points, axes, cell), cell, cut)
        depth += 1
        ends[depth] = first + cut
    return order


@kernel(**LEAN)
def _list_pages(stream: Struct, heap: Floats, pages: Ints) -> None:
    """Write every page of the stream's tree, parents first.

    Shapes: heap (floats,); pages (pages,).
    """
    count = 1
    for index in range(len(pages)):
        page = pages[index] = pages[index] if index else stream.root
        for place in range(page, page + LANES):
            if heap[page + HEIGHT] and heap[place + LINK] >= 0:
                pages[count] = int(heap[place + LINK])
                count += 1


@kernel
def contents(streams: Structs, index: int, heap: Floats) -> tuple[Ints, Floats]:
    """The slots of a stream's centers, in no order, and the floats that are stored for each.

    Shapes: streams (streams,); heap (floats,); result (size,) and (size, stored).
    """
    stream = streams[index]
    pages = np.empty(stream.pages, np.int64)
    _list_pages(stream, heap, pages)
    slots, points = np.empty(stream.size, np.int64), np.empty((stream.size, stream.stored))
    row = 0
    for page in pages:
        for place in range(page, page + LANES):
            if heap[page + HEIGHT] == 0 and heap[place + LINK] >= 0:
                slots[row] = int(heap[place + LINK])
                for axis in range(stream.stored):
                    points[row, axis] = heap[place + LOW + axis * LANES]
                row += 1
    return slots, points


@kernel
def _pack(
    streams: Structs, index: int, heap: Floats, centers: Structs, slots: Ints, points: Floats, order: Ints
) -> None:
    """Free the old tree, and build one of these centers in that order.

    Shapes: streams (streams,); heap (floats,); centers (slots,); slots (size,); points (size, stored);
    order (size,).
    """
    stream = streams[index]
    pages = np.empty(stream.pages, np.int64)
    _list_pages(stream, heap, pages)
    for page in pages:
        free_page(stream, heap, page)
    stream.root, stream.churn, stream.packed_size, stream.packed_at = 0, 0, len(order), stream.points
    # Each level's pages take the place of their children at the front of `order`.
    count, height = len(order), 0.0
    while count > (1 if height else 0):
        for row in range(count):
            child, lane = order[row], row % PACKED_LANES
            if lane == 0:
                stream.root = order[row // PACKED_LANES] = new_page(stream, heap, height)
            if height:
                attach(stream, heap, child, stream.root + lane)
            else:
                put(stream, heap, centers[slots[child]], slots[child], stream.root + lane, points[child])
        count, height = (count + PACKED_LANES - 1) // PACKED_LANES, height + 1


def pages_to_pack(size: int) -> int:
    """How many pages a packed tree may need beyond those that the old one frees."""
    return size // (4 * LANES) + LANES


def pack(streams: Structs, index: int, heap: Floats, centers: Structs) -> None:
    slots, points = contents(streams, index, heap)
    order = spatial_order(points, int(streams["axes"][index]), PACKED_LANES, PACKED_LANES)
    _pack(streams, index, heap, centers, slots, points, order)
