"""Topics are created under vendors' policies. Needs javac."""

import pytest

from coca_stream import PointProducer
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.topics import visible_config
from coca_stream.settings import ConnectionSettings
from tests.support.service import Service
from tests.support.vendors import vendor_kafka

TUNING = {
    "segment.bytes": "33554432",
    "segment.ms": "600000",
    "delete.retention.ms": "600000",
    "min.cleanable.dirty.ratio": "0.2",
}


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with vendor_kafka(tmp_path_factory.mktemp("vendors")) as kafka:
        yield kafka.bootstrap_servers


def config_of(service, role):
    connection = Connection(ConnectionSettings(bootstrap_servers=service.servers))
    return visible_config(connection, service.topic(role))


@pytest.mark.parametrize(
    ("vendor", "refused", "raised"),
    [
        ("confluent", {"min.cleanable.dirty.ratio"}, {"segment.bytes": "52428800"}),
        ("serverless", set(TUNING), {}),
        ("nameless", {"segment.ms", "delete.retention.ms"}, {}),
        ("insistent", {"segment.ms"}, {}),
    ],
)
def test_only_what_is_refused_is_left_out(servers, name, tmp_path, vendor, refused, raised):
    with Service(servers, f"{vendor}-{name}", tmp_path) as service:
        (tmp_path / "points.csv").write_text("x,y\n1,2\n3,4\n")
        said = service.command("produce", str(tmp_path / "points.csv")).wait(0)
        assert ("warning: " in said) == (vendor in ("confluent", "serverless"))
        log = service.run().output
        assert len(list(service.events("assignments"))) == 2
        state = config_of(service, "state")
        assert state["cleanup.policy"] == config_of(service, "centers")["cleanup.policy"] == "compact"
        assert config_of(service, "assignments")["retention.ms"] == "-1"
        assert {key for key, value in (TUNING | raised).items() if state[key] != value} == refused
        [warning] = [line for line in log.splitlines() if f"{service.name}.state was created without" in line]
        assert {key for key in TUNING if f"{key}=" in warning} == refused


def test_the_python_producer_logs_what_was_left_out(servers, name, caplog):
    PointProducer(servers, name=f"serverless-{name}").close()
    assert "min.insync.replicas=1 (it has 1)" in caplog.text


def test_compaction_is_never_given_up(servers, name, tmp_path):
    with Service(servers, f"uncompacted-{name}", tmp_path) as service:
        assert (
            "no more than partitions=1, replication_factor=1, cleanup.policy=compact" in service.run(1).output
        )
        assert not service.exists("state")
        assert not service.exists("centers")


def test_events_expire_only_if_the_user_says_so(servers, name, tmp_path):
    with Service(servers, f"expiring-{name}", tmp_path) as service:
        assert "set retention_ms" in service.run(1).output
        assert not service.exists("assignments")
        service.run(retention_ms=86_400_000)
        assert config_of(service, "assignments")["retention.ms"] == "86400000"
