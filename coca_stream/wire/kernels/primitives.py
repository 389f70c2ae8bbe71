"""Avro's primitives, compiled. Each takes a position and gives the next one."""

from typing import Any, cast

import numpy as np

from coca_stream.compiled import kernel
from coca_stream.wire.batch import Bytes

# These kernels allocate nothing, so they can do without numba's counting of references.
LEAN: dict[str, Any] = {"_nrt": False}
INLINE: dict[str, Any] = {**LEAN, "forceinline": True}

BAD = 1 << 62  # a position beyond every end, so that one check catches a failure anywhere before it
MAX_LONG_BYTES = 10
ZERO = cast(int, np.int64(0))  # for a literal 0, numba would compile the kernel that takes it once more

# Lists of records pass between Python and the kernels in `marshal`'s format.
MARSHAL_LIST, MARSHAL_BYTES, MARSHAL_NONE = b"[sN"
MARSHAL_HEAD = 5  # the tag of a list or of bytes, and a length

# An unsigned index spares numba's test for a negative one, which keeps LLVM from merging loads and stores.
at = np.uint64


@kernel(**INLINE)
def read_long(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """An int or a long. The position is `BAD` if it reaches `end` or has more than 64 bits.

    data: (bytes,), with `end` <= bytes
    """
    bits = np.uint64(0)
    for shift in range(0, 70, 7):
        if position >= end:
            break
        byte = np.uint64(data[at(position)])
        position += 1
        bits |= (byte & np.uint64(0x7F)) << np.uint64(shift)
        if byte < (2 if shift == 63 else 0x80):
            return int(np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1))), position
    return 0, BAD


@kernel(**INLINE)
def read_word(data: Bytes, position: int) -> np.uint64:
    """Four bytes, the lowest first.

    data: (bytes,), with 4 from `position` on
    """
    word = np.uint64(0)
    for index in range(4):
        word |= np.uint64(data[at(position + index)]) << np.uint64(8 * index)
    return word


@kernel(**INLINE)
def read_double(data: Bytes, position: int) -> float:
    """Only the value, as its length is fixed.

    data: (bytes,), with 8 from `position` on
    """
    bits = read_word(data, position) | read_word(data, position + 4) << np.uint64(32)
    return float(np.uint64(bits).view(np.float64))


@kernel(**INLINE)
def read_float(data: Bytes, position: int) -> float:
    """Only the value, widened.

    data: (bytes,), with 4 from `position` on
    """
    return np.float64(np.uint32(read_word(data, position)).view(np.float32))


@kernel(**LEAN)
def is_utf8(data: Bytes, position: int, end: int) -> bool:
    """As strict as Python: no overlong form, no surrogate, nothing above U+10FFFF.

    data: (bytes,), with `end` <= bytes
    """
    while position < end:
        lead = data[at(position)]
        position += 1
        if lead < 0x80:
            continue
        following = 1 if lead < 0xE0 else 2 if lead < 0xF0 else 3
        if lead < 0xC2 or lead > 0xF4 or position + following > end:
            return False
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        for _ in range(following):
            if not low <= data[at(position)] <= high:
                return False
            position, low, high = position + 1, 0x80, 0xBF
    return True


@kernel(**INLINE)
def write_long(out: Bytes, position: int, value: int) -> int:
    """An int or a long.

    out: (bytes,), with room for `MAX_LONG_BYTES` from `position` on
    """
    bits = np.uint64((value << 1) ^ (value >> 63))
    while bits >= np.uint64(0x80):
        out[at(position)] = bits | np.uint64(0x80)
        bits >>= np.uint64(7)
        position += 1
    out[at(position)] = bits
    return position + 1


@kernel(**INLINE)
def write_double(out: Bytes, position: int, value: float) -> int:
    """The lowest byte first.

    out: (bytes,), with room for 8 from `position` on
    """
    word = np.float64(value).view(np.uint64)
    for index in range(8):
        out[at(position + index)] = word >> np.uint64(8 * index)
    return position + 8


@kernel(**INLINE)
def write_bytes(out: Bytes, position: int, data: Bytes, start: int, end: int) -> int:
    """Copy `data[start:end]`, with no length before it.

    out: (bytes,), with room for `end - start` from `position` on
    data: (at least `end`,)
    """
    for index in range(end - start):
        out[at(position + index)] = data[at(start + index)]
    return position + end - start


@kernel(**LEAN)
def write_digits(out: Bytes, position: int, value: int) -> int:
    """`value` in decimal.

    out: (bytes,), with room for 20 from `position` on
    """
    if value < 0:
        out[at(position)] = ord("-")
        position += 1
    rest = magnitude = np.uint64(-value if value < 0 else value)
    end = position + 1
    while rest >= np.uint64(10):
        rest //= np.uint64(10)
        end += 1
    for index in range(end - 1, position - 1, -1):
        out[at(index)] = np.uint64(ord("0")) + magnitude % np.uint64(10)
        magnitude //= np.uint64(10)
    return end
