"""Compiled helpers for many strings in one buffer: hashing, comparing and packing them."""

import secrets
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Bytes, Ints, starts_of
from coca_stream.compiled import kernel
from coca_stream.wire.batch import Texts
from coca_stream.wire.kernels.primitives import ZERO, at, write_bytes

Array = TypeVar("Array", bound=NDArray[Any])

# No stored byte and no decision depends on a hash, so each process salts its own: ids cannot be made to
# collide.
SALT = np.uint64(secrets.randbits(64))


def frozen(array: Array) -> Array:
    """A read-only view. Kernels take these, as they would be compiled again for writable arrays."""
    view = array.view()
    view.flags.writeable = False
    return view


def columns(texts: Texts) -> tuple[Bytes, Ints, Ints]:
    return (
        frozen(texts.data),
        frozen(np.ascontiguousarray(texts.starts)),
        frozen(np.ascontiguousarray(texts.ends)),
    )


def end_to_end(data: Bytes, lengths: NDArray[Any]) -> Texts:
    starts = starts_of(lengths)
    return Texts(data, starts[:-1], starts[1:])


def packed(texts: Texts) -> tuple[Ints, Bytes]:
    """The strings' lengths, and their bytes end to end."""
    lengths = texts.ends - texts.starts
    data = np.empty(int(lengths.sum()), np.uint8)
    _pack(*columns(texts), data)
    return lengths, data


@kernel(_nrt=False, forceinline=True)
def mix(value: np.uint64) -> np.uint64:
    value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return value ^ (value >> np.uint64(32))


@kernel(_nrt=False, forceinline=True)
def hash_text(salt: np.uint64, data: Bytes, start: int, end: int) -> np.uint64:
    value = salt
    for position in range(start, end):
        value = (value ^ np.uint64(data[at(position)])) * np.uint64(0x9E3779B97F4A7C15)
    return mix(value)


@kernel(_nrt=False, forceinline=True)
def same_text(one: Bytes, start: int, end: int, other: Bytes, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    differs = 0
    for step in range(end - start):
        differs |= one[at(start + step)] ^ other[at(other_start + step)]
    return differs == 0


@kernel(_nrt=False)
def _pack(data: Bytes, starts: Ints, ends: Ints, target: Bytes) -> None:
    used = ZERO
    for row in range(len(starts)):
        used = write_bytes(target, used, data, starts[row], ends[row])
