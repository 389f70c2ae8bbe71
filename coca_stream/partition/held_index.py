"""The compiled index under `HeldPoints`: finds a point by its stream and id, and the next one that is due.

Points lie in `entries` in the order of their assignment, from place 1 on; place 0 stands for none. One that
has left keeps its place, with weight 0, until `compact`. Its id ends at its `end` in `text`, and starts where
the entry before ends.

A stream's points come due in their order unless `hold_for` was shortened. So they are linked into queues, and
only the first of each queue is in the heap.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.layout import INLINE, LEAN, Struct, Structs
from coca_stream.clustering.state import Bytes, Ints, Slots
from coca_stream.compiled import kernel
from coca_stream.partition.texts import hash_text, mix, same_text
from coca_stream.wire.kernels.primitives import write_bytes

ENTRY = np.dtype(
    [
        ("number", np.int64),  # 0, 1, 2, … in the order of assignment
        ("due", np.int64),
        ("center", np.int64),
        ("weight", np.int64),
        ("distance", np.float64),
        ("end", np.int64),
        ("fingerprint", np.uint32),
        ("stream", np.int32),
        ("hash", np.uint32),
        ("older", np.int32),  # the next place in its bucket
        ("later", np.int32),  # the next place in its queue
    ],
    align=True,
)
COUNTS = np.dtype([(name, np.int64) for name in ("used", "held", "bytes", "queues", "next_number")])
NEVER = 2**63 - 1


class Held(NamedTuple):
    counts: Structs  # (1,) of COUNTS: places in use, the first too; points; their ids' bytes; heap's size
    entries: Structs
    text: Bytes
    table: Slots  # a power of two of buckets, each with the place of its newest point
    heap: Slots  # as long as `entries`
    tails: Slots  # for each stream, the last place of its newest queue


@kernel(**INLINE)
def hash_of(salt: np.uint64, stream: int, data: Bytes, start: int, end: int) -> np.uint32:
    return np.uint32(hash_text(mix(salt + np.uint64(stream)), data, start, end))


@kernel(**INLINE)
def find(held: Held, hashed: np.uint32, stream: int, data: Bytes, start: int, end: int) -> int:
    """The place of the point, or 0 if it is not held."""
    place = held.table[hashed & (len(held.table) - 1)]
    while place:
        entry = held.entries[place]
        if entry.hash == hashed and entry.weight and entry.stream == stream:
            first = held.entries[place - 1].end
            if same_text(data, start, end, held.text, first, entry.end):
                break
        place = entry.older
    return int(place)


@kernel(**INLINE)
def hold(held: Held, hashed: np.uint32, stream: int, due: int, data: Bytes, start: int, end: int) -> Struct:
    """Add a point that is not held. The caller gives the entry its weight and its answer."""
    counts = held.counts[0]
    place = counts.used
    entry = held.entries[place]
    entry.number, entry.due, entry.stream, entry.hash = counts.next_number, due, stream, hashed
    entry.end = write_bytes(held.text, held.entries[place - 1].end, data, start, end)
    counts.used += 1
    counts.held += 1
    counts.bytes += end - start
    counts.next_number += 1
    _link(held, place)
    return entry


@kernel(**INLINE)
def let_go(held: Held, place: int) -> None:
    counts, entry = held.counts[0], held.entries[place]
    entry.weight = 0
    counts.held -= 1
    counts.bytes -= entry.end - held.entries[place - 1].end
    # An id that comes and goes again and again must not lengthen its bucket.
    bucket = entry.hash & (len(held.table) - 1)
    newer = held.table[bucket]
    if newer == place:
        held.table[bucket] = entry.older
        return
    while held.entries[newer].older != place:
        newer = held.entries[newer].older
    held.entries[newer].older = entry.older


@kernel(**INLINE)
def next_due(held: Held, now: int) -> int:
    """The place of the held point that is due first, if it is due by `now`; else 0."""
    counts = held.counts[0]
    while counts.queues and held.entries[held.heap[0]].due <= now:
        first = held.heap[0]
        entry = held.entries[first]
        if entry.weight:
            return int(first)
        if held.tails[entry.stream] == first:
            held.tails[entry.stream] = 0
        if not entry.later:
            counts.queues -= 1
        _sink(held, entry.later if entry.later else held.heap[counts.queues])
    return 0


@kernel(**INLINE)
def _sooner(held: Held, place: int, other: int) -> bool:
    due, other_due = held.entries[place].due, held.entries[other].due
    return bool(due < other_due or (due == other_due and place < other))


@kernel(**INLINE)
def _sink(held: Held, place: int) -> None:
    """Put `place` into the heap instead of its first."""
    at, size = 0, held.counts[0].queues
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _sooner(held, held.heap[child + 1], held.heap[child]):
            child += 1
        if _sooner(held, place, held.heap[child]):
            break
        held.heap[at], at = held.heap[child], child
    held.heap[at] = place


@kernel(**INLINE)
def _link(held: Held, place: int) -> None:
    counts, entry = held.counts[0], held.entries[place]
    bucket = entry.hash & (len(held.table) - 1)
    entry.older, entry.later = held.table[bucket], 0
    held.table[bucket] = place
    if entry.due == NEVER:
        return
    tail = held.tails[entry.stream]
    held.tails[entry.stream] = place
    if tail and held.entries[tail].due <= entry.due:
        held.entries[tail].later = place
        return
    at = counts.queues
    counts.queues += 1
    while at and _sooner(held, place, held.heap[(at - 1) // 2]):
        held.heap[at], at = held.heap[(at - 1) // 2], (at - 1) // 2
    held.heap[at] = place


@kernel(**LEAN)
def compact(held: Held) -> None:
    """Close the gaps that points have left. `relink` must follow."""
    counts, used, start = held.counts[0], 1, 0
    for place in range(1, counts.used):
        end = held.entries[place].end
        if held.entries[place].weight:
            target = held.entries[used - 1].end
            if used < place:
                for step in range(end - start):  # forwards, as the two may overlap
                    held.text[target + step] = held.text[start + step]
                held.entries[used] = held.entries[place]
                held.entries[used].end = target + end - start
            used += 1
        start = end
    counts.used = used


@kernel(**LEAN)
def relink(held: Held) -> None:
    """Fill an empty table and empty tails, from entries without gaps."""
    held.counts[0].queues = 0
    for place in range(1, held.counts[0].used):
        _link(held, place)


@kernel(**LEAN)
def put_ids(held: Held, places: Ints, data: Bytes, starts: Ints, ends: Ints, salt: np.uint64) -> None:
    """Give their ids to entries that have their streams and ends."""
    for row in range(len(places)):
        entry = held.entries[places[row]]
        write_bytes(held.text, held.entries[places[row] - 1].end, data, starts[row], ends[row])
        entry.hash = hash_of(salt, entry.stream, data, starts[row], ends[row])


def empty() -> Held:
    counts: NDArray[Any] = np.zeros(1, COUNTS)
    counts["used"] = 1
    places = (np.zeros(1, np.int32) for _ in range(3))
    return Held(counts, np.zeros(1, ENTRY), np.zeros(1, np.uint8), *places)
