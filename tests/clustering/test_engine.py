from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream.clustering import assign
from coca_stream.clustering.engine import Engine
from coca_stream.clustering.problems import Problem, find_problem, no_capacity_message
from coca_stream.clustering.rules import RULES
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Opening, starts_of
from coca_stream.errors import StateError
from tests.clustering.cases import Case, Saved, assert_same, cases, interleaved, joined, settings_for


def rows(*points, stream=0, weight=1):
    starts = starts_of(np.array([len(point) for point in points], int))
    flat = np.array([value for point in points for value in point], float)
    return np.full(len(points), stream), starts, flat, np.full(len(points), weight)


def engine_with(dimensions=1, first_center=0, **given):
    engine = Engine(first_center)
    engine.add_stream("default", ClusterSettings(**{"k": 10, "capacity": 3} | given), dimensions)
    return engine


@settings(max_examples=25)
@given(streams=st.lists(st.sampled_from(list(RULES)).flatmap(cases), min_size=2, max_size=5))
def test_streams_that_share_an_engine_decide_as_they_would_alone(streams):
    engine, saved = Engine(2**52), Saved()
    for slot, case in enumerate(streams):
        case.name = f"stream {slot}"
        case.add_to(engine)
    after_presets = engine.next_center
    batches, parts = list(interleaved(streams, 70)), []
    for batch in batches:
        parts.append(engine.assign(*batch))
        saved.apply(engine.take_changes())
        next_center, engine = engine.next_center, Engine()
        for case in streams:
            case.add_to(engine, presets=False)
        engine.restore(saved.state(), next_center)
    found, slots = joined(parts), np.concatenate([batch[0] for batch in batches])
    assert found.center[found.opened > 0].tolist() == list(range(after_presets, engine.next_center))
    assert (found.center[slots < 0] == -1).all()
    for slot, case in enumerate(streams):
        _, alone = case.run()
        for column in ("opened", "distance", "remaining", "capacity"):
            np.testing.assert_array_equal(getattr(found, column)[slots == slot], getattr(alone, column))


EDGES = [
    0.0,
    90.0,
    -90.0,
    90.00000001,
    5e-324,
    1e100,
    -1e100,
    1.0000000000000002e100,
    np.inf,
    -np.inf,
    np.nan,
]


@settings(max_examples=300)
@given(
    point=st.lists(st.sampled_from([1.0] * 8 + EDGES), min_size=1, max_size=3),
    weight=st.sampled_from([2, 5, 6, 9, 10, 1, 0, -1, 2**63 - 1, -(2**63)]),
    metric=st.sampled_from(["euclidean", "haversine"]),
    centers=st.sampled_from([[], [{"id": "depot", "coordinates": [0, 0], "capacity": 9}]]),
)
def test_the_compiled_check_agrees_with_the_plain_one(point, weight, metric, centers):
    given = {"k": 1, "capacity": 5, "min_weight": 2, "metric": metric, "centers": centers}
    expected = find_problem(ClusterSettings(**given), 2, point, weight)
    assert engine_with(2, **given).check(*rows(point, weight=weight))[0] == (expected[0] if expected else 0)


def test_reasons_are_stable():
    reasons = ["wrong_dimensions", "bad_coordinates", "bad_weight", "no_capacity", "too_far"]
    assert [problem.reason for problem in Problem] == reasons


def test_a_point_without_room_takes_no_position_and_is_told_why():
    engine = engine_with(capacity=2, max_centers=2)
    assert engine.assign(*rows([0], [1], [2], [3])).center.tolist() == [0, 1, 1, 0]
    before = engine.snapshot()
    assert engine.assign(*rows([4])).center.tolist() == [-1]
    assert_same(engine.snapshot(), before)
    limited = ClusterSettings(k=1, capacity=2, max_centers=2)
    assert "limit of 2 centers (max_centers)" in no_capacity_message(limited, 1)
    assert "would hold only 2 (capacity)" in no_capacity_message(limited, 3)


def test_changes_name_only_what_changed():
    engine = engine_with(first_center=100, k=2, cost_lower_bound=1e9)
    engine.add_stream("idle", ClusterSettings(k=1, capacity=1), 1)
    engine.assign(*rows([0], [10], [20]))
    changes = engine.take_changes()
    assert (changes.streams.stream.tolist(), changes.centers.center.tolist()) == ([0, 1], [100, 101, 102])
    engine.assign(*rows([0], [0], [10]))
    assert engine.assign(*rows([30], weight=3)).opened.tolist() == [Opening.FORCED]  # and full at once
    changes = engine.take_changes()
    assert changes.streams.stream.tolist() == [0]
    assert (len(changes.centers.center), changes.closed.tolist()) == (0, [100])
    assert (changes.loads.center.tolist(), changes.loads.remaining.tolist()) == ([101], [1])
    assert_same(engine.take_changes(), Engine().take_changes())

    engine.touch([1, 1], [102, 100, 102, 7, 999])
    changes = engine.take_changes()
    assert (changes.streams.stream.tolist(), changes.centers.center.tolist()) == ([1], [102])
    assert (changes.centers.coordinates.tolist(), len(changes.closed)) == ([20], 0)
    assert engine.remaining([0, 0, 0, 0, 1, 0], [100, 101, 102, 103, 102, -1]).tolist() == [0, 1, 2, 0, 0, 0]


