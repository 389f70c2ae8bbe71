"""Many points as a few arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Ints
from coca_stream.wire.commands import CenterCommand

Bytes = NDArray[np.uint8]
Doubles = NDArray[np.float64]
Flags = NDArray[np.bool_]

DEFAULT_STREAM = "default"


@dataclass(frozen=True, slots=True)
class Texts:
    """Many UTF-8 strings in one buffer: string i is `data[starts[i]:ends[i]]`. Arrays are contiguous."""

    data: Bytes
    starts: Ints
    ends: Ints

    @staticmethod
    def of(strings: Iterable[str]) -> "Texts":
        data, bounds = join([string.encode() for string in strings])
        return Texts(data, bounds[:-1], bounds[1:])

    def __len__(self) -> int:
        return len(self.starts)

    def text(self, row: int) -> str:
        return self.data[self.starts[row] : self.ends[row]].tobytes().decode()

    def tolist(self) -> list[str]:
        view = self.data.data
        return [
            str(view[a:b], "utf-8") for a, b in zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        ]

    def take(self, rows: NDArray[Any] | Sequence[int]) -> "Texts":
        """The strings at `rows` (indexes or a mask), sharing this buffer."""
        return Texts(self.data, self.starts[rows], self.ends[rows])


class Point(NamedTuple):
    id: str
    coordinates: Doubles
    stream: str
    weight: int


@dataclass(frozen=True, slots=True)
class Rejection:
    """Why a record is no point, with as much of its name as could be read."""

    reason: str
    message: str
    point_id: str | None = None
    stream: str | None = None


class Release(NamedTuple):
    """A point leaves. For a deleted row, `otherwise` is its outcome in a stream without releases."""

    id: str
    stream: str
    otherwise: Rejection | None = None


Content = Point | Release | CenterCommand | Rejection  # what one record holds


@dataclass(frozen=True, slots=True)
class PointBatch:
    """Row i is record i. Only a point is `valid`; any other row has no coordinates and weight 0.

    A release has its id and stream, a command its stream, and a refused row empty texts. A deleted row of
    change data is a release that also has a rejection, which stands where its stream has no releases.
    """

    ids: Texts
    streams: Texts
    starts: Ints
    coordinates: Doubles
    weights: Ints
    valid: Flags
    rejections: dict[int, Rejection]
    releases: Flags | None = None  # None where no row is one
    commands: dict[int, CenterCommand] = field(default_factory=dict)
    times: Ints | None = None  # the records' timestamps in ms, or -1; only where points expire

    def __len__(self) -> int:
        return len(self.valid)

    @property
    def decoded(self) -> Flags:
        """The rows that are a point or a release."""
        return self.valid if self.releases is None else self.valid | self.releases

    def content(self, row: int) -> Content:
        if self.releases is not None and self.releases[row]:
            return Release(self.ids.text(row), self.streams.text(row), self.rejections.get(row))
        return self.commands.get(row) or self.outcome(row)

    def outcome(self, row: int) -> Point | Rejection:
        """A row that is a point, or has a rejection."""
        if not self.valid[row]:
            return self.rejections[row]
        coordinates = self.coordinates[self.starts[row] : self.starts[row + 1]]
        return Point(self.ids.text(row), coordinates, self.streams.text(row), int(self.weights[row]))


def join(pieces: Sequence[bytes]) -> tuple[Bytes, Ints]:
    """One buffer, and bounds such that piece i is `buffer[bounds[i]:bounds[i + 1]]`."""
    bounds = np.zeros(len(pieces) + 1, np.int64)
    np.add.accumulate(np.fromiter(map(len, pieces), np.int64, len(pieces)), out=bounds[1:])
    return np.frombuffer(bytearray().join(pieces), np.uint8), bounds
