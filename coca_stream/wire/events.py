"""The events that the service publishes, to and from the keys and values of Kafka records."""

import dataclasses
import io
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import fastavro
import numpy as np
from numpy.typing import ArrayLike

from coca_stream.clustering.state import plain
from coca_stream.errors import InputError
from coca_stream.settings.formats import FormatSettings
from coca_stream.wire.avro_types import parse_types
from coca_stream.wire.batch import Texts
from coca_stream.wire.catalog import CONFLUENT_PREFIX_LENGTHS
from coca_stream.wire.datum import Cursor, DatumReader
from coca_stream.wire.kernels.bounds import column, spanned, strings
from coca_stream.wire.kernels.encode import (
    records_in,
    room_for,
    write_assignments,
    write_centers,
    write_changes,
)
from coca_stream.wire.kernels.primitives import MAX_LONG_BYTES
from coca_stream.wire.reasons import Unreadable
from coca_stream.wire.schemas import load_schema, schema_text, single_object_prefix
from coca_stream.wire.shortcut import assignment_fields

MAX_QUOTED_KEY = 16 << 10
MAX_QUOTED_VALUE = 256 << 10
_MAX_QUOTED_TEXT = 2000
OPENINGS = Texts.of(["preset", "initial", "sampled", "forced"])  # by the engine's codes


class ChangeKind(IntEnum):
    """The codes that `EventEncoder.changes` takes. An event has the name, in lower case."""

    RELEASED = 0
    EXPIRED = 1
    ADDED = 2
    RESIZED = 3
    PAUSED = 4
    RESUMED = 5
    RETIRED = 6
    CLOSED = 7


class Relation(IntEnum):
    """Where a change stands to the outcome of the record that caused it."""

    BEFORE = 0
    OUTCOME = 1
    AFTER = 2


KINDS = Texts.of(kind.name.lower() for kind in ChangeKind)
RELATIONS = tuple(relation.name.lower() for relation in Relation)


@dataclass(frozen=True, slots=True)
class Assignment:
    """The final decision for one point. schemas/assignment.avsc describes the fields."""

    point_id: str
    stream: str
    center_id: int
    opened: bool
    distance: float
    weight: int
    remaining: int
    repeat: bool
    source_partition: int
    source_offset: int


@dataclass(frozen=True, slots=True)
class CenterOpened:
    """A new center. schemas/center_opened.avsc describes the fields."""

    center_id: int
    stream: str
    name: str | None
    point_id: str | None
    coordinates: tuple[float, ...]
    capacity: int
    reason: str
    source_partition: int
    source_offset: int | None


@dataclass(frozen=True, slots=True)
class Rejected:
    """A record that got no assignment. schemas/rejected.avsc describes the fields."""

    reason: str
    message: str
    point_id: str | None
    stream: str | None
    key: bytes | None
    value: bytes | None
    truncated: bool
    source_partition: int
    source_offset: int


@dataclass(frozen=True, slots=True)
class Change:
    """A point left a center, or a center changed. schemas/change.avsc describes the fields."""

    kind: str
    stream: str
    center_id: int
    point_id: str | None
    weight: int
    capacity: int
    remaining: int
    source_partition: int
    source_offset: int
    relation: str
    sequence: int


class Prefixes(NamedTuple):
    """What goes before the datum of each kind of event. The default is the raw framing."""

    assignment: bytes = b""
    center_opened: bytes = b""
    rejected: bytes = b""

    @staticmethod
    def single_object() -> "Prefixes":
        return Prefixes(*(single_object_prefix(load_schema(name)) for name in Prefixes._fields))


