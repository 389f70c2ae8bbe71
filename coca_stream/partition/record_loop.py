"""The compiled loop of a partition whose points can leave: expiries, releases and points, in their order.

It stops early for whatever needs Python, and lifecycle.py goes on with it. reference.py is the same in plain
Python.
"""

from typing import NamedTuple

import numpy as np

from coca_stream.clustering import lifecycle
from coca_stream.clustering.assign import Listed, decide_row
from coca_stream.clustering.layout import INLINE, LEAN, Arrays, Packed, Struct, Structs
from coca_stream.clustering.state import Batch, Bytes, Columns, Ints, Slots
from coca_stream.compiled import kernel
from coca_stream.partition import held_index, id_index
from coca_stream.partition.held_index import NEVER, Held
from coca_stream.partition.id_index import NOT_FOUND, Flags, Hashes, Index, Keys
from coca_stream.settings.durations import LONGEST_MS
from coca_stream.wire.events import ChangeKind, Relation

# What a row is. The loop turns the first two into one of the last three, where they are rejected.
POINT, RELEASE, COMMAND, SETTLED, UNPLACED, TOO_MANY, NOT_HELD = range(7)
# Why the loop stopped.
DONE, TEND, NO_SPACE, TOO_MANY_DUE, AT_COMMAND, AT_NEW_STREAM = range(6)
MOST_CHANGES = 3  # from one point's leaving

_FIELDS = (
    "row",
    "changes",
    "expiries_left",
    "clock",
    "elapsed",
    "oldest_id",
    "next_id",
    "window",
    "max_held",
)
PROGRESS = np.dtype([*((name, np.int64) for name in _FIELDS), ("salt", np.uint64)])

_RELEASED, _EXPIRED = int(ChangeKind.RELEASED), int(ChangeKind.EXPIRED)
_RETIRED, _CLOSED = int(ChangeKind.RETIRED), int(ChangeKind.CLOSED)
_BEFORE, _OUTCOME, _AFTER = map(int, Relation)


class Rows(NamedTuple):
    """A batch's records, beside what the engine takes. Each array has an entry for each row, but `ids`."""

    kinds: Bytes
    streams: Slots  # negative until the stream exists
    times: Ints  # empty where no point expires
    ids: Bytes
    starts: Ints
    ends: Ints
    prints: Hashes
    repeat: Flags
    moved: Flags


class Models(NamedTuple):
    """What `decide_row` takes. In `batch`, the stream is negative for all but the valid points."""

    packed: Packed
    lives: Structs
    batch: Batch
    listed: Listed
    out: Columns
    holds: Ints  # for each stream, `hold_for` in ms, or 0


@kernel(**LEAN)
def take_rows(
    progresses: Structs,
    rows: Rows,
    models: Models,
    held: Held,
    window: Index,
    keys: Keys,
    changes: Structs,
    last: int,
) -> tuple[int, int, bool]:
    """Go on from the row in `progresses` to `last`. Returns why it stopped, and the arguments of `tend`."""
    progress, arrays = progresses[0], Arrays(*models.packed)
    while progress.row < last:
        row = progress.row
        if len(rows.times):
            _advance(progress, rows.times[row])
        kind, stream = rows.kinds[row], rows.streams[row]
        while True:  # all that is due, and then the row's own release
            if progress.changes + MOST_CHANGES > len(changes):
                return NO_SPACE, -1, False
            place = held_index.next_due(held, progress.elapsed)
            expires = place > 0
            if expires:
                if progress.expiries_left == 0:
                    return TOO_MANY_DUE, -1, False
                progress.expiries_left -= 1
            elif kind == RELEASE:
                place = _find_held(progress, rows, held, row)[0] if stream >= 0 else 0
                rows.kinds[row] = SETTLED if place else NOT_HELD
            if place:
                _leave(progress, arrays, models.lives, held, place, expires, changes)
            if not expires:
                break
        if kind == COMMAND:
            return AT_COMMAND, -1, False
        if kind == POINT and stream < 0:
            return AT_NEW_STREAM, -1, False
        progress.row += 1
        if kind == POINT:
            index, started = _take_point(progress, rows, models, held, window, keys, row, last)
            if index >= 0:
                return TEND, index, started
    return DONE, -1, False


@kernel(**INLINE)
def _advance(progress: Struct, time: int) -> None:
    """A step past the longest hold expires no more than that, so it is cut short, and no sum overflows."""
    if time > progress.clock:
        if progress.clock >= 0:
            progress.elapsed = _later(progress.elapsed, min(time - progress.clock, LONGEST_MS))
        progress.clock = time


@kernel(**INLINE)
def _later(time: int, step: int) -> int:
    return min(time, NEVER - 1 - step) + step


