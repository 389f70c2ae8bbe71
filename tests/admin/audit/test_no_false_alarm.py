"""What the service really writes passes, and what cannot be checked is said."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import Prefixes
from coca_stream.wire.schemas import confluent_prefix
from tests.admin.audit.history import SINGLE_OBJECT, History, mixed_input
from tests.support.offline import point, points

SITES = [{"id": "a", "coordinates": [0, 0], "capacity": 30}, {"id": "b", "coordinates": [20, 20]}]
STREAMS = {
    "sites": {"centers": SITES, "max_centers": 5},
    "globe": {"metric": "haversine", "min_weight": 2},
    "blocks": {"metric": "manhattan", "algorithm": "paced"},
    "spiky": {"metric": "minkowski", "p": 0.4, "algorithm": "lib"},
    "default": {},
}
FRAMINGS = [SINGLE_OBJECT, Prefixes(), Prefixes(*map(confluent_prefix, (1, 2, 300)))]


def clean(found, *gaps):
    assert not found.violations, found.examples
    assert set(found.gaps) == set(gaps)
    return found


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_any_history_passes_under_any_retention(seed):
    random = np.random.default_rng(seed)
    values = mixed_input(240, seed, streams=list(STREAMS))
    history = History(values[:80], streams=STREAMS, remembered_ids=int(random.choice([0, 5, 40, 1000])))
    more_sites = {"centers": [*SITES, {"id": "c", "coordinates": [9, 9]}], "max_centers": 9}
    history.partition.restart(capacity=int(random.integers(3, 30)), streams=STREAMS | {"sites": more_sites})
    history.feed(values[80:])
    events = history.events()
    how = {"size": int(random.choice([17, 64, 1000])), "prefixes": FRAMINGS[random.integers(3)]}

    counts = {"records": 240, "assignments": len(events.assignments), "centers": len(events.centers)}
    assert clean(history.audit(**how)).checked == counts | {"rejections": len(events.rejected)}
    lengths = {"points": 240, **{role: len(topic) for role, topic in vars(events).items()}}
    removed = {role: int(random.choice([0, random.integers(n + 1), n])) for role, n in lengths.items()}
    found = history.audit(**how, removed=removed)
    assert not found.violations, (removed, found.examples)


def test_it_says_what_retention_removed():
    history = History([*points([[0]] * 30 + [[50]]), b"junk", point(0, [0])], capacity=100)
    assert clean(history.audit(removed={"points": 10}), "input_removed").gaps["input_removed"] == 10
    assert clean(history.audit(removed={"rejected": 1}), "outcomes_removed").gaps["outcomes_removed"] == 1
    found = history.audit(removed={"assignments": 10})
    assert not found.violations
    assert found.gaps == {"outcomes_removed": 10, "loads_removed": 1, "first_answer_gone": 1}
    assert clean(history.audit(removed={"centers": 1}), "centers_removed").gaps["centers_removed"] == 31


def test_a_compacted_input_may_have_holes():
    history = History(mixed_input(50))
    del history.inputs[20]
    clean(history.audit(input_compacted=True), "input_removed")


def test_input_in_a_format_that_the_audit_was_not_told_is_not_a_violation():
    history = History(points([[0], [1]]))
    history.inputs[1] = b"\xc3\x01another schema"
    clean(history.audit(), "input_unreadable")


def test_what_a_running_service_wrote_after_the_checkpoint_is_left_out():
    history = History((values := mixed_input(200))[:100])
    earlier = Saved.read(history.partition.state)
    history.feed(values[100:])
    assert clean(history.audit(head=earlier.head, models=earlier.models)).checked["records"] == 100


def test_events_behind_an_open_transaction_are_not_missing():
    history = History(mixed_input(200))
    events = history.events()
    del events.assignments[150:], events.centers[-8:]
    clean(history.audit(events, obscured=True), "open_transaction")


@pytest.mark.parametrize(
    ("before", "after", "gap"), [(3, 1000, "old_window"), (1000, 3, "first_answer_gone")]
)
def test_remembered_ids_may_change(before, after, gap):
    values = points([[number] for number in range(40)])
    history = History(values + values, remembered_ids=before)
    history.partition.restart(remembered_ids=after)
    history.feed(values)
    clean(history.audit(size=5), gap)


def test_after_reset_models_the_old_settings_are_unknown_and_ids_are_new():
    history = History(values := mixed_input(150), metric="manhattan", min_weight=2, centers=SITES)
    old = history.head
    blank = Head(0, 1, "input", old.next_offset, old.next_center, old.next_center)
    history.rewrite_head(blank, keep_models=False, metric="euclidean", min_weight=1)
    history.feed(values)
    clean(history.audit(), "old_settings", "old_window")


def test_after_reset_input_offsets_start_again():
    history = History(values := mixed_input(150))
    events = history.events()
    origins = {"assignments_origin": len(events.assignments), "rejected_origin": len(events.rejected)}
    history.rewrite_head(dataclasses.replace(history.head, next_offset=0, **origins))
    history.inputs.clear()
    history.feed(values[:30] + mixed_input(30, seed=1))
    assert clean(history.audit(), "input_replaced").gaps["input_replaced"] == 150


@pytest.mark.parametrize(
    ("metric", "places"),
    [
        ({}, [[1e100, -1e100], [-1e100, 1e100], [1e-200, 0], [1e-160, 3e-162]]),
        ({"metric": "minkowski", "p": 1e-4}, [[1, 2], [1e100, 3], [0, 5]]),
        ({"metric": "minkowski", "p": 0.02}, [[1, 2], [1e-9, 3], [0, 5]]),
        ({"metric": "minkowski", "p": 1e6}, [[1, 1], [1e100, 3], [1, 1.0000001]]),
        ({"metric": "haversine"}, [[0, 180], [1e-9, 179.9999999], [1e-11, 0], [90, 7], [0, 360], [3, 1e100]]),
    ],
    ids=str,
)
def test_rounding_at_the_extremes_is_no_violation(metric, places):
    history = History(points([[0, 0], *places, [0, 0]]), max_centers=1, **metric)
    assert clean(history.audit()).checked["assignments"] == len(places) + 2


def test_the_limits_of_the_contract_pass():
    wide, long = np.random.default_rng(0).normal(size=(6, 4096)).tolist(), "é" * 512
    values = [point(long[:-1] + str(row), place, long, 2**51) for row, place in enumerate(wide)]
    history = History([*values, values[0], bytes(300_000)], capacity=2**53, max_centers=2)
    assert history.events().rejected[0]["truncated"]
    assert clean(history.audit()).checked["assignments"] == 7


def test_one_id_in_two_streams_is_two_points():
    clean(History([point("a", [0], "b"), point("b", [0], "a"), point("a", [0], "a")]).audit())
