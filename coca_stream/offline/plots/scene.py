"""What a picture of a clustering shows: a bounded sample of each stream's points and centers."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Floats, Ints
from coca_stream.files.points import Points
from coca_stream.offline.plots.moment import BusiestMoment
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


@dataclass
class Scene:
    """The first few streams to have a point."""

    presets: list[OpenedPreset]
    panels: dict[str, Panel] = field(default_factory=dict)
    settings: ModelSettings | None = None
    _moments: dict[str, BusiestMoment] = field(default_factory=dict)

    def add(self, points: Points, outcomes: Outcomes, clock: Ints | None = None) -> None:
        """A stream whose points leave is shown at its busiest, by the `clock` at each row."""
        shown = (outcomes.center >= 0) & ~outcomes.repeat
        shown[[row for row, it in outcomes.rejections.items() if it.reason in UNPLACED]] = True
        rows_of: dict[str, list[int]] = {}
        for row in np.flatnonzero(shown).tolist():
            rows_of.setdefault(points.streams[row], []).append(row)
        for stream, rows in rows_of.items():
            if stream not in self.panels and len(self.panels) == MAX_PANELS:
                continue
            dimensions = int(points.starts[rows[0] + 1] - points.starts[rows[0]])
            panel = self.panels.get(stream) or self._open(stream, dimensions)
            coordinates = points.coordinates[points.starts[rows, None] + np.arange(dimensions)]
            centers, opened = outcomes.center[rows], outcomes.opened[rows] > 0
            if (moment := self._moments.get(stream)) and clock is not None:
                if seen := moment.add(np.array(rows), coordinates, points.weights, clock, outcomes):
                    self.panels[stream] = Panel(_sample(*seen.points), _sample(*seen.centers), seen.time)
            else:
                panel.points.add(coordinates, centers)
                panel.centers.add(coordinates[opened], centers[opened])
        for moment in self._moments.values():
            moment.drop_closed(outcomes)

    def _open(self, stream: str, dimensions: int) -> Panel:
        panel = self.panels[stream] = Panel(Sample(dimensions), Sample(dimensions))
        sites = [it for it in self.presets if it.stream == stream]
        coordinates = np.array([site.preset.coordinates for site in sites]).reshape(-1, dimensions)
        ids = np.array([site.center for site in sites], np.int64)
        panel.centers.add(coordinates, ids)
        if self.settings and (hold := self.settings.for_stream(stream).hold_ms):
            self._moments[stream] = BusiestMoment(hold, coordinates, ids)
        return panel


def _sample(coordinates: Floats, centers: Ints) -> Sample:
    sample = Sample(coordinates.shape[1])
    sample.add(coordinates, centers)
    return sample
