"""How much a replay holds as time passes, where points leave."""

from dataclasses import dataclass

import numpy as np

from coca_stream.clustering.state import Floats, Ints
from coca_stream.partition.outcomes import Outcomes
from coca_stream.wire.events import ChangeKind

_MOST_STEPS = 2000


@dataclass(frozen=True)
class Peak:
    """Over all streams. `time` and `capacity` are those of the first moment at which `weight` was held."""

    weight: int = 0
    time: int = 0
    capacity: int = 0
    centers: int = 0  # the most that were open at once, at whatever moment


class Occupancy:
    """Its timeline has the greatest values of each step, and the steps lengthen to keep it short."""

    def __init__(self, capacities: list[int], weight: int = 0) -> None:
        """At the start, the open centers have these capacities, and hold this weight."""
        self.peak = Peak(capacity=sum(capacities), centers=len(capacities))
        self.expired = 0
        self.times: Ints = np.zeros(0, np.int64)
        self.levels: Floats = np.zeros((0, 2))  # the weight held, and the capacity of the open centers
        self._now = np.array([weight, self.peak.capacity, self.peak.centers], np.float64)
        self._step = 1

    def add(self, clock: Ints, weights: Ints, outcomes: Outcomes) -> None:
        """`clock` is the time at each row."""
        new, opened = outcomes.placed, outcomes.opened > 0
        moves = np.column_stack((weights * new, outcomes.capacity * opened, opened)).astype(np.float64)
        if outcomes.changes is not None:
            changes = outcomes.changes.rows
            closed = changes["kind"] == ChangeKind.CLOSED
            gone = np.column_stack((changes["weight"], changes["capacity"] * closed, closed))
            np.subtract.at(moves, changes["row"], gone)
            self.expired += int(np.count_nonzero(changes["kind"] == ChangeKind.EXPIRED))
        levels = self._now + moves.cumsum(axis=0)
        self._now, top, peak = levels[-1], int(levels[:, 0].argmax()), self.peak
        if levels[top, 0] > peak.weight:
            peak = Peak(int(levels[top, 0]), int(clock[top]), int(levels[top, 1]))
        centers = max(self.peak.centers, int(levels[:, 2].max()))
        self.peak = Peak(peak.weight, peak.time, peak.capacity, centers)
        self._extend(np.concatenate((self.times, clock)), np.concatenate((self.levels, levels[:, :2])))

    def _extend(self, times: Ints, levels: Floats) -> None:
        while (times[-1] - times[0]) // self._step >= _MOST_STEPS:
            self._step *= 2
        firsts = np.flatnonzero(np.diff(times // self._step, prepend=-1))
        self.times, self.levels = times[firsts], np.maximum.reduceat(levels, firsts)


def held_at_once(clock: Ints, weights: Ints, hold: int) -> tuple[Floats, Ints]:
    """For each point: the weight held once it has come, and the first point that is still held then."""
    firsts = np.searchsorted(clock, clock - hold, "right")
    sums = np.concatenate(([0], weights.cumsum(dtype=np.float64)))
    return sums[1:] - sums[firsts], firsts
