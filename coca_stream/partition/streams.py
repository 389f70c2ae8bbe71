"""A partition's streams: from a name to the engine's slot for it, a batch at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Bytes, Ints, Slots
from coca_stream.compiled import kernel
from coca_stream.partition.texts import SALT, columns, frozen, hash_text, same_text
from coca_stream.wire.batch import Texts

UNKNOWN = -1


class StreamTable:
    """A dict from name to slot that compiled code can search. Slots are 0, 1, 2, … as they are added."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.slots: dict[str, int] = {}
        self._data = np.zeros(64, np.uint8)
        self._bounds = np.zeros(8, np.int64)  # name i is _data[_bounds[i]:_bounds[i + 1]]
        self._dimensions = np.zeros(8, np.int64)
        self._limited = np.zeros(8, np.bool_)
        self._holds = np.zeros(8, np.int64)
        self._table = np.full(16, UNKNOWN, np.int32)
        self._indexed = 0

    def __len__(self) -> int:
        return len(self.names)

    @property
    def dimensions(self) -> Ints:
        return self._dimensions[: len(self)]

    @property
    def limited(self) -> NDArray[np.bool_]:
        """Whether a valid point of the stream may find no room."""
        return self._limited[: len(self)]

    @property
    def holds(self) -> Ints:
        """Each stream's `hold_for` in ms, or 0."""
        return self._holds[: len(self)]

    def add(self, name: str, dimensions: int, *, limited: bool, hold: int = 0) -> int:
        slot = self.slots[name] = len(self.names)
        self.names.append(name)
        if slot + 2 > len(self._bounds):
            narrow = self._bounds, self._dimensions, self._limited, self._holds
            self._bounds, self._dimensions, self._limited, self._holds = (
                _grown(column, slot + 2) for column in narrow
            )
        encoded = np.frombuffer(name.encode(), np.uint8)
        start = self._bounds[slot]
        end = self._bounds[slot + 1] = start + len(encoded)
        if end > len(self._data):
            self._data = _grown(self._data, end)
        self._data[start:end] = encoded
        self._dimensions[slot], self._limited[slot], self._holds[slot] = dimensions, limited, hold
        return slot

    def find(self, names: Texts, wanted: NDArray[np.bool_]) -> Slots:
        """The slot for each row; UNKNOWN for a new name, and for a row that is not wanted."""
        if self._indexed < len(self):
            if 2 * len(self) > len(self._table):
                self._table, self._indexed = np.full(4 << len(self).bit_length(), UNKNOWN, np.int32), 0
            _index(self._table, self._data, self._bounds, self._indexed, len(self), SALT)
            self._indexed = len(self)
        slots = np.empty(len(wanted), np.int32)
        _find(self._table, self._data, self._bounds, *columns(names), frozen(wanted), SALT, slots)
        return slots

    def texts(self, slots: Slots) -> Texts:
        return Texts(self._data, self._bounds[slots], self._bounds[slots + 1])


def _grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    return np.concatenate([array, np.zeros(2 * size - len(array), array.dtype)])


@kernel(_nrt=False, forceinline=True)
def _probe(
    table: Slots, known: Bytes, bounds: Ints, data: Bytes, start: int, end: int, salt: np.uint64
) -> int:
    """The place in `table` that holds the name, or the empty one where it belongs."""
    mask = len(table) - 1
    at = np.int64(hash_text(salt, data, start, end)) & mask
    while table[at] != UNKNOWN and not same_text(
        data, start, end, known, bounds[table[at]], bounds[table[at] + 1]
    ):
        at = (at + 1) & mask
    return int(at)


@kernel(_nrt=False)
def _index(table: Slots, known: Bytes, bounds: Ints, first: int, count: int, salt: np.uint64) -> None:
    for slot in range(first, count):
        table[_probe(table, known, bounds, known, bounds[slot], bounds[slot + 1], salt)] = slot


@kernel(_nrt=False)
def _find(
    table: Slots,
    known: Bytes,
    bounds: Ints,
    data: Bytes,
    starts: Ints,
    ends: Ints,
    wanted: NDArray[np.bool_],
    salt: np.uint64,
    slots: Slots,
) -> None:
    for row in range(len(slots)):
        slots[row] = UNKNOWN
        if wanted[row]:
            slots[row] = table[_probe(table, known, bounds, data, starts[row], ends[row], salt)]
