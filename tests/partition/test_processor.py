"""The processor against a plain model of the contract, under any batches and restarts."""

import math
from collections import OrderedDict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream import Clusterer
from coca_stream.partition.checkpoint import id_log, model_log
from tests.support.offline import OfflinePartition, point, points

SITES = [{"id": "a", "coordinates": [0, 0], "capacity": 6}, {"id": "b", "coordinates": [5, 5]}]
STREAMS = {
    "default": {},
    "limited": {"max_centers": 2},
    "sites": {"centers": SITES, "max_centers": 3},
    "paced": {"algorithm": "paced"},
}
BASE = {"k": 2, "capacity": 4}


def expected(records, window):
    """(center, opened, distance, weight, remaining, repeat) or a reason for each record."""
    models = {name: Clusterer(stream=name, **BASE, **own) for name, own in STREAMS.items()}
    ids = {("sites", 0): 0, ("sites", 1): 1}
    room = {0: 6, 1: 4}
    remembered = OrderedDict()
    for point_id, coordinates, stream, weight in records:
        if first := remembered.get((stream, point_id)):
            yield first[0], False, first[1], 0, room[first[0]], True
            continue
        try:
            made = models[stream].assign(coordinates, weight)
        except ValueError:
            yield "bad_coordinates" if math.isnan(coordinates[0]) else "bad_weight"
            continue
        if made.center < 0:
            yield "no_capacity"
            continue
        center = ids.setdefault((stream, made.center), len(ids))
        room[center] = room.get(center, BASE["capacity"]) - weight
        yield center, made.opened, made.distance, weight, room[center], False
        remembered[stream, point_id] = center, made.distance
        if len(remembered) > window:
            remembered.popitem(last=False)


def outcomes(partition):
    found = {
        a.source_offset: (a.center_id, a.opened, a.distance, a.weight, a.remaining, a.repeat)
        for a in partition.assignments
    }
    found |= {event.source_offset: event.reason for event in partition.rejected}
    assert len(found) == len(partition.assignments) + len(partition.rejected)
    return [found[offset] for offset in range(len(found))]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32), window=st.sampled_from([0, 1, 3, 20, 1000]), most=st.sampled_from([1, 7, 300])
)
def test_any_batches_and_restarts_give_the_contracts_outcomes(seed, window, most):
    random = np.random.default_rng(seed)
    names = ["x" * 100 + "a", "x" * 100 + "b", *map(str, range(random.integers(2, 60)))]
    records = [
        (
            str(random.choice(names)),
            [math.nan if random.random() < 0.03 else float(random.integers(9)), float(random.integers(9))],
            str(random.choice(list(STREAMS))),
            int(random.choice([1, 1, 1, 1, 2, 3, 5, 0])),
        )
        for _ in range(random.integers(1, 150))
    ]
    with pytest.MonkeyPatch.context() as patch:  # so that a short stream cleans the log and merges pages
        patch.setattr(model_log, "SLACK_BYTES", 2000)
        patch.setattr(id_log, "_SMALL_PAGE", 4)
        patch.setattr(id_log, "PAGE_IDS", 9)
        partition, done = OfflinePartition(**BASE, streams=STREAMS, remembered_ids=window), 0
        while done < len(records):
            size = random.integers(1, most + 1)
            partition.feed([point(*record) for record in records[done : done + size]])
            done += size
            if random.random() < 0.2:
                assert len(partition.restart().state) == 0

    assert outcomes(partition) == list(expected(records, window))
    opened = [a.center_id for a in partition.assignments if a.opened]
    assert [center.center_id for center in partition.centers] == [0, 1, *opened]


def test_events_carry_the_point_and_its_source():
    partition = OfflinePartition(number=3, of=4, k=1, capacity=5)
    partition.feed([b"junk", point("007", [1.5, 2], "s", 2)])

    (assignment,), (center,), (rejected,) = partition.events
    assert (assignment.point_id, assignment.stream, assignment.center_id) == ("007", "s", 3 << 40)
    assert (assignment.source_partition, assignment.source_offset, assignment.remaining) == (3, 1, 3)
    assert (center.point_id, center.coordinates, center.capacity, center.reason) == (
        "007",
        (1.5, 2),
        5,
        "initial",
    )
    assert (rejected.key, rejected.value, rejected.source_offset) == (b"key", b"junk", 0)


