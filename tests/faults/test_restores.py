"""Restarts from a checkpoint that is tiny, huge, compacted, or at odds with the group's offsets."""

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from tests.support.processes import wait_until
from tests.support.service import insist, results


def test_a_restart_after_no_point_and_after_five(deploy):
    with deploy() as service:
        for count in (0, 5, 0, 500):
            service.send(count)
            service.run()
        assert service.check()["points"] == 505


def test_a_restart_behind_a_long_aborted_tail(deploy):
    with deploy() as service:
        service.send(500)
        service.run()
        dead = service.begin_transaction("writer-0")
        for role in ("state", "assignments", "centers", "rejected"):
            for _ in range(5000):
                dead.produce(service.topic(role), b"aborted", b"head", 0)
        assert dead.flush(60) == 0
        for count in (0, 500):
            service.send(count)
            service.run()
        assert service.check()["points"] == 1000


@pytest.mark.slow
def test_a_restart_after_real_compaction(deploy):
    with deploy(remembered_ids=2000, capacity=5, batch_size=200) as service:
        eager = {"segment_ms": 100, "min_cleanable_dirty_ratio": 0.001, "delete_retention_ms": 100}
        service.create("state", cleanup_policy="compact", **eager)
        worker = service.start()
        worker.wait_for("partition ready")
        service.send(20_000, dimensions=16)

        def compacted():
            service.send(1, dimensions=16)  # only a write closes a segment
            service.drain()
            keys = {message.key() for message in service.records("state")}
            return not keys & {b"model/0", b"ids/0"}  # gone, tombstones and all

        wait_until(compacted, "the first records to be compacted away")
        latest = service.send(500, dimensions=16)
        service.drain()
        worker.stop()
        service.write(latest)
        service.send(2000, dimensions=16)
        service.run()
        counts = service.check()
        assert (counts["points"], counts["repeats"]) == (service.sent, 500)


@pytest.mark.slow
@pytest.mark.parametrize("megabytes", [2, 105])
def test_a_large_state(deploy, megabytes):
    dimensions, streams = 4096, 3 * megabytes
    with deploy(k=20, capacity=1000) as service:
        # The first points of a stream each open a center.
        service.send(megabytes * 2**20 // (8 * dimensions) + 1, streams=streams, dimensions=dimensions)
        service.run()
        live = {message.key(): len(message.value() or b"") for message in service.records("state")}
        assert sum(live.values()) > megabytes * 2**20
        assert max(live.values()) < 600_000
        service.send(100, streams=2, dimensions=dimensions)
        service.run()
        assert service.check()["points"] == service.sent
        for role in ("points", "centers", "state"):
            service.delete(role)


@pytest.mark.slow_except("450")
@pytest.mark.parametrize("offset", [None, 0, 123, 450, 10_000])
def test_the_checkpoint_wins_over_the_groups_offset(deploy, offset):
    with deploy() as service:
        service.send(300)
        service.run()
        service.send(300)
        if offset is None:
            insist(lambda: results(service.admin.delete_consumer_groups([service.name])))
        else:
            moved = ConsumerGroupTopicPartitions(
                service.name, [TopicPartition(service.topic("points"), 0, offset)]
            )
            results(service.admin.alter_consumer_group_offsets([moved]))
        worker = service.run()
        assert service.check()["points"] == 600
        warning = worker.wait_for("the checkpoint wins")
        assert (warning["group_offset"], warning["checkpoint_offset"]) == (offset, 300)
        assert service.committed() == [600]
