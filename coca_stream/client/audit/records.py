"""The topics' records as the audit takes them, and assignments as arrays."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coca_stream.errors import InputError
from coca_stream.wire.batch import Bytes, Doubles, Flags, Longs, Texts, join
from coca_stream.wire.events import Assignment, EventDecoder

Hashes = NDArray[np.uint64]
Rows = NDArray[Any]  # of ASSIGNMENT

# Texts are compared by their hashes.
ASSIGNMENT = np.dtype(
    [
        ("offset", "i8"),  # in the assignments topic
        ("id", "u8"),
        ("stream", "u8"),
        ("center", "i8"),
        ("distance", "f8"),
        ("weight", "i8"),
        ("remaining", "i8"),
        ("partition", "i8"),
        ("source", "i8"),
        ("opened", "?"),
        ("repeat", "?"),
        ("keyed", "?"),  # whether the record's key is the point's id
    ],
    align=True,
)

_POSITIONS = 2048  # twice the longest id
# Drawn anew for each audit, so two texts have one hash with a chance of 2⁻⁶⁴ whatever they are.
_TABLE = np.random.default_rng().integers(2**64, size=256 * _POSITIONS, dtype=np.uint64)
_PREFIX_LENGTHS = (10, 5, 0, 17)  # single-object, Confluent, raw, and Confluent with a GUID
_MOST_FRAMINGS = 4


@dataclass(frozen=True)
class Slice:
    """Consecutive committed records of one partition. Only the input's need `headers`."""

    offsets: Longs
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[Any] | None = None


Read = Callable[[], Iterable[Slice]]


class Sources(NamedTuple):
    """Each call reads a partition from the start of what is audited."""

    points: Read
    assignments: Read
    centers: Read
    rejected: Read


def spread(starts: Longs, lengths: Longs) -> Longs:
    """The positions in all of these spans, one span after another."""
    places = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    places += np.arange(len(places))
    return places


def hashes(texts: Texts) -> Hashes:
    """Tabulation hashing: the sum of a random number for each byte and its position."""
    lengths = texts.ends - texts.starts
    places = spread(texts.starts, lengths)
    positions = (places - np.repeat(texts.starts, lengths)) & (_POSITIONS - 1)
    sums = np.zeros(len(places) + 1, np.uint64)
    np.cumsum(_TABLE[positions << 8 | texts.data[places]], out=sums[1:])
    ends = np.cumsum(lengths)
    hashed: Hashes = sums[ends] - sums[ends - lengths]
    return hashed


def read_assignments(records: Slice, events: EventDecoder) -> tuple[Rows, dict[int, str]]:
    """The records that are assignments, and by offset why each of the others is none.

    `events` reads one record, and all that have the same framing are then read at once.
    """
    values = [value or b"" for value in records.values]
    rows, faults = np.zeros(len(values), ASSIGNMENT), {}
    left, framings = np.ones(len(values), np.bool_), 0
    for row in _still_set(left):
        try:
            event = events.assignment(values[row])
        except InputError as error:
            faults[row] = str(error)
            continue
        rows[row] = _row_of(event)
        if (framings := framings + 1) <= _MOST_FRAMINGS:
            _read_alike(values, row, rows, left)
    data, bounds = join([key or b"" for key in records.keys])
    rows["offset"], rows["keyed"] = (
        records.offsets,
        rows["id"] == hashes(Texts(data, bounds[:-1], bounds[1:])),
    )
    return np.delete(rows, list(faults)), {int(records.offsets[row]): why for row, why in faults.items()}


def _still_set(left: Flags) -> Iterable[int]:
    """Clear and give each flag that is set when its turn comes."""
    row = 0
    while row < len(left) and left[row := row + int(left[row:].argmax())]:
        left[row] = False
        yield row


def _row_of(event: Assignment) -> tuple[object, ...]:
    names = hashes(Texts.of([event.point_id, event.stream]))
    numbers = event.center_id, event.distance, event.weight, event.remaining
    place = event.source_partition, event.source_offset
    return 0, *names, *numbers, *place, event.opened, event.repeat, False


def _read_alike(values: list[bytes], known: int, rows: Rows, left: Flags) -> None:
    """Fill in the rows that are left and have the prefix of the row `known`."""
    data, bounds = join([*values, bytes(8)])
    chosen = np.append(known, np.flatnonzero(left))
    starts, ends = bounds[chosen], bounds[chosen + 1]
    for length in _PREFIX_LENGTHS:
        sample, whole = _parse(_Cursors(data, starts[:1] + length, ends[:1]))
        if whole[0] and sample[0] == rows[known]:
            parsed, whole = _parse(_Cursors(data, starts + length, ends))
            for at, byte in enumerate(values[known][:length]):
                whole &= data.take(starts + at, mode="clip") == byte
            if (
                not length
            ):  # a raw event may look like a framed one, and only `events` knows which comes first
                whole &= data[starts] > 1
            rows[chosen[whole]], left[chosen[whole]] = parsed[whole], False
            return


class _Cursors:
    """A position in each of many records. One that meets a fault stays past its record's end."""

    def __init__(self, data: Bytes, starts: Longs, ends: Longs) -> None:
        self.data, self.at, self.ends = data, starts, ends

    def byte(self) -> Bytes:
        self.at = self.at + 1
        return self.data.take(self.at - 1, mode="clip")

    def require(self, sound: Flags) -> None:
        self.at = np.where(sound, self.at, self.ends + 1)

    def long(self) -> Longs:
        bits, going = np.zeros(len(self.at), np.int64), np.ones(len(self.at), np.bool_)
        for shift in range(0, 63, 7):  # a tenth byte is left to the decoder
            byte = self.data.take(self.at, mode="clip")
            bits |= ((byte & 0x7F) * going).astype(np.int64) << shift
            self.at = self.at + going
            if not (going := going & (byte >= 0x80)).any():
                break
        self.require(~going)
        return (bits >> 1) ^ -(bits & 1)

    def text(self) -> Hashes:
        lengths = self.long()
        self.require(fits := (lengths >= 0) & (lengths <= self.ends - self.at))
        starts, self.at = self.at, self.at + lengths * fits
        return hashes(Texts(self.data, starts, self.at))

    def boolean(self) -> Flags:
        self.require((byte := self.byte()) < 2)
        return byte > 0

    def double(self) -> Doubles:
        return np.stack([self.byte() for _ in range(8)], axis=1).view("<f8")[:, 0]


def _parse(cursors: _Cursors) -> tuple[Rows, Flags]:
    """Follows schemas/assignment.avsc. Returns the rows, and which of them used exactly their record."""
    rows = np.zeros(len(cursors.at), ASSIGNMENT)
    rows["id"], rows["stream"] = cursors.text(), cursors.text()
    rows["center"], rows["opened"], rows["distance"] = cursors.long(), cursors.boolean(), cursors.double()
    rows["weight"], rows["remaining"], rows["repeat"] = cursors.long(), cursors.long(), cursors.boolean()
    rows["partition"], rows["source"] = cursors.long(), cursors.long()
    return rows, cursors.at == cursors.ends


def named(row: Rows) -> str:
    """An assignment, as an operator can find it."""
    return f"the assignment at offset {row['offset']} (input offset {row['source']})"
