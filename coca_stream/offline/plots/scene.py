"""What a picture of a clustering shows: a bounded sample of each stream's points and centers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Floats, Ints
from coca_stream.files.points import Points
from coca_stream.offline.centers import CenterTable
from coca_stream.offline.plots.moment import BusiestMoment, Moment
from coca_stream.offline.replay import UNPLACED
from coca_stream.partition.decider import OpenedPreset, Outcomes
from coca_stream.settings import ModelSettings

MAX_PANELS = 6
_MAX_POINTS = 20_000
_MAX_VALUES = 2_000_000


class Sample:
    """A uniform sample of rows, each with a center's id: those that drew the lowest lots."""

    def __init__(self, dimensions: int) -> None:
        self.seen = 0
        self.coordinates = np.empty((0, dimensions))
        self.centers = np.empty(0, np.int64)
        self._lots = np.empty(0)
        self._size = min(_MAX_POINTS, _MAX_VALUES // dimensions)
        self._random = np.random.default_rng(0)

    @classmethod
    def of(cls, coordinates: Floats, centers: Ints) -> Self:
        sample = cls(coordinates.shape[1])
        sample.add(coordinates, centers)
        return sample

    def add(self, coordinates: NDArray[np.float64], centers: NDArray[np.int64]) -> None:
        self.seen += len(centers)
        lots = self._random.random(len(centers))
        if len(self._lots) == self._size and not (lots < self._lots.max()).any():
            return
        lots = np.concatenate((self._lots, lots))
        kept = np.sort(np.argsort(lots)[: self._size])
        self._lots = lots[kept]
        self.coordinates = np.concatenate((self.coordinates, coordinates))[kept]
        self.centers = np.concatenate((self.centers, centers))[kept]


@dataclass
class Panel:
    """One stream. A point that found no room has the center -1."""

    points: Sample
    centers: Sample
    time: int | None = None  # where points leave: the moment that it shows
    states: Ints | None = None  # each center's `CenterState`, in the order of the sample
    closed: Sample | None = None  # the centers that had closed by then
    names: Mapping[int, str] = field(default_factory=dict)  # of presets, by id


@dataclass
class Scene:
    """The first few streams to have a point. `table` is the replay's; without it, the scene keeps one."""

    presets: list[OpenedPreset]
    panels: dict[str, Panel] = field(default_factory=dict)
    settings: ModelSettings | None = None
    table: CenterTable | None = None
    _moments: dict[str, BusiestMoment] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._table = self.table or CenterTable(self.settings)
        if self.table is None:
            self._table.add_presets(self.presets)

    def add(self, points: Points, outcomes: Outcomes, clock: Ints | None = None) -> None:
        """A stream whose points leave is shown at its busiest, by the `clock` at each row."""
        table, shown = self._table, outcomes.placed
        if self.table is None:
            table.add(points, outcomes)
        shown[[row for row, it in outcomes.rejections.items() if it.reason in UNPLACED]] = True
        rows_of: dict[str, list[int]] = {}
        for row in np.flatnonzero(shown).tolist():
            rows_of.setdefault(points.streams[row], []).append(row)
        for stream, rows in rows_of.items():
            if stream not in self.panels and len(self.panels) == MAX_PANELS:
                continue
            dimensions = int(points.starts[rows[0] + 1] - points.starts[rows[0]])
            coordinates = points.coordinates[points.starts[rows, None] + np.arange(dimensions)]
            if stream not in self.panels:
                self._open(stream, dimensions)
            centers = outcomes.center[rows]
            if (busiest := self._moments.get(stream)) and clock is not None:
                held = table.held(stream, points, outcomes)[rows]
                if moment := busiest.add(coordinates, centers, clock[rows], held):
                    then = table.after(rows[moment.newest], points, outcomes)
                    self.panels[stream] = self._panel_at(moment, stream, then)
            else:
                panel, own = self.panels[stream], table.of_stream(stream)
                new = own[panel.centers.seen :]
                panel.points.add(coordinates, centers)
                panel.centers.add(table.places(new, dimensions), new)
                panel.states = table.states(table.rows[panel.centers.centers])

    def _open(self, stream: str, dimensions: int) -> None:
        self.panels[stream] = Panel(Sample(dimensions), Sample(dimensions), names=self._table.names)
        if self.settings and (hold := self.settings.for_stream(stream).hold_ms):
            self._moments[stream] = BusiestMoment(hold, dimensions)

    def _panel_at(self, moment: Moment, stream: str, rows: NDArray[Any]) -> Panel:
        """`rows` are the table's at that moment."""
        ids = self._table.of_stream(stream)
        ids, dimensions = ids[ids < len(rows)], moment.places.shape[1]
        live, closed = (
            Sample.of(self._table.places(some, dimensions), some)
            for some in (ids[~rows["closed"][ids]], ids[rows["closed"][ids]])
        )
        states = self._table.states(rows[live.centers])
        return Panel(
            Sample.of(moment.places, moment.centers), live, moment.time, states, closed, self._table.names
        )
