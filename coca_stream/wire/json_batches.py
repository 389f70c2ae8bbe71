"""Reads the plainly valid JSON records of a batch with msgspec, and leaves the rest to `json_records`.

Records of one shape have one mapping, which becomes a type for msgspec to check. Each record is parsed by
a call of its own, so none can run on into the next.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from operator import attrgetter, itemgetter
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from coca_stream.clustering.settings import MAX_DIMENSIONS, MAX_NAME_BYTES
from coca_stream.clustering.state import Ints, runs_of
from coca_stream.wire.batch import DEFAULT_STREAM, Doubles, PointBatch, Texts
from coca_stream.wire.json_records import JsonReader
from coca_stream.wire.json_values import envelope_rows, is_connect_envelope, parse, type_of
from coca_stream.wire.kernels.shapes import shapes_of
from coca_stream.wire.mapping import FieldMapping
from coca_stream.wire.places import Context, Name, Place, record_of
from coca_stream.wire.reasons import Unreadable

_KEPT_SHAPES = 256
_NEW_SHAPES = 32  # in one batch, as each costs many records' time
_AT_ONCE = 512  # records, which bounds the memory for their numbers as objects

_Long = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_CHARACTERS = MAX_NAME_BYTES // 4
_ID = Annotated[str, msgspec.Meta(min_length=1, max_length=_CHARACTERS)] | _Long
_WEIGHT = _Long | Annotated[float, msgspec.Meta(multiple_of=1, ge=-(2**53), le=2**53)] | None
_STREAM = Annotated[str, msgspec.Meta(max_length=_CHARACTERS)] | _Long | None
_GEOJSON = {"type", "coordinates"}


@dataclass
class _Columns:
    """The records that were taken, in any order."""

    rows: list[int] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    streams: list[str] = field(default_factory=list)
    weights: list[int] = field(default_factory=list)
    dimensions: list[int] = field(default_factory=list)  # 0 for a release
    coordinates: list[Doubles] = field(default_factory=list)

    def batch(self, count: int) -> PointBatch:
        rows = np.array(self.rows, np.int64)

        def spread(values: list[int] | Ints) -> Ints:
            column = np.zeros(count, np.int64)
            column[rows] = values
            return column

        texts, taken, dimensions = _texts(self.ids + self.streams), len(rows), spread(self.dimensions)
        ids = Texts(texts.data, spread(texts.starts[:taken]), spread(texts.ends[:taken]))
        streams = Texts(texts.data, spread(texts.starts[taken:]), spread(texts.ends[taken:]))
        starts = np.append(0, np.cumsum(dimensions))
        coordinates = np.empty(starts[-1])
        coordinates[runs_of(starts[rows], dimensions[rows])] = np.concatenate([[], *self.coordinates])
        valid = dimensions > 0
        releases = (spread(np.ones_like(rows)) > 0) & ~valid
        weights = spread(self.weights) * valid
        return PointBatch(
            ids, streams, starts, coordinates, weights, valid, {}, releases if releases.any() else None
        )


class JsonBatches:
    """If `keyed`, the caller has the ids from the keys, and they are left empty here."""

    def __init__(self, reader: JsonReader, *, keyed: bool) -> None:
        self._reader, self._keyed = reader, keyed
        self._routes: dict[bytes, _Route | None] = {b"": None}

    def decode(self, values: Sequence[bytes | None], context: Context) -> PointBatch:
        """The records that are left are not `decoded`, and have no rejection yet."""
        groups = _rows_by_shape(shapes_of(values))
        columns, new = _Columns(), 0
        for shape, rows in sorted(groups.items(), key=lambda group: -len(group[1])):
            if shape not in self._routes and new < _NEW_SHAPES:
                new += 1
                self._learn(shape, values[rows[len(rows) // 2]] or b"")
            if route := self._routes.get(shape):
                before = len(columns.rows)
                for first in range(0, len(rows), _AT_ONCE):
                    route.read(values, rows[first : first + _AT_ONCE], columns, context)
                if route.mapping.lacking and len(columns.rows) > before:
                    self._reader.note(route.mapping)
        return columns.batch(len(values))

    def _learn(self, shape: bytes, sample: bytes) -> None:
        if len(self._routes) >= _KEPT_SHAPES:
            self._routes = {b"": None}
        try:
            datum = parse(sample)
            mapping = self._reader.mapping(root := type_of(datum), datum)
            has_rows = envelope_rows(root)
        except Unreadable:  # which says nothing of the shape's other records
            return
        self._routes[shape] = None
        # No shape shows a schema, a type whose name has an escape, or whether a new row is null.
        if is_connect_envelope(datum) or ("type" in datum and b"\\" in shape):
            return
        if has_rows and type(datum[has_rows[1]]) is not dict:
            return
        if isinstance(mapping, FieldMapping) and not (self._keyed and mapping.is_own):
            with contextlib.suppress(_Unsupported):
                self._routes[shape] = _Route(mapping, datum, self._keyed)


class _Unsupported(Exception):
    pass


class _Route:
    """Reads the records that have the shape of `sample`."""

    def __init__(self, mapping: FieldMapping, sample: Any, keyed: bool) -> None:
        self.mapping = mapping
        if mapping.id is None or "coordinate_fields" in mapping.lacking:
            raise _Unsupported
        self._fields: dict[str | int, Any] = {}  # by name, a type or the fields of an object
        self._names: dict[str | int, str] = {}  # a field's attribute
        self._id = None if keyed else self._getter(mapping.id, _ID)
        self._stream = mapping.stream and self._getter(mapping.stream, _STREAM)
        self._weight = mapping.weight and self._getter(mapping.weight, _WEIGHT)
        self._mark = mapping.mark and self._getter(mapping.mark, str | int | bool | None)
        if mapping.deleted:
            self._getter(mapping.deleted, Literal["false"] | None)
        self._is_geometry = False
        self._numbers = self._coordinates(mapping.coordinates, sample) if mapping.coordinates else None
        try:
            self._decode = msgspec.json.Decoder(self._struct(self._fields)).decode
        except ValueError:  # a name that msgspec cannot take, such as one with a quote in it
            raise _Unsupported from None

    def read(self, values: Sequence[Any], rows: list[int], columns: _Columns, context: Context) -> None:
        records: list[Any] = []
        left, taken = map(values.__getitem__, rows), [True] * len(rows)
        failures = 0
        while True:
            try:
                records.extend(map(self._decode, left))
                break
            except msgspec.DecodeError:
                taken[len(records) + failures] = False
                failures += 1
        count = len(records)
        columns.rows += compress(rows, taken) if failures else rows
        columns.ids += map(str, map(self._id, records)) if self._id else [""] * count
        columns.streams += (streams := _column(self._stream, records, str, DEFAULT_STREAM))
        columns.weights += _column(self._weight, records, int, 1)
        places = self._numbers(records) if self._numbers else [()] * count
        if self._is_geometry:
            turned = {stream: context.on_earth(stream) for stream in set(streams)}
            places = [
                at[1::-1] if turned[stream] else at[:3] for at, stream in zip(places, streams, strict=True)
            ]
        if self._mark:
            marked = map(self.mapping.is_mark, map(self._mark, records))
            places = [() if is_release else place for place, is_release in zip(places, marked, strict=True)]
        columns.dimensions += map(len, places)
        columns.coordinates.append(np.fromiter(chain.from_iterable(places), np.float64))

    def _coordinates(self, places: list[Place], sample: Any) -> Callable[[list[Any]], list[Any]]:
        """For one array, for several numbers, for items of one array, or for a GeoJSON point."""
        first, record = places[0], record_of(places[0].type)
        if (items := self.mapping.items) and len(places) > 1:
            array = self._getter(items[0], _array(1 + max(items[1])))
            return lambda records: list(map(itemgetter(*items[1]), map(array, records)))
        if self.mapping.may_be_geometry and record and record.fields.keys() == _GEOJSON:
            self._is_geometry = True
            self._getter(first._replace(path=(*first.path, "type")), Literal["Point"])
            array = self._getter(first._replace(path=(*first.path, "coordinates")), _array(2))
            return lambda records: list(map(array, records))
        if len(places) == 1 and isinstance(first.value(sample), list):
            array = self._getter(first, _array(1))
            return lambda records: list(map(array, records))
        numbers = [self._getter(place, float) for place in places]
        return lambda records: list(zip(*(map(number, records) for number in numbers), strict=True))

    def _getter(self, name: Name, kind: Any) -> Callable[[Any], Any]:
        """Have the field read, as this type."""
        if not isinstance(name, Place) or int in map(type, name.path):
            raise _Unsupported
        *parents, last = name.path
        fields = self._fields
        for parent in parents:
            if not isinstance(fields := fields.setdefault(parent, {}), dict):
                raise _Unsupported
        if fields.setdefault(last, kind) is not kind:
            raise _Unsupported
        return attrgetter(
            ".".join(self._names.setdefault(step, f"f{len(self._names)}") for step in name.path)
        )

    def _struct(self, fields: dict[Any, Any]) -> Any:
        kinds = [
            (self._names[name], self._struct(kind) if isinstance(kind, dict) else kind)
            for name, kind in fields.items()
        ]
        return msgspec.defstruct("Row", kinds, rename={self._names[name]: name for name in fields}, gc=False)


def _array(shortest: int) -> Any:
    return Annotated[list[float], msgspec.Meta(min_length=shortest, max_length=max(shortest, MAX_DIMENSIONS))]


def _column(getter: Callable[[Any], Any] | None, records: list[Any], kind: type, default: Any) -> list[Any]:
    if getter is None:
        return [default] * len(records)
    values = list(map(getter, records))
    if set(map(type, values)) == {kind}:
        return values
    return [default if value is None else kind(value) for value in values]


def _rows_by_shape(shapes: list[bytes]) -> dict[bytes, list[int]]:
    if shapes and shapes.count(shapes[0]) == len(shapes):
        return {shapes[0]: list(range(len(shapes)))}
    groups: dict[bytes, list[int]] = defaultdict(list)
    for row, shape in enumerate(shapes):
        groups[shape].append(row)
    return groups


def _texts(strings: list[str]) -> Texts:
    """`Texts.of`, which is quicker where a character is a byte."""
    if not (whole := "".join(strings)).isascii():
        return Texts.of(strings)
    bounds = np.append(0, np.cumsum(np.fromiter(map(len, strings), np.int64, len(strings))))
    return Texts(np.frombuffer(bytearray(whole, "ascii"), np.uint8), bounds[:-1], bounds[1:])
