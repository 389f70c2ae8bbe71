"""Kafka 2.4, and Kafka 3.7 before and after it gives ids to its topics. Needs Maven and a JDK."""

import pytest

from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader
from coca_stream.kafka.topics import UNKNOWN_ID, describe
from coca_stream.settings import ConnectionSettings
from tests.support.processes import wait_until
from tests.support.releases import OldKafka, jars_of
from tests.support.service import Service
from tests.support.vendors import with_plugin

TIERED = {
    "remote.log.storage.system.enable": True,
    "remote.log.storage.manager.class.name": "SlowStorage",
    "remote.log.metadata.manager.listener.name": "PLAINTEXT",
    "rlmm.config.remote.log.metadata.topic.replication.factor": 1,
    "rlmm.config.remote.log.metadata.topic.num.partitions": 1,
    "remote.log.manager.task.interval.ms": 200,
    "log.retention.check.interval.ms": 200,
    "log.initial.task.delay.ms": 0,
}


def connect(service):
    return Connection(ConnectionSettings(bootstrap_servers=service.servers, name=service.name))


def input_id(service):
    points = service.topic("points")  # of which a broker that has just started does not know yet
    return wait_until(lambda: describe(connect(service), [points]), "the input")[points].id


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """A deployment that ran while the broker had no topic ids. Now it has them, and tiered storage."""
    folder = tmp_path_factory.mktemp("kafka-3.7")
    with OldKafka(with_plugin("SlowStorage", jars_of("3.7.2", folder), folder), folder) as kafka:
        kafka.start({"inter.broker.protocol.version": "2.7"})
        with Service(kafka.bootstrap_servers, "upgraded", folder) as service:
            service.send(300)
            service.run()
            assert input_id(service) == UNKNOWN_ID
            kafka.start(TIERED)
            wait_until(lambda: input_id(service) != UNKNOWN_ID, "the topic's id")
            yield service


def test_an_input_that_gets_its_id_is_still_the_same_input(upgraded):
    assert "is read from offset" not in upgraded.command("reset", "input", "--yes").wait(0)
    upgraded.send(100)
    upgraded.run()
    upgraded.check()
    assert len(list(upgraded.events("assignments"))) == 400


@pytest.mark.parametrize(
    "command", [["run", "--k=2", "--capacity=3"], ["subscribe", "centers", "--group=mine"]]
)
def test_the_new_group_protocol_is_named_where_the_broker_lacks_it(upgraded, command):
    said = upgraded.command(*command, "-Xgroup.protocol=consumer").wait(2)
    assert "group.protocol=consumer needs Kafka 4.0" in said


def test_reads_from_slow_tiered_storage_go_on(upgraded, name, tmp_path):
    with Service(upgraded.servers, name, tmp_path) as service:
        service.create("points", remote_storage_enable="true", local_retention_ms=1, segment_ms=100)
        service.send(300)
        first = upgraded.folder / "data" / f"{service.topic('points')}-0" / f"{0:020}.log"
        wait_until(lambda: not first.exists(), "the points to be in tiered storage alone")
        worker = service.start()
        service.drain()
        assert [line["milliseconds"] for line in worker.lines("raising fetch.wait.max.ms")][:1] == [1000]
        service.send(100)  # which a consumer with the usual wait fetches, from where the other stopped
        service.drain()
        worker.stop()
        assert [event["source_offset"] for event in service.events("assignments")] == list(range(400))
        with Reader(connect(service)) as reader:  # as restores and `verify` read
            assert sum(map(len, reader.read(service.topic("points"), 0, range(400)))) == 400


def test_a_broker_that_cannot_fence_is_refused(name, tmp_path):
    with OldKafka([jars_of("2.4.1", tmp_path) / "*"], tmp_path) as kafka:
        kafka.start()
        with Service(kafka.bootstrap_servers, name, tmp_path) as service:
            assert "needs Kafka 2.5 or later" in service.run(1).output
            assert not service.exists("state")
