import copy
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from coca_stream import Clusterer
from coca_stream.clustering.settings import ClusterSettings

POINTS = np.random.default_rng(0).normal(size=(600, 2))


def distance(a, b, **settings):
    site = {"id": "site", "coordinates": a}
    return Clusterer(k=1, capacity=9, centers=[site], max_centers=1, **settings).assign(b).distance


def test_assign_many_is_assign_in_a_loop():
    weights = np.random.default_rng(1).integers(1, 5, len(POINTS))
    model = Clusterer(k=3, capacity=20)
    singly = [model.assign(point, weight) for point, weight in zip(POINTS, weights, strict=True)]
    assert [type(value) for value in singly[0]] == [int, bool, float]
    together = Clusterer(k=3, capacity=20).assign_many(np.asfortranarray(POINTS), weights.astype(float))
    assert singly == list(zip(*together, strict=True))


@pytest.mark.parametrize("clone", [lambda model: pickle.loads(pickle.dumps(model)), copy.copy, copy.deepcopy])
@pytest.mark.parametrize("seen", [0, 3, 300])
def test_a_saved_model_goes_on_as_the_original(clone, seen):
    model = Clusterer(k=3, capacity=20, stream="north")
    model.assign_many(POINTS[:seen])
    other = clone(model)
    np.testing.assert_equal(other.assign_many(POINTS[seen:]), model.assign_many(POINTS[seen:]))
    assert other.totals == model.totals


def test_totals_and_open_centers():
    model = Clusterer(k=2, capacity=2, max_centers=2)
    assert (model.totals.points, model.dimensions, len(model.open_centers()[1])) == (0, None, 0)
    model.assign_many([[0, 0], [9, 9], [3, 4]])
    assert model.totals == (3, 3, 2, 1, 4, 5.0, 25.0)
    assert [part.tolist() for part in model.open_centers()] == [[1], [[9, 9]], [1]]
    assert repr(model) == "Clusterer(k=2, capacity=2, max_centers=2)"


def test_sites_of_6_4_and_4_take_exactly_14_points():
    sites = [
        {"id": "a", "coordinates": [0, 0], "capacity": 6},
        *({"id": name, "coordinates": [5, 5]} for name in "bc"),
    ]
    placed = Clusterer(k=3, capacity=4, centers=sites, max_centers=3).assign_many(np.full((16, 2), 4.0))
    assert placed.center.tolist() == [1] * 4 + [2] * 4 + [0] * 6 + [-1] * 2
    assert not placed.opened.any()
    assert np.isnan(placed.distance).tolist() == [False] * 14 + [True] * 2


def test_a_point_heavier_than_capacity_fits_only_a_larger_site():
    with pytest.warns(UserWarning, match="max_centers"):
        model = Clusterer(k=1, capacity=2, centers=[{"id": "depot", "coordinates": [0], "capacity": 9}])
    assert [model.assign([7], 5).center, model.assign([7], 5).center, model.assign([7], 2).center] == [
        0,
        -1,
        1,
    ]


@pytest.mark.parametrize(
    ("a", "b", "settings", "expected"),
    [
        ([1, 1], [4, 5], {}, 5),
        ([1, 1], [4, 5], {"objective": "kmedian"}, 5),
        ([1, 1], [4, -3], {"metric": "manhattan"}, 7),
        ([0, 0], [4, 9], {"metric": "minkowski", "p": 0.5}, 25),
        ([0, 0], [3e99, 4e99], {"metric": "minkowski", "p": 1e300}, 4e99),
        ([0, 0], [3e-200, 3e-200], {"metric": "minkowski", "p": 3}, 3e-200 * 2 ** (1 / 3)),
        ([51.5074, -0.1278], [48.8566, 2.3522], {"metric": "haversine"}, 343.557),
        ([0, 179.5], [0, -179.5], {"metric": "haversine"}, 111.195),
        ([0, 359.5], [0, 0.5], {"metric": "haversine"}, 111.195),
        ([10, 180], [10, -180], {"metric": "haversine"}, 0),
        ([90, 0], [90, 123], {"metric": "haversine"}, 0),
        ([-30, 20], [30, -160], {"metric": "haversine"}, math.pi * 6371.0088),
        ([40, -74], [40.000001, -74], {"metric": "haversine"}, 111.195e-6),
    ],
)
def test_distances(a, b, settings, expected):
    assert distance(a, b, **settings) == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("point", "weight", "message"),
    [
        ([math.nan, 0], 1, "coordinate 1 is nan"),
        ([0, -math.inf], 1, "coordinate 2 is -inf"),
        ([0, 1.0000000000000002e100], 1, "past ±1e"),
        ([0, 10**400], 1, "real numbers"),
        ([0, None], 1, "nan"),
        (["1", "2"], 1, "real numbers"),
        ([0, 1j], 1, "real numbers"),
        ([0, {}], 1, "real numbers"),
        ([0, [1, 2]], 1, "real numbers"),
        ([[0, 1], [2, 3]], 1, "shape|rows of one length"),
        (5.0, 1, "shape|rows of one length"),
        ([], 1, "not 0|rows of one length"),
        ([0, 0], 0, "min_weight is 1"),
        ([0, 0], 21, "more than 20"),
        ([0, 0], 1.5, "whole number"),
        ([0, 0], math.nan, "whole number"),
        ([0, 0], 2**70, "whole number"),
        ([0, 0], "1", "real numbers"),
    ],
)
@pytest.mark.parametrize("seen", [0, 50])
def test_bad_input_raises_and_changes_nothing(point, weight, message, seen):
    model = Clusterer(k=3, capacity=20)
    model.assign_many(POINTS[:seen])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.assign(point, weight)
    with pytest.raises(ValueError, match=message):
        model.assign_many([[1, 1], point], [1, weight])
    assert pickle.dumps(model) == before


