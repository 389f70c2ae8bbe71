"""The centers that the audit has in mind: those with room. Full ones leave, as they grow with the points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.admin.audit.inputs import Places
from coca_stream.clustering.state import Ints, runs_of
from coca_stream.wire.batch import Doubles

UNKNOWN = -(2**62)

CENTER = np.dtype(
    [
        ("id", "i8"),
        ("stream", "u8"),
        ("opener", "u8"),  # the id of the point that opens it
        ("name", "u8"),
        ("source", "i8"),
        ("capacity", "i8"),
        ("room", "i8"),  # its capacity less its points' weights; UNKNOWN if retention removed some
        ("claimed", "i8"),  # the last `remaining`
        ("min_weight", "i8"),
        ("exponent", "f8"),
        ("reach", "f8"),  # max_distance
        ("hold", "i8"),  # hold_for in ms; 0 with releases alone, and -1 without
        ("start", "i8"),  # of its coordinates
        ("dimensions", "i8"),
        ("awaited", "?"),  # it is no preset, and its opening point or command has yet to come
        ("added", "?"),
        ("sure", "?"),  # of its settings
        ("gone", "?"),
    ],
    align=True,
)


class CenterTable:
    """Rows in the order of their ids. Slots hold until the next `add`."""

    def __init__(self) -> None:
        self.rows: NDArray[Any] = np.zeros(0, CENTER)
        self._storage = self.rows
        self._coordinates, self._used = np.zeros(0), 0

    def add(self, rows: NDArray[Any], coordinates: Doubles) -> None:
        """Append centers with higher ids than all before. Their `start` is set here."""
        spare_rows, spare_floats = len(self._storage) - len(self.rows), len(self._coordinates) - self._used
        if len(rows) > spare_rows or len(coordinates) > spare_floats:
            self._make_room(len(rows), len(coordinates))
        rows["start"] = self._used + np.cumsum(rows["dimensions"]) - rows["dimensions"]
        self._coordinates[self._used : self._used + len(coordinates)] = coordinates
        self._used += len(coordinates)
        self.rows = self._storage[: len(self.rows) + len(rows)]
        self.rows[len(self.rows) - len(rows) :] = rows

    def find(self, ids: Ints) -> Ints:
        """The slot of each, or -1."""
        if not len(self.rows):
            return np.full(len(ids), -1)
        slots = np.minimum(np.searchsorted(self.rows["id"], ids), len(self.rows) - 1)
        return np.where((self.rows["id"][slots] == ids) & ~self.rows["gone"][slots], slots, -1)

    def places(self, slots: Ints) -> Places:
        return Places(self.rows["start"][slots], self.rows["dimensions"][slots], self._coordinates)

    def _make_room(self, rows: int, coordinates: int) -> None:
        kept = self.rows[~self.rows["gone"]]
        flat = self._coordinates[runs_of(kept["start"], kept["dimensions"])]
        self._storage = np.zeros(2 * (len(kept) + rows), CENTER)
        self._coordinates = np.zeros(2 * (len(flat) + coordinates))
        self.rows, self._used = self._storage[:0], 0
        self.add(kept, flat)
