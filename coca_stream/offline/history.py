"""The points of a file that a service would place, by stream and in their order, held in memory."""

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from coca_stream.clustering.state import Floats, Ints
from coca_stream.files.points import Points
from coca_stream.offline.occupancy import held_at_once
from coca_stream.offline.planning import MAX_VALUES
from coca_stream.offline.replay import Replay


@dataclass(frozen=True)
class History:
    """One stream's points. `clock` never runs back, and is all 0 where the file has no times."""

    coordinates: Floats
    weights: Ints
    clock: Ints

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: slice | Ints) -> Self:
        return type(self)(self.coordinates[rows], self.weights[rows], self.clock[rows])

    def demand(self, hold_ms: int) -> int:
        """The most weight that is held at once, if each point is held that long, or for good with 0."""
        if hold_ms:
            return int(held_at_once(self.clock, self.weights, hold_ms)[0].max())
        return int(self.weights.sum(dtype=np.float64))

    def points(self, stream: str) -> Points:
        count, width = self.coordinates.shape
        ids, starts = list(map(str, range(count))), np.arange(count + 1) * width
        flat = self.coordinates.reshape(-1)
        return Points(ids, [stream] * count, starts, flat, self.weights, range(count), self.clock)


def latest(batches: Iterable[Points], sieve: Replay, most: int) -> tuple[dict[str, History], int]:
    """The last `most` points that the `sieve` assigns for the first time; and how many came before them."""
    kept: deque[tuple[Points, Ints]] = deque()
    count = values = passed = 0
    for points in batches:
        outcomes = sieve.decide(points)
        kept.append((points, np.flatnonzero((outcomes.center >= 0) & ~outcomes.repeat)))
        count, values = count + len(kept[-1][1]), values + len(points.coordinates)
        while len(kept) > 1 and (count - len(kept[0][1]) >= most or values > MAX_VALUES):
            old, rows = kept.popleft()
            count, values, passed = count - len(rows), values - len(old.coordinates), passed + len(rows)
    if (extra := count - most) > 0:
        kept[0], passed = (kept[0][0], kept[0][1][extra:]), passed + extra
    return _by_stream(kept), passed


def _by_stream(kept: Iterable[tuple[Points, Ints]]) -> dict[str, History]:
    parts: dict[str, list[tuple[Floats, Ints, Ints]]] = defaultdict(list)
    now = 0
    for points, sound in kept:
        if not len(sound):
            continue
        times = np.zeros(len(points), np.int64) if points.times is None else points.times
        clock = np.maximum.accumulate(np.maximum(times, now))
        now = clock[-1]
        rows_of = defaultdict(list)
        for row in sound.tolist():
            rows_of[points.streams[row]].append(row)
        for stream, rows in rows_of.items():
            axes = np.arange(points.starts[rows[0] + 1] - points.starts[rows[0]])
            coordinates = points.coordinates[points.starts[rows][:, None] + axes]
            parts[stream].append((coordinates, points.weights[rows], clock[rows]))
    return {stream: History(*map(np.concatenate, zip(*own, strict=True))) for stream, own in parts.items()}
