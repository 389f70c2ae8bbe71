"""Generated streams, and the checks that need no second implementation of a rule."""

from dataclasses import astuple, dataclass, field

import numpy as np
from hypothesis import strategies as st

from coca_stream.clustering.engine import Engine
from coca_stream.clustering.problems import max_weight
from coca_stream.clustering.reference import locate, measure
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import (
    LIFE,
    STREAM_LIFE,
    CenterRows,
    Changes,
    Decisions,
    LoadRows,
    Opening,
    StreamRows,
    starts_of,
)

SHAPES = {
    "normal": lambda random, size: random.normal(size=size),
    "grid": lambda random, size: random.integers(0, 5, size).astype(float),  # many ties and repeats
    "sorted": lambda random, size: np.sort(random.random(size), axis=0),
    "heavy": lambda random, size: random.standard_cauchy(size) ** 3,
    "offset": lambda random, size: 1e9 + random.normal(size=size) * 1e-5,
    "huge": lambda random, size: random.choice([-1e100, 1e100], size) * random.random(size).round(1),
    "subnormal": lambda random, size: random.integers(-9, 9, size) * 5e-324,
    "any scale": lambda random, size: (
        random.normal(size=size) * 10.0 ** random.integers(-200, 99, (size[0], 1))
    ),
}
METRICS = [
    {"metric": "euclidean"},
    {"metric": "manhattan"},
    {"metric": "haversine"},
    *({"metric": "minkowski", "p": p} for p in (0.5, 3, 1e6)),
]


def settings_for(algorithm, **given):
    needed = {"expected_points": 300, "cost_lower_bound": 5.0} if algorithm == "csca" else {}
    return ClusterSettings(algorithm=algorithm, **needed | given)


def draw_points(shape, random, count, dimensions, metric):
    points = SHAPES[shape](random, (count, 2 if metric == "haversine" else dimensions))
    if metric == "haversine":
        points[:, 0] = np.clip(points[:, 0] * 30, -90, 90)
    return points


@dataclass
class Case:
    settings: ClusterSettings
    points: np.ndarray = field(repr=False)
    weights: np.ndarray = field(default=None, repr=False)
    name: str = "default"

    def __post_init__(self):
        self.points = np.asarray(self.points, float)
        self.weights = np.ones(len(self.points), int) if self.weights is None else np.asarray(self.weights)

    def add_to(self, engine, presets=True):
        slot = engine.add_stream(self.name, self.settings, self.points.shape[1])
        for preset in self.settings.centers if presets else ():
            engine.open_preset(slot, preset.coordinates, self.settings.capacity_of(preset))
        return engine

    def batch(self, first=0, last=None):
        points = self.points[first:last]
        starts = np.arange(len(points) + 1) * points.shape[1]
        return np.zeros(len(points), np.int32), starts, points.ravel(), self.weights[first:last]

    def run(self):
        engine = self.add_to(Engine())
        assert not engine.check(*self.batch()).any()
        return engine, engine.assign(*self.batch())


@st.composite
def cases(draw, algorithm, most_points=200):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape, metric = draw(st.sampled_from(sorted(SHAPES))), draw(st.sampled_from(METRICS))
    count, sites = (
        draw(st.sampled_from([1, 12, most_points, most_points])),
        draw(st.sampled_from([0, 0, 3, 20])),
    )
    points = draw_points(shape, random, count + sites, draw(st.integers(1, 4)), metric["metric"])
    capacity = draw(st.sampled_from([7, 1, 2, 30, 1000, 2**53]))
    min_weight = min(capacity, draw(st.sampled_from([1, 1, 2, 5])))
    settings = settings_for(
        algorithm,
        k=draw(st.sampled_from([3, 1, 2, 8])),
        capacity=capacity,
        min_weight=min_weight,
        alpha=draw(st.sampled_from([1, 2.5])),
        objective=draw(st.sampled_from(["kmeans", "kmedian"])),
        max_centers=draw(st.sampled_from([None, None, sites + 2, sites + 40])),
        seed=draw(st.integers(0, 3)),
        centers=[
            {"id": f"site {number}", "coordinates": place, "capacity": [None, 5, 40][number % 3]}
            for number, place in enumerate(points[count:].tolist())
        ],
        **metric,
    )
    heaviest = draw(st.sampled_from([min_weight, min(capacity, min_weight + 3), max_weight(settings)]))
    return Case(settings, points[:count], random.integers(min_weight, heaviest + 1, count))


