"""Gives a file's points the decisions that a service with one partition would, and keeps the totals."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from coca_stream.clustering.problems import Problem
from coca_stream.files.points import Points
from coca_stream.partition.decider import Decider, Outcomes
from coca_stream.settings import ModelSettings
from coca_stream.wire.batch import PointBatch, Texts


@dataclass(frozen=True)
class ReplayTotals:
    """Totals over all streams. Distances are over the points that were assigned, repeats aside."""

    points: int
    streams: int
    centers: int
    fill: float
    mean_distance: float
    rms_distance: float
    max_distance: float
    repeats: int
    rejected: int


def as_batch(points: Points) -> PointBatch:
    ids, streams, valid = Texts.of(points.ids), Texts.of(points.streams), np.ones(len(points), np.bool_)
    return PointBatch(ids, streams, points.starts, points.coordinates, points.weights, valid, {})


class Replay:
    def __init__(self, settings: ModelSettings) -> None:
        self.decider = Decider(settings)
        self._rejections: Counter[str] = Counter()
        self._first_rejections: dict[str, tuple[int, str]] = {}  # by reason: the line, and the message
        self.moved = 0  # repeats with other coordinates than at first
        self._repeats = 0
        self._squares = 0.0
        self._farthest = 0.0

    def decide(self, points: Points, batch: PointBatch | None = None) -> Outcomes:
        """`batch` is `as_batch(points)`, for a caller that replays the same points many times."""
        outcomes = self.decider.decide(as_batch(points) if batch is None else batch)
        for row, rejection in sorted(outcomes.rejections.items()):
            self._rejections[rejection.reason] += 1
            self._first_rejections.setdefault(rejection.reason, (points.lines[row], rejection.message))
        self._repeats += int(outcomes.repeat.sum())
        self.moved += int(outcomes.moved.sum())
        distances = outcomes.distance[(outcomes.center >= 0) & ~outcomes.repeat]
        self._squares += float(np.square(distances).sum())
        self._farthest = float(distances.max(initial=self._farthest))
        return outcomes

    @property
    def invalid(self) -> int:
        """The points that were rejected for a fault of their own, and not for want of room."""
        return self._rejections.total() - self._rejections[Problem.NO_CAPACITY.reason]

    def rejection_lines(self, unit: str) -> list[str]:
        """A sentence for each reason. `unit` is what the file is counted in: lines or records."""
        return [
            f"Rejected as {reason}: {self._rejections[reason]:,}. The first is at {unit} {line}: {message}."
            for reason, (line, message) in self._first_rejections.items()
        ]

    def outgrown(self) -> list[str]:
        return [self.decider.streams.names[slot] for slot in self.decider.engine.outgrown()]

    def summary(self) -> ReplayTotals:
        totals = self.decider.engine.totals()
        points = int(totals.points.sum())
        return ReplayTotals(
            points=points,
            streams=int(np.count_nonzero(totals.points)),
            centers=int(totals.centers.sum()),
            fill=float(totals.weight.sum(dtype=float) / max(1.0, totals.capacity.sum(dtype=float))),
            mean_distance=float(totals.distance_sum.sum()) / max(1, points),
            rms_distance=math.sqrt(self._squares / max(1, points)),
            max_distance=self._farthest,
            repeats=self._repeats,
            rejected=self._rejections.total(),
        )
