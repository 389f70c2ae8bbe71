"""Where points leave and centers change, the audit passes what is right, and finds each kind of breach."""

import dataclasses

import pytest

from coca_stream.admin.audit.ledger import Ledger
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.wire.checkpoint import Head
from tests.admin.audit.breaches import BREACHES
from tests.admin.audit.history import History
from tests.support.mix import LIFECYCLE, Mix
from tests.support.offline import command, point, release

STREAMS = {"default": 0, "other": 0}
DEPOT = {"id": "depot-0", "coordinates": [0, 0]}


def mixed(count=1000, seed=0, **settings):
    history, mix = History(**LIFECYCLE | settings), Mix(STREAMS, seed)
    history.feed_mix(mix, count)
    return history, mix


def passes(history, *gaps, sizes=(97, 5000), **how):
    for size in sizes:
        found = history.audit(size=size, **how)
        assert not found.violations, found.examples
        assert found.gaps.keys() <= set(gaps)
    return found


@pytest.fixture(scope="module")
def history():
    return mixed(2000, max_distance=30)[0]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"algorithm": "paced", "min_weight": 2},
        {"hold_for": "none"},
        {"hold_for": "none", "releases": True, "center_commands": False, "max_held": 200},
        {"center_commands": False, "remembered_ids": 0, "streams": {"other": {"hold_for": "none"}}},
        {"centers": [DEPOT], "max_centers": 4, "max_distance": 15},
    ],
    ids=str,
)
def test_all_that_is_right_is_checked_and_passes(settings):
    history, _ = mixed(**settings)
    assert passes(history).checked["changes"] == len(history.partition.changes) > 10


@pytest.mark.parametrize("name", BREACHES)
def test_a_planted_breach_is_reported(history, name):
    falsify, kind = BREACHES[name]
    falsify(events := history.events())
    assert kind in history.audit(events, size=311).violations


@pytest.mark.parametrize(("third", "kind"), [(1999, "early_expiry"), (2000, None)])
def test_an_expiry_is_exact_to_the_millisecond(third, kind):
    history = History(hold_for="1s")
    history.feed([point("a", [0]), b"", b""], [1000, 1999, 2000])
    history.times[2] = third
    assert history.audit().violations == ({kind: 1} if kind else {})


@pytest.mark.parametrize("then", [[], [b""], [release("a")]], ids=["never", "late", "released"])
def test_a_point_that_outstays_its_time_is_reported(then):
    history = History(hold_for="1s")
    history.feed(
        [point("a", [0]), b"", *then], [1000, 1999, 2000 if then == [b""] else 1999][: 2 + len(then)]
    )
    history.times[1] = 2000
    assert history.audit().violations == {"missed_expiry": 1}


def test_a_held_id_that_is_taken_as_new_is_reported():
    history = History([point("a", [0]), point("b", [0])], releases=True, remembered_ids=0)
    history.inputs[1], (events := history.events()).assignments[1]["point_id"] = point("a", [0]), "a"
    assert history.audit(events).violations == {"missed_repeat": 1}


def test_a_departed_id_that_is_taken_as_a_repeat_is_reported():
    history = History(
        [point("a", [0]), release("a"), point("a", [0])],
        releases=True,
        centers=[DEPOT | {"coordinates": [0]}],
        max_centers=1,
    )
    (events := history.events()).assignments[1] |= {"repeat": True, "weight": 0, "remaining": 12}
    assert history.audit(events).violations == {"wrong_repeat": 1}


def test_the_capacity_in_force_is_that_of_the_last_resize():
    values = [command("add", name="a", coordinates=(0,)), command("resize", name="a", capacity=2)]
    history = History([*values, point("p", [0], weight=2)], center_commands=True, max_centers=1)
    history.inputs[1] = command("resize", name="a", capacity=1)
    (events := history.events()).changes[1] |= {"capacity": 1, "remaining": 1}
    assert history.audit(events).violations == {"over_capacity": 1}


@pytest.mark.parametrize("harm", ["load", "capacity", "flags", "weight", "due", "point", "count"])
def test_a_checkpoint_that_disagrees_is_reported(history, harm):
    saved = Saved.read(history.partition.state)
    centers, (page, *pages), head = saved.models.state.centers, saved.held, saved.head
    if harm in ("load", "capacity", "flags"):
        centers.life[harm][(centers.life["flags"] == 3).argmax()] += 8
    elif harm == "count":
        head = dataclasses.replace(head, next_change=head.next_change + 1)
    elif harm == "point":
        page = page.take(page.number != page.number[0])
    else:
        page = dataclasses.replace(page, **{harm: getattr(page, harm) + 1})
    found = history.audit(size=5000, head=head, models=saved.models, held=[page, *pages])
    assert found.violations.keys() == {"wrong_sequence" if harm == "count" else "bad_checkpoint"}


