"""What happens to a center of a stream that keeps its full ones: weight comes and goes, and it may close.

Its LIFE is the truth. `settle` derives from that the room which the search sees.
"""

from coca_stream.clustering import rules
from coca_stream.clustering.centers import INITIAL_MARK, note_center
from coca_stream.clustering.layout import INLINE, LEAN, LOADED, Arrays, Packed, Struct, Structs
from coca_stream.clustering.nearest.tree import lower_room, raise_room, remove
from coca_stream.clustering.state import ADDED, BY_RULE, KEPT, PAUSED, RETIRED
from coca_stream.compiled import kernel

RETIRES, CLOSES = 1, 2  # bits of what follows a release: the rule retires the center; the center closes


@kernel(**INLINE)
def room_of(stream: Struct, life: Struct) -> int:
    """What a center could still hold, were it neither paused nor retired."""
    room: int = life.capacity - life.load
    return room if room >= stream.min_weight else 0


@kernel(**INLINE)
def slot_of(arrays: Arrays, center: int) -> int:
    """The slot of the center with that id, or -1 if it has left the state.

    Shapes: arrays see Arrays.
    """
    slot, count = 0, arrays.ledgers[0].slots
    if count == 0:
        return -1
    while count > 1:  # with no branch to mispredict
        half = count >> 1
        slot += half * (arrays.centers[slot + half].id <= center)
        count -= half
    return slot if arrays.centers[slot].id == center and arrays.centers[slot].place else -1


@kernel(**INLINE)
def hold(stream: Struct, center: Struct, life: Struct, weight: int, opens: bool) -> None:
    """Count a point's weight, just before it opens the center or joins it."""
    if opens:
        life.capacity, life.load, life.staying, life.flags = stream.capacity, 0, 0, KEPT | BY_RULE
    life.load += weight
    life.staying += 0 if stream.releases else weight
    stream.held += weight
    stream.room += room_of(stream, life) - (0 if opens else center.remaining)


@kernel(**INLINE)
def settle(arrays: Arrays, life: Struct, slot: int) -> bool:
    """Bring all else in step with a center's changed life. Returns whether it has closed.

    Shapes: arrays see Arrays.
    """
    ledger, center = arrays.ledgers[0], arrays.centers[slot]
    stream = arrays.streams[center.stream]
    room = 0 if life.flags & (PAUSED | RETIRED) else room_of(stream, life)
    if room > center.remaining:
        raise_room(arrays.heap, center.place, float(room))
    else:
        lower_room(arrays.heap, center.place, float(room))
    stream.open_centers += int(room > 0) - int(center.remaining > 0)
    stream.room += room - center.remaining
    center.remaining = room

    closes = bool(life.flags & RETIRED) and life.load == 0
    if closes:
        remove(stream, arrays.heap, center)
        stream.closed += 1
        stream.closed_presets += life.flags & (BY_RULE | ADDED) == 0
        if stream.initial_left > 0 and center.tally == INITIAL_MARK:
            stream.initial_left += 1  # the rule's estimate needs another point in its place
    note_center(ledger, arrays.changed_centers, center, slot, LOADED)
    if not stream.changed:
        stream.changed, arrays.changed_streams[ledger.changed_streams] = 1, center.stream
        ledger.changed_streams += 1
    return bool(closes)


@kernel(**INLINE)
def give_back(arrays: Arrays, lives: Structs, slot: int, weight: int) -> int:
    """Take weight that it holds out of a center. Returns what followed, as RETIRES and CLOSES.

    Shapes: arrays see Arrays; lives (slots,).
    """
    center, life, followed = arrays.centers[slot], lives[slot], 0
    stream = arrays.streams[center.stream]
    life.load -= weight
    stream.held = max(stream.held - weight, 0.0)  # a sum past 2⁵³ has been rounded
    if life.flags & (BY_RULE | RETIRED) == BY_RULE and life.staying == 0:
        memory = arrays.heap[stream.memory : stream.memory + stream.memory_size]
        if life.load == 0:
            life.flags |= RETIRED if rules.closes_empty(stream) else 0
        elif rules.retires(stream, memory, center, life):
            life.flags |= RETIRED
            followed = RETIRES
    return followed | (CLOSES if settle(arrays, life, slot) else 0)


@kernel(**LEAN)
def find_slot(packed: Packed, center: int) -> int:
    """`slot_of`, for a call from Python.

    Shapes: packed see Arrays.
    """
    return slot_of(Arrays(*packed), center)


@kernel(**LEAN)
def change(packed: Packed, lives: Structs, slot: int, weight: int) -> tuple[int, int]:
    """For a call from Python: `give_back`, or with no weight `settle`. Returns what followed, and the room.

    Shapes: packed see Arrays; lives (slots,).
    """
    arrays = Arrays(*packed)
    if weight:
        followed = give_back(arrays, lives, slot, weight)
    else:
        followed = CLOSES if settle(arrays, lives[slot], slot) else 0
    return followed, room_of(arrays.streams[arrays.centers[slot].stream], lives[slot])
