"""What the reader gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Named(NamedTuple):
    """Consecutive points of a file, without their coordinates."""

    ids: list[str]
    streams: list[str]
    times: NDArray[np.int64] | None
    lines: Sequence[int]


class Skipped(NamedTuple):
    """A row that gave no point. Its id and stream are "" where they cannot be read."""

    position: int  # among all the rows of its batch
    id: str
    stream: str
    line: int
    cause: str


@dataclass(frozen=True)
class Points:
    """Consecutive points of a file, or none. Point i has the coordinates from starts[i] to starts[i + 1]."""

    ids: list[str]
    streams: list[str]
    starts: NDArray[np.int64]
    coordinates: NDArray[np.float64]
    weights: NDArray[np.int64]
    lines: Sequence[int]
    times: NDArray[np.int64] | None = None  # in ms since 1970, where a column of times was named
    skipped: Sequence[Skipped] = ()
    cells: Sequence[Sequence[Any]] | None = None  # on request, of every row: the skipped ones too

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self) -> NDArray[np.float64] | list[NDArray[np.float64]]:
        """A row of coordinates for each point: a matrix, unless their lengths differ."""
        if not self.ids:
            return []
        if len(np.unique(np.diff(self.starts))) == 1:
            return self.coordinates.reshape(len(self), -1)
        return np.split(self.coordinates, self.starts[1:-1])