class EventEncoder:
    """Gives the key and the value of each event's record. `change` goes before the datum of a change."""

    def __init__(self, prefixes: Prefixes, change: bytes = b"") -> None:
        self._change = np.frombuffer(bytearray(change), np.uint8)
        self._prefixes = prefixes
        self._assignment = np.frombuffer(bytearray(prefixes.assignment), np.uint8)
        self._center = np.frombuffer(bytearray(prefixes.center_opened), np.uint8)
        self._schemas = {name: fastavro.parse_schema(load_schema(name)) for name in Prefixes._fields}

    def assignments(
        self,
        ids: Texts,
        streams: Texts,
        center: ArrayLike,
        opened: ArrayLike,
        distance: ArrayLike,
        weight: ArrayLike,
        remaining: ArrayLike,
        repeat: ArrayLike,
        partition: int,
        offsets: ArrayLike,
    ) -> tuple[list[bytes], list[bytes]]:
        count = len(ids)
        (id_arrays, id_bytes), (stream_arrays, stream_bytes) = strings(ids, count), strings(streams, count)
        columns = (
            column(center, np.int64, count),
            column(opened, np.bool_, count),
            column(distance, np.float64, count),
            column(weight, np.int64, count),
            column(remaining, np.int64, count),
            column(repeat, np.bool_, count),
            column(offsets, np.int64, count),
        )
        size = 2 * id_bytes + stream_bytes + count * (len(self._assignment) + 8 * MAX_LONG_BYTES)
        out = room_for(2 * count, size)
        write_assignments(self._assignment, id_arrays, stream_arrays, columns, int(partition), out)
        keys, values = records_in(out)
        return keys, values

    def centers(
        self,
        center: ArrayLike,
        streams: Texts,
        ids: Texts,
        starts: ArrayLike,
        ends: ArrayLike,
        coordinates: ArrayLike,
        capacity: ArrayLike,
        reason: ArrayLike,
        partition: int,
        offsets: ArrayLike,
    ) -> tuple[list[bytes], list[bytes]]:
        """Centers that points opened. Center i is at `coordinates[starts[i]:ends[i]]`."""
        count = len(ids)
        (id_arrays, id_bytes), (stream_arrays, stream_bytes) = strings(ids, count), strings(streams, count)
        reasons, reason_bytes = strings(OPENINGS.take(np.asarray(reason, np.int64)), count)
        numbers = plain(coordinates, np.float64).reshape(-1)
        first, last = column(starts, np.int64, count), column(ends, np.int64, count)
        centers, capacities = column(center, np.int64, count), column(capacity, np.int64, count)
        columns = centers, first, last, capacities, column(offsets, np.int64, count)
        size = id_bytes + stream_bytes + reason_bytes + 8 * spanned(first, last, len(numbers))
        out = room_for(2 * count, size + count * (len(self._center) + 11 * MAX_LONG_BYTES))
        write_centers(self._center, id_arrays, stream_arrays, reasons, columns, numbers, int(partition), out)
        keys, values = records_in(out)
        return keys, values

    def changes(
        self,
        kind: ArrayLike,
        streams: Texts,
        center: ArrayLike,
        ids: Texts,
        weight: ArrayLike,
        capacity: ArrayLike,
        remaining: ArrayLike,
        partition: int,
        offsets: ArrayLike,
        relation: ArrayLike,
        first_sequence: int,
    ) -> tuple[list[bytes], list[bytes]]:
        """Row i gets the sequence `first_sequence + i`. Where no point left, the id is empty."""
        count = len(ids)
        (id_arrays, id_bytes), (stream_arrays, stream_bytes) = strings(ids, count), strings(streams, count)
        kinds, kind_bytes = strings(KINDS.take(np.asarray(kind, np.int64)), count)
        numbers = center, weight, capacity, remaining, offsets, relation
        columns = tuple(column(each, np.int64, count) for each in numbers)
        size = id_bytes + stream_bytes + kind_bytes + count * (len(self._change) + 14 * MAX_LONG_BYTES)
        out = room_for(2 * count, size)
        texts = kinds, stream_arrays, id_arrays
        write_changes(self._change, *texts, columns, int(partition), int(first_sequence), out)
        keys, values = records_in(out)
        return keys, values

    def center(self, event: CenterOpened) -> tuple[bytes, bytes]:
        # fastavro takes a tuple for a union's branch and its value.
        value = self._write("center_opened", event, coordinates=list(event.coordinates))
        return str(event.center_id).encode(), value

    def rejected(self, event: Rejected) -> tuple[bytes | None, bytes]:
        """The key, the value and the texts are cut, so that the record is always far below 1 MB."""
        key = event.key and event.key[:MAX_QUOTED_KEY]
        value = event.value and event.value[:MAX_QUOTED_VALUE]
        truncated = event.truncated or key != event.key or value != event.value
        texts = {name: _fitted(getattr(event, name)) for name in ("message", "point_id", "stream")}
        return key, self._write("rejected", event, key=key, value=value, truncated=truncated, **texts)

    def _write(self, name: str, event: CenterOpened | Rejected, /, **changes: Any) -> bytes:
        out = io.BytesIO()
        out.write(getattr(self._prefixes, name))
        datum = {field.name: getattr(event, field.name) for field in dataclasses.fields(event)}
        fastavro.schemaless_writer(out, self._schemas[name], datum | changes)
        return out.getvalue()


def _fitted(text: str | None) -> str | None:
    return text and text[:_MAX_QUOTED_TEXT].encode(errors="replace").decode()


class EventDecoder:
    """Reads events in any framing, JSON too. Raises `InputError` for a value that is no such event.

    The event topics are written with our own schemas, so no registry is asked what an id stands for.
    """

    def __init__(self, formats: FormatSettings) -> None:
        raw_first = formats.output_framing == "raw"
        self.assignment = _EventReader(Assignment, "assignment", raw_first).read
        self.center = _EventReader(CenterOpened, "center_opened", raw_first).read
        self.rejected = _EventReader(Rejected, "rejected", raw_first).read
        self.change = _EventReader(Change, "change", raw_first).read


Event = TypeVar("Event", Assignment, CenterOpened, Rejected)
AnyEvent = TypeVar("AnyEvent", Assignment, CenterOpened, Rejected, Change)


class _EventReader(Generic[AnyEvent]):
    def __init__(self, kind: type[AnyEvent], name: str, raw_first: bool) -> None:
        self._kind: type[AnyEvent] = kind
        self._raw_first = raw_first
        self._reader = DatumReader(parse_types([schema_text(name)]), "strict")
        self._prefix = single_object_prefix(load_schema(name))

    @cached_property
    def _json(self) -> Callable[[type[AnyEvent], bytes], AnyEvent]:
        from coca_stream.wire.json_events import read_event

        return read_event

    def read(self, value: bytes | None) -> AnyEvent:
        value = value or b""
        if value.startswith(self._prefix):
            starts = [len(self._prefix)]
        elif value.startswith(b"{"):  # in Avro, a negative length or center
            return self._json(self._kind, value)
        elif length := CONFLUENT_PREFIX_LENGTHS.get(value[:1]):  # so does a raw event of center 0
            starts = [0, length] if self._raw_first else [length, 0]
        else:
            starts = [0]
        if self._kind is Assignment and (fields := assignment_fields(value, starts[0])):
            return self._kind(*fields)
        causes = []
        for start in starts:
            try:
                datum = self._reader.read(Cursor(value, start))
            except (Unreadable, UnicodeDecodeError) as error:
                causes.append(str(error))
            else:
                if "coordinates" in datum:
                    datum["coordinates"] = tuple(datum["coordinates"])
                if "relation" in datum:
                    datum["relation"] = RELATIONS[datum["relation"]]
                return self._kind(*datum.values())
        raise InputError(f"the record is no {self._kind.__name__} event: {causes[0]}")
