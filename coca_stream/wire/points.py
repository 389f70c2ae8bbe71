"""Batches of points, from and to the values of Kafka records."""

import marshal
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from coca_stream.clustering.settings import MAX_DIMENSIONS
from coca_stream.clustering.state import plain
from coca_stream.settings.formats import FormatSettings
from coca_stream.settings.model import ModelSettings
from coca_stream.wire.batch import DEFAULT_STREAM, Content, Doubles, Point, PointBatch, Rejection, Texts
from coca_stream.wire.catalog import SchemaSource, is_confluent_prefix
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.framing import SCHEMA_ID_HEADER, RecordReader
from coca_stream.wire.kernels import decode
from coca_stream.wire.kernels.bounds import column, spanned, strings
from coca_stream.wire.kernels.encode import records_in, room_for, write_points
from coca_stream.wire.kernels.primitives import MAX_LONG_BYTES
from coca_stream.wire.kernels.program import indexes_for, routes_for
from coca_stream.wire.keys import KEY_ID_HEADER
from coca_stream.wire.places import Context
from coca_stream.wire.reasons import DecodingPaused, DenialInDoubt, SchemaUnavailable
from coca_stream.wire.vendors import with_vendor

if TYPE_CHECKING:
    from coca_stream.wire.json_batches import JsonBatches

__all__ = ["DecodingPaused", "PointDecoder", "PointEncoder", "SchemaSource", "SchemaUnavailable"]

Headers = Sequence[tuple[str, Any]] | None
SchemaIds = Sequence[bytes | None]  # for each record; empty if none has one
Keys = Sequence[bytes | None]
_Record = tuple[bytes | None, bytes | None, bytes | None]  # its value, its schema id header, and its key

_DEFAULT_STREAM = Texts.of([DEFAULT_STREAM]).data
_NUMBERS_AS_TEXT = 40  # the most by which a numeric id and stream outgrow their record
_KEEP_UNFINISHED_SECONDS = 300


