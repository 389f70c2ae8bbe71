"""Points, releases and commands in any order, with the engine held equal to the plain reference."""

import collections

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream.clustering.nearest import shortlist
from coca_stream.clustering.rules import RULES
from tests.clustering.cases import METRICS, settings_for
from tests.clustering.twins import Twins

# They compile a loop of their own. tests/partition/test_reference.py is the quick check.
pytestmark = pytest.mark.slow

STEPS = ["assign"] * 4 + ["release"] * 3 + ["command"] * 3 + ["add", "interleave", "save", "restore"]


@st.composite
def streams(draw, algorithm):
    sites = draw(st.sampled_from([0, 2, 20]))
    return settings_for(
        algorithm,
        k=draw(st.sampled_from([3, 1, 8])),
        capacity=draw(st.sampled_from([7, 2, 30])),
        min_weight=draw(st.sampled_from([1, 2])),
        objective=draw(st.sampled_from(["kmeans", "kmedian"])),
        max_centers=draw(st.sampled_from([None, sites + 2, sites + 25])),
        releases=draw(st.sampled_from([True, True, False])),
        max_distance=draw(st.sampled_from([None, 1, 300])),
        dimensions=2,
        centers=[
            {"id": str(number), "coordinates": divmod(number, 4), "capacity": [None, 5, 40][number % 3]}
            for number in range(sites)
        ],
        **draw(st.sampled_from(METRICS[:4])),
    )


@pytest.mark.parametrize("algorithm", RULES)
@settings(max_examples=12)
@given(data=st.data())
def test_any_steps_agree_with_the_reference(algorithm, data):
    others = data.draw(st.lists(st.sampled_from(list(RULES)).flatmap(streams), max_size=2))
    twins = Twins(
        [data.draw(streams(algorithm)), *others],
        keep_full=data.draw(st.booleans()),
        shape=data.draw(st.sampled_from(["grid", "normal"])),
        seed=data.draw(st.integers(0, 2**32)),
    )
    steps = st.tuples(st.sampled_from(STEPS), st.sampled_from([1, 4, 30]))
    for step, count in data.draw(st.lists(steps, min_size=15, max_size=40)):
        twins.take(step, count)
        twins.compare()


def run(twins, rounds, count):
    for _ in range(rounds):
        for step in dict.fromkeys(STEPS):
            twins.take(step, count if step in ("assign", "interleave") else count // 2)
            twins.compare()
    return twins.seen


@pytest.mark.parametrize("algorithm", ["coca", "paced"])
def test_a_long_run_meets_every_outcome(algorithm):
    given = settings_for(
        algorithm, k=3, capacity=4, dimensions=2, releases=True, max_centers=90, max_distance=0.2
    )
    seen = run(Twins([given]), 8, 100)
    refusals = {
        "unknown_center",
        "center_retired",
        "already_paused",
        "not_paused",
        "bad_capacity",
        "not_held",
    }
    assert set(seen) >= {*refusals, "too_far", "closed", "resize", "pause", "resume", "retire"}


def test_high_dimensions_agree_through_the_shortlist(monkeypatch):
    widths, original = collections.Counter(), shortlist.shortlist

    def counted(*given):
        widths[len((listed := original(*given)).hints) > 0] += 1
        return listed

    monkeypatch.setattr(shortlist, "shortlist", counted)
    twins = Twins([settings_for("lib", k=140, capacity=9, dimensions=16, releases=True)])
    twins.take("assign", 170)
    for step in ("assign", "interleave"):
        widths.clear()
        twins.take("command", 10)
        twins.take(step, 60)
        twins.compare()
        assert widths[True]


def test_many_streams_agree_when_decided_one_after_another(monkeypatch):
    monkeypatch.setattr("coca_stream.clustering.engine.COLD_HEAP", 0)
    each = [
        settings_for(rule, k=2, capacity=3 + n, dimensions=2, releases=n != 1) for n, rule in enumerate(RULES)
    ]
    assert run(Twins(each), 3, 80)["closed"]


@pytest.mark.parametrize("algorithm", RULES)
@pytest.mark.parametrize("keep_full", [False, True])
def test_releases_turned_on_later_leave_earlier_points_for_good(algorithm, keep_full):
    sites = [{"id": str(n), "coordinates": [n % 3, 0], "capacity": [3, 60][n // 3]} for n in range(6)]
    given = settings_for(algorithm, k=2, capacity=8, centers=sites, max_centers=40)
    twins = Twins([given], keep_full=keep_full, shape="grid")
    twins.take("assign", 100)
    totals = twins.engine.totals()
    assert keep_full or totals.kept_centers < totals.live_centers
    twins.turn_on_releases()
    twins.compare()
    run(twins, 3, 40)
    twins.take("release", 1000)
    np.testing.assert_equal(twins.engine.totals().held, totals.weight)
