"""Gives a file's points the decisions that a service with one partition would, and keeps the totals."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from coca_stream.clustering.problems import Problem
from coca_stream.clustering.state import Ints
from coca_stream.errors import SettingsError
from coca_stream.files.points import Points
from coca_stream.files.table import ReadOptions
from coca_stream.offline.centers import CenterTable
from coca_stream.offline.occupancy import Occupancy, Peak
from coca_stream.partition.decider import Decider, Outcomes
from coca_stream.partition.reasons import PartitionReason
from coca_stream.settings import ModelSettings
from coca_stream.settings.advice import outgrows
from coca_stream.wire.batch import PointBatch, Texts

# The reasons for which a sound point gets no center.
UNPLACED = (Problem.NO_CAPACITY.reason, Problem.TOO_FAR.reason, PartitionReason.TOO_MANY_HELD.value)


@dataclass(frozen=True)
class ReplayTotals:
    """Totals over all streams. Distances are over the points that were assigned, repeats aside.

    Earlier files count only in `streams`, `centers` and `fill`.
    """

    points: int
    streams: int
    centers: int
    fill: float
    mean_distance: float
    rms_distance: float
    max_distance: float
    repeats: int
    rejected: int
    peak: Peak | None = None  # where points leave; `fill` is then that of the peak

    @property
    def most_centers(self) -> int:
        """That were open at once."""
        return self.peak.centers if self.peak else self.centers


def require_times(settings: ModelSettings, reading: ReadOptions) -> None:
    if settings.keeps_time and reading.time_column is None:
        raise SettingsError(
            "hold_for: a file's points leave by their own times, so name the column that has them, "
            "with --time-column"
        )


def as_batch(points: Points) -> PointBatch:
    ids, streams, valid = Texts.of(points.ids), Texts.of(points.streams), np.ones(len(points), np.bool_)
    return PointBatch(
        ids, streams, points.starts, points.coordinates, points.weights, valid, {}, times=points.times
    )


class Replay:
    """It keeps `centers` up to date. With the `decider` that opened them, it goes on after earlier files."""

    def __init__(
        self, settings: ModelSettings, centers: CenterTable | None = None, decider: Decider | None = None
    ) -> None:
        self.decider, self._centers = decider or Decider(settings), centers
        self.decider.weighs_repeats = True
        before = self.decider.engine.totals()
        self.points_before, self._distance_before = int(before.points.sum()), before.distance_sum.sum()
        self.held_before = len(self.decider.held)
        self._rejections: Counter[str] = Counter()
        self._first_rejections: dict[str, tuple[int, str]] = {}  # by reason: the line, and the message
        self.moved = 0  # repeats with other coordinates or another weight than at first
        self._repeats = 0
        self._squares = 0.0
        self._farthest = 0.0
        capacities, weight = [preset.capacity for preset in self.decider.opened_presets], 0
        if centers is not None:
            centers.add_presets(self.decider.opened_presets)
            live = centers.rows[~centers.rows["closed"]]
            capacities, weight = live["capacity"].tolist(), sum(live["load"].tolist())
        self.occupancy = Occupancy(capacities, weight) if settings.keeps_time else None
        # At each row of the last batch, where points leave.
        self.clock: Ints = np.array([max(0, self.decider.clock)])
        self._late, self._first_late = 0, 0  # rows out of time order, and the line of the first

    def decide(self, points: Points, batch: PointBatch | None = None) -> Outcomes:
        """`batch` is `as_batch(points)`, for a caller that replays the same points many times."""
        outcomes = self.decider.decide(as_batch(points) if batch is None else batch)
        if self._centers is not None:
            self._centers.add(points, outcomes)
        for row, rejection in sorted(outcomes.rejections.items()):
            self._rejections[rejection.reason] += 1
            self._first_rejections.setdefault(rejection.reason, (points.lines[row], rejection.message))
        self._repeats += int(outcomes.repeat.sum())
        self.moved += int(outcomes.moved.sum())
        distances = outcomes.distance[outcomes.placed]
        self._squares += float(np.square(distances).sum())
        self._farthest = float(distances.max(initial=self._farthest))
        if self.occupancy and points.times is not None and len(points):
            self.clock = np.maximum.accumulate(np.maximum(points.times, self.clock[-1]))
            late = np.flatnonzero(points.times < self.clock)
            if len(late) and not self._late:
                self._first_late = points.lines[late[0]]
            self._late += len(late)
            self.occupancy.add(self.clock, points.weights, outcomes)
            self.decider.held.take_left()  # or they would be kept for a checkpoint
        return outcomes

    @property
    def invalid(self) -> int:
        """The points that were rejected for a fault of their own, and not for want of room."""
        return self._rejections.total() - sum(self._rejections[reason] for reason in UNPLACED)

    def rejection_lines(self, unit: str) -> list[str]:
        """A sentence for each reason. `unit` is what the file is counted in: lines or records."""
        return [
            f"Rejected as {reason}: {self._rejections[reason]:,}. The first is at {unit} {line}: {message}."
            for reason, (line, message) in self._first_rejections.items()
        ]

    def order_lines(self, unit: str) -> list[str]:
        if not self._late:
            return []
        return [
            f"warning: rows out of time order: {self._late:,}. The first is at {unit} {self._first_late}. "
            "As in the service, each is held from the latest time before it. Sort the file to avoid that."
        ]

    def outgrown(self) -> list[str]:
        """The streams whose held weight is past k × capacity; for a single stream, also at its peak."""
        names = self.decider.streams.names
        if self.occupancy and len(names) == 1:
            own = self.decider.settings.for_stream(names[0])
            return names[:1] if outgrows(own, self.occupancy.peak.weight) else []
        return self.decider.outgrown()

    def idle_sites(self) -> list[str]:
        """The streams that have presets, and have never taken a point."""
        points, slots = self.decider.engine.totals().points, self.decider.streams.slots
        named = self.decider.settings.named_streams
        return [name for name, own in named.items() if own.centers and not points[slots[name]]]

    def summary(self) -> ReplayTotals:
        totals = self.decider.engine.totals()
        points = int(totals.points.sum()) - self.points_before
        peak = self.occupancy.peak if self.occupancy else None
        weight, capacity = totals.weight.sum(dtype=float), totals.capacity.sum(dtype=float)
        return ReplayTotals(
            points=points,
            streams=int(np.count_nonzero(totals.points)),
            centers=int(totals.centers.sum()),
            fill=peak.weight / max(1, peak.capacity) if peak else float(weight / max(1.0, capacity)),
            mean_distance=float(totals.distance_sum.sum() - self._distance_before) / max(1, points),
            rms_distance=math.sqrt(self._squares / max(1, points)),
            max_distance=self._farthest,
            repeats=self._repeats,
            rejected=self._rejections.total(),
            peak=peak,
        )
