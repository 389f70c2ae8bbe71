"""What a restore must leave alone: transactions that are alive, and records that were rightly aborted."""

import pytest
from confluent_kafka import TopicPartition

from tests.support.service import results


def copy_in_transaction(service, suffix, role, messages):
    producer = service.begin_transaction(suffix)
    for message in messages:
        producer.produce(service.topic(role), message.value(), message.key(), 0)
    assert producer.flush(60) == 0
    return producer


def test_another_applications_transaction_is_named_and_not_ended(deploy):
    with deploy(transaction_timeout=1) as service:
        service.send(100)
        service.run()
        (end,) = service.ends("centers")
        other = service.begin_transaction("other")
        other.produce(service.topic("centers"), b"theirs", b"key", 0)
        assert other.flush(60) == 0
        worker = service.start()
        cause = worker.wait_for("waiting for a transaction")["cause"]
        assert f"partition 0 of {service.topic('centers')} from offset {end}" in cause
        assert "another application's" in cause
        assert service.ends("centers") == [end + 1]
        other.commit_transaction(60)
        worker.wait_for("partition ready")
        assert [*service.records("centers")][-1].value() == b"theirs"


@pytest.mark.slow
def test_a_slow_transaction_with_our_own_events_is_not_ended(deploy):
    with deploy(transaction_timeout=120) as service:
        service.send(100)
        service.run()
        slow = copy_in_transaction(service, "writer-1", "state", service.records("state"))
        worker = service.start()
        assert "Unless it ends or times out first" in worker.wait_for("waiting for a transaction")["cause"]
        slow.commit_transaction(60)
        service.send(100)
        service.drain()
        assert service.check()["points"] == 200


def aborted_as_by(service, twin, role):
    """Give `service` what `twin`, which reads the same input, has published in a topic, but aborted."""
    copy_in_transaction(service, "writer-0", role, twin.records(role)).abort_transaction(60)


def test_a_rejection_that_was_aborted_and_then_assigned_stays_aborted(deploy, twin_of):
    with deploy(capacity=5) as service, twin_of(service, max_centers=10) as twin:
        service.send(100)
        twin.run()
        assert len([*twin.records("rejected")]) == 50
        service.run()
        aborted_as_by(service, twin, "rejected")
        service.run()
        assert service.check()["points"] == 100


@pytest.mark.slow
def test_assignments_that_were_aborted_and_then_skipped_by_a_reset_stay_aborted(deploy, twin_of):
    with deploy() as service, twin_of(service) as twin:
        service.send(100)
        service.run()
        service.send(100)
        twin.run()
        aborted_as_by(service, twin, "assignments")
        results(service.admin.delete_records([TopicPartition(service.topic("points"), 0, 200)]))
        service.command("reset", "input", "--yes").wait()
        service.run()
        assert len([*service.records("assignments")]) == 100


@pytest.mark.slow
def test_partitions_that_wait_hold_up_no_others(deploy):
    with deploy(partitions=6) as service:
        service.run()
        other = service.begin_transaction("other")
        for partition in range(5):
            other.produce(service.topic("rejected"), b"theirs", None, partition)
        assert other.flush(60) == 0
        assert service.start().wait_for("partition ready")["partition"] == 5


def test_a_new_writer_puts_nothing_behind_an_open_transaction(deploy):
    """It might be one that hangs, which the writer's marker would end or bury."""
    with deploy(transaction_timeout=120) as service:
        service.send(100)
        service.run()
        worker = service.start()
        worker.wait_for("partition ready")
        earlier = copy_in_transaction(service, "writer-1", "assignments", service.records("assignments"))
        service.send(100)
        worker.wait_for("waiting for a transaction")
        assert service.committed() == [100]
        earlier.abort_transaction(60)
        service.drain()
        assert service.check()["points"] == 200
