"""The shape of a JSON record: its names and brackets, which stand in for a schema.

`{"id": "a", "coordinates": [1, 2]}` has the shape `{"id":,"coordinates":[]}`. So all records of one shape
have their fields in the same places, are nested as deep, and have a name twice only if all have.
"""

import marshal
from collections.abc import Sequence

import numpy as np

from coca_stream.compiled import kernel
from coca_stream.wire.batch import Bytes
from coca_stream.wire.kernels.decode import WITHOUT_REFERENCES, next_value
from coca_stream.wire.kernels.encode import begin_list, end_record, records_in, room_for
from coca_stream.wire.kernels.primitives import INLINE, LEAN, MARSHAL_HEAD, ZERO, at, is_utf8, write_bytes

_MAX_BYTES = 100_000  # too few to be past any limit but that of depth
_QUOTE, _BACKSLASH, _COLON, _COMMA, _OBJECT, _OBJECT_END, _ARRAY, _ARRAY_END = b'"\\:,{}[]'
_TYPE = np.frombuffer(b'"type"', np.uint8)


def shapes_of(values: Sequence[bytes | None]) -> list[bytes]:
    """Empty for a value that is missing, long or not UTF-8. Whether it is JSON is for a parser to say."""
    data = np.frombuffer(marshal.dumps(list(values), WITHOUT_REFERENCES), np.uint8)
    out = room_for(len(values), len(data))
    write_shapes(data, len(values), out)
    shapes: list[bytes] = records_in(out)
    return shapes


@kernel(**INLINE)
def _is_type(data: Bytes, start: int, end: int) -> bool:
    """Whether `data[start:end]` is the name `type`, in its quotes.

    data: (at least `end`,)
    """
    same = end - start == len(_TYPE)
    for index in range(len(_TYPE)):
        same = same and data[at(start + index)] == _TYPE[index]
    return same


@kernel(**INLINE)
def _after_string(data: Bytes, position: int, end: int) -> int:
    """The position after the quote that closes it, or `end`.

    data: (at least `end`,)
    """
    while True:
        while position < end and data[at(position)] != _QUOTE and data[at(position)] != _BACKSLASH:
            position += 1
        if position >= end or data[at(position)] == _QUOTE:
            return min(position + 1, end)
        position += 2


@kernel(**INLINE)
def _write_shape(data: Bytes, position: int, end: int, out: Bytes, first: int) -> int:
    """It keeps one value, the outermost `type`'s, which tells our own records apart.

    data: (at least `end`,)
    out: (bytes,), with room for `end - position` from `first` on
    """
    used, depth, keep = first, 0, False
    text, text_end = position, position  # the last string, until it is written
    while position < end:
        byte = data[at(position)]
        position += 1
        if _COMMA < byte < _COLON:  # most bytes are in numbers
            while position < end and _COMMA < data[at(position)] < _COLON:
                position += 1
            continue
        if byte == _QUOTE:
            text = position - 1
            text_end = position = _after_string(data, position, end)
            if keep:
                used, text = write_bytes(out, used, data, text, text_end), text_end
            continue
        if byte == _COLON:
            keep = depth == 1 and _is_type(data, text, text_end)
            used, text = write_bytes(out, used, data, text, text_end), text_end
        elif byte in (_OBJECT, _ARRAY):
            depth, keep = depth + 1, False
        elif byte in (_OBJECT_END, _ARRAY_END):
            depth -= 1
            while used > first and out[at(used - 1)] == _COMMA:  # an array of numbers may have any length
                used -= 1
        elif byte == _COMMA:
            keep = False
        else:
            continue
        out[at(used)] = byte
        used += 1
    return used


@kernel(**LEAN)
def write_shapes(data: Bytes, count: int, out: Bytes) -> None:
    """A list of shapes.

    data: (bytes,), a list of `count` values as `marshal` writes it
    out: (bytes,), from `room_for`
    """
    used, end = begin_list(out, ZERO, count), ZERO + MARSHAL_HEAD
    for _ in range(count):
        start, end = next_value(data, end)
        position = used + MARSHAL_HEAD
        bits = np.uint8(0)
        for index in range(start, end):  # many bytes at a time
            bits |= data[at(index)]
        if end - start <= _MAX_BYTES and (bits < 0x80 or is_utf8(data, start, end)):
            position = _write_shape(data, start, end, out, position)
        used = end_record(out, used, position)