def test_sites_of_6_4_and_4_take_exactly_14_points():
    sites = [{"id": f"s{i}", "coordinates": [i, 0], "capacity": size} for i, size in enumerate([6, 4, 4])]
    partition = OfflinePartition(k=3, capacity=4, centers=sites, max_centers=3)
    partition.feed(points([[i / 7, 0] for i in range(15)]))

    assert [(c.name, c.capacity, c.reason, c.point_id, c.source_offset) for c in partition.centers] == [
        ("s0", 6, "preset", None, None),
        ("s1", 4, "preset", None, None),
        ("s2", 4, "preset", None, None),
    ]
    assert np.bincount([a.center_id for a in partition.assignments]).tolist() == [6, 4, 4]
    assert [(r.reason, r.point_id) for r in partition.rejected] == [("no_capacity", "14")]


def test_a_fifth_point_is_told_why_two_centers_of_two_are_not_enough():
    partition = OfflinePartition(k=2, capacity=2, max_centers=2)
    partition.feed(points([[i] for i in range(5)]))

    (rejected,) = partition.rejected
    assert (rejected.reason, rejected.source_offset) == ("no_capacity", 4)
    assert "limit of 2 centers" in rejected.message


def test_the_first_accepted_point_fixes_the_dimensions():
    partition = OfflinePartition(k=1, capacity=9)
    partition.feed([point(1, [math.inf]), point(2, [1, 2], weight=10), point(3, [1, 2, 3]), point(4, [1, 2])])

    assert [r.reason for r in partition.rejected] == ["bad_coordinates", "bad_weight", "wrong_dimensions"]
    assert [a.point_id for a in partition.assignments] == ["3"]


def test_streams_up_to_the_limit_are_taken_and_no_more():
    partition = OfflinePartition(k=1, capacity=9, max_streams=300)
    partition.feed([point(1, [math.nan], "never"), *(point(1, [1], f"s{i}") for i in range(301))])
    partition.restart()
    partition.feed([point(2, [1], "s299"), point(2, [1], "s300")])

    assert [(r.reason, r.stream) for r in partition.rejected[1:]] == [("too_many_streams", "s300")] * 2
    assert len(partition.assignments) == 301
    assert partition.assignments[-1].center_id == 299


@pytest.mark.parametrize("own", [{"centers": SITES}, {"max_centers": 5}, {"partition": 1}])
def test_a_stream_of_real_things_lives_in_one_partition(own):
    taken = []
    for number in range(3):
        partition = OfflinePartition(number=number, of=3, **BASE, streams={"depots": own})
        partition.feed([point(1, [0, 0], "depots")])
        taken.append(bool(partition.assignments))
        assert bool(partition.centers) == taken[-1]
        assert [r.reason for r in partition.rejected] == ([] if taken[-1] else ["wrong_partition"])

    home = partition.placement.home("depots", partition.processor.decider.settings.for_stream("depots"))
    assert taken == [number == home for number in range(3)]


def test_a_repeat_with_other_coordinates_is_counted():
    partition = OfflinePartition(**BASE)
    partition.feed(points([[1], [2]]))
    partition.restart()
    tally = partition.feed([point(0, [1]), point(1, [3])]).tally

    assert (tally.points, tally.repeats, tally.moved, tally.moved_example) == (0, 2, 1, "1")


def test_ids_whose_hashes_are_equal_are_still_told_apart(monkeypatch):
    monkeypatch.setattr("coca_stream.partition.id_index.hash_keys", lambda keys, salt: None)
    partition = OfflinePartition(**BASE)
    partition.feed(
        [point(i, [1], stream) for i, stream in [(1, "a"), (2, "a"), (1, "b"), (11, "a"), (2, "a")]]
    )

    assert [a.repeat for a in partition.assignments] == [False, False, False, False, True]


def test_exactly_the_last_ids_are_remembered_as_the_window_moves_on():
    partition = OfflinePartition(k=1, capacity=10**6, remembered_ids=5000)
    for first in range(0, 21_000, 3000):
        partition.feed(points([[1.0]] * 3000, first))
    partition.restart()
    partition.feed([point(16_000, [1.0]), point(15_999, [1.0]), point(16_000, [1.0])])

    assert [a.repeat for a in partition.assignments[-3:]] == [True, False, False]
