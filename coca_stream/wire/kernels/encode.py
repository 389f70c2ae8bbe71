"""The compiled encoders of our own schemas. Their reference is fastavro's writer.

Each writes lists of records into `out`, which the caller makes large enough, and `records_in` turns that into
Python's lists of bytes. `out` is laid out for `marshal`, which does that twice as fast as any way of slicing.
"""

import marshal
from typing import Any

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.compiled import kernel
from coca_stream.wire.batch import Bytes, Doubles, Flags
from coca_stream.wire.kernels.primitives import (
    INLINE,
    LEAN,
    MARSHAL_BYTES,
    MARSHAL_HEAD,
    MARSHAL_LIST,
    ZERO,
    at,
    write_bytes,
    write_digits,
    write_double,
    write_long,
)

Strings = tuple[Bytes, Ints, Ints]  # the arrays of a `Texts`
_NULL, _NOT_NULL = 0, 2  # the branches of our nullable fields, as they are written


def room_for(records: int, size: int) -> Bytes:
    """An `out` for so many records, of `size` bytes in all."""
    return np.empty(size + MARSHAL_HEAD * (records + 3), np.uint8)


def records_in(out: Bytes) -> Any:
    return marshal.loads(out.data)


@kernel(**INLINE)
def _write_head(out: Bytes, position: int, tag: int, length: int) -> int:
    """`marshal`'s tag and length.

    out: (bytes,), with room for `MARSHAL_HEAD` from `position` on
    """
    out[at(position)] = tag
    for index in range(4):
        out[at(position + 1 + index)] = length >> (8 * index)
    return position + MARSHAL_HEAD


@kernel(**INLINE)
def begin_list(out: Bytes, position: int, length: int) -> int:
    """The head of a list of `length` items.

    out: (bytes,), with room for `MARSHAL_HEAD` from `position` on
    """
    return _write_head(out, position, ZERO + MARSHAL_LIST, length)


@kernel(**INLINE)
def end_record(out: Bytes, start: int, end: int) -> int:
    """The record's own bytes were written from `start + MARSHAL_HEAD` on.

    out: (at least `end`,)
    """
    _write_head(out, start, ZERO + MARSHAL_BYTES, end - start - MARSHAL_HEAD)
    return end


@kernel(**INLINE)
def _write_string(out: Bytes, position: int, strings: Strings, row: int) -> int:
    """One row's string, after its length.

    out: (bytes,), with room for it and `MAX_LONG_BYTES` from `position` on
    strings: (bytes,), (rows,), (rows,)
    """
    data, starts, ends = strings
    position = write_long(out, position, ends[row] - starts[row])
    return write_bytes(out, position, data, starts[row], ends[row])


@kernel(**INLINE)
def _write_doubles(out: Bytes, position: int, values: Doubles, start: int, end: int) -> int:
    """`values[start:end]` as an array of one block.

    out: (bytes,), with room for `8 * (end - start) + MAX_LONG_BYTES + 1` from `position` on
    values: (at least `end`,)
    """
    if end > start:
        position = write_long(out, position, end - start)
        for index in range(start, end):
            position = write_double(out, position, values[at(index)])
    out[at(position)] = 0
    return position + 1


@kernel(**LEAN)
def span_total(starts: Ints, ends: Ints, limit: int) -> int:
    """The summed length of the spans, or -1 if one is not within 0 to `limit`.

    starts, ends: (spans,)
    """
    total = 0
    for row in range(len(starts)):
        if not 0 <= starts[row] <= ends[row] <= limit:
            return -1
        total += ends[row] - starts[row]
    return total


@kernel(**LEAN)
def write_points(
    prefix: Bytes,
    ids: Strings,
    streams: Strings,
    starts: Ints,
    coordinates: Doubles,
    weights: Ints,
    out: Bytes,
) -> None:
    """A list of values.

    prefix: (its bytes,)
    ids, streams: (bytes,), (rows,), (rows,)
    starts: (rows + 1,)
    coordinates: (at least starts[-1],)
    weights: (rows,)
    out: (bytes,), from `room_for`
    """
    used = begin_list(out, ZERO, len(weights))
    for row in range(len(weights)):
        position = write_bytes(out, used + MARSHAL_HEAD, prefix, ZERO, len(prefix))
        position = _write_string(out, position, ids, row)
        position = _write_doubles(out, position, coordinates, starts[row], starts[row + 1])
        position = _write_string(out, position, streams, row)
        position = write_long(out, position, weights[row])
        used = end_record(out, used, position)


