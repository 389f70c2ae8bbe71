"""Reads Avro's primitives from many records at once, and hashes their texts."""

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Ints, runs_of
from coca_stream.wire.batch import Bytes, Doubles, Flags, Texts

Hashes = NDArray[np.uint64]

PADDING = bytes(8)  # after the last record, so that a double can be read anywhere

_POSITIONS = 2048  # twice the longest id
# Drawn anew for each audit, so two texts have one hash with a chance of about 2⁻⁶⁴ whatever they are.
_TABLE = np.random.default_rng().integers(2**64, size=256 * _POSITIONS, dtype=np.uint64)


def hashes(texts: Texts) -> Hashes:
    """Tabulation hashing: the sum of a random number for each byte and its position."""
    lengths = texts.ends - texts.starts
    entries = runs_of(np.zeros_like(lengths), lengths, 256)
    entries += texts.data[runs_of(texts.starts, lengths)]
    sums = np.zeros(len(entries) + 1, np.uint64)
    np.cumsum(_TABLE.take(entries, mode="wrap"), out=sums[1:])
    ends = np.cumsum(lengths)
    hashed: Hashes = sums[ends] - sums[ends - lengths]
    return hashed


def doubles(data: Bytes, places: Ints) -> Doubles:
    """The double that starts at each of these bytes."""
    everywhere: Doubles = np.ndarray(len(data) - 7, "<f8", data, strides=1)
    return everywhere[np.minimum(places, len(everywhere) - 1)]


class Cursors:
    """A position in each record. One that meets a fault stays past its record's end.

    Where `present` is false, a read takes no bytes and gives zero.
    """

    def __init__(self, data: Bytes, starts: Ints, ends: Ints) -> None:
        self._data, self._at, self._ends = data, starts, ends

    @property
    def finished(self) -> Flags:
        """Which have used exactly their record."""
        at_end: Flags = self._at == self._ends
        return at_end

    def require(self, sound: Flags) -> None:
        self._at = np.where(sound, self._at, self._ends + 1)

    def long(self, present: Flags | bool = True) -> Ints:
        bits, going = np.zeros(len(self._at), np.uint64), np.full(len(self._at), present)
        for shift in range(0, 70, 7):
            byte = self._data.take(self._at, mode="clip") * going
            bits |= (byte & 0x7F).astype(np.uint64) << shift
            self._at = self._at + going
            if not (going := byte >= (0x80 if shift < 63 else 2)).any():
                break
        self.require(~going)
        return (bits >> 1).view(np.int64) ^ -(bits & 1).view(np.int64)

    def span(self, size: int, present: Flags | bool = True) -> tuple[Ints, Ints]:
        """Pass a count and as many items of this size. Returns where they start, and the count."""
        counts = self.long(present)
        self.require(fits := (counts >= 0) & (counts <= (self._ends - self._at) // size))
        starts, counts = self._at, counts * fits
        self._at = starts + size * counts
        return starts, counts

    def text(self, present: Flags | bool = True) -> Hashes:
        starts, lengths = self.span(1, present)
        return hashes(Texts(self._data, starts, starts + lengths))

    def flag(self, true: int) -> Flags:
        """A byte that is 0 or `true`: 1 for a boolean, and 2 for a union's second branch."""
        byte = self._data.take(self._at, mode="clip")
        self._at = self._at + 1
        self.require((byte == 0) | (byte == true))
        return byte > 0

    def double(self) -> Doubles:
        self._at = self._at + 8
        return doubles(self._data, self._at - 8)
