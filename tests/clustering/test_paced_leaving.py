"""`paced` once points leave: its placement, its budget, and the centers that it retires."""

import math

import numpy as np
import pytest

from benchmarks.leaving_rules import SimpleRule, leaves_before, replay
from benchmarks.quality_streams import GENERATED
from coca_stream import Clusterer
from coca_stream.clustering.nearest import shortlist
from coca_stream.clustering.rules.paced.logarithm import exp
from tests.clustering.cases import METRICS, settings_for
from tests.clustering.twins import Twins

K, CAPACITY, ROWS, STAY = 8, 15, 4000, 200


class Drifting(Twins):
    def _point(self, slot):
        return np.add(super()._point(slot), [0, self.references[slot].t / 100])


def paced(**given):
    return Clusterer(
        **{"algorithm": "paced", "k": K, "capacity": CAPACITY, "fill": 0.9, "releases": True} | given
    )


def outcome(model, points):
    return replay(model, points, leaves_before(len(points), STAY), K, CAPACITY)


def churn(twins, rounds, held, count):
    twins.take("assign", held)
    for turn in range(rounds):
        twins.take("release", count)
        twins.take("assign", count)
        twins.take("interleave", count)
        twins.take("restore" if turn % 4 == 0 else "save", 1)
        twins.compare()
    return twins.seen


def test_under_a_drift_it_beats_rules_that_retire_nothing():
    points = GENERATED["march"](ROWS, 0)
    never, when_empty = (outcome(SimpleRule(K, CAPACITY, 3, closes), points) for closes in (False, True))
    cost, centers = outcome(paced(), points)
    assert cost < 0.35 * never.cost
    assert cost < 0.7 * when_empty.cost
    assert 0.95 < centers <= 1.1


def test_a_steady_stream_loses_nothing_by_it():
    points = np.random.default_rng(0).normal(size=(ROWS, 2))
    cost, centers = outcome(paced(), points)
    assert cost < 1.1 * outcome(SimpleRule(K, CAPACITY, 2), points).cost
    assert 0.95 < centers <= 1.1


def test_until_a_point_leaves_it_decides_as_without_releases():
    points = GENERATED["march"](ROWS, 0)
    found, expected = (paced(releases=on).assign_many(points).center for on in (True, False))
    np.testing.assert_equal(found, expected)


def test_the_unit_changes_no_decision():
    points = GENERATED["march"](1500, 0)
    plain, scaled = outcome(paced(), points), outcome(paced(), points * 2.0**-70)
    assert scaled == (plain.cost * 2.0**-140, plain.centers)


def test_no_burst_takes_it_past_its_limit():
    """Each point lies farther out than all before it, so each gains more than any price."""
    model = paced()
    model.release(model.assign([0.0]).center)
    for held in range(1, 400):
        model.assign([2.0 ** (held / 2)])
        needed = held / CAPACITY
        assert model.live_centers <= 1.1 * (K + needed / 0.9) + 0.5 * needed
    assert model.live_centers > 1.3 * (K + needed / 0.9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [*METRICS[:4], {"objective": "kmedian"}, {"max_distance": 1.5}, {"min_weight": 2, "capacity": 24}],
)
def test_it_retires_the_same_centers_as_the_reference(given):
    settings = settings_for("paced", **{"k": 6, "capacity": 12, "dimensions": 2, "releases": True} | given)
    assert churn(Drifting([settings]), 10, 100, 25)["retired by the rule"]


@pytest.mark.slow
def test_it_retires_none_near_max_centers():
    settings = settings_for("paced", k=6, capacity=12, dimensions=2, releases=True, max_centers=24)
    seen = churn(Drifting([settings]), 10, 100, 25)
    assert seen["closed"]
    assert not seen["retired by the rule"]


@pytest.mark.slow
def test_the_next_nearest_center_is_found_through_the_shortlist(monkeypatch):
    widths, original = [], shortlist.shortlist

    def counted(*given):
        widths.append(len((listed := original(*given)).hints))
        return listed

    monkeypatch.setattr(shortlist, "shortlist", counted)
    twins = Twins([settings_for("paced", k=220, capacity=9, dimensions=16, releases=True)])
    twins.take("assign", 300)
    widths.clear()
    churn(twins, 2, 1, 60)
    assert any(widths)
    rows = twins.engine.centers()
    tallies = [twins.references[0].tallies[center.number] for center in twins.references[0].centers]
    np.testing.assert_allclose(rows.tally, tallies)


def test_its_exponential():
    assert [exp(x) for x in (-6, 0, 1, 6)] == pytest.approx([math.exp(x) for x in (-6, 0, 1, 6)], rel=0.02)
    assert 0 < exp(-1e300) < exp(-10) < exp(10) < exp(1e300) < math.inf
