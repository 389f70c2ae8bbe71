"""Points that leave: what a user can count on, case by case. test_reference.py mixes them all."""

import numpy as np
import pytest

from coca_stream.errors import SettingsError
from coca_stream.partition.checkpoint import held_log
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.wire.checkpoint import UnreadableState
from tests.support.offline import OfflinePartition, command, point, points, release

DEPOT = {"id": "depot", "coordinates": [0], "capacity": 3}
ONE = {"k": 1, "capacity": 10**6}


def left(partition):
    return [(each.kind, each.point_id, each.source_offset) for each in partition.changes]


def reasons(partition):
    return [each.reason for each in partition.rejected]


@pytest.mark.parametrize("window", [0, 1000])
def test_an_id_is_a_repeat_while_it_is_held_and_new_once_it_has_left(window):
    partition = OfflinePartition(**ONE, releases=True, remembered_ids=window)
    one = point(1, [0], weight=5)
    partition.feed([release(1), one, one, release(1), release(1), one])

    assert [(each.repeat, each.weight) for each in partition.assignments] == [
        (False, 5),
        (True, 0),
        (False, 5),
    ]
    assert [(each.weight, each.remaining) for each in partition.changes] == [(5, 10**6)]
    assert reasons(partition) == ["not_held", "not_held"]


