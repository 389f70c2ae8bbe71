"""The Kafka that tests run against: in a container, local, or one that is already running."""

import contextlib
import time
from dataclasses import dataclass

import psutil

from coca_stream.local import KAFKA_VERSION, free_port
from coca_stream.local.config import cluster_properties
from tests.support.class_archive import ArchivedKafka

IMAGE = f"apache/kafka:{KAFKA_VERSION}"

# Failures are noticed, and logs compacted, within a test's patience.
FAST = {
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "log.cleaner.backoff.ms": 200,
    "broker.session.timeout.ms": 4000,
}


@dataclass(frozen=True)
class Broker:
    bootstrap_servers: str
    description: str


def fast_kafka(brokers=1, properties=None, **options):
    """A `LocalKafka` of a test's own, to kill or to configure."""
    return ArchivedKafka(brokers, properties=FAST | (properties or {}), **options)


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def engine_answers():
    from testcontainers.core.docker_client import DockerClient

    try:
        with contextlib.closing(DockerClient(timeout=5).client) as client:
            return client.ping()
    except Exception:  # each transport fails in its own way
        return False


def wait_until_serving(address, seconds):
    from confluent_kafka import KafkaException
    from confluent_kafka.admin import AdminClient

    admin = AdminClient({"bootstrap.servers": address, "log_level": 0, "reconnect.backoff.max.ms": 300})
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(KafkaException):
            if admin.list_topics(timeout=1).brokers:
                return
        time.sleep(0.1)
    raise TimeoutError(f"No Kafka answered at {address} within {seconds} seconds.")


@contextlib.contextmanager
def in_container():
    from testcontainers.core.container import DockerContainer

    # The broker must advertise its port on the host, so that is chosen before it starts.
    port = free_port()
    properties = {
        **cluster_properties(1),
        **FAST,
        "node.id": 0,
        "process.roles": "broker,controller",
        "listeners": "HOST://:9092,INTERNAL://localhost:9093,CONTROLLER://localhost:9094",
        "advertised.listeners": f"HOST://127.0.0.1:{port},INTERNAL://localhost:9093",
        "listener.security.protocol.map": "HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
        # Transactions make the broker call itself, at an address that must work inside the container.
        "inter.broker.listener.name": "INTERNAL",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": "0@localhost:9094",
    }
    container = DockerContainer(IMAGE)
    container.ports["9092/tcp"] = ("127.0.0.1", port)  # with_bind_ports would open it on every address
    for key, value in properties.items():
        container.with_env("KAFKA_" + key.upper().replace(".", "_"), str(value))
    with container:
        address = f"127.0.0.1:{port}"
        try:
            wait_until_serving(address, 120)
        except TimeoutError as error:
            error.add_note(b"".join(container.get_logs())[-3000:].decode(errors="replace"))
            raise
        yield Broker(address, f"{IMAGE}, started by testcontainers")


@contextlib.contextmanager
def open_broker(choice, local):
    """`choice` is COCA_TEST_KAFKA: "local", "container", an address, or empty for the best at hand.

    `local()` gives a running `LocalKafka`.
    """
    choice = choice or ("container" if engine_answers() else "local")
    if choice == "container":
        with in_container() as broker:
            yield broker
    elif choice == "local":
        yield Broker(local().bootstrap_servers, f"the local Apache Kafka {KAFKA_VERSION}")
    elif choice.rpartition(":")[2].isdigit():
        wait_until_serving(choice, 30)
        yield Broker(choice, f"the Kafka already running at {choice}")
    else:
        raise ValueError(f"COCA_TEST_KAFKA must be local, container or HOST:PORT, not {choice!r}.")
