import math

import numpy as np
import pytest

from coca_stream.clustering.cap import cap
from coca_stream.clustering.reference import locate, measure
from coca_stream.clustering.settings import ClusterSettings
from tests.clustering.cases import METRICS

POINTS = np.random.default_rng(0).normal(size=(300, 2))


def plain_rounds(points, centers, capacity, objective, rounds):
    """The cost of each round of CAP from these centers."""
    for _ in range(rounds):
        room, labels, cost = np.full(len(centers), capacity), [], 0.0
        for point in points:
            squares = np.where(room > 0, ((centers - point) ** 2).sum(axis=1), np.inf)
            labels.append(squares.argmin())
            room[labels[-1]] -= 1
            cost += squares.min() if objective == "kmeans" else math.sqrt(squares.min())
        yield cost
        middle = np.mean if objective == "kmeans" else np.median
        groups = (points[np.equal(labels, center)] for center in range(len(centers)))
        centers = np.array(
            [middle(group, axis=0) if len(group) else old for group, old in zip(groups, centers, strict=True)]
        )


@pytest.mark.parametrize("objective", ["kmeans", "kmedian"])
@pytest.mark.parametrize(("k", "capacity"), [(5, 60), (40, 10), (3, 300)])
def test_agrees_with_a_plain_loop(objective, k, capacity):
    seeds = cap(POINTS, k, capacity, objective=objective, rounds=1).centers
    assert len({tuple(seed) for seed in seeds} & {tuple(point) for point in POINTS}) == k
    expected = min(plain_rounds(POINTS, seeds, capacity, objective, 6))
    assert cap(POINTS, k, capacity, objective=objective, rounds=6).cost == pytest.approx(expected)


@pytest.mark.parametrize("metric", METRICS, ids=str)
def test_the_cost_is_that_of_the_labels_and_no_center_overflows(metric):
    weights = np.random.default_rng(1).integers(1, 9, len(POINTS))
    found = cap(POINTS, 20, 75, weights=weights, **metric)
    assert np.bincount(found.labels, weights).max() <= 75
    settings = ClusterSettings(k=1, capacity=1, **metric)
    pairs = zip(POINTS.tolist(), found.centers[found.labels].tolist(), strict=True)
    costs = (
        measure(settings, locate(settings, point), locate(settings, center))[2] for point, center in pairs
    )
    assert found.cost == pytest.approx(sum(costs))


def test_finds_separate_clusters_across_the_date_line():
    found = cap([[0, 179], [10, 0], [0, -179], [12, 0]], 2, metric="haversine")
    assert np.abs(found.centers[found.labels]) == pytest.approx(np.array([[0, 180], [11, 0]] * 2))


@pytest.mark.parametrize("k", [1, 17, 3000])
def test_equal_points_are_shared_out(k):
    found = cap(np.ones((3000, 3)), k)
    assert (found.cost, np.bincount(found.labels).max()) == (0, math.ceil(3000 / k))


@pytest.mark.parametrize(
    ("points", "given", "message"),
    [
        ([[0]], {}, "at least as many points"),
        ([], {}, "at least as many points"),
        ([[0], [np.nan]], {}, "row 1: coordinate 1 is nan"),
        ([[0], [1], [2]], {"capacity": 1}, "no way to fit a weight of 3"),
        ([[0], [1]], {"capacity": 3, "weights": [1, 4]}, "row 1: the weight is 4"),
        ([[0, 0], [91, 0]], {"metric": "haversine"}, "row 1: the latitude"),
        ([[0], [1]], {"k": 0}, "k: "),
        ([[0], [1]], {"rounds": 0}, "rounds: "),
    ],
)
def test_bad_input_is_named(points, given, message):
    with pytest.raises(ValueError, match=message):
        cap(points, **{"k": 2} | given)