def test_with_the_features_off_a_release_and_a_command_are_told_so():
    partition = OfflinePartition(**ONE)
    partition.feed([point(1, [0]), release(1), command("pause", center_id=0)])

    assert reasons(partition) == ["releases_off", "commands_off"]
    assert {value[0] // 2 for value in partition.state.values()} == {1}


def test_a_point_expires_at_its_due_time_and_not_before():
    partition = OfflinePartition(**ONE, hold_for="1s")
    partition.feed([point(1, [0]), point(2, [0]), b"junk", b"junk"], [5000, 100, 5999, 6000])

    assert left(partition) == [("expired", "1", 3), ("expired", "2", 3)]


def test_a_hold_counts_from_the_first_timestamp_where_there_was_none():
    partition = OfflinePartition(**ONE, hold_for="1s")
    partition.feed([point(1, [0]), b"", b"", b""], [-1, 10**12, -(2**63), 10**12 + 1000])

    assert left(partition) == [("expired", "1", 3)]


def test_the_greatest_timestamp_expires_what_is_held_and_nothing_later():
    partition = OfflinePartition(**ONE, hold_for="36500d")
    partition.feed(points([[0]] * 3), [0, 2**63 - 1, 2**63 - 1])
    partition.restart()
    partition.feed([release(1)], [5])

    assert left(partition) == [("expired", "0", 1), ("released", "1", 3)]


def test_a_point_keeps_its_due_time_when_hold_for_changes():
    partition = OfflinePartition(**ONE, hold_for="1h")
    partition.feed([point("old", [0])], [0])
    partition.restart(hold_for="1s")
    partition.feed([point("new", [0]), b"", b""], [0, 1000, 3_600_000])

    assert left(partition) == [("expired", "new", 2), ("expired", "old", 3)]


def test_a_flood_of_expiries_is_cut_into_outputs_and_the_record_decided_last():
    partition = OfflinePartition(**ONE, hold_for="1s")
    partition.feed(points([[0]] * 250), [0] * 250)
    steps = []
    while partition.processor.head.next_offset == 250:
        output = partition.feed([point("late", [0])], [1000], 100)
        steps.append((len(output.changes), len(output.assignments)))
        partition.restart()

    assert steps == [(100, 0), (100, 0), (50, 1)]
    assert left(partition) == [("expired", str(number), 250) for number in range(250)]


@pytest.mark.parametrize("key", ["releases", "hold_for"])
def test_a_feature_cannot_be_turned_off_until_its_points_have_left(key):
    on, off = ({"releases": True}, False) if key == "releases" else ({"hold_for": "1h"}, None)
    partition = OfflinePartition(**ONE, **on)
    partition.feed(points([[0], [0]]), [0, 0])
    with pytest.raises(SettingsError, match=r"cannot be turned off .*'default', which holds 2 points"):
        partition.restart(**{key: off})
    partition.feed([release(0), release(1)])
    partition.restart(**{key: off})
    partition.feed([point(2, [0]), release(2)])
    partition.restart()

    assert reasons(partition) == ["releases_off"]


def test_hold_for_cannot_go_while_points_are_to_expire_although_releases_stays():
    partition = OfflinePartition(**ONE, hold_for="1h", releases=True)
    partition.feed(points([[0]]), [0])
    with pytest.raises(SettingsError, match="hold_for: cannot be turned off"):
        partition.restart(hold_for=None)


def test_a_retired_preset_stays_retired_and_may_then_leave_the_settings():
    partition = OfflinePartition(**ONE, centers=[DEPOT], releases=True, center_commands=True)
    partition.feed([point(1, [0]), command("retire", name="depot")])
    with pytest.raises(SettingsError, match="has not closed"):
        partition.restart(centers=[])
    partition.feed([release(1)])
    partition.restart(max_centers=5)
    partition.feed([command("resume", name="depot")])
    partition.restart(centers=[])

    assert [each.kind for each in partition.changes] == ["retired", "released", "closed"]
    assert (len(partition.centers), reasons(partition)) == (1, ["unknown_center"])


def test_a_new_preset_cannot_take_an_added_centers_name():
    partition = OfflinePartition(**ONE, center_commands=True)
    partition.feed([command("add", name="depot", coordinates=(1.0,))])
    with pytest.raises(SettingsError, match="a command has added a center so named"):
        partition.restart(centers=[DEPOT])


def test_a_paused_center_stays_so_when_commands_are_turned_off():
    partition = OfflinePartition(**ONE, centers=[DEPOT], max_centers=1, center_commands=True)
    partition.feed([command("pause", name="depot")])
    partition.restart(center_commands=False)
    partition.feed([command("resume", name="depot"), point(1, [0])])
    partition.restart(center_commands=True)
    partition.feed([command("resume", name="depot"), point(1, [0])])

    assert (reasons(partition), len(partition.assignments)) == (["commands_off", "no_capacity"], 1)


def test_points_from_before_releases_stay_and_their_preset_keeps_its_name():
    partition = OfflinePartition(**ONE, centers=[DEPOT], max_centers=1)
    partition.feed([point("old", [0])])
    partition.restart(releases=True, center_commands=True)
    partition.restart()
    partition.feed([release("old"), point("old", [0]), command("resize", name="depot", capacity=9)])

    assert (reasons(partition), partition.assignments[-1].repeat) == (["not_held"], True)
    assert [(each.capacity, each.remaining) for each in partition.changes] == [(9, 8)]


def test_state_and_memory_stay_flat_although_a_few_points_never_leave(monkeypatch):
    monkeypatch.setattr(held_log, "SLACK_BYTES", 4000)
    streams = {"stays": {"hold_for": "none"}}
    partition = OfflinePartition(
        k=2, capacity=20, algorithm="paced", hold_for="300ms", streams=streams, remembered_ids=0
    )
    random, sizes = np.random.default_rng(0), []
    for first in range(0, 30_000, 200):
        stays = [point(first, [0, 0], "stays")] * (first % 2000 == 0)
        values = [*points(random.normal(first / 100, 1, (200, 2)), first), *stays]
        partition.feed(values, range(first, first + len(values)))
        held = sum(len(value) for key, value in partition.state.items() if key.startswith(b"held/"))
        sizes.append((held, len(partition.processor.decider.held.index.entries)))

    early, late = np.max(sizes[:30], axis=0), np.max(sizes[-30:], axis=0)
    assert np.all(late <= 1.25 * early)
    closed = {each.center_id for each in partition.changes if each.kind == "closed"}
    kept = Saved.read(partition.state).models.state.centers.center.tolist()
    assert set(kept) == {each.center_id for each in partition.centers} - closed
    assert len(closed) > 10 * len(kept)


def test_a_checkpoint_without_one_of_its_held_pages_is_refused():
    partition = OfflinePartition(**ONE, releases=True)
    partition.feed(points([[0], [0]]))
    partition.feed([release(1)])
    del partition.state[b"held/1"]
    with pytest.raises(UnreadableState, match="held/1 is missing"):
        Saved.read(partition.state)
