"""Reads a plainly valid Assignment, several times as fast as its reference, `datum.DatumReader`."""

import struct
from typing import Any

_FLAG_AND_DOUBLE = struct.Struct("<Bd")


def assignment_fields(value: bytes, at: int) -> tuple[Any, ...] | None:
    """The fields of the datum from `at` to the end, or None to leave it to the general reader."""
    try:
        size, at = _natural(value, at)
        point_id = value[at : at + size].decode()
        size, at = _natural(value, at + size)
        stream = value[at : at + size].decode()
        center, at = _natural(value, at + size)
        opened, distance = _FLAG_AND_DOUBLE.unpack_from(value, at)
        weight, at = _natural(value, at + _FLAG_AND_DOUBLE.size)
        remaining, at = _natural(value, at)
        repeat = value[at]
        partition, at = _natural(value, at + 1)
        offset, at = _natural(value, at)
    except (ValueError, IndexError, struct.error):
        return None
    if at != len(value) or opened > 1 or repeat > 1 or partition >= 2**31:
        return None
    return point_id, stream, center, opened == 1, distance, weight, remaining, repeat == 1, partition, offset


def _natural(value: bytes, at: int) -> tuple[int, int]:
    """A long of 0 or more, in at most nine bytes, and the position after it."""
    byte = value[at]
    bits, shift = byte & 0x7F, 7
    while byte > 0x7F and shift < 63:
        at += 1
        byte = value[at]
        bits |= (byte & 0x7F) << shift
        shift += 7
    if byte > 0x7F or bits & 1:
        raise ValueError("no such number")
    return bits >> 1, at + 1
