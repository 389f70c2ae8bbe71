import copy
import doctest
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from benchmarks.quality_streams import GENERATED, random_opening
from coca_stream import Clusterer
from coca_stream.clustering.engine import Engine
from coca_stream.clustering.rules.paced import memory
from coca_stream.clustering.rules.paced.logarithm import log
from coca_stream.clustering.rules.paced.reference import PacedReference
from coca_stream.clustering.state import COUNTERS
from coca_stream.settings import ModelSettings
from tests.clustering.cases import Case, cases, settings_for

PAGE = Path(__file__).parents[2] / "docs" / "choosing.md"


def normal(count, dimensions=2, seed=1):
    return np.random.default_rng(seed).normal(size=(count, dimensions))


def case(points, weights=None, **given):
    return Case(settings_for("paced", **{"k": 30, "capacity": 50} | given), points, weights)


def kept(engine):
    return engine.snapshot().streams.words[COUNTERS:].view(float)


def cost(distances):
    return float(np.square(distances).sum())


def assert_agrees(case):
    (engine, found), reference = case.run(), PacedReference(case.settings)
    expected = list(map(reference.assign, case.points.tolist(), case.weights.tolist()))
    np.testing.assert_array_equal(
        [found.center, found.opened, found.distance, found.remaining], np.transpose(expected)
    )
    for name in ("earned", "reserve", "discount", "typical", "interval", "recency"):
        assert kept(engine)[getattr(memory, name.upper())] == pytest.approx(getattr(reference, name)), name


@settings(max_examples=30)
@given(cases("paced", most_points=150))
def test_the_engine_agrees_with_the_reference(case):
    assert_agrees(case)


@pytest.mark.parametrize(("dimensions", "k", "count"), [(2, 4, 700), (1, 250, 500), (37, 8, 250)])
def test_it_agrees_on_a_drift_that_goes_round_the_sample(dimensions, k, count):
    points = normal(count, dimensions) + np.linspace(0, 8, count)[:, None]
    assert_agrees(case(points, k=k, capacity=12))


def test_its_logarithm():
    for x in [5e-324, 1e-200, 0.5, 0.70711, 0.999999, 1, 2.5, 1e280]:
        assert log(float(x)) == pytest.approx(math.log(x), abs=2e-6)


@pytest.mark.parametrize("name", GENERATED)
@pytest.mark.parametrize(("k", "capacity", "fill"), [(40, 50, 0.9), (3, 10, 0.7), (60, 10**9, 1)])
def test_it_is_never_a_tenth_over_its_budget(name, k, capacity, fill):
    _, decisions = case(GENERATED[name](4000, 0), k=k, capacity=capacity, fill=fill).run()
    budget = k + np.arange(4000) / (capacity * fill)
    assert (np.cumsum(decisions.opened > 0) <= 1.1 * budget + 1e-9).all()


@pytest.mark.parametrize("objective", ["kmeans", "kmedian"])
@pytest.mark.parametrize("heaviest", [1, 9])
def test_a_steady_stream_ends_on_its_budget(objective, heaviest):
    weights = np.random.default_rng(0).integers(1, heaviest + 1, 20_000)
    engine, _ = case(normal(20_000), weights, capacity=200, objective=objective).run()
    assert engine.totals().centers[0] == pytest.approx(30 + weights.sum() / 180, rel=0.03)


@pytest.mark.parametrize(("name", "share"), [("heavy tails", 0.7), ("orbit", 0.9), ("spreading", 0.8)])
def test_it_beats_a_rule_that_only_follows_the_budget(name, share):
    points = GENERATED[name](6000, 0)
    _, decisions = case(points).run()
    assert cost(decisions.distance) < share * random_opening(points, 30, 50, 0.9, seed=0)[0]


def test_outliers_do_not_use_up_the_centers():
    points = normal(6000)
    points[::40] = normal(150, seed=2) * 4
    _, decisions = case(points, k=10, capacity=100).run()
    lonely = (np.linalg.norm(points, axis=1) > 4) & (decisions.opened > 0)
    assert np.count_nonzero(lonely) < 10


def test_it_tells_a_drift_from_the_same_points_shuffled():
    points = GENERATED["orbit"](4000, 0)
    drifting, steady = (
        kept(case(each).run()[0]) for each in (points, np.random.default_rng(0).permutation(points))
    )
    assert drifting[memory.RESERVE] > 0.25 > 0.1 > steady[memory.RESERVE]


@pytest.mark.parametrize("capacity", [50, 10**9])
def test_a_late_crowd_far_away_gets_a_center_at_once(capacity):
    points = np.concatenate([normal(10_000), normal(50, seed=2) + 100])
    _, decisions = case(points, capacity=capacity).run()
    assert np.count_nonzero(decisions.distance[10_000:] > 50) <= 2


