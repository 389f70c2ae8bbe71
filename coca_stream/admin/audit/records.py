"""The topics' records as the audit takes them, and assignments, centers and changes as arrays."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import fastavro
import numpy as np
from numpy.typing import NDArray

from coca_stream.admin.audit.cursors import PADDING, Cursors, Hashes, doubles, hashes
from coca_stream.clustering.state import Ints, runs_of
from coca_stream.errors import InputError
from coca_stream.wire.batch import Bytes, Doubles, Flags, Texts, join
from coca_stream.wire.events import Assignment, ChangeKind, EventDecoder
from coca_stream.wire.schemas import load_schema

Rows = NDArray[Any]  # of ASSIGNMENT, ANNOUNCEMENT or CHANGE
Faults = dict[int, str]  # by offset, why a record is no event

# In each, `offset` is the event's own, `keyed` says if its record has the right key, and texts are hashes.
ASSIGNMENT = np.dtype(
    [
        ("offset", "i8"),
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
        ("keyed", "?"),
    ],
    align=True,
)
ANNOUNCEMENT = np.dtype(
    [
        ("offset", "i8"),
        ("id", "i8"),
        ("stream", "u8"),
        ("name", "u8"),
        ("opener", "u8"),  # the id of the point that opens it
        ("start", "i8"),  # of its coordinates
        ("dimensions", "i8"),
        ("capacity", "i8"),
        ("partition", "i8"),
        ("source", "i8"),
        ("preset", "?"),
        ("added", "?"),
        ("coherent", "?"),  # it has a name or else a point, and an offset unless it is a preset
        ("keyed", "?"),
    ],
    align=True,
)
CHANGE = np.dtype(
    [
        ("offset", "i8"),
        ("kind", "i8"),  # a ChangeKind, or -1
        ("stream", "u8"),
        ("center", "i8"),
        ("id", "u8"),  # 0 where no point left
        ("weight", "i8"),
        ("capacity", "i8"),
        ("remaining", "i8"),
        ("partition", "i8"),
        ("source", "i8"),
        ("relation", "i8"),
        ("sequence", "i8"),
        ("keyed", "?"),
    ],
    align=True,
)
_ODD = np.uint64(0x9E3779B97F4A7C13)


@dataclass(frozen=True)
class Slice:
    """Consecutive committed records of one partition. Only the input's need `headers`."""

    offsets: Ints
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[Any] | None = None
    times: Sequence[int] = ()  # the timestamps, where they were asked for


Read = Callable[[], Iterable[Slice]]


class Sources(NamedTuple):
    """Each call reads a partition from the start of what is audited."""

    points: Read
    assignments: Read
    centers: Read
    rejected: Read
    changes: Read


def named(row: Rows) -> str:
    """An assignment or a change, as an operator can find it."""
    what = "change" if row.dtype == CHANGE else "assignment"
    return f"the {what} at offset {row['offset']} (input offset {row['source']})"


def keys_of(ids: Hashes, streams: Hashes) -> Hashes:
    """What a point is known by."""
    return ids + streams * _ODD


def read_assignments(records: Slice, events: EventDecoder) -> tuple[Rows, Faults]:
    if (rows := _json_assignments(records)) is None:
        rows, _, sound, faults = _read(records, "assignment", events.assignment, _assignments)
    else:
        sound, faults = np.ones(len(rows), np.bool_), {}
    data, bounds = join([key or b"" for key in records.keys])
    rows["keyed"] = rows["id"] == hashes(Texts(data, bounds[:-1], bounds[1:]))
    return rows[sound], faults


def read_centers(records: Slice, events: EventDecoder) -> tuple[Rows, Doubles, Faults]:
    """With the coordinates, in which each row has its `start`."""
    rows, data, sound, faults = _read(records, "center_opened", events.center, _announcements)
    rows["keyed"] = [key == b"%d" % id for key, id in zip(records.keys, rows["id"].tolist(), strict=True)]
    rows = rows[sound]
    coordinates = doubles(data, runs_of(rows["start"], rows["dimensions"], 8))
    rows["start"] = np.cumsum(rows["dimensions"]) - rows["dimensions"]
    return rows, coordinates, faults


def read_changes(records: Slice, events: EventDecoder) -> tuple[Rows, Faults]:
    rows, _, sound, faults = _read(records, "change", events.change, _changes)
    rows["keyed"] = [key == b"%d" % id for key, id in zip(records.keys, rows["center"].tolist(), strict=True)]
    return rows[sound], faults