@kernel(**LEAN)
def write_assignments(
    prefix: Bytes,
    ids: Strings,
    streams: Strings,
    columns: tuple[Ints, Flags, Doubles, Ints, Ints, Flags, Ints],
    partition: int,
    out: Bytes,
) -> None:
    """A list of keys and a list of values.

    prefix: (its bytes,)
    ids, streams: (bytes,), (rows,), (rows,)
    columns: each (rows,)
    out: (bytes,), from `room_for`
    """
    center, opened, distance, weight, remaining, repeat, offsets = columns
    count = len(center)
    used = begin_list(out, begin_list(out, ZERO, ZERO + 2), count)
    for row in range(count):
        position = write_bytes(out, used + MARSHAL_HEAD, ids[0], ids[1][row], ids[2][row])
        used = end_record(out, used, position)
    used = begin_list(out, used, count)
    for row in range(count):
        position = write_bytes(out, used + MARSHAL_HEAD, prefix, ZERO, len(prefix))
        position = _write_string(out, position, ids, row)
        position = _write_string(out, position, streams, row)
        position = write_long(out, position, center[row])
        out[at(position)] = opened[row]
        position = write_double(out, position + 1, distance[row])
        position = write_long(out, position, weight[row])
        position = write_long(out, position, remaining[row])
        out[at(position)] = repeat[row]
        position = write_long(out, position + 1, partition)
        position = write_long(out, position, offsets[row])
        used = end_record(out, used, position)


@kernel(**LEAN)
def write_centers(
    prefix: Bytes,
    ids: Strings,
    streams: Strings,
    reasons: Strings,
    columns: tuple[Ints, Ints, Ints, Ints, Ints],
    coordinates: Doubles,
    partition: int,
    out: Bytes,
) -> None:
    """A list of keys and a list of values. No center here is a preset.

    prefix: (its bytes,)
    ids, streams, reasons: (bytes,), (rows,), (rows,)
    columns: each (rows,)
    coordinates: (at least the largest of `ends`,)
    out: (bytes,), from `room_for`
    """
    center, starts, ends, capacity, offsets = columns
    count = len(center)
    used = begin_list(out, begin_list(out, ZERO, ZERO + 2), count)
    for row in range(count):
        position = write_digits(out, used + MARSHAL_HEAD, center[row])
        used = end_record(out, used, position)
    used = begin_list(out, used, count)
    for row in range(count):
        position = write_bytes(out, used + MARSHAL_HEAD, prefix, ZERO, len(prefix))
        position = write_long(out, position, center[row])
        position = _write_string(out, position, streams, row)
        out[at(position)], out[at(position + 1)] = _NULL, _NOT_NULL
        position = _write_string(out, position + 2, ids, row)
        position = _write_doubles(out, position, coordinates, starts[row], ends[row])
        position = write_long(out, position, capacity[row])
        position = _write_string(out, position, reasons, row)
        position = write_long(out, position, partition)
        out[at(position)] = _NOT_NULL
        position = write_long(out, position + 1, offsets[row])
        used = end_record(out, used, position)


@kernel(**LEAN)
def write_changes(
    prefix: Bytes,
    kinds: Strings,
    streams: Strings,
    ids: Strings,
    columns: tuple[Ints, ...],
    partition: int,
    first_sequence: int,
    out: Bytes,
) -> None:
    """A list of keys and a list of values. An empty id is written as null.

    prefix: (its bytes,)
    kinds, streams, ids: (bytes,), (rows,), (rows,)
    columns: each (rows,)
    out: (bytes,), from `room_for`
    """
    center, weight, capacity, remaining, offsets, relation = columns
    count = len(center)
    used = begin_list(out, begin_list(out, ZERO, ZERO + 2), count)
    for row in range(count):
        position = write_digits(out, used + MARSHAL_HEAD, center[row])
        used = end_record(out, used, position)
    used = begin_list(out, used, count)
    for row in range(count):
        position = write_bytes(out, used + MARSHAL_HEAD, prefix, ZERO, len(prefix))
        position = _write_string(out, position, kinds, row)
        position = _write_string(out, position, streams, row)
        position = write_long(out, position, center[row])
        has_id = ids[2][row] > ids[1][row]
        out[at(position)] = _NOT_NULL if has_id else _NULL
        position = _write_string(out, position + 1, ids, row) if has_id else position + 1
        position = write_long(out, position, weight[row])
        position = write_long(out, position, capacity[row])
        position = write_long(out, position, remaining[row])
        position = write_long(out, position, partition)
        position = write_long(out, position, offsets[row])
        position = write_long(out, position, relation[row])
        position = write_long(out, position, first_sequence + row)
        used = end_record(out, used, position)
