"""Turns many records of one topic into columns.

Avro in its usual form is read for all records at once. `EventDecoder` has the word on any other record.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.admin.audit.cursors import PADDING, Cursors
from coca_stream.clustering.state import Ints
from coca_stream.errors import InputError
from coca_stream.settings import FormatSettings
from coca_stream.web.index import progress as roles
from coca_stream.web.index.tables import ASSIGNED, NOT_KNOWN, OPENED, REJECTED, REPEAT
from coca_stream.wire.batch import Flags, join
from coca_stream.wire.catalog import CONFLUENT_PREFIX_LENGTHS
from coca_stream.wire.events import (
    RELATIONS,
    Assignment,
    CenterOpened,
    Change,
    ChangeKind,
    EventDecoder,
    Rejected,
    Relation,
)
from coca_stream.wire.json_events import read_events
from coca_stream.wire.schemas import load_schema, single_object_prefix

Rows = NDArray[Any]
Text = bytes | bytearray  # SQLite binds the second faster

_NUMBERS = "kind", "stream", "center", "weight", "capacity", "remaining", "source", "relation", "sequence"
RECORD = np.dtype([(name, "i8") for name in ("partition", "offset", "time")])
EVENT = np.dtype([*RECORD.descr, *((name, "i8") for name in _NUMBERS), ("distance", "f8")])

_KINDS = {kind.name.lower().encode(): int(kind) for kind in ChangeKind}
_SCHEMAS = {roles.ASSIGNMENTS: "assignment", roles.CENTERS: "center_opened", roles.CHANGES: "change"}
_CLASSES: dict[str, type[Any]] = {
    roles.ASSIGNMENTS: Assignment,
    roles.CENTERS: CenterOpened,
    roles.CHANGES: Change,
    roles.REJECTED: Rejected,
}
_LONGEST_MESSAGE = 500


@dataclass
class Columns:
    """Events in their topic's order. The stream's number in `rows` is for the writer to fill in."""

    rows: Rows
    ids: Sequence[Text]  # empty where there is no point
    streams: Sequence[bytes | None]
    extras: Sequence[Any]  # a center's name and coordinates; a rejection's reason and message
    faults: list[str] = field(default_factory=list)  # of the records that are no events

    def take(self, kept: Flags) -> "Columns":
        lists: list[Any] = [list(compress(each, kept)) for each in (self.ids, self.streams, self.extras)]
        return Columns(self.rows[kept], *lists)


class ColumnDecoder:
    def __init__(self, formats: FormatSettings) -> None:
        events = EventDecoder(formats)
        self._raw_first = formats.output_framing == "raw"
        self._prefixes = {role: single_object_prefix(load_schema(name)) for role, name in _SCHEMAS.items()}
        self._one_by_one: dict[str, tuple[Callable[[bytes], Any], Callable[[Rows, list[Any]], Columns]]] = {
            roles.ASSIGNMENTS: (events.assignment, _of_assignments),
            roles.CENTERS: (events.center, _of_centers),
            roles.CHANGES: (events.change, _of_changes),
            roles.REJECTED: (events.rejected, _of_rejections),
        }

    def decode(self, role: str, records: Rows, values: list[bytes]) -> Columns:
        """`records` are of `RECORD`."""
        rows = np.zeros(len(values), EVENT)
        rows[list(RECORD.names or ())], rows["relation"] = records, Relation.OUTCOME
        if role in _SCHEMAS and (columns := self._at_once(role, rows.copy(), values)):
            return columns
        (read, gather), events, faults = self._one_by_one[role], [], {}
        if values[0].startswith(b"{"):
            events = read_events(_CLASSES[role], values) or []
        for row, value in enumerate(() if events else values):
            try:
                events.append(read(value))
            except InputError as error:
                faults[row] = str(error)
        places = np.delete(np.arange(len(values)), list(faults))
        columns = gather(rows[places], events)
        if not (possible := _possible(columns.rows)).all():
            faults |= dict.fromkeys(places[~possible].tolist(), "the service writes no such event")
            columns = columns.take(possible)
        columns.faults = [
            f"partition {rows['partition'][row]}, offset {rows['offset'][row]}: {cause}"
            for row, cause in faults.items()
        ]
        return columns

    def _at_once(self, role: str, rows: Rows, values: list[bytes]) -> Columns | None:
        """None unless all are events in Avro."""
        if values[0].startswith(b"{"):
            return None
        data, bounds = join([*values, PADDING])
        starts, framed = bounds[:-2], np.ones(len(values), np.bool_)
        for at, byte in enumerate(self._prefixes[role]):
            framed &= data.take(starts + at, mode="clip") == byte
        skipped = framed * len(self._prefixes[role])
        for first, length in () if self._raw_first else CONFLUENT_PREFIX_LENGTHS.items():
            skipped[data[starts] == first[0]] = length
        reader = _Reader(data, starts + skipped, bounds[1:-1])
        parse = {roles.ASSIGNMENTS: _assignments, roles.CENTERS: _centers, roles.CHANGES: _changes}[role]
        columns = parse(reader, rows)
        return columns if reader.finished.all() and _possible(rows).all() else None


def _possible(rows: Rows) -> Flags:
    has_center = (rows["center"] >= 0) & (rows["center"] < 2**53)
    possible: Flags = (has_center | (rows["kind"] == REJECTED)) & (rows["kind"] >= 0)
    for name in ("weight", "capacity", "remaining"):
        possible &= (rows[name] >= 0) & (rows[name] <= 2**53)
    return possible


class _Reader(Cursors):
    def __init__(self, data: NDArray[np.uint8], starts: Ints, ends: Ints) -> None:
        super().__init__(data, starts, ends)
        self._bytes = data.tobytes()

    def names(self, present: Flags | bool = True) -> list[bytes]:
        return self.pieces(self._bytes, *self.span(1, present))

    def ids(self, present: Flags | bool = True) -> list[bytearray]:
        return self.pieces(bytearray(self._bytes), *self.span(1, present))

    def coordinates(self) -> list[bytes]:
        starts, counts = self.span(8)
        self.require(self.long(counts > 0) == 0)  # one block
        return self.pieces(self._bytes, starts, 8 * counts)

    @staticmethod
    def pieces(data: Any, starts: Ints, lengths: Ints) -> list[Any]:
        return [data[a:b] for a, b in zip(starts.tolist(), (starts + lengths).tolist(), strict=True)]


def _assignments(read: _Reader, rows: Rows) -> Columns:
    ids, streams, rows["center"], _ = read.ids(), read.names(), read.long(), read.flag(1)
    rows["distance"], rows["weight"], rows["remaining"] = read.double(), read.long(), read.long()
    rows["kind"], _, rows["source"] = np.where(read.flag(1), REPEAT, ASSIGNED), read.long(), read.long()
    return Columns(rows, ids, streams, [])


def _centers(read: _Reader, rows: Rows) -> Columns:
    rows["kind"], rows["center"], streams = OPENED, read.long(), read.names()
    names = [name.decode(errors="replace") or None for name in read.names(read.flag(2))]
    ids, places, rows["capacity"] = read.ids(read.flag(2)), read.coordinates(), read.long()
    read.span(1), read.long()
    rows["source"] = np.where(has_source := read.flag(2), read.long(has_source), NOT_KNOWN)
    return Columns(rows, ids, streams, list(zip(names, places, strict=True)))


def _changes(read: _Reader, rows: Rows) -> Columns:
    rows["kind"] = [_KINDS.get(kind, -1) for kind in read.names()]
    streams, rows["center"], ids = read.names(), read.long(), read.ids(read.flag(2))
    rows["weight"], rows["capacity"], rows["remaining"], _ = (read.long() for _ in range(4))
    rows["source"], rows["relation"], rows["sequence"] = (read.long() for _ in range(3))
    read.require((rows["relation"] >= 0) & (rows["relation"] < len(RELATIONS)))
    return Columns(rows, ids, streams, [])


def _of_assignments(rows: Rows, events: list[Any]) -> Columns:
    rows["kind"] = [REPEAT if event.repeat else ASSIGNED for event in events]
    _copy(rows, events, center="center_id", distance="distance", weight="weight", remaining="remaining")
    return _named(rows, events, [])


def _of_centers(rows: Rows, events: list[Any]) -> Columns:
    rows["kind"] = OPENED
    _copy(rows, events, center="center_id", capacity="capacity")
    return _named(rows, events, [(each.name, np.array(each.coordinates, "<f8").tobytes()) for each in events])


def _of_changes(rows: Rows, events: list[Any]) -> Columns:
    rows["kind"] = [_KINDS.get(event.kind.encode(), -1) for event in events]
    rows["relation"] = [RELATIONS.index(event.relation) for event in events]
    _copy(rows, events, sequence="sequence")
    _copy(rows, events, center="center_id", weight="weight", capacity="capacity", remaining="remaining")
    return _named(rows, events, [])


def _of_rejections(rows: Rows, events: list[Any]) -> Columns:
    rows["kind"], rows["center"] = REJECTED, NOT_KNOWN
    return _named(rows, events, [(each.reason[:64], each.message[:_LONGEST_MESSAGE]) for each in events])


def _copy(rows: Rows, events: list[Any], **fields: str) -> None:
    for column, name in fields.items():
        rows[column] = list(map(attrgetter(name), events))


def _named(rows: Rows, events: list[Any], extras: list[Any]) -> Columns:
    rows["source"] = [NOT_KNOWN if each.source_offset is None else each.source_offset for each in events]
    ids = [bytearray(each.point_id or "", "utf-8") for each in events]
    streams = [None if each.stream is None else each.stream.encode() for each in events]
    return Columns(rows, ids, streams, extras)
