"""Every center that a replay has had. The engine forgets those that are full or closed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Floats, Ints, runs_of, starts_of
from coca_stream.files.points import Points
from coca_stream.offline.cells import Column, distinct_names
from coca_stream.partition.decider import OpenedPreset, Outcomes
from coca_stream.settings import ModelSettings
from coca_stream.wire.events import ChangeKind

# It is stored: see schemas/state/run.avsc.
ROW = np.dtype(
    [
        ("stream", "<i8"),
        ("start", "<i8"),  # of its coordinates
        ("dimensions", "<i8"),
        ("capacity", "<i8"),
        ("load", "<i8"),
        ("points", "<i8"),
        ("distance_sum", "<f8"),
        ("max_distance", "<f8"),
        ("retired", "?"),
        ("closed", "?"),
    ],
    align=True,
)
_BEFORE = ("center_id", "stream", "name")
_AFTER = ("capacity", "load", "points", "mean_distance", "max_distance", "state")


class CenterState(IntEnum):
    OPEN = 0
    FULL = 1
    RETIRED = 2
    CLOSED = 3


@dataclass
class CenterTable:
    """Row i is the center with the id i. Its sums do not depend on how the points are batched."""

    settings: ModelSettings | None = None
    rows: NDArray[Any] = field(default_factory=lambda: np.zeros(0, ROW))
    coordinates: Floats = field(default_factory=lambda: np.zeros(0))
    streams: dict[str, int] = field(default_factory=dict)  # numbered in the order of their first centers
    names: dict[int, str] = field(default_factory=dict)  # of the presets

    def add_presets(self, presets: Sequence[OpenedPreset]) -> None:
        places = [it.preset.coordinates for it in presets]
        lengths, flat = np.array(list(map(len, places)), np.int64), np.concatenate([[], *places])
        self._open([it.stream for it in presets], [it.capacity for it in presets], lengths, flat)
        self.names |= {it.center: it.preset.id for it in presets}

    def add(self, points: Points, outcomes: Outcomes) -> None:
        if len(opened := np.flatnonzero(outcomes.opened)):
            lengths = np.diff(points.starts)[opened]
            flat = points.coordinates[runs_of(points.starts[opened], lengths)]
            self._open([points.streams[row] for row in opened], outcomes.capacity[opened], lengths, flat)
        centers, distances = outcomes.center[outcomes.placed], outcomes.distance[outcomes.placed]
        np.add.at(self.rows["load"], centers, points.weights[outcomes.placed])
        np.add.at(self.rows["points"], centers, 1)
        np.add.at(self.rows["distance_sum"], centers, distances)
        np.maximum.at(self.rows["max_distance"], centers, distances)
        if outcomes.changes is not None:
            changes = outcomes.changes.rows
            np.subtract.at(self.rows["load"], changes["center"], changes["weight"])
            self.rows["retired"][_with(changes, ChangeKind.RETIRED)] = True
            self.rows["closed"][_with(changes, ChangeKind.CLOSED)] = True

    def of_stream(self, stream: str) -> Ints:
        return np.flatnonzero(self.rows["stream"] == self.streams.get(stream, -1))

    def places(self, centers: Ints, dimensions: int) -> Floats:
        places: Floats = self.coordinates[self.rows["start"][centers, None] + np.arange(dimensions)]
        return places

    def states(self, rows: NDArray[Any]) -> Ints:
        """The `CenterState` of some of `rows`, as they are or were."""
        least = [self.settings.for_stream(name).min_weight if self.settings else 1 for name in self.streams]
        full = rows["capacity"] - rows["load"] < np.array(least, np.int64)[rows["stream"]]
        return np.select(
            [rows["closed"], rows["retired"], full],
            [CenterState.CLOSED, CenterState.RETIRED, CenterState.FULL],
            CenterState.OPEN,
        )

    def after(self, row: int, points: Points, outcomes: Outcomes) -> NDArray[Any]:
        """The rows, with the loads and states that they had after that row of the last batch."""
        rows, later = self.rows.copy(), np.flatnonzero(outcomes.placed[row + 1 :]) + row + 1
        np.subtract.at(rows["load"], outcomes.center[later], points.weights[later])
        if outcomes.changes is not None:
            changes = outcomes.changes.rows[outcomes.changes.rows["row"] > row]
            np.add.at(rows["load"], changes["center"], changes["weight"])
            rows["closed"][_with(changes, ChangeKind.CLOSED)] = False
            rows["retired"][_with(changes, ChangeKind.RETIRED)] = False
        return rows[: len(rows) - np.count_nonzero(outcomes.opened[row + 1 :])]

    def held(self, stream: str, points: Points, outcomes: Outcomes) -> Floats:
        """The weight that the stream held after each row of the last batch."""
        own = np.append(self.rows["stream"] == self.streams.get(stream, -1), False)  # the last is for -1
        moves = (points.weights * (outcomes.placed & own[outcomes.center])).astype(np.float64)
        if outcomes.changes is not None:
            changes = outcomes.changes.rows
            np.subtract.at(moves, changes["row"], changes["weight"] * own[changes["center"]])
        held: Floats = self.rows["load"][own[:-1]].sum(dtype=np.float64) - moves.sum() + moves.cumsum()
        return held

    def headings(self, names: Sequence[str], *, places: bool) -> list[str]:
        """For the coordinates, from the names that they have in the input."""
        count = int(self.rows["dimensions"].max(initial=0)) or (2 if places else len(names))
        if len(names) != count or not all(names):
            stem = names[0] if len(names) == 1 and names[0] else "coordinate"
            names = ["lat", "lon"] if places else [f"{stem}_{number + 1}" for number in range(count)]
        return distinct_names(names, _BEFORE + _AFTER)

    def columns(self, headings: Sequence[str]) -> dict[str, Column]:
        rows, ids, streams = self.rows, np.arange(len(self.rows)), list(self.streams)
        places = np.full((len(rows), len(headings)), np.nan)
        places[np.arange(len(headings)) < rows["dimensions"][:, None]] = self.coordinates
        unknown = np.where(rows["points"] > 0, 0, np.nan)
        mean = rows["distance_sum"] / (rows["points"] + unknown)
        words = [state.name.lower() for state in CenterState]
        values: list[Column] = [
            ids,
            [streams[number] for number in rows["stream"].tolist()],
            list(map(self.names.get, ids.tolist())),
            *places.T,
            *(rows[name] for name in ("capacity", "load", "points")),
            mean,
            rows["max_distance"] + unknown,
            [words[state] for state in self.states(rows).tolist()],
        ]
        return dict(zip((*_BEFORE, *headings, *_AFTER), values, strict=True))

    def _open(self, streams: Iterable[str], capacities: Any, lengths: Ints, coordinates: Floats) -> None:
        rows = np.zeros(len(lengths), ROW)
        rows["stream"] = [self.streams.setdefault(name, len(self.streams)) for name in streams]
        rows["start"] = len(self.coordinates) + starts_of(lengths)[:-1]
        rows["dimensions"], rows["capacity"] = lengths, capacities
        self.rows, self.coordinates = _extended(self.rows, rows), _extended(self.coordinates, coordinates)


def _with(changes: NDArray[Any], kind: ChangeKind) -> Ints:
    centers: Ints = changes["center"][changes["kind"] == kind]
    return centers


def _extended(array: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
    """Both, as the start of a larger array, so that the next call seldom has to copy."""
    room, size = array.base, len(array) + len(more)
    if not isinstance(room, np.ndarray) or len(room) < size:
        room = np.zeros(2 * size, array.dtype)
        room[: len(array)] = array
    room[len(array) : size] = more
    return room[:size]
