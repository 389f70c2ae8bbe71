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

MAX_SHAPED_BYTES = 1 << 17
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
        if byte == _QUOTE:
            text = position - 1
            while position < end and data[at(position)] != _QUOTE:
                position += 2 if data[at(position)] == _BACKSLASH else 1
            text_end = position = min(position + 1, end)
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
        if end - start <= MAX_SHAPED_BYTES and is_utf8(data, start, end):
            position = _write_shape(data, start, end, out, position)
        used = end_record(out, used, position)
