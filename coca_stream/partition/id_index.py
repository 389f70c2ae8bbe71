"""The compiled hash index under `RememberedIds`.

Ids are numbered 0, 1, 2, … as they come. Each bucket of `table` holds the number of its newest id, and each
entry says how far back the bucket's next one is. An id is therefore forgotten by moving a bound, and the
newest ids are taken back by undoing their links.

Id number n is `entries[n - base]`. Its bytes end at its `end` in `text`, and start where the entry before
ends.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Bytes, Ints, Slots
from coca_stream.compiled import kernel
from coca_stream.partition.texts import hash_text, mix, same_text
from coca_stream.wire.kernels.primitives import write_bytes

ENTRY = np.dtype(
    [
        ("hash", np.uint32),
        ("back", np.uint32),
        ("stream", np.int32),
        ("fingerprint", np.uint32),
        ("center", np.int64),
        ("distance", np.float64),
        ("end", np.int64),
    ],
    align=True,
)
NOT_FOUND = -1
NEW = -2
_LOOKAHEAD = 64

Hashes = NDArray[np.uint32]
Flags = NDArray[np.bool_]


class Index(NamedTuple):
    table: Ints
    entries: NDArray[Any]
    text: Bytes
    base: int


class Keys(NamedTuple):
    """A batch's points, as they are known. A row whose stream is negative is passed over."""

    streams: Slots
    data: Bytes
    starts: Ints
    ends: Ints
    hashes: Hashes


@kernel(_nrt=False)
def hash_keys(keys: Keys, salt: np.uint64) -> None:
    for row in range(len(keys.streams)):
        if keys.streams[row] >= 0:
            start = mix(salt + np.uint64(keys.streams[row]))
            keys.hashes[row] = hash_text(start, keys.data, keys.starts[row], keys.ends[row])


@kernel(_nrt=False)
def fingerprint(starts: Ints, bits: NDArray[np.uint64], prints: Hashes) -> None:
    """A hash of each point's coordinates. It is stored, so it must never change."""
    for row in range(len(prints)):
        value = np.uint64(1)
        for at in range(starts[row], starts[row + 1]):
            value = mix(value + bits[at])
        prints[row] = value


@kernel(_nrt=False, forceinline=True)
def _link(index: Index, number: int) -> None:
    entry = index.entries[number - index.base]
    bucket = entry["hash"] & (len(index.table) - 1)
    older = index.table[bucket]
    entry["back"] = number - older if older > index.base else 0
    index.table[bucket] = number


@kernel(_nrt=False, forceinline=True)
def add(index: Index, number: int, keys: Keys, row: int) -> None:
    at = number - index.base
    entry = index.entries[at]
    entry["hash"] = keys.hashes[row]
    entry["stream"] = keys.streams[row]
    entry["end"] = write_bytes(
        index.text, index.entries[at - 1]["end"], keys.data, keys.starts[row], keys.ends[row]
    )
    _link(index, number)


@kernel(_nrt=False, forceinline=True)
def find(index: Index, oldest: int, keys: Keys, row: int) -> int:
    number = int(index.table[keys.hashes[row] & (len(index.table) - 1)])
    while number >= oldest:
        entry = index.entries[number - index.base]
        if entry["hash"] == keys.hashes[row] and entry["stream"] == keys.streams[row]:
            start = index.entries[number - index.base - 1]["end"]
            if same_text(keys.data, keys.starts[row], keys.ends[row], index.text, start, entry["end"]):
                return number
        if entry["back"] == 0:
            break
        number -= entry["back"]
    return NOT_FOUND


@kernel(_nrt=False, forceinline=True)
def _warm(index: Index, keys: Keys, first: int) -> int:
    """Read what the next rows will need. With no branch between them, the cache misses overlap."""
    total = 0
    for row in range(first, min(first + _LOOKAHEAD, len(keys.streams))):
        newest = index.table[keys.hashes[row] & (len(index.table) - 1)]
        total += index.entries[max(newest - index.base, 0)]["back"]
    return total


@kernel(_nrt=False)
def admit(
    index: Index,
    oldest: int,
    number: int,
    window: int,
    keys: Keys,
    usable: Flags,
    limited: Flags,
    first: int,
    found: Ints,
) -> tuple[int, int]:
    """From row `first` on, set `found` to the number of a known id, or add the id and set NEW.

    A point of a `limited` stream is added although it may yet be rejected. This stops at the first row whose
    answer depends on that. Returns the row at which it stopped, and a sum that keeps `_warm` from being
    dropped.
    """
    first_number, unsure, warmed = number, False, 0
    for row in range(first, len(found)):
        if (row - first) % _LOOKAHEAD == 0:
            warmed += _warm(index, keys, row)
        found[row] = NOT_FOUND
        if keys.streams[row] < 0:
            continue
        known = find(index, oldest if unsure else max(oldest, number - window), keys, row)
        if known != NOT_FOUND:
            if unsure and (known >= first_number or known < number - window):
                return row, warmed
            found[row] = known
        elif usable[row]:
            add(index, number, keys, row)
            number += 1
            found[row] = NEW
            unsure |= limited[keys.streams[row]]
    return len(found), warmed


@kernel(_nrt=False)
def append(index: Index, number: int, keys: Keys, rows: Ints) -> None:
    for step in range(len(rows)):
        add(index, number + step, keys, rows[step])


@kernel(_nrt=False)
def take_back(index: Index, first: int, end: int) -> None:
    for number in range(end - 1, first - 1, -1):
        entry = index.entries[number - index.base]
        index.table[entry["hash"] & (len(index.table) - 1)] = (
            number - entry["back"] if entry["back"] else NOT_FOUND
        )


@kernel(_nrt=False)
def relink(index: Index, first: int, end: int) -> None:
    for number in range(first, end):
        _link(index, number)