@pytest.mark.parametrize("unit", [1e-90, 0.003, 7e80])
def test_neither_unit_nor_origin_changes_a_decision(unit):
    points = GENERATED["hot spots"](3000, 0)
    assert np.array_equal(case((points + 5) * unit).run()[1].center, case(points).run()[1].center)


@pytest.mark.parametrize("first", [[1e100, 1e100], [1e-100, 0.0]])
def test_an_absurd_first_cost_is_forgotten(first):
    points = normal(12_000)
    usual = case(points).run()[1].distance[6000:]
    points[:2] = [0.0, 0.0], first
    assert cost(case(points).run()[1].distance[6000:]) < 1.3 * cost(usual)


@pytest.mark.parametrize(("dimensions", "most"), [(2, 544), (3, 672), (7, 1184), (16, 1184), (4096, 1184)])
def test_its_memory_grows_with_use_and_is_bounded(dimensions, most):
    run = case(normal(900 if dimensions < 100 else 120, dimensions), k=40, capacity=5)
    engine, sizes = run.add_to(Engine()), []
    for first, last in [(0, 1), (1, 10), (10, None)]:
        engine.assign(*run.batch(first, last))
        sizes.append(len(kept(engine)))
    assert sizes == [10, 32 + 16 * (2 + min(dimensions, 16)), most]


@pytest.mark.parametrize("dimensions", [2, 40])
def test_a_copy_goes_on_as_the_original(dimensions):
    points = normal(1500, dimensions) + np.linspace(0, 5, 1500)[:, None]
    model, parts = Clusterer(k=20, capacity=30, algorithm="paced"), []
    for part in np.split(points, [1, 2, 17, 18, 140, 700]):
        model = copy.deepcopy(model)
        parts.append(model.assign_many(part).center)
    assert np.array_equal(np.concatenate(parts), case(points, k=20, capacity=30).run()[1].center)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"capacity": 200}, 30 + 9000 / 45 + 9000 / 180),
        ({"capacity": 10}, 30 + 9000 / 45 + 9000 / 9),
        ({"fill": 0.6}, 30 + 9000 / 45 + 9000 / 30),
        ({"k": 200}, 200 + 18_000 / 45),
        ({"k": 1}, 1 + 18_000 / 45),
    ],
)
def test_a_changed_capacity_or_fill_counts_from_then_on_and_k_at_once(change, expected):
    run = case(normal(18_000))
    engine = run.add_to(Engine())
    engine.assign(*run.batch(0, 9000))
    changed = case(run.points, **change).add_to(Engine())
    changed.restore(engine.snapshot(), engine.next_center)
    changed.assign(*run.batch(9000))
    assert changed.totals().centers[0] == pytest.approx(expected, rel=0.03)


def test_max_centers_is_spent_as_carefully_as_a_budget():
    points = normal(3000)
    limited = case(points, k=5000, max_centers=40, capacity=10**6).run()[1]
    first_come = case(
        points[40:],
        k=1,
        max_centers=40,
        capacity=10**6,
        centers=[{"id": number, "coordinates": point} for number, point in enumerate(points[:40].tolist())],
    ).run()[1]
    assert np.count_nonzero(limited.opened) <= 40
    assert cost(limited.distance) < 0.8 * cost(first_come.distance)


def test_a_stream_of_great_age_decides_as_a_young_one():
    run = case(normal(12_000), fill=1)
    young = run.add_to(Engine())
    young.assign(*run.batch(0, 6000))

    state, centers = young.snapshot(), 2 * 10**10
    counts, floats = state.streams.words, state.streams.words.view(float)
    counts[:2] += 50 * centers, centers
    floats[4] += 50 * centers  # the weight
    floats[[COUNTERS + memory.EARNED, COUNTERS + memory.NEEDED]] += centers
    state.centers.tally[:] += 50 * centers
    old = run.add_to(Engine())
    old.restore(state, young.next_center)

    found, expected = old.assign(*run.batch(6000)), young.assign(*run.batch(6000))
    assert cost(found.distance) == pytest.approx(cost(expected.distance), rel=0.15)
    assert np.count_nonzero(found.opened) == pytest.approx(np.count_nonzero(expected.opened), abs=5)


def test_centers_left_behind_by_a_long_drift_do_no_harm():
    points = normal(200_000) + np.linspace(0, 150, 200_000)[:, None]
    distances = case(points, k=20, capacity=10, fill=0.8).run()[1].distance
    assert cost(distances[-20_000:]) < 1.2 * cost(distances[20_000:40_000])


def test_a_drift_does_not_use_up_centers_that_are_slow_to_come_back():
    points = GENERATED["orbit"](10_000, 0)
    _, decisions = case(points, capacity=500).run()
    assert cost(decisions.distance) < random_opening(points, 30, 500, 0.9, seed=0)[0]


def test_the_manuals_examples():
    result = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert (result.failed, result.attempted > 0) == (0, True)
    (table,) = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    assert ModelSettings(**tomllib.loads(table)).for_stream("freight").algorithm == "paced"
