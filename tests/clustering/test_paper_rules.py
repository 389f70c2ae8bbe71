import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream.clustering.cap import cap
from coca_stream.clustering.chance import chance_at, stream_key
from coca_stream.clustering.reference import Reference, chance
from coca_stream.clustering.rules import coca, estimates
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import COUNTERS, Opening
from tests.clustering.cases import Case, cases, settings_for

PAPER_RULES = ["coca", "csca", "coch", "lib", "lib-h"]
LINE = [[0.0], [1.0], [4.0]]  # nearest-neighbour costs 1, 1 and 9; the best two centers cost 0.5


def memory(algorithm, points, **given):
    """The rule's f, q and n after the points."""
    engine, _ = Case(settings_for(algorithm, **{"k": 2, "capacity": 100} | given), points).run()
    return engine.snapshot().streams.words[COUNTERS:].view(float).tolist()


@pytest.mark.parametrize("algorithm", PAPER_RULES)
@settings(max_examples=30)
@given(data=st.data())
def test_the_engine_agrees_with_the_reference(algorithm, data):
    case = data.draw(cases(algorithm, most_points=250))
    (engine, found), reference = case.run(), Reference(case.settings)
    expected = list(map(reference.assign, case.points.tolist(), case.weights.tolist()))
    np.testing.assert_array_equal(
        [found.center, found.opened, found.distance, found.remaining], np.transpose(expected)
    )
    started = [] if reference.initial_left else [reference.f, reference.q, reference.n]
    assert engine.snapshot().streams.words[COUNTERS:].view(float).tolist() == started


@pytest.mark.parametrize(
    ("algorithm", "given", "expected"),
    [
        ("coca", {}, [0.5 / (2 * math.log(3)), 3, 3]),
        ("coca", {"alpha": 2, "expected_points": 1000}, [0.5 * 2 / (2 * math.log(1000)), 3, 1000]),
        ("coca", {"expected_points": 1, "cost_lower_bound": 7}, [7 / (2 * math.log(2)), 3, 1]),
        ("coch", {}, [11 / 2, 0, 0]),
        ("lib", {}, [1 / 2, 3, 0]),
        ("lib-h", {}, [11 / 3, 3, 0]),
        ("lib-h", {"objective": "kmedian"}, [5 / 3, 3, 0]),
    ],
)
def test_the_first_round(algorithm, given, expected):
    assert memory(algorithm, LINE, **given) == pytest.approx(expected)
    assert memory(algorithm, LINE[:2], **given) == []
    assert memory(algorithm, [*LINE[:2], *LINE], capacity=1, **given) == pytest.approx(expected)


@pytest.mark.parametrize(("repeats", "initial"), [(0, 30), (4, 26), (10, 20), (11, 20), (50, 20)])
def test_coca_starts_after_h_k_points_of_which_2k_are_distinct(repeats, initial):
    points = np.concatenate([np.zeros(repeats), np.arange(initial)])[:, None]
    assert memory("coca", points[:-1], k=10) == []
    lower_bound = estimates.offline_cost(ClusterSettings(k=10, capacity=1), points[repeats:])
    assert memory("coca", points, k=10) == pytest.approx([lower_bound / (10 * math.log(30)), initial, 30])
    ending_on_repeats = [*points[repeats:], *points[:repeats]]
    assert memory("coca", ending_on_repeats, k=10)[:2] == memory("coca", points, k=10)[:2]


def test_csca_doubles_its_cost_after_a_round():
    # A round is 3 × 2 × (1 + ln 300) = 40.2 centers, and at capacity 1 every point opens one.
    first, points = 5 / (2 * math.log(300)), np.arange(41.0)[:, None]
    assert memory("csca", points[:40], capacity=1) == pytest.approx([first, 40, 300])
    assert memory("csca", points, capacity=1) == pytest.approx([2 * first, 0, 300])


def test_coca_doubles_its_guess_of_the_length():
    lengths = [memory("coca", np.arange(count)[:, None])[2] for count in (3, 4, 5, 6, 11, 12)]
    assert lengths == [3, 6, 6, 12, 12, 24]


def test_a_point_opens_with_probability_cost_over_f():
    known = {"expected_points": 3, "cost_lower_bound": 16 * math.log(3)}  # f = 16, against a cost of 4
    runs = (
        Case(settings_for("csca", k=1, capacity=9, seed=seed, **known), [[0], [2]]).run()
        for seed in range(600)
    )
    assert np.mean([decisions.opened[1] == Opening.SAMPLED for _, decisions in runs]) == pytest.approx(
        0.25, abs=0.05
    )


def test_the_random_numbers_are_splitmix64():
    assert chance(0, 0) == (0xE220A8397B1DCDAF >> 11) / 2**53
    key = stream_key(0, "default")
    assert key == 0x9D206D6B5F4A42F1  # stored checkpoints go on with these numbers
    assert [chance_at(np.uint64(key), at) for at in (0, 1, 2**40)] == [
        chance(key, at) for at in (0, 1, 2**40)
    ]


@pytest.mark.parametrize(("k", "expected"), [(1, 2), (2, 3), (10, 30), (30, 120), (1000, 7486)])
def test_h_k(k, expected):
    assert coca.initial_centers(ClusterSettings(k=k, capacity=1)) == expected
    assert (
        coca.initial_centers(ClusterSettings(k=k, capacity=1, cluster_probabilities=[1 / k] * k)) == expected
    )


@pytest.mark.parametrize("shares", [[0.9, 0.1], [0.5, 0.3, 0.15, 0.05], [0.7, 0.299993, 7e-6]])
def test_h_k_from_cluster_probabilities_is_the_sum_of_claim_1(shares):
    subsets = (subset for size in range(len(shares)) for subset in itertools.combinations(shares, size + 1))
    expected = math.ceil(sum((-1) ** (len(subset) - 1) / sum(subset) for subset in subsets))
    assert (
        coca.initial_centers(ClusterSettings(k=len(shares), capacity=1, cluster_probabilities=shares))
        == expected
    )


def test_estimates_from_blocks_are_close_to_those_from_all_points():
    points, given = np.random.default_rng(0).random((2500, 2)), ClusterSettings(k=400, capacity=1)
    assert estimates.offline_cost(given, points) == pytest.approx(cap(points, 400).cost, rel=0.5)
    costs = sum((points[:, None, axis] - points[:, axis]) ** 2 for axis in range(2)) + np.eye(len(points))
    assert estimates.smallest_neighbour_costs(given, points) == sorted(costs.min(axis=1))[:10]


def test_a_sample_of_the_blocks_stands_for_all(monkeypatch):
    points, given = np.random.default_rng(0).random((20_000, 2)), ClusterSettings(k=2500, capacity=1)
    whole = estimates.offline_cost(given, points)
    monkeypatch.setattr(estimates, "_WORK", 10)
    assert whole != estimates.offline_cost(given, points) == pytest.approx(whole, rel=0.3)
