"""The oracle on which every fault test rests finds what it is there to find."""

import copy
import dataclasses

import numpy as np
import pytest

from coca_stream.wire.events import ChangeKind
from tests.support.mix import LIFECYCLE, Mix
from tests.support.offline import OfflinePartition, points
from tests.support.oracle import OUTCOMES, LifecycleOracle, Oracle

SETTINGS = {"k": 3, "capacity": 10}


@pytest.fixture
def topics():
    partition = OfflinePartition(**SETTINGS)
    values = points(np.random.default_rng(0).normal(size=(60, 2)).tolist())
    partition.feed(values := [*values, b"no point", values[0]])
    assignments, centers, rejected = ([*map(dataclasses.asdict, events)] for events in partition.events)
    for center in centers:
        center["coordinates"] = list(center["coordinates"])
    return {
        "inputs": [*enumerate(values)],
        "assignments": assignments,
        "centers": centers,
        "rejected": rejected,
    }


def test_it_passes_what_is_right(topics):
    counts = Oracle(SETTINGS, 0, 1).check(**topics)
    assert counts == {"points": 60, "repeats": 1, "rejected": 1, "centers": len(topics["centers"])}


@pytest.mark.parametrize("topic", ["assignments", "centers", "rejected"])
@pytest.mark.parametrize("harm", ["lost", "doubled", "changed"])
def test_it_fails_what_is_wrong(topics, topic, harm):
    last, field = topics[topic].pop(), "source_offset" if topic == "rejected" else "center_id"
    topics[topic] += {"lost": [], "doubled": [last, last], "changed": [last | {field: last[field] + 1}]}[harm]
    with pytest.raises(AssertionError):
        Oracle(SETTINGS, 0, 1).check(**topics)


@pytest.fixture(scope="module")
def mixed():
    partition = OfflinePartition(**LIFECYCLE)
    *_, values, times = zip(*Mix().records(1000), strict=True)
    partition.feed(values, times)
    roles = "assignments", "centers", "rejected", "changes"
    topics = {role: [*map(dataclasses.asdict, getattr(partition, role))] for role in roles}
    for center in topics["centers"]:
        center["coordinates"] = list(center["coordinates"])
    return topics | {"inputs": [*zip(range(1000), values, times, strict=True)]}


def test_the_mix_causes_each_kind_of_change(mixed):
    counts = LifecycleOracle(LIFECYCLE, 0, 1).check(**mixed)
    assert sum(counts[kind] for kind in OUTCOMES) == 1000
    assert counts.keys() >= {"repeats", "rejected", *(kind.name.lower() for kind in ChangeKind)}


@pytest.mark.parametrize("topic", ["assignments", "centers", "rejected", "changes"])
@pytest.mark.parametrize("harm", ["lost", "doubled", "changed"])
def test_it_fails_what_is_wrong_where_points_leave(mixed, topic, harm):
    topics = mixed | {topic: copy.copy(mixed[topic])}
    last, field = topics[topic].pop(), "source_offset" if topic == "rejected" else "center_id"
    topics[topic] += {"lost": [], "doubled": [last, last], "changed": [last | {field: last[field] + 1}]}[harm]
    with pytest.raises(AssertionError):
        LifecycleOracle(LIFECYCLE, 0, 1).check(**topics)