class PointDecoder:
    """Reads whole batches: what it can in compiled code, and the rest one by one. Not for two threads."""

    def __init__(self, formats: FormatSettings, schemas: SchemaSource | None = None) -> None:
        self._reader = RecordReader(formats, schemas or SchemaSource())
        self.reads_keys = formats.reads_keys
        self.follows_metric = False  # whether a record so far may have had a geometry
        keys = self._reader.keys
        self._id_keys = keys if keys and keys.hold_ids else None
        self._json: JsonBatches | None = None
        if self._reader.json:
            from coca_stream.wire import json_batches

            self._json = json_batches.JsonBatches(self._reader.json, keyed=self._id_keys is not None)
        self._find_routes()
        # What interrupted calls had read, so that every retry gets further. None is a denial in doubt.
        self._unfinished: dict[_Record, Content | None] = {}
        self._interrupted_at = -math.inf

    def follow(self, model: ModelSettings | None) -> None:
        """A geometry gives latitude and longitude in a stream whose metric is haversine, and else x and y."""

        def on_earth(stream: str) -> bool:
            self.follows_metric = True
            return model is not None and model.for_stream(stream).metric == "haversine"

        self._reader.context = Context(on_earth=on_earth)

    def _find_routes(self) -> None:
        schemas, keyed = self._reader.sure_prefixes(), self._id_keys is not None
        self._indexes = indexes_for(schemas)
        self._routes, prefixes = routes_for(schemas, keyed=keyed, picked=bool(self._indexes))
        self._routes_version = self._reader.catalog.version
        self._named_routes: dict[bytes | None, int] = {None: decode.BY_PREFIX}
        self._named_routes |= {key: route for route, key in enumerate(prefixes) if is_confluent_prefix(key)}

    def decode(
        self,
        values: Sequence[bytes | None],
        headers: Sequence[Headers] | None = None,
        time_limit: float | None = None,
        keys: Keys = (),
    ) -> PointBatch:
        """Row i of the result is `values[i]`, and does not depend on the other records. It needs `keys` if
        it `reads_keys`.

        Raises `SchemaUnavailable` while the registry gives no answer. Past `time_limit` seconds it raises
        `DecodingPaused`, which is one too. After either, call again with the same records.
        With no time limit, it waits to see whether the registry's denial of a schema lasts.
        """
        schema_ids = _schema_ids(headers, SCHEMA_ID_HEADER) if headers and self._reader.reads_headers else ()
        keys = _framed(keys or [None] * len(values), headers) if self.reads_keys else ()
        batch = self.decode_compiled(values, schema_ids, keys)
        if batch.decoded.all():
            return batch

        started, denials = time.monotonic(), self._reader.catalog.denials
        if started - self._interrupted_at > _KEEP_UNFINISHED_SECONDS:
            self._unfinished.clear()
            denials.end_batch()
        deadline = math.inf if time_limit is None else started + time_limit
        try:
            while (whole := self._finish(batch, values, schema_ids, keys, deadline)) is None:
                time.sleep(denials.pause)
                if time_limit is not None:
                    raise DecodingPaused("the registry denies a schema that it may not know yet")
                batch = self.decode_compiled(values, schema_ids, keys)
            denials.end_batch()
            for row, rejection in whole.rejections.items():
                whole.rejections[row] = with_vendor(rejection, values[row], headers[row] if headers else None)
            return whole
        except SchemaUnavailable:
            self._interrupted_at = time.monotonic()
            raise

    def _finish(
        self,
        batch: PointBatch,
        values: Sequence[bytes | None],
        schema_ids: SchemaIds,
        keys: Keys,
        deadline: float,
    ) -> PointBatch | None:
        """Read, one by one, the records that the kernel left. None if some must be read again."""
        catalog = self._reader.catalog
        catalog.forget_faults()
        ids, names = schema_ids or [None] * len(values), keys or [None] * len(values)
        records = {
            row: (values[row], ids[row], names[row]) for row in np.flatnonzero(~batch.decoded).tolist()
        }
        for record in records.values():
            self._read(record, deadline)
            if catalog.version != self._routes_version:
                # The rest of the batch most likely has the schema that was just learned.
                batch = self.decode_compiled(values, schema_ids, keys)
                break
        left = np.flatnonzero(~batch.decoded).tolist()
        records |= {row: (values[row], ids[row], names[row]) for row in left}
        outcomes = {row: each for row in left if (each := self._read(records[row], deadline)) is not None}
        done = len(outcomes) == len(left)
        for record in records.values():
            if done or self._unfinished.get(record) is None:
                self._unfinished.pop(record, None)
        return _merged(batch, outcomes) if done else None

    def _read(self, record: _Record, deadline: float) -> Content | None:
        if record not in self._unfinished:
            try:
                self._unfinished[record] = self._reader.read(*record)
            except DenialInDoubt:
                self._unfinished[record] = None
            if time.monotonic() > deadline:
                raise DecodingPaused(
                    "the batch has records that are slow to read, or many unknown schema ids"
                )
        return self._unfinished[record]

    def decode_compiled(
        self, values: Sequence[bytes | None], schema_ids: SchemaIds = (), keys: Keys = ()
    ) -> PointBatch:
        """The records that the kernel takes. The others are not `decoded`, and have no rejection yet."""
        if self._routes_version != self._reader.catalog.version:
            self._find_routes()
        if self._id_keys is None:
            return self._values(values, schema_ids)
        ids = list(map(self._id_keys.plain_id, keys or [None] * len(values)))
        batch = self._values(
            [value if name else None for value, name in zip(values, ids, strict=True)], schema_ids
        )
        added, before = Texts.of(ids), len(batch.streams.data)
        data, starts = np.concatenate([batch.streams.data, added.data]), added.starts + before
        ends = np.where(batch.decoded, added.ends + before, starts)
        return replace(batch, ids=Texts(data, starts, ends), streams=replace(batch.streams, data=data))

    def _values(self, values: Sequence[bytes | None], schema_ids: SchemaIds) -> PointBatch:
        if self._json:
            return self._json.decode(values, self._reader.context)
        count = len(values)
        if schema_ids:
            routes = map(self._named_routes.get, schema_ids, repeat(decode.NO_ROUTE))
            named = np.fromiter(routes, np.int64, count)
        else:
            named = np.full(count, decode.BY_PREFIX, np.int64)
        listed = values if type(values) is list else list(values)
        data = np.frombuffer(marshal.dumps(listed, decode.WITHOUT_REFERENCES), np.uint8)
        table = np.empty((decode.FIRST_COORDINATE + 1, count + 1), np.int64)
        # A coordinate takes a byte at least, and a record that is left may have written a point's worth.
        coordinates = np.empty(min(len(data), count * MAX_DIMENSIONS) + MAX_DIMENSIONS)
        texts = np.empty(len(_DEFAULT_STREAM) + len(data) + count * _NUMBERS_AS_TEXT, np.uint8)
        valid, releases = np.empty((2, count), np.bool_)
        used = decode.read_points(
            data, named, *self._routes, _DEFAULT_STREAM, table, coordinates, texts, valid, releases
        )
        texts, starts = texts[:used], table[decode.FIRST_COORDINATE]
        ids = Texts(texts, table[decode.ID_START, :count], table[decode.ID_END, :count])
        streams = Texts(texts, table[decode.STREAM_START, :count], table[decode.STREAM_END, :count])
        weights = table[decode.WEIGHT, :count]
        released = releases if releases.any() else None
        batch = PointBatch(ids, streams, starts, coordinates[: starts[count]], weights, valid, {}, released)
        return _picked(batch, self._indexes) if self._indexes else batch


