"""Whatever holds a partition up shows in the log, the metrics and `status`, and only while it does."""

import contextlib
import socket

import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from coca_stream.wire.schemas import confluent_prefix
from tests.support.offline import point
from tests.support.operator import Probes, ask
from tests.support.processes import PATIENCE, wait_until
from tests.support.proxy import Api
from tests.support.service import results
from tests.support.stalls import SOON, stalled, stalls_in_status

WRITTEN = ("assignments", "centers", "rejected", "state")


@pytest.mark.slow
def test_a_busy_service_is_not_stalled_and_status_does_not_wait(deploy):
    with deploy(partitions=2, stall_after=8) as service, contextlib.ExitStack() as stack:
        (worker := service.start()).wait_for("partition ready", 2)
        stack.enter_context(service.load(20, pause=0.02, streams=4))
        for _ in range(3):
            status = ask(service, "status", stall_after=10 * PATIENCE)
            assert (status["stalls"], [each["state"] for each in status["partitions"]]) == ([], ["ok", "ok"])
        worker.wait_for("committed", 2)  # which come 10 seconds apart
        assert not worker.lines("stalled")


def test_a_producers_open_transaction_stalls_its_partition_alone(deploy):
    with deploy(partitions=2, **SOON) as service:
        service.send(10)
        worker = service.start()
        service.drain()
        producer = service.begin_transaction("producer")
        producer.produce(service.topic("points"), point("held", [0, 0]), partition=0)
        producer.flush()
        where = f"open at offset 10 of partition 0 of {service.topic('points')}"
        service.send(20, streams=2)
        wait_until(lambda: service.committed()[1] == service.ends()[1] > 0, "the other partition")
        assert where in stalled(worker, 0, "open_input")
        status = ask(service, "status", status=4, stall_after=1)
        assert [each["state"] for each in status["partitions"]] == ["stalled", "ok"]
        assert [(each["cause"], where in each["waits_for"]) for each in status["stalls"]] == [
            ("open_input", True)
        ]
        assert status["partitions"][0]["lag"] > 0

        producer.commit_transaction()
        probes = Probes(worker.wait_for("serving")["port"])
        wait_until(lambda: 0 in [each["partition"] for each in worker.lines("the stall is over")], "the end")
        wait_until(lambda: ("coca_stalled", "open_input", "0") not in probes.metrics(), "its series to go")
        assert ask(service, "status")["stalls"] == []
        worker.stop()
        service.send(5)
        assert "Input waits, as no worker is in the group" in service.command("status").wait(0)


@pytest.mark.slow
def test_hidden_events_and_pending_offsets_are_named_with_or_without_a_worker(deploy):
    with deploy(partitions=2, **SOON) as service:
        service.send(10, streams=2)
        worker = service.start()
        service.drain()
        other = service.begin_transaction("other")
        for role in WRITTEN:
            other.produce(service.topic(role), b"never committed", b"other", 1)
        other.flush()
        with contextlib.closing(Consumer(service.client | {"group.id": service.name})) as outsider:
            offsets = [TopicPartition(service.topic("points"), 0, 1)]
            other.send_offsets_to_transaction(offsets, outsider.consumer_group_metadata(), PATIENCE)
        places = [
            f"offset {service.ends(role)[1] - 1} of partition 1 of {service.topic(role)}," for role in WRITTEN
        ]

        assert f"group {service.name} for partition 0" in stalled(worker, 0, "pending_offsets")
        stalled(worker, 1, "hidden_output")
        wait_until(lambda: all(place in worker.output for place in places), "each topic to be named")
        worker.stop()
        assert sorted(stalls_in_status(service)) == [(0, "pending_offsets"), *[(1, "hidden_output")] * 4]
        text = service.command("status", stall_after=1).wait(4)
        assert all(place in text for place in places)
        assert "Partition 1 is stalled. It waits for a transaction" in text
        other.abort_transaction()
        assert ask(service, "status")["stalls"] == []


@pytest.mark.slow
def test_fetches_that_give_nothing_name_the_property_to_raise(deploy):
    with deploy(transaction_timeout=300, **SOON) as service:
        service.send(10)
        worker = service.command(
            "run",
            "-Xfetch.min.bytes=1000000",
            "-Xfetch.wait.max.ms=299000",
            "-Xsocket.timeout.ms=300000",
            **service.settings,
        )
        assert "fetch.wait.max.ms: raise it" in stalled(worker, 0, "fetch")
        assert stalls_in_status(service) == [(0, "worker")]


@pytest.mark.slow
@pytest.mark.parametrize(("framing", "cause"), [("single-object", "registry"), ("confluent", "restore")])
def test_a_registry_that_is_down_is_named_for_a_batch_and_for_a_restore(deploy, framing, cause):
    with deploy(**SOON) as service, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        service.write([(0, None, confluent_prefix(7) + b"a point of the registry's schema 7")])
        worker = service.start(schema_registry_url=f"http://{address}", output_framing=framing)
        stalled(worker, 0, cause, holding=address)


@pytest.mark.slow
def test_commits_that_keep_failing_are_no_progress(deploy):
    with deploy(**SOON) as service:
        (worker := service.start()).wait_for("partition ready")
        limit = ConfigEntry("max.message.bytes", "1", incremental_operation=AlterConfigOpType.SET)
        topic = ConfigResource("topic", service.topic("assignments"), incremental_configs=[limit])
        results(service.admin.incremental_alter_configs([topic]))
        with service.load(1):
            assert "too large" in stalled(worker, 0, "commit")


@pytest.mark.slow
def test_a_group_that_cannot_be_joined(deploy):
    with deploy(**SOON) as service:
        service.send(10)
        own = {"group.id": service.name, "partition.assignment.strategy": "cooperative-sticky"}
        with contextlib.closing(Consumer(service.client | own)) as squatter:
            # It is never polled, so it never gets through its callback, and holds up the next rebalance.
            squatter.subscribe([service.topic("points")], on_assign=lambda *_: None)
            service.await_members(1)
            assert f"a place in the group {service.name}" in stalled(service.start(), None, "group")
            assert [partition for partition, _ in stalls_in_status(service)] == [0]


@pytest.mark.slow
def test_a_blocked_loop_says_where_it_is(deploy_proxied, proxy):
    with deploy_proxied(transaction_timeout=600, session_timeout=30, **SOON) as service:
        service.send(10)
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        proxy.trap(Api.END_TXN)
        service.send(10)
        stalled(worker, 0, "loop", holding="Writer.")


def test_no_kafka_at_the_start(deploy):
    with deploy(**SOON) as service, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        stalled(service.start(bootstrap_servers=f"127.0.0.1:{closed.getsockname()[1]}"), None, "kafka")
