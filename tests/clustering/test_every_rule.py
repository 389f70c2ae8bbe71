"""The checks that every opening rule must pass."""

import itertools
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream.clustering.engine import Engine
from coca_stream.clustering.rules import RULES
from coca_stream.clustering.settings import Algorithm
from coca_stream.clustering.state import COUNTERS, Opening
from tests.clustering.cases import (
    METRICS,
    SHAPES,
    Case,
    Saved,
    assert_same,
    audit,
    cases,
    draw_points,
    joined,
    settings_for,
)

pytestmark = pytest.mark.parametrize("algorithm", RULES)


def normal(count, dimensions=2):
    return np.random.default_rng(1).normal(size=(count, dimensions))


def assert_finite(engine):
    assert np.isfinite(engine.snapshot().streams.words[COUNTERS:].view(float)).all()
    assert np.isfinite(engine.totals().cost_sum).all()


def test_the_settings_offer_it(algorithm):
    assert algorithm in get_args(Algorithm)


@settings(max_examples=30)
@given(data=st.data())
def test_points_join_the_nearest_center_with_room_and_none_overflows(algorithm, data):
    case = data.draw(cases(algorithm))
    engine, decisions = case.run()
    audit(case, decisions)
    assert_finite(engine)


@settings(max_examples=30)
@given(data=st.data())
def test_batches_and_restores_change_no_decision(algorithm, data):
    case = data.draw(cases(algorithm, most_points=600))
    whole, expected = case.run()
    cuts = sorted(data.draw(st.lists(st.integers(0, len(case.points)), max_size=8)))
    engine, saved, parts = case.add_to(Engine()), Saved(), []
    for first, last in itertools.pairwise([0, *cuts, len(case.points)]):
        parts.append(engine.assign(*case.batch(first, last)))
        action = data.draw(st.sampled_from(["restore", "save", "touch", "go on"]))
        if action == "touch":
            engine.touch([0], np.arange(0, engine.next_center + 3, 2))
        elif action != "go on":
            saved.apply(engine.take_changes())
            assert_same(saved.state(), engine.snapshot())
        if action == "restore":
            next_center, engine = engine.next_center, case.add_to(Engine(), presets=False)
            engine.restore(saved.state(), next_center)
    assert_same(joined(parts), expected)
    assert_same(engine.snapshot(), whole.snapshot())
    assert_same(engine.totals(), whole.totals())


@pytest.mark.parametrize("shape", SHAPES)
def test_extreme_data_gives_finite_numbers(algorithm, shape):
    tiny_p = {"metric": "minkowski", "p": 1e-4}
    for metric, objective in itertools.product([*METRICS, tiny_p], ["kmeans", "kmedian"]):
        points = draw_points(shape, np.random.default_rng(2), 400, 3, metric["metric"])
        engine, decisions = Case(
            settings_for(algorithm, k=3, capacity=9, objective=objective, **metric), points
        ).run()
        assert np.isfinite(decisions.distance).all()
        assert np.bincount(decisions.center).max() <= 9
        assert_finite(engine)


def test_the_first_point_opens(algorithm):
    _, decisions = Case(settings_for(algorithm, k=1, capacity=3), [[4.0]]).run()
    assert (decisions.center[0], decisions.opened[0] > 0, decisions.remaining[0]) == (0, True, 2)


def test_equal_points_share_centers_and_do_not_spoil_the_estimate(algorithm):
    points = np.concatenate([np.zeros((50, 2)), normal(5000)])
    _, decisions = Case(settings_for(algorithm, k=3, capacity=20), points[:50]).run()
    assert decisions.center.tolist() == [0] * 20 + [1] * 20 + [2] * 10
    _, decisions = Case(settings_for(algorithm, k=3, capacity=10_000), points).run()
    assert 2 <= np.count_nonzero(decisions.opened) < 1000


def test_at_capacity_one_every_point_opens_and_nothing_is_kept(algorithm):
    points = np.concatenate([np.zeros((500, 2)), normal(500)])
    case = Case(settings_for(algorithm, k=4, capacity=1), points)
    engine = case.add_to(Engine())
    assert engine.assign(*case.batch(0, 500)).center.tolist() == list(range(500))
    assert len(engine.snapshot().centers.center) <= 1
    assert engine.assign(*case.batch(500)).center.tolist() == list(range(500, 1000))
    assert len(engine.snapshot().centers.center) == 0


def test_a_stream_long_enough_to_overflow_a_doubling_cost(algorithm):
    engine, decisions = Case(settings_for(algorithm, k=1, capacity=2), normal(150_000, 1)).run()
    assert np.bincount(decisions.center).max() == 2
    assert_finite(engine)


def test_the_seed_and_the_name_choose_the_random_numbers(algorithm):
    def openings(name, seed):
        return (
            Case(settings_for(algorithm, k=20, capacity=500, seed=seed), normal(3000), name=name)
            .run()[1]
            .opened
        )

    first = openings("a", 0)
    assert Opening.SAMPLED in first
    assert np.array_equal(first, openings("a", 0))
    assert not np.array_equal(first, openings("b", 0))
    assert not np.array_equal(first, openings("a", 1))


@pytest.mark.parametrize("unit", [2.0**-100, 2.0**100])
def test_the_unit_of_length_does_not_matter(algorithm, unit):
    def centers(unit):
        known = {"cost_lower_bound": 5 * unit**2} if algorithm == "csca" else {}
        return Case(settings_for(algorithm, k=5, capacity=200, **known), normal(2000) * unit).run()[1].center

    assert np.array_equal(centers(unit), centers(1.0))
