"""All that can happen to a center, with its stream's counts, its tree and the list of changes in step."""

from coca_stream.clustering.distances import HAVERSINE, to_sphere
from coca_stream.clustering.layout import INLINE, LEAN, LOADED, LOCATED, NEW, TOP, Arrays, Packed, Struct
from coca_stream.clustering.nearest.tree import insert, lower_room, remove
from coca_stream.clustering.state import Floats, Ints
from coca_stream.compiled import kernel

INITIAL_MARK = 1.0  # the tally of a distinct initial center


@kernel(**INLINE)
def note_center(ledger: Struct, changed_centers: Ints, center: Struct, slot: int, change: int) -> None:
    """Have the next checkpoint tell of it.

    Shapes: changed_centers (slots,).
    """
    if not center.changed:
        changed_centers[ledger.changed_centers] = slot
        ledger.changed_centers += 1
    center.changed |= change


@kernel(**INLINE)
def _room_after(stream: Struct, room: int, weight: int) -> int:
    return room - weight if room - weight >= stream.min_weight else 0


@kernel(**INLINE)
def open_center(arrays: Arrays, index: int, point: Floats, weight: int, keep_full: bool) -> None:
    """Open a center of stream `index` in the next slot, with that weight in it. The caller sets its tally.

    One that is full at once stays out of the tree, and so of the state, unless `keep_full`.

    Shapes: arrays see Arrays; point (stored,).
    """
    ledger, stream = arrays.ledgers[0], arrays.streams[index]
    slot = ledger.slots
    center = arrays.centers[slot]
    center.id, center.stream, center.place, center.changed = ledger.next_center, index, 0, 0
    center.remaining = _room_after(stream, stream.capacity, weight)
    ledger.next_center += 1
    ledger.slots += 1
    if center.remaining or keep_full:
        insert(stream, arrays.heap, arrays.centers, slot, point)
    stream.centers += 1
    stream.open_centers += center.remaining > 0
    stream.total_capacity += stream.capacity
    note_center(ledger, arrays.changed_centers, center, slot, NEW)


@kernel(**INLINE)
def add_weight(arrays: Arrays, stream: Struct, slot: int, weight: int, keep_full: bool) -> None:
    """Take room from a center. One that fills leaves the tree, and so the state, unless `keep_full`.

    Shapes: arrays see Arrays.
    """
    center = arrays.centers[slot]
    center.remaining = _room_after(stream, center.remaining, weight)
    if center.remaining or keep_full:
        lower_room(arrays.heap, center.place, float(center.remaining))
    else:
        remove(stream, arrays.heap, center)
    stream.open_centers -= center.remaining == 0
    note_center(arrays.ledgers[0], arrays.changed_centers, center, slot, LOADED)


@kernel(**LEAN)
def insert_rows(packed: Packed, starts: Ints, flat: Floats, first: int) -> int:
    """Put centers into their trees whose records already stand after the last slot in use.

    Returns the next row, early if the heap must grow.

    Shapes: packed see Arrays; starts (new centers + 1,); flat (starts[-1],).
    """
    arrays = Arrays(*packed)
    ledger, heap = arrays.ledgers[0], arrays.heap
    for row in range(first, len(starts) - 1):
        center, point = arrays.centers[ledger.slots], flat[starts[row] : starts[row + 1]]
        stream = arrays.streams[center.stream]
        if stream.metric == HAVERSINE:
            latitude, longitude, point = point[0], point[1], heap[LOCATED : LOCATED + stream.stored]
            to_sphere(latitude, longitude, point)
        insert(stream, heap, arrays.centers, ledger.slots, point)
        stream.open_centers += center.remaining > 0
        ledger.slots += 1
        if heap[TOP] > ledger.heap_limit:  # packing can wait for the first point
            return row + 1
    return len(starts) - 1


@kernel(**LEAN)
def drop_full(packed: Packed, slots: Ints) -> None:
    """Remove the initial centers that were kept only for the estimate.

    Shapes: packed see Arrays; slots (any,).
    """
    arrays = Arrays(*packed)
    for row in range(len(slots)):
        center = arrays.centers[slots[row]]
        if center.remaining == 0:
            remove(arrays.streams[center.stream], arrays.heap, center)
            note_center(arrays.ledgers[0], arrays.changed_centers, center, slots[row], LOADED)