def test_errors_name_the_row_and_the_cause():
    model = Clusterer(k=3, capacity=20, metric="haversine")
    with pytest.raises(ValueError, match=r"row 1: the latitude is -122\.4.*may be swapped"):
        model.assign_many([[90, 0], [-122.4, 37.8]])
    with pytest.raises(ValueError, match="have 2 coordinates, not 3"):
        model.assign([1, 2, 3])
    with pytest.raises(ValueError, match="each of 2 points"):
        model.assign_many([[1, 2], [3, 4]], [1])
    with pytest.raises(ValueError, match="none missing"):
        model.assign(np.ma.array([1.0, 2.0], mask=[0, 1]))


def test_values_at_the_limits():
    model = Clusterer(k=100_000, capacity=2**53)
    with pytest.raises(ValueError, match="not 4,097"):
        model.assign(np.zeros(4097))
    with pytest.raises(ValueError, match="weight"):
        model.assign_many(np.zeros((1, 4096)), [2**53 + 1])
    assert model.assign(np.full(4096, 1e100), 2**53).opened
    assert model.assign_many(np.random.default_rng(0).choice([-1e100, 1e100], (40, 4096))).opened.all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"k": 0}, "k: "),
        ({"k": 100_001}, "k: "),
        ({"capacity": 2**53 + 1}, "capacity: "),
        ({"capacity": True}, "capacity: should be a number"),
        ({"alfa": 2}, r"alfa: no such setting \(did you mean alpha"),
        ({"algorithm": "csca"}, "expected_points: csca needs it"),
        ({"metric": "minkowski"}, "p: "),
        ({"p": 3}, "p: "),
        ({"metric": "haversine", "dimensions": 3}, "dimensions: "),
        ({"min_weight": 6}, "min_weight: "),
        ({"cluster_probabilities": [1]}, "but k is 2"),
        ({"cluster_probabilities": [0.5, 0.1]}, "add up to 0.6"),
        ({"cluster_probabilities": [1, 1e-300]}, "cluster_probabilities.1: "),
        ({"centers": [{"id": "a", "coordinates": [0]}] * 2}, "given twice"),
        ({"centers": [{"id": "a", "coordinates": [0]}], "dimensions": 2}, "1 coordinates, not 2"),
        ({"centers": [{"id": "a", "coordinates": [91, 0]}], "metric": "haversine"}, "swapped"),
        ({"centers": [{"id": name, "coordinates": [0]} for name in "ab"], "max_centers": 1}, "max_centers: "),
        ({"stream": 5}, "stream: "),
    ],
)
def test_a_bad_setting_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        Clusterer(**{"k": 2, "capacity": 5} | given)


def test_keywords_override_ready_made_settings():
    settings = ClusterSettings(k=2, capacity=5, seed=3)
    assert Clusterer(settings).settings is settings
    assert Clusterer(settings, k=4).settings == ClusterSettings(k=4, capacity=5, seed=3)


def test_imports_are_light():
    program = """
import sys
import coca_stream.clustering.problems, coca_stream.clustering.settings, coca_stream.clustering.state
assert "numba" not in sys.modules
from coca_stream import Clusterer
assert not {"confluent_kafka", "fastavro"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
