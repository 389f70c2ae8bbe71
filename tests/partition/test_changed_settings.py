"""A restart with other settings: a safe change applies to later points, and any other is refused."""

import numpy as np
import pytest

from coca_stream.errors import SettingsError
from tests.support.offline import OfflinePartition, point, points

NORTH = {"id": "north", "coordinates": [0, 10], "capacity": 2}
SOUTH = {"id": "south", "coordinates": [0, -10], "capacity": 3}


def running(**settings):
    partition = OfflinePartition(**{"k": 2, "capacity": 4} | settings)
    partition.feed(points([[0, 9]]))
    return partition


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("k", 2, 3),
        ("algorithm", "coca", "paced"),
        ("metric", "euclidean", "manhattan"),
        ("objective", "kmeans", "kmedian"),
        ("alpha", 1.0, 2.0),
        ("expected_points", None, 100),
        ("cost_lower_bound", None, 0.5),
        ("cluster_probabilities", None, (0.25, 0.75)),
        ("min_weight", 1, 2),
        ("seed", 0, 1),
        ("dimensions", 2, 3),
    ],
)
def test_an_unsafe_change_is_refused_with_both_values(key, old, new):
    partition = running()
    with pytest.raises(SettingsError) as refusal:
        partition.restart(**{key: new})
    assert f"{key}: was {old!r} for the stream 'default', and cannot change to {new!r}" in str(refusal.value)
    assert "coca-stream reset models" in str(refusal.value)


def test_a_new_capacity_applies_to_later_centers_alone():
    partition = running(capacity=2)
    partition.restart(capacity=5)
    partition.feed(points([[0, 9]] * 7, 1))
    assert [center.capacity for center in partition.centers] == [2, 5, 5]
    assert [event.remaining for event in partition.assignments] == [1, 0, 4, 3, 2, 1, 0, 4]


def test_a_higher_limit_takes_what_the_lower_one_rejected():
    partition = running(capacity=1, max_centers=1)
    partition.feed([point("waiting", [1, 1])])
    partition.restart(max_centers=2)
    partition.feed([point("waiting", [1, 1]), point("next", [2, 2])])
    assert [event.point_id for event in partition.assignments] == ["0", "waiting"]
    assert [event.point_id for event in partition.rejected] == ["waiting", "next"]


@pytest.mark.parametrize("change", [{"k": 200}, {"fill": 0.1}])
def test_paced_follows_a_larger_budget(change):
    cloud = points(np.random.default_rng(0).random((2000, 2)), 1)
    same, changed = running(algorithm="paced", capacity=100), running(algorithm="paced", capacity=100)
    changed.restart(**change)
    same.feed(cloud)
    changed.feed(cloud)
    assert len(changed.centers) > 3 * len(same.centers)


def test_a_stream_with_no_points_may_change_in_every_way():
    partition = running()
    partition.restart(streams={"later": {"metric": "manhattan", "k": 1, "max_centers": 1}})
    partition.feed(points([[0, 0], [3, 4]], stream="later"))
    assert partition.assignments[-1].distance == 7


def test_sites_with_no_points_take_a_new_metric_for_good():
    partition = OfflinePartition(k=1, capacity=4, centers=[NORTH], max_centers=1)
    partition.restart(metric="manhattan", algorithm="paced")
    partition.restart()
    partition.feed(points([[3, 6]]))
    assert [(event.center_id, event.distance) for event in partition.assignments] == [(0, 7)]
    assert len(partition.centers) == 1


def test_an_added_site_opens_once():
    partition = running(centers=[NORTH], max_centers=1)
    partition.restart(centers=[SOUTH, NORTH], max_centers=2)
    partition.restart()
    partition.feed(points([[0, -9]], 1))
    assert [(center.center_id, center.name) for center in partition.centers] == [(0, "north"), (1, "south")]
    assert partition.assignments[-1].center_id == 1


@pytest.mark.parametrize(
    ("centers", "message"),
    [
        ([SOUTH], "'north' of the stream 'default' is open for good"),
        ([NORTH | {"coordinates": [0, 11]}], r"was \(0.0, 10.0\) .* change to \(0.0, 11.0\)"),
        ([NORTH | {"capacity": 9}], "the capacity of 'north': was 2 .* change to 9"),
    ],
)
def test_a_site_never_moves_grows_or_goes(centers, message):
    with pytest.raises(SettingsError, match=message):
        running(centers=[NORTH]).restart(centers=centers)


def test_a_stream_cannot_be_moved_to_another_partition():
    partition = running(of=2, partition=0)
    with pytest.raises(SettingsError, match="lives in partition 0, but would now live in 1"):
        partition.restart(partition=1)


def test_a_partition_that_the_input_lacks_is_refused():
    with pytest.raises(SettingsError, match=r"partition: is 2 .* 0 to 1"):
        OfflinePartition(k=1, capacity=1, of=2, partition=2)


@pytest.mark.parametrize(("window", "repeats"), [(0, []), (3, [9, 7]), (100, [9, 7, 5])])
def test_a_new_window_keeps_the_newest_ids_that_fit(window, repeats):
    partition = OfflinePartition(k=2, capacity=100, remembered_ids=5)
    partition.feed(points(np.arange(10.0)[:, None]))
    partition.restart(remembered_ids=window)
    partition.restart()
    partition.feed([point(number, [number]) for number in (9, 7, 5, 4)])
    assert [int(event.point_id) for event in partition.assignments if event.repeat] == repeats