def interleaved(streams, size):
    """Batches of all the streams' points, and of a few rows that are to be skipped."""
    counts = [5, *(len(case.points) for case in streams)]
    slots = np.random.default_rng(0).permutation(np.repeat(range(-1, len(streams)), counts))
    queues = [zip(case.points, case.weights, strict=True) for case in streams]
    points, weights = zip(*(next(queues[slot]) if slot >= 0 else ((), 0) for slot in slots), strict=True)
    for first in range(0, len(slots), size):
        part = slice(first, first + size)
        starts = starts_of(np.array([len(point) for point in points[part]]))
        yield slots[part], starts, np.concatenate(points[part]), weights[part]


def joined(parts):
    return Decisions(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


def assert_same(found, expected):
    """Two dataclasses of arrays are equal, NaN included."""
    np.testing.assert_equal(astuple(found), astuple(expected))


def _keys(settings, point, places):
    if settings.p is not None:
        return np.array([measure(settings, point, place)[0] for place in places.tolist()])
    gaps = np.abs(places - point)
    return np.cumsum(gaps if settings.metric == "manhattan" else gaps * gaps, axis=1)[:, -1]


def audit(case, decisions):
    """Replay the decisions by brute force, against all that holds for every rule."""
    settings, presets = case.settings, case.settings.centers
    points = [locate(settings, point) for point in case.points.tolist()]
    places = np.zeros((len(presets) + len(points), len(points[0])))
    room, count = np.zeros(len(places), int), len(presets)
    for number, preset in enumerate(presets):
        places[number], room[number] = locate(settings, preset.coordinates), settings.capacity_of(preset)
    rows = zip(
        points, case.weights.tolist(), *(column.tolist() for column in astuple(decisions)), strict=True
    )
    for point, weight, center, opened, distance, remaining, capacity in rows:
        vacant = np.flatnonzero(room[:count] >= weight)
        keys = _keys(settings, point, places[vacant])
        may_open = count < (settings.max_centers or np.inf) and weight <= settings.capacity
        if center == -1:
            assert (len(vacant), may_open, opened, np.isnan(distance)) == (0, False, 0, True)
            continue
        if opened:
            assert (center, may_open, distance, capacity) == (count, True, 0, settings.capacity)
            assert keys.all(), "a point that lies on a center with room must join it"
            assert opened in (Opening.INITIAL, Opening.SAMPLED if len(vacant) else Opening.FORCED)
            places[count], room[count], count = point, capacity, count + 1
        else:
            assert (center, capacity) == (vacant[keys.argmin()], 0)
            assert distance == measure(settings, point, places[center].tolist())[1] < np.inf
        room[center] -= weight
        assert remaining == (room[center] if room[center] >= settings.min_weight else 0)


class Saved:
    """What a checkpoint keeps: the latest row of each stream and of each center."""

    def __init__(self):
        self.streams, self.centers = {}, {}
        self.stream_lives, self.lives = None, {}

    def apply(self, changes):
        streams, centers, loads = changes.streams, changes.centers, changes.loads
        listed = np.concatenate([centers.center, loads.center, changes.closed])
        assert len(set(listed)) == len(listed)
        for row, stream in enumerate(streams.stream):
            self.streams[stream] = streams.words[streams.starts[row] : streams.starts[row + 1]]
        for row, center in enumerate(centers.center):
            place = centers.coordinates[centers.starts[row] : centers.starts[row + 1]]
            self.centers[center] = [centers.stream[row], centers.remaining[row], centers.tally[row], place]
        for center, remaining, tally in zip(loads.center, loads.remaining, loads.tally, strict=True):
            self.centers[center][1:3] = remaining, tally
        for center in changes.closed:
            del self.centers[center]
        if streams.life is not None:
            self.stream_lives = (self.stream_lives or {}) | dict(
                zip(streams.stream, streams.life, strict=True)
            )
            for rows in (centers, loads):
                self.lives.update(zip(rows.center, rows.life, strict=True))

    def state(self):
        def flat(rows, dtype):
            return starts_of(np.array([len(row) for row in rows], int)), np.concatenate(
                [np.zeros(0, dtype), *rows]
            )

        slots, ids, none = sorted(self.streams), sorted(self.centers), np.zeros(0, int)
        stream, remaining, tally, places = ([self.centers[each][part] for each in ids] for part in range(4))

        def lives(known, keys, dtype):
            if self.stream_lives is None:
                return None
            return np.array([known[key].item() if key in known else (0,) * len(dtype) for key in keys], dtype)

        columns = (
            np.array(ids, int),
            np.array(stream, np.int32),
            np.array(remaining, int),
            np.array(tally, float),
        )
        return Changes(
            StreamRows(
                np.array(slots, np.int32),
                *flat([self.streams[slot] for slot in slots], int),
                lives(self.stream_lives, slots, STREAM_LIFE),
            ),
            CenterRows(*columns, *flat(places, float), lives(self.lives, ids, LIFE)),
            LoadRows(none, none, np.zeros(0), lives({}, [], LIFE)),
            none,
        )