@kernel(**INLINE)
def _find_held(progress: Struct, rows: Rows, held: Held, row: int) -> tuple[int, np.uint32]:
    """The place of the row's point, or 0; and its hash."""
    stream, start, end = rows.streams[row], rows.starts[row], rows.ends[row]
    hashed = held_index.hash_of(progress.salt, stream, rows.ids, start, end)
    return held_index.find(held, hashed, stream, rows.ids, start, end), hashed


@kernel(**INLINE)
def _leave(
    progress: Struct, arrays: Arrays, lives: Structs, held: Held, place: int, expires: bool, changes: Structs
) -> None:
    entry = held.entries[place]
    slot = lifecycle.slot_of(arrays, entry.center)  # a center that holds a point has not closed
    followed = lifecycle.give_back(arrays, lives, slot, entry.weight)
    room = lifecycle.room_of(arrays.streams[entry.stream], lives[slot])
    change = _note(progress, changes, entry, _EXPIRED if expires else _RELEASED, lives[slot].capacity, room)
    change.relation, change.place, change.weight = _BEFORE if expires else _OUTCOME, place, entry.weight
    relation = _BEFORE if expires else _AFTER
    if followed & lifecycle.RETIRES:
        _note(progress, changes, entry, _RETIRED, lives[slot].capacity, room).relation = relation
    if followed & lifecycle.CLOSES:
        _note(progress, changes, entry, _CLOSED, lives[slot].capacity, 0).relation = relation
    held_index.let_go(held, place)


@kernel(**INLINE)
def _note(progress: Struct, changes: Structs, entry: Struct, kind: int, capacity: int, room: int) -> Struct:
    change = changes[progress.changes]
    progress.changes += 1
    change.row, change.kind, change.stream, change.center = progress.row, kind, entry.stream, entry.center
    change.capacity, change.remaining, change.place, change.weight = capacity, room, 0, 0
    return change


@kernel(**INLINE)
def _take_point(
    progress: Struct, rows: Rows, models: Models, held: Held, window: Index, keys: Keys, row: int, last: int
) -> tuple[int, bool]:
    """A stream with releases holds its points. The window has only those from before it had releases."""
    stream, hashed = rows.streams[row], np.uint32(0)
    holds = Arrays(*models.packed).streams[stream].releases != 0
    if holds:
        place, hashed = _find_held(progress, rows, held, row)
        if place:
            _repeat(rows, models, row, held.entries[place])
            return -1, False
    if progress.window and (not holds or progress.oldest_id < progress.next_id):
        start, end = keys.starts[row], keys.ends[row]
        keys.hashes[row] = held_index.hash_of(progress.salt, stream, keys.data, start, end)
        number = id_index.find(window, progress.oldest_id, keys, row)
        if number != NOT_FOUND:
            _repeat(rows, models, row, window.entries[number - window.base])
            return -1, False
    rows.kinds[row] = UNPLACED
    if models.batch[0][row] < 0:
        return -1, False
    if holds and held.counts[0].held >= progress.max_held:
        rows.kinds[row] = TOO_MANY
        return -1, False

    care = decide_row(models.packed, models.lives, models.batch, models.listed, models.out, row, last)
    if models.out[0][row] >= 0:
        rows.kinds[row] = SETTLED
        if holds:
            due = _later(progress.elapsed, models.holds[stream]) if models.holds[stream] else NEVER
            entry = held_index.hold(held, hashed, stream, due, rows.ids, rows.starts[row], rows.ends[row])
            entry.weight = models.batch[3][row]
            _remember(entry, rows, models.out, row)
        elif progress.window:
            id_index.add(window, progress.next_id, keys, row)
            _remember(window.entries[progress.next_id - window.base], rows, models.out, row)
            progress.next_id += 1
            progress.oldest_id = max(progress.oldest_id, progress.next_id - progress.window)
    return care


@kernel(**INLINE)
def _remember(entry: Struct, rows: Rows, out: Columns, row: int) -> None:
    entry.center, entry.distance, entry.fingerprint = out[0][row], out[2][row], rows.prints[row]


@kernel(**INLINE)
def _repeat(rows: Rows, models: Models, row: int, first: Struct) -> None:
    """Give the first answer again, with the room that the center has now."""
    arrays = Arrays(*models.packed)
    slot, stream, room = lifecycle.slot_of(arrays, first.center), arrays.streams[first.stream], 0
    if slot >= 0:
        room = (
            lifecycle.room_of(stream, models.lives[slot]) if stream.keeps else arrays.centers[slot].remaining
        )
    models.out[0][row], models.out[2][row], models.out[3][row] = first.center, first.distance, room
    rows.kinds[row], rows.repeat[row], rows.moved[row] = SETTLED, True, first.fingerprint != rows.prints[row]
