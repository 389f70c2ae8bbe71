"""The input, the topics or the settings change under a deployment."""

import signal

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.faults.remedies import refusal, take_remedy
from tests.support.oracle import Reset
from tests.support.processes import wait_until
from tests.support.service import results


def delete_input_before(service, offset):
    results(service.admin.delete_records([TopicPartition(service.topic("points"), 0, offset)]))


def grow(service, roles, partitions):
    results(service.admin.create_partitions([NewPartitions(service.topic(r), partitions) for r in roles]))


def test_input_deleted_up_to_the_checkpoint_is_no_loss(deploy):
    with deploy() as service:
        sender = service.begin_transaction("sender")  # so that the input ends in a marker
        service.create("points")
        for _, key, value in service.points(300):
            sender.produce(service.topic("points"), value, key)
        sender.commit_transaction(60)
        worker = service.start()
        wait_until(lambda: service.committed() == [301], "the checkpoint to pass the marker")
        worker.stop()
        history = [*service.inputs()]
        delete_input_before(service, 301)
        service.send(100)
        service.run()
        assert service.check({0: [*history, *service.inputs()]})["points"] == 400


def test_input_deleted_past_the_checkpoint(deploy):
    with deploy() as service:
        service.send(300)
        service.run()
        history = [*service.inputs()]
        service.send(300)
        delete_input_before(service, 400)
        cost = take_remedy(service, refusal(service, "offsets 300 to 399 were deleted"))
        assert "300 to 399 are gone" in cost
        service.run()
        assert service.check({0: [*history, *service.inputs()]})["points"] == 500
        service.verify()


@pytest.mark.slow_except("longer-stopped")
@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
@pytest.mark.parametrize("count", [100, 1000], ids=["shorter", "longer"])
def test_input_created_again(deploy, count, running):
    with deploy() as service:
        first = service.send(300)
        worker = service.start()
        service.drain()
        history = [*service.inputs()]
        if running:  # frozen, it cannot see the topic missing
            worker.signal(signal.SIGSTOP)
        else:
            worker.stop()
        service.delete("points")
        service.create("points")
        service.send(count)
        worker.signal(signal.SIGCONT)
        worker.wait(3 if running else 0)
        take_remedy(service, refusal(service, "deleted and created again"))
        service.run()
        service.write(first)
        service.run()
        counts = service.check({0: [*history, *service.inputs()]})
        assert (counts["points"], counts["repeats"]) == (300 + count, 300)
        service.verify()


@pytest.mark.slow_except("all-stopped")
@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
@pytest.mark.parametrize(
    "roles", [["points"], ["state", "assignments", "centers", "rejected", "points"]], ids=["input", "all"]
)
def test_partitions_added(deploy, roles, running):
    with deploy(partitions=2) as service:
        service.send(300, streams=6)
        worker = service.start()
        service.drain()
        if not running:
            worker.stop()
        grow(service, roles, 3)
        worker.wait(3 if running else 0)
        cost = take_remedy(service, refusal(service, "remember none of their ids"))
        assert "streams now hash to another partition" in cost
        service.repartition(3)
        service.send(300, streams=6)
        service.run()
        assert service.check()["points"] == 600
        service.verify()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "config", "found"),
    [
        ("state", {"cleanup_policy": "delete"}, "cleanup.policy=delete"),
        ("state", {"cleanup_policy": "compact,delete"}, "cleanup.policy=compact,delete"),
        ("state", {"cleanup_policy": "compact", "partitions": 1}, "has 1 partitions and needs 2"),
        ("state", {"cleanup_policy": "compact", "max_message_bytes": 1000}, "max.message.bytes=1000"),
        ("assignments", {"cleanup_policy": "compact"}, "cleanup.policy=compact"),
    ],
    ids=["delete", "compact-and-delete", "too-few-partitions", "small-records", "compacted-assignments"],
)
def test_a_topic_that_exists_but_is_unfit(deploy, role, config, found):
    with deploy(partitions=2) as service:
        service.send(300, streams=2)
        service.create(role, **config)
        take_remedy(service, refusal(service, found))
        service.run()
        assert service.check()["points"] == 300


def test_settings_that_shaped_the_state_cannot_change(deploy):
    with deploy(partitions=2) as service:
        service.send(300)  # the other partition has no stream, and must not take the new settings either
        service.run()
        service.send(300, streams=2)
        changes = [("metric", "euclidean", "manhattan"), ("algorithm", "coca", "coch"), ("k", 10, 11)]
        for key, old, new in changes:
            message = refusal(service, f"{key}: was {old!r}", status=2, **{key: new})
            assert f"cannot change to {new!r}" in message
        service.run()
        assert service.check()["points"] == 600


@pytest.mark.slow
def test_a_reset_lets_any_setting_change(deploy):
    with deploy() as service:
        service.send(300)
        service.run()
        before = [*service.inputs()]
        take_remedy(service, refusal(service, "seed: was 0", status=2, seed=1))
        service.send(300)
        service.run(seed=1)
        assert service.check({0: [*before, Reset(seed=1), *[*service.inputs()][300:]]})["points"] == 600


def test_a_new_capacity_applies_to_later_centers_alone(deploy):
    with deploy(capacity=20) as service:
        for capacity in (20, 5, 60):
            service.send(1500)
            service.run(capacity=capacity)
        centers = [*service.events("centers")]
        assert {(each["source_offset"] // 1500, each["capacity"]) for each in centers} == {
            (0, 20),
            (1, 5),
            (2, 60),
        }
        room = {each["center_id"]: each["capacity"] for each in centers}
        for offset, event in zip(range(4500), service.events("assignments"), strict=True):
            room[event["center_id"]] -= 1
            assert (event["source_offset"], event["remaining"]) == (offset, room[event["center_id"]])
        assert min(room.values()) == 0
