"""Three brokers, of which one is lost at a time."""

import pytest
from confluent_kafka.admin import ConfigResource, NewTopic

from coca_stream.kafka.connection import Connection
from coca_stream.kafka.topics import describe, ensure_input
from coca_stream.settings import ConnectionSettings, TopicSettings
from tests.support.brokers import fast_kafka
from tests.support.processes import wait_until
from tests.support.service import Service, in_sync, insist, results
from tests.support.stalls import SOON, stalled, stalls_in_status

pytestmark = pytest.mark.slow

ROLES = ("points", "assignments", "centers", "rejected", "state")


@pytest.fixture(scope="module")
def cluster():
    # With these defaults, a topic that left its replication to the brokers would not survive.
    with fast_kafka(3, {"default.replication.factor": 1, "min.insync.replicas": 1}) as kafka:
        yield kafka


def test_created_topics_are_replicated(cluster, name, tmp_path):
    with Service(cluster.bootstrap_servers, name, tmp_path, partitions=2) as service:
        service.run()
        topics = service.admin.list_topics(timeout=30).topics
        for topic in map(service.topic, ROLES):
            assert [len(each.replicas) for each in topics[topic].partitions.values()] == [3, 3]
            (config,) = results(service.admin.describe_configs([ConfigResource("topic", topic)]))
            assert config["min.insync.replicas"].value == "2"


def test_more_replicas_than_brokers_are_refused(cluster, name, tmp_path):
    with Service(cluster.bootstrap_servers, name, tmp_path) as service:
        assert "replication_factor" in service.run(2, replication_factor=4).output


def test_an_admin_call_does_not_wait_for_a_broker_that_is_gone(cluster, name):
    connection = Connection(ConnectionSettings(bootstrap_servers=cluster.bootstrap_servers, name=name))
    created = ensure_input(connection, TopicSettings())
    cluster.kill(connection.admin.list_topics(timeout=30).controller_id)  # the one that the next call goes to
    try:
        assert describe(connection, [f"{name}.points"]) == {f"{name}.points": created}
    finally:
        cluster.start()


def test_losing_a_leader_and_each_coordinator_under_load(cluster, name, tmp_path):
    with Service(cluster.bootstrap_servers, name, tmp_path, partitions=3) as service:
        service.start().wait_for("partition ready")
        service.start()
        with service.load(100, streams=6):
            # Each internal topic has one partition, whose leader is the coordinator.
            for topic in (service.topic("state"), "__transaction_state", "__consumer_offsets"):
                service.drain()
                wait_until(lambda: in_sync(service.admin), "all replicas to be in sync")
                topics = insist(lambda: service.admin.list_topics(timeout=5)).topics
                cluster.kill(topics[topic].partitions[0].leader)
                sent = service.sent
                wait_until(lambda sent=sent: service.sent > sent + 200, "new points")
                service.drain()
                cluster.start()
        service.drain()
        assert service.check()["points"] == service.sent


def test_a_partition_without_a_leader_shows_as_stalled(cluster, name, tmp_path):
    with Service(cluster.bootstrap_servers, name, tmp_path, partitions=2, **SOON) as service:
        wait_until(lambda: in_sync(service.admin), "all brokers to be back")
        results(
            service.admin.create_topics([NewTopic(service.topic("points"), 2, replica_assignment=[[0], [1]])])
        )
        (worker := service.start()).wait_for("partition ready", 2)
        cluster.kill(1)
        try:
            stalled(worker, 1, "no_leader", holding=f"partition 1 of {service.topic('points')}")
            wait_until(lambda: service.admin.list_topics(timeout=30).brokers.keys() == {0, 2}, "its fencing")
            assert (1, "no_leader") in stalls_in_status(service)
        finally:
            cluster.start()