def test_no_extreme_number_in_a_change_passes_or_crashes():
    history, _ = mixed(60)
    for name, value in history.events().changes[1].items():
        bits = 31 if name == "source_partition" else 63
        for extreme in (-(2**bits), -1, 2**bits - 1) if type(value) is int else ():
            (events := history.events()).changes[1][name] = extreme
            assert history.audit(events).violations, (name, extreme)


@pytest.mark.parametrize("seed", range(3))
def test_settings_that_change_raise_no_alarm(seed):
    history, mix = mixed(
        400, seed, hold_for="none", center_commands=False, remembered_ids=50, centers=[DEPOT]
    )
    for changes in (
        {"capacity": 20, "releases": True},
        {"center_commands": True},
        {"hold_for": "3s", "max_distance": 40},
        {"hold_for": "500ms", "max_distance": 5},
        {"hold_for": "3s"},
    ):
        history.partition.restart(**changes)
        history.feed_mix(mix, 400)
        passes(history, "old_limits", "old_window", "first_answer_gone", sizes=[311])
    last = next(each for each in reversed(history.partition.changes) if each.kind == "expired")
    history.times[last.source_offset] = 1
    assert "early_expiry" in history.audit().violations


@pytest.mark.parametrize("role", ["points", "assignments", "centers", "rejected", "changes"])
def test_retention_raises_no_alarm_and_excuses_nothing_later(history, role):
    gaps = "input_removed", "outcomes_removed", "loads_removed", "centers_removed", "first_answer_gone"
    count = len(history.inputs if role == "points" else getattr(history.partition, role))
    for start in (1, count // 3, count):
        assert passes(
            history, *gaps, "changes_removed", "old_limits", removed={role: start}, sizes=[311]
        ).gaps
    BREACHES["return_more_weight"][0](events := history.events())
    assert "wrong_return" in history.audit(events, removed={role: 1}, size=5000).violations


def test_a_compacted_input_and_a_deleted_topic_of_changes_raise_no_alarm():
    history, _ = mixed()
    passes(history, "changes_removed", "outcomes_removed", changes=None)
    history.inputs = {offset: value for offset, value in history.inputs.items() if offset % 7 or offset > 500}
    passes(history, "input_removed", "old_limits", input_compacted=True)


def test_a_reset_of_the_models_raises_no_alarm():
    history, mix = mixed(600, centers=[DEPOT])
    old = history.head
    blank = Head(0, 1, "input", old.next_offset, old.next_center, old.next_center)
    history.rewrite_head(dataclasses.replace(blank, format=2, next_change=old.next_change), keep_models=False)
    history.feed_mix(mix, 600)
    passes(history, "old_limits", "old_window")


def test_a_reset_of_the_input_raises_no_alarm():
    history, mix = mixed(600)
    roles = "assignments", "rejected", "changes"
    origins = {f"{role}_origin": len(getattr(history.partition, role)) for role in roles}
    history.inputs.clear()
    history.rewrite_head(dataclasses.replace(history.head, next_offset=0, settings_since=0, **origins))
    history.feed_mix(mix, 400)
    passes(history, "input_replaced", "changes_removed", "loads_removed", "first_answer_gone", "old_limits")


def test_a_service_that_is_amid_the_expiries_of_one_record_raises_no_alarm():
    history = History(hold_for="1s")
    history.feed([point(number, [number]) for number in range(30)], [1000] * 30)
    earlier = []
    while history.head.next_offset == 30:
        history.feed([point("late", [0])], [5000], most_expiries=7)
        passes(history, "old_limits")
        earlier.append(Saved.read(history.partition.state))
    assert len(earlier) > 3
    for saved in earlier:  # it has gone on since its checkpoint was read
        passes(history, "old_limits", head=saved.head, models=saved.models, held=saved.held)


def test_only_what_is_held_and_open_is_kept(monkeypatch):
    history, sizes, take = History(capacity=2, remembered_ids=100), [], Ledger.take
    history.feed([point(f"stays-{number}", [number % 3]) for number in range(1000)])
    history.partition.restart(hold_for="20ms")
    history.feed([point(number, [number % 3]) for number in range(1000)], range(1, 1001))

    def counting(ledger, *arguments):
        take(ledger, *arguments)
        sizes.append(max(len(ledger._holds.points), len(ledger._accounts)))

    monkeypatch.setattr(Ledger, "take", counting)
    assert not history.audit().violations
    assert 20 <= max(sizes) <= 30 + len(Saved.read(history.partition.state).models.state.centers.center)
