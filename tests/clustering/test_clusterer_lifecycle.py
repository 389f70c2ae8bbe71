"""Releases, commands and `max_distance`, as a user of `Clusterer` meets them."""

import collections
import math
import pickle
import warnings

import numpy as np
import pytest

from coca_stream import Clusterer
from coca_stream.clustering.rules import RULES
from coca_stream.errors import InputError
from tests.clustering.cases import settings_for

DEPOT = {"id": "depot", "coordinates": [0, 0]}


def at_depot(**given):
    return Clusterer(k=1, capacity=5, centers=[DEPOT], max_centers=1, **given)


@pytest.mark.parametrize(
    ("call", "arguments", "cause"),
    [
        ("release", (0, 3), "holds 2"),
        ("release", (0, 0), "not 0"),
        ("release", (0, 2**70), "holds 2"),
        ("release", (0, 1.5), "whole number"),
        ("release", (-1,), "no center -1"),
        ("release", (True,), "whole number"),
        ("pause_center", (2**70,), "no center"),
        ("resume_center", (0,), "not paused"),
        ("resize_center", (0, 0), "pause the center"),
        ("resize_center", (0, 2**70), "a capacity is from"),
        ("add_center", ([1],), "have 2 coordinates"),
        ("add_center", ([1, math.nan],), "must be finite"),
        ("add_center", ([1, 1], 0), "a capacity is from"),
    ],
)
def test_a_bad_call_names_the_cause_and_changes_nothing(call, arguments, cause):
    model = at_depot(releases=True)
    model.assign([1, 1], 2)
    before = pickle.dumps(model)
    with pytest.raises(InputError, match=cause):
        getattr(model, call)(*arguments)
    assert pickle.dumps(model) == before


def test_a_feature_that_is_off_names_its_keyword():
    with pytest.raises(InputError, match="releases=True"):
        at_depot(center_commands=True).release(0)
    with pytest.raises(InputError, match="center_commands=True"):
        at_depot().pause_center(0)


def test_a_point_that_is_too_far_gets_no_center_and_no_distance():
    model = at_depot(max_distance=5)
    np.testing.assert_equal(tuple(model.assign([3, 4.1])), (-1, False, math.nan))
    np.testing.assert_equal(model.assign_many([[3, 4], [3, 4.1]]).distance, [5, math.nan])


def test_a_pickle_keeps_commands_and_the_weight_that_they_allow():
    model = at_depot(center_commands=True)
    model.pause_center(0)
    model.add_center([9, 9], 50)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.assign_many([[0, 0], [0, 0]], [40, 1]).center.tolist() == [1, 1]
    with pytest.raises(InputError, match="more than 50"):
        copy.assign([0, 0], 51)


def test_a_pickle_from_before_these_settings_opens():
    saved = at_depot().__getstate__()
    del saved["center_commands"], vars(saved["settings"])["releases"], vars(saved["settings"])["max_distance"]
    model = Clusterer.__new__(Clusterer)
    model.__setstate__(pickle.loads(pickle.dumps(saved)))
    assert (model.settings, model.assign([3, 4]).center) == (at_depot().settings, 0)


@pytest.mark.parametrize("algorithm", RULES)
def test_only_paced_closes_an_empty_center(algorithm):
    model = Clusterer(settings_for(algorithm, k=2, capacity=3, releases=True))
    for center in model.assign_many(np.random.default_rng(0).random((60, 2))).center:
        model.release(center)
    assert (model.held_weight, model.live_centers) == (0, 0 if algorithm == "paced" else model.totals.centers)


def test_a_stream_is_outgrown_by_the_weight_that_it_holds():
    model = at_depot(releases=True)
    model.resize_center(0, 9)
    model.assign([0, 0], 6)
    assert model._engine.outgrown().tolist() == [0]
    model.release(0)
    assert model._engine.outgrown().tolist() == []


def test_memory_stays_flat_while_centers_open_and_close():
    model, held, sizes = Clusterer(k=5, capacity=1, algorithm="paced", releases=True), collections.deque(), []
    for turn, points in enumerate(np.random.default_rng(0).random((60, 200, 2))):
        held += (centers := model.assign_many(points + turn).center.tolist())
        assert centers == list(range(200 * turn, 200 * turn + 200))
        while len(held) > 300:
            assert model.release(held.popleft())
        pool = model._engine._pool
        sizes.append((len(pool.centers), len(pool.lives), pool.heap[0], len(pickle.dumps(model))))
    assert np.all(np.max(sizes, axis=0) <= 1.2 * np.max(sizes[:15], axis=0))


@pytest.mark.parametrize("algorithm", RULES)
@pytest.mark.parametrize("max_centers", [None, 3])
def test_presets_under_the_papers_rules_get_a_warning(algorithm, max_centers):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Clusterer(settings_for(algorithm, k=1, capacity=5, centers=[DEPOT], max_centers=max_centers))
    named = [
        ("paced" in str(each.message), "max_centers" in str(each.message), each.filename) for each in caught
    ]
    assert named == [(True, True, __file__)] * (algorithm != "paced" and max_centers is None)


def test_the_rule_opens_no_center_in_place_of_a_retired_preset():
    depots = [{"id": name, "coordinates": [at]} for at, name in enumerate("ab")]
    model = Clusterer(k=1, capacity=1, centers=depots, max_centers=2, center_commands=True)
    model.retire_center(0)
    model = pickle.loads(pickle.dumps(model))
    assert model.live_centers == 1
    assert [model.assign([0]).center for _ in range(2)] == [1, -1]
