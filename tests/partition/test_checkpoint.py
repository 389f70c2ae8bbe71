"""A checkpoint costs what changed, stays bounded, and is trusted only when it is whole."""

import numpy as np
import pytest

from coca_stream.partition.checkpoint.model_log import SLACK_BYTES
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.wire.checkpoint import HEAD_KEY, PART_BYTES, NewerFormat, UnreadableState
from tests.support.offline import OfflinePartition, point, points

MANY_CENTERS = {"algorithm": "coca", "k": 3000, "capacity": 1000}


def cloud(count, dimensions=2, seed=0):
    return np.random.default_rng(seed).random((count, dimensions))


def size(records):
    return sum(len(value or b"") for value in records)


def test_one_point_costs_as_much_in_a_large_model_as_in_a_small_one():
    costs = []
    for count in (100, 10_000):
        partition = OfflinePartition(**MANY_CENTERS)
        partition.feed(points(cloud(count)))
        singles = [partition.feed([point(f"late-{n}", [0.5, n])]) for n in range(9)]
        costs.append(np.median([size(output.state.values) for output in singles]))
    assert len(partition.centers) > 9000
    assert costs[1] < 1.1 * costs[0] < 1000


def test_an_idle_stream_is_not_written_again():
    partition = OfflinePartition(k=2, capacity=10)
    partition.feed([point(0, [0, 0], "sleeping-stream")])
    output = partition.feed([point(0, [0, 0], "waking-stream")])
    written = b"".join(output.state.values)
    assert b"waking-stream" in written
    assert b"sleeping-stream" not in written


def test_a_restart_that_changes_nothing_writes_nothing():
    partition = OfflinePartition(k=2, capacity=10)
    partition.feed(points(cloud(50)))
    assert len(partition.restart().state) == 0


def test_the_state_stays_bounded_while_centers_fill_and_ids_are_forgotten():
    partition = OfflinePartition(algorithm="paced", k=20, capacity=5, remembered_ids=500)
    sizes, counts = [], []
    for first in range(0, 12_000, 8):
        partition.feed(points(cloud(8, seed=first), first))
        sizes.append(size(partition.state.values()))
        counts.append(len(partition.state))
    assert len(partition.centers) > 2400
    assert max(sizes) < 2 * SLACK_BYTES
    assert max(counts) < 500


def test_cleaning_keeps_the_streams_and_centers_that_no_batch_touches():
    settings = {"k": 2, "capacity": 10_000, "remembered_ids": 0}
    partition, unbroken = OfflinePartition(**settings), OfflinePartition(**settings)
    old, later = points(cloud(200), stream="old"), points(cloud(200, seed=1), 200, stream="old")
    busy = points(cloud(600, seed=2))
    partition.feed(old)
    for value in busy:
        partition.feed([value])
    assert b"model/0" not in partition.state
    assert b"model/1" not in partition.state
    partition.restart()
    partition.feed(later)
    unbroken.feed(old + busy + later)
    assert partition.events == unbroken.events


def test_a_large_change_is_cut_into_records_that_kafka_takes():
    partition, unbroken = OfflinePartition(**MANY_CENTERS), OfflinePartition(**MANY_CENTERS)
    values = points(cloud(60, 4096))
    partition.feed(values[:50])
    assert size(partition.state.values()) > 3 * PART_BYTES
    assert max(map(len, partition.state.values())) < PART_BYTES + 100
    partition.restart()
    partition.feed(values[50:])
    unbroken.feed(values)
    assert partition.events == unbroken.events


@pytest.fixture(scope="module")
def state():
    partition = OfflinePartition(k=30, capacity=3)
    partition.feed(points(cloud(20, 4096)))
    partition.feed(points(cloud(5), stream="other"))
    assert {key.split(b"/")[0] for key in partition.state} == {b"head", b"model", b"ids"}
    assert any(b"+" in key for key in partition.state)
    return partition.state


def test_any_missing_record_is_noticed(state):
    for key in state:
        with pytest.raises(UnreadableState, match="is missing") as refusal:
            Saved.read({other: value for other, value in state.items() if other != key})
        assert key.decode() in str(refusal.value)


def test_any_changed_bit_is_noticed(state):
    random = np.random.default_rng(0)
    for key, value in state.items():
        for at in [*range(12), *random.integers(len(value), size=8)]:
            damaged = bytearray(value)
            damaged[at] ^= 1 << random.integers(8)
            with pytest.raises(UnreadableState):
                Saved.read(state | {key: bytes(damaged)})


@pytest.mark.parametrize("damage", [lambda v: v[:-1], lambda v: v + b"\0", lambda v: b"", lambda v: b"{}"])
def test_a_cut_or_foreign_record_is_noticed(state, damage):
    for key, value in state.items():
        with pytest.raises(UnreadableState, match="is damaged"):
            Saved.read(state | {key: damage(value)})


def test_a_record_under_another_key_is_noticed(state):
    with pytest.raises(UnreadableState, match="model/0 is damaged"):
        Saved.read(state | {b"model/0": state[b"model/2"]})


def test_a_newer_format_is_told_from_damage(state):
    with pytest.raises(NewerFormat, match="has format 3, and this release knows up to 2"):
        Saved.read(state | {HEAD_KEY: b"\x06 whatever follows"})


def test_a_record_whose_tombstone_was_missed_brings_no_full_center_back():
    settings = {"k": 2, "capacity": 3, "remembered_ids": 20}
    partition, ever = OfflinePartition(**settings), {}
    for value in points(cloud(700)):
        partition.feed([value])
        ever |= partition.state
    assert len(ever) > 2 * len(partition.state)
    haunted = OfflinePartition(state=ever, **settings)
    later = points(cloud(100, seed=1), 650)
    assert haunted.feed(later).assignments == partition.feed(later).assignments