def _picked(batch: PointBatch, indexes: Sequence[int]) -> PointBatch:
    """With these of each point's coordinates. A point that has too few is left to the plain reader."""
    valid = np.diff(batch.starts) > max(indexes)
    for texts in (batch.ids, batch.streams):
        np.copyto(texts.ends, texts.starts, where=batch.valid & ~valid)
    coordinates = batch.coordinates[np.add.outer(batch.starts[:-1][valid], indexes).reshape(-1)]
    starts = np.append(0, np.cumsum(valid) * len(indexes))
    return replace(batch, starts=starts, coordinates=coordinates, weights=batch.weights * valid, valid=valid)


def _framed(keys: Keys, headers: Sequence[Headers] | None) -> Keys:
    """The keys, each after the schema id that a header may have for it."""
    if prefixes := _schema_ids(headers or (), KEY_ID_HEADER):
        return [
            key if key is None else (prefix or b"") + key for prefix, key in zip(prefixes, keys, strict=True)
        ]
    return keys


def _schema_ids(headers: Sequence[Headers], header: str) -> SchemaIds:
    """For each row, the last schema id header: the one that Java's client reads."""
    if not any(headers):
        return ()
    if len(headers) > 1 and headers[0] == headers[-1] and headers.count(headers[0]) == len(headers):
        return list(_schema_ids(headers[:1], header)) * len(headers)
    ids: list[bytes | None] = [None] * len(headers)
    for row, pairs in enumerate(headers):
        for name, value in pairs or ():
            if name == header and value is not None:
                ids[row] = value
    return () if ids.count(None) == len(ids) else ids


def _merged(batch: PointBatch, contents: dict[int, Content]) -> PointBatch:
    """`batch`, with `contents` (in the order of their rows) in the rows that the kernel left."""
    names: dict[int, tuple[str, str]] = {}
    points: dict[int, Point] = {}
    releases = batch.releases
    for row, each in contents.items():
        if isinstance(each, Rejection):
            batch.rejections[row] = each
        elif isinstance(each, CenterCommand):
            batch.commands[row], names[row] = each, ("", each.stream)
        elif isinstance(each, Point):
            points[row], names[row] = each, (each.id, each.stream)
        else:
            releases = np.zeros(len(batch), np.bool_) if releases is None else releases
            releases[row], names[row] = True, (each.id, each.stream)
            if each.otherwise:
                batch.rejections[row] = each.otherwise
    if not names:
        return batch
    rows, count = np.array(list(names)), len(names)
    added = Texts.of([name for name, _ in names.values()] + [stream for _, stream in names.values()])
    data = np.concatenate([batch.ids.data, added.data])
    for texts, part in ((batch.ids, slice(count)), (batch.streams, slice(count, None))):
        texts.starts[rows] = added.starts[part] + len(texts.data)
        texts.ends[rows] = added.ends[part] + len(texts.data)
    ids, streams = (Texts(data, texts.starts, texts.ends) for texts in (batch.ids, batch.streams))
    coordinates = _with_points(batch, points) if points else batch.coordinates
    return replace(batch, ids=ids, streams=streams, coordinates=coordinates, releases=releases)


def _with_points(batch: PointBatch, points: dict[int, Point]) -> Doubles:
    """Make the rows of `points` valid. Gives the coordinates of all."""
    rows = np.array(list(points))
    dimensions = np.diff(batch.starts)
    dimensions[rows] = [len(point.coordinates) for point in points.values()]
    from_kernel = np.repeat(batch.valid, dimensions)
    coordinates = np.empty(len(from_kernel))
    coordinates[from_kernel] = batch.coordinates
    np.cumsum(dimensions, out=batch.starts[1:])
    for start, point in zip(batch.starts[rows].tolist(), points.values(), strict=True):
        coordinates[start : start + len(point.coordinates)] = point.coordinates
    batch.weights[rows] = [point.weight for point in points.values()]
    batch.valid[rows] = True
    return coordinates


class PointEncoder:
    """Writes our own Point after `prefix`. It checks no limits: the service does."""

    def __init__(self, prefix: bytes) -> None:
        self._prefix = np.frombuffer(bytearray(prefix), np.uint8)

    def encode(
        self, ids: Texts, streams: Texts, starts: ArrayLike, coordinates: ArrayLike, weights: ArrayLike
    ) -> list[bytes]:
        """Point i has `coordinates[starts[i]:starts[i + 1]]`."""
        count = len(ids)
        (id_arrays, id_bytes), (stream_arrays, stream_bytes) = strings(ids, count), strings(streams, count)
        bounds, numbers = column(starts, np.int64, count + 1), plain(coordinates, np.float64).reshape(-1)
        size = id_bytes + stream_bytes + 8 * spanned(bounds[:-1], bounds[1:], len(numbers))
        out = room_for(count, size + count * (len(self._prefix) + 5 * MAX_LONG_BYTES))
        weights = column(weights, np.int64, count)
        write_points(self._prefix, id_arrays, stream_arrays, bounds, numbers, weights, out)
        values: list[bytes] = records_in(out)
        return values