def _changes(cursors: Cursors, count: int) -> Rows:
    rows, kinds = np.zeros(count, CHANGE), hashes(Texts.of(kind.name.lower() for kind in ChangeKind))
    matches = cursors.text()[:, None] == kinds
    rows["kind"] = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
    rows["stream"], rows["center"] = cursors.text(), cursors.long()
    rows["id"] = cursors.text(cursors.flag(2))
    for name in ("weight", "capacity", "remaining", "partition", "source", "relation", "sequence"):
        rows[name] = cursors.long()
    return rows


def _assignments(cursors: Cursors, count: int) -> Rows:
    rows = np.zeros(count, ASSIGNMENT)
    rows["id"], rows["stream"] = cursors.text(), cursors.text()
    rows["center"], rows["opened"], rows["distance"] = cursors.long(), cursors.flag(1), cursors.double()
    rows["weight"], rows["remaining"], rows["repeat"] = cursors.long(), cursors.long(), cursors.flag(1)
    rows["partition"], rows["source"] = cursors.long(), cursors.long()
    return rows


def _json_assignments(records: Slice) -> Rows | None:
    """None unless all are assignments in JSON."""
    if not records.values or not (records.values[0] or b"").startswith(b"{"):
        return None
    from coca_stream.wire.json_events import read_events

    if (events := read_events(Assignment, records.values)) is None:
        return None
    rows = np.zeros(len(events), ASSIGNMENT)
    rows["offset"] = records.offsets
    for name, field in (("id", "point_id"), ("stream", "stream")):
        rows[name] = hashes(Texts.of(map(attrgetter(field), events)))
    fields = {"center": "center_id", "partition": "source_partition", "source": "source_offset"}
    for name in (*fields, "opened", "distance", "weight", "remaining", "repeat"):
        rows[name] = list(map(attrgetter(fields.get(name, name)), events))
    return rows


def _announcements(cursors: Cursors, count: int) -> Rows:
    rows = np.zeros(count, ANNOUNCEMENT)
    rows["id"], rows["stream"] = cursors.long(), cursors.text()
    rows["name"] = cursors.text(has_name := cursors.flag(2))
    rows["opener"] = cursors.text(has_point := cursors.flag(2))
    rows["start"], rows["dimensions"] = cursors.span(8)
    cursors.require(cursors.long(rows["dimensions"] > 0) == 0)  # one block
    rows["capacity"] = cursors.long()
    rows["preset"], rows["added"] = preset, added = (
        cursors.text() == hashes(Texts.of(["preset", "added"]))[:, None]
    )
    rows["partition"] = cursors.long()
    rows["source"] = cursors.long(has_source := cursors.flag(2))
    rows["coherent"] = (has_name == preset | added) & (has_point != has_name) & (has_source != preset)
    return rows


def _read(
    records: Slice, schema: str, decode: Callable[[bytes], Any], parse: Callable[[Cursors, int], Rows]
) -> tuple[Rows, Bytes, Flags, Faults]:
    """A row for each record, the bytes that they came from, and which rows are events.

    `parse` reads at once all that are framed like the last. `decode` has the word on any other, which is then
    written again in the one form that `parse` knows.
    """
    values, faults = [value or b"" for value in records.values], {}

    def parse_all(prefix: bytes) -> tuple[Rows, Bytes, Flags]:
        data, bounds = join([*values, PADDING])
        cursors = Cursors(data, bounds[:-2] + len(prefix), bounds[1:-1])
        for at, byte in enumerate(prefix):
            cursors.require(data.take(bounds[:-2] + at, mode="clip") == byte)
        rows = parse(cursors, len(values))
        rows["offset"] = records.offsets
        return rows, data, cursors.finished

    try:
        datum = _datum(schema, decode(values[-1]))
        prefix = values[-1].removesuffix(datum) if values[-1].endswith(datum) else b""
    except (InputError, IndexError):
        prefix = b""
    rows, data, sound = parse_all(prefix)
    if not prefix:  # a raw event that starts as a framed one does is for `decode` to tell apart
        sound &= np.array([value[:1] > b"\x01" for value in values], np.bool_)
    if sound.all():
        return rows, data, sound, {}
    for row in np.flatnonzero(~sound).tolist():
        try:
            values[row] = prefix + _datum(schema, decode(values[row]))
        except InputError as error:
            values[row], faults[int(records.offsets[row])] = b"", str(error)
    return *parse_all(prefix), faults


@cache
def _schema(name: str) -> Any:
    return fastavro.parse_schema(load_schema(name))


def _datum(schema: str, event: Any) -> bytes:
    fields = {name: getattr(event, name) for name in event.__slots__}
    fastavro.schemaless_writer(out := io.BytesIO(), _schema(schema), fields)
    return out.getvalue()
