"""The audit reports what is false, however the records are sliced."""

import dataclasses

import pytest

from coca_stream.admin.audit.findings import MEANINGS, MOST_EXAMPLES, Gap, Violation
from coca_stream.partition.checkpoint.saved import Saved
from tests.admin.audit import plants
from tests.admin.audit.breaches import BREACHES
from tests.admin.audit.history import History, mixed_input
from tests.admin.audit.plants import PLANTS
from tests.support.offline import point, points


@pytest.fixture(scope="module")
def history():
    return History(mixed_input(300), number=3, of=4)


@pytest.mark.parametrize("name", PLANTS)
def test_a_planted_violation_is_reported(history, name):
    falsify, kind, alone = PLANTS[name]
    falsify(events := history.events())
    for size in (29, 1000):
        found = history.audit(events, size=size)
        assert found.violations == {kind: 1} if alone else kind in found.violations, found.examples
        assert found.examples[kind]


def test_every_kind_is_planted_and_explained():
    planted = {kind for _, kind, *_ in (*PLANTS.values(), *BREACHES.values())}
    assert planted | {"bad_checkpoint"} == set(Violation)
    assert MEANINGS.keys() == {*Violation, *Gap}


@pytest.mark.parametrize(
    "metric",
    [
        {"metric": "manhattan"},
        {"metric": "haversine"},
        {"metric": "minkowski", "p": 0.5},
        {"metric": "minkowski", "p": 3},
    ],
    ids=str,
)
def test_a_wrong_distance_is_found_in_each_metric(metric):
    history = History(mixed_input(200), streams={"other": metric})
    plants.join(events := history.events(), stream="other")["distance"] *= 1 + 1e-6
    assert history.audit(events).violations == {"wrong_distance": 1}


def test_a_preset_that_is_overfilled_moved_or_lost_is_found():
    site = {"id": "depot", "coordinates": [0, 0], "capacity": 3}
    history = History(points([[1, 1]] * 3), centers=[site], max_centers=1)
    for change, kind in [({"capacity": 2}, "over_capacity"), ({"coordinates": [0, 1]}, "wrong_distance")]:
        (events := history.events()).centers[0] |= change
        assert kind in history.audit(events).violations
    (events := history.events()).centers.clear()
    assert history.audit(events).violations == {"missing_center": 1}


def test_a_preset_that_opens_under_two_ids_is_found():
    history = History(centers=[{"id": "a", "coordinates": [0]}, {"id": "b", "coordinates": [1]}])
    (events := history.events()).centers[1]["name"] = "a"
    assert history.audit(events).violations == {"opened_twice": 1}


def test_room_below_min_weight_must_show_as_none():
    history = History([point("a", [0], weight=4)], capacity=5, min_weight=2)
    (events := history.events()).assignments[0]["remaining"] = 1
    assert history.audit(events).violations == {"wrong_remaining": 1}


def test_an_outcome_for_an_aborted_record_is_stray():
    history = History(points([[0], [1], [2]]))
    del history.inputs[1]
    assert history.audit().violations == {"stray_outcome": 1}


def test_an_assignment_for_a_tombstone_is_a_mismatch():
    history = History(points([[0], [1], [2]]))
    history.inputs[1] = None
    assert history.audit().violations == {"input_mismatch": 1}


def test_a_checkpoint_with_more_room_than_the_events_leave_is_reported(history):
    models = Saved.read(history.partition.state).models
    models.state.centers.remaining[0] += 1
    assert history.audit(models=models).violations == {"bad_checkpoint": 1}


def test_a_checkpoint_behind_the_events_is_reported(history):
    head = dataclasses.replace(history.head, next_offset=history.head.next_offset - 1)
    assert history.audit(head=head, latest=head).violations == {"stray_outcome": 1}


def test_retention_excuses_nothing_in_what_is_left(history):
    removed = {"points": 30, "assignments": 40, "rejected": 1}
    for name in ("lose_an_assignment", "claim_more_room", "stretch_a_distance", "lose_a_centers_event"):
        falsify, kind, _ = PLANTS[name]
        falsify(events := history.events())
        assert kind in history.audit(events, removed=removed).violations, name


def test_every_violation_is_counted_but_few_are_kept(history):
    for event in (events := history.events()).assignments:
        event["record_key"] = None
    found = history.audit(events)
    assert found.violations == {"bad_event": len(events.assignments)}
    assert len(found.examples["bad_event"]) == MOST_EXAMPLES


@pytest.mark.parametrize("role", ["assignments", "centers", "rejected"])
def test_no_extreme_number_in_an_event_passes_or_crashes(role):
    history = History(mixed_input(60))
    assert not history.audit().violations
    for name, value in getattr(history.events(), role)[1].items():
        if type(value) is int:
            bits = 31 if name == "source_partition" else 63
            for extreme in (-(2**bits), -1, 2**bits - 1):
                getattr(events := history.events(), role)[1][name] = extreme
                assert history.audit(events).violations, (name, extreme)