def test_full_initial_centers_stay_until_the_estimate():
    engine = engine_with(k=2, capacity=1)
    engine.assign(*rows([0], [1]))
    kept = engine.take_changes().centers
    assert (kept.center.tolist(), kept.remaining.tolist(), kept.tally.tolist()) == ([0, 1], [0, 0], [1, 1])
    assert engine.totals().open_centers.tolist() == [0]
    engine.assign(*rows([4]))
    assert engine.take_changes().closed.tolist() == [0, 1]


def restarted(engine, **settings):
    later = engine_with(**settings)
    later.restore(engine.snapshot(), engine.next_center)
    return later


def test_the_words_of_a_stream_are_format_1():
    engine = engine_with(k=1, capacity=5, algorithm="lib")
    engine.open_preset(0, [100], 7)
    engine.assign(*rows([0], [3], weight=2))
    engine = restarted(engine, k=1, capacity=5, algorithm="lib", max_centers=3)
    engine.assign(*rows([96]))
    saved = engine.take_changes().streams
    words = saved.words
    assert words[:4].tolist() == [3, 3, 1, 0]
    assert words[4:].view(float).tolist() == [5, 17, 4, 16, 9, 2, 0]
    assert saved.counters[["points", "presets", "weight", "cost_sum"]].tolist() == [(3, 1, 5, 16)]


def test_changed_settings_apply_to_later_centers():
    engine = engine_with(capacity=1, max_centers=1)
    assert engine.assign(*rows([0], [1])).center.tolist() == [0, -1]
    assert engine.check(*rows([1], weight=4)).tolist() == [Problem.BAD_WEIGHT]
    engine = restarted(engine, capacity=4, max_centers=3)
    assert engine.check(*rows([1], weight=4)).tolist() == [0]
    assert engine.open_preset(0, [9], 2) == 1
    decisions = engine.assign(*rows([1], [8]))
    assert (decisions.center.tolist(), decisions.capacity.tolist()) == ([2, 1], [4, 0])
    assert engine.totals().capacity.tolist() == [7]


def test_outgrown_names_the_streams_under_the_papers_rules():
    engine = engine_with(k=2)
    engine.add_stream("paced", settings_for("paced", k=2, capacity=3), 1)
    engine.assign(*rows(*[[1]] * 20, stream=1))
    engine.assign(*rows(*[[1]] * 6))
    assert engine.outgrown().tolist() == []
    engine.assign(*rows([1]))
    assert engine.outgrown().tolist() == [0]


def test_totals_of_huge_weights_do_not_wrap():
    engine = engine_with(capacity=2**53)
    assert engine.assign(*rows(*[[1]] * 3000, weight=2**53 - 1)).remaining.tolist() == [1] * 3000
    assert engine.totals().weight.tolist() == [2**62]


@pytest.mark.parametrize("saving", [False, True])
def test_memory_follows_the_centers_with_room(saving):
    case = Case(settings_for("coca", k=10, capacity=3), np.random.default_rng(0).random((400_000, 2)))
    engine, saved, sizes = case.add_to(Engine()), Saved(), []
    for first in range(0, 400_000, 5000):
        engine.assign(*case.batch(first, first + 5000))
        if saving:
            saved.apply(engine.take_changes())
        sizes.append(engine._pool.heap.nbytes + engine._pool.centers.nbytes)
    assert engine.next_center > 130_000
    assert sizes[-1] <= max(sizes[:10]) < 2**20
    if saving:
        assert_same(saved.state(), engine.snapshot())


def test_any_kind_of_array_uses_the_one_compiled_loop():
    streams, starts, coordinates, weights = rows([0], [1], [2])
    coordinates.flags.writeable = False
    engine_with().assign(*rows([0]))
    engine, compiled = engine_with(), assign.assign_rows.signatures
    engine.assign(streams.tolist(), starts.astype(np.uint16), coordinates, np.repeat(weights, 2)[::2])
    engine.assign(*rows())
    assert (engine.next_center, assign.assign_rows.signatures) == (3, compiled)


def test_a_malformed_batch_is_refused():
    streams, starts, coordinates, weights = rows([0], [1])
    with pytest.raises(ValueError, match="no stream 1"):
        engine_with().assign(streams + 1, starts, coordinates, weights)
    with pytest.raises(ValueError, match="for each row"):
        engine_with().assign(streams, starts[:2], coordinates, weights)
    with pytest.raises(ValueError, match="1 coordinates, not 2"):
        engine_with().open_preset(0, [1, 2], 3)


@pytest.mark.parametrize(
    ("part", "column", "value", "fault"),
    [
        ("streams", "stream", [1], "one row for each"),
        ("streams", "starts", [0, 99], "wrong length"),
        ("centers", "center", [1, 0], "do not rise"),
        ("centers", "center", [0, 2], "do not rise"),
        ("centers", "stream", [0, 1], "no stream"),
        ("centers", "starts", [0, 2, 2], "number of coordinates"),
        ("centers", "coordinates", [0, np.nan], "impossible"),
        ("centers", "coordinates", [0, 1e200], "impossible"),
        ("centers", "remaining", [1, -1], "impossible"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(part, column, value, fault):
    engine = engine_with()
    engine.assign(*rows([0], [1]))
    state = engine.snapshot()
    broken = replace(state, **{part: replace(getattr(state, part), **{column: np.array(value)})})
    with pytest.raises(StateError, match=fault):
        engine_with().restore(broken, 2)
    restored = engine_with()
    restored.restore(state, 2)
    assert_same(restored.take_changes(), Engine().take_changes())
