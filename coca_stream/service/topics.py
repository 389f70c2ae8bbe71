"""Creates a deployment's topics, and checks that those which exist are fit for it."""

import contextlib
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import ConfigResource, OffsetSpec, ResourceType
from confluent_kafka.cimpl import NewTopic

from coca_stream.errors import CocaError, SettingsError
from coca_stream.service.connection import Connection, KafkaUnavailable
from coca_stream.settings import TopicSettings
from coca_stream.settings.model import MAX_PARTITIONS

MAX_BATCH_BYTES = 1_000_000  # librdkafka's message.max.bytes

# librdkafka inflates a compressed batch before we see it, so only the broker can bound a record in one.
_INPUT_CONFIG = {"max.decompressed.message.bytes": str(16 * 2**20)}
_FIRST_TRY_SECONDS = 2.0

# The active segment is never compacted, so it is kept small. A restore does not depend on seeing
# tombstones, so they need not stay for long.
_STATE_CONFIG = {
    "cleanup.policy": "compact",
    "segment.bytes": str(32 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "600000",
    "min.cleanable.dirty.ratio": "0.2",
}


class _ConfigRefused(CocaError):
    """The broker does not create a topic with these settings."""


@dataclass(frozen=True)
class Topic:
    """A topic as it is now. One that is deleted and created again gets another `id`."""

    id: str
    partitions: int


@dataclass(frozen=True)
class Misfit:
    """A topic's setting that would lose data or stall the service."""

    topic: str
    key: str
    found: str
    needed: str

    def __str__(self) -> str:
        return f"{self.topic} has {self.key}={self.found} and needs {self.needed}"


def describe(connection: Connection, names: Iterable[str]) -> dict[str, Topic]:
    """Those of the named topics that exist."""
    futures = connection.admin.describe_topics(
        TopicCollection(list(names)), request_timeout=connection.timeout
    )
    found = {}
    for name, future in futures.items():
        try:
            topic = connection.result(future, f"describe the topic {name}")
        except KafkaUnavailable as error:
            if _code(error) != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
        else:
            found[name] = Topic(str(topic.topic_id), len(topic.partitions))
    return found


def ensure_input(connection: Connection, settings: TopicSettings) -> Topic:
    """The input topic, created if it is missing."""
    name = connection.topics.points
    try:
        return _ensure(connection, {name: _INPUT_CONFIG}, settings.partitions, settings)[name]
    except _ConfigRefused:  # older brokers do not know the key
        return _ensure(connection, {name: {}}, settings.partitions, settings)[name]


def ensure_all(connection: Connection, settings: TopicSettings) -> dict[str, Topic]:
    """All five topics. Those that are missing are created, with as many partitions as the input."""
    names = connection.topics
    points = ensure_input(connection, settings)
    if points.partitions > MAX_PARTITIONS:
        raise CocaError(f"{names.points} has {points.partitions} partitions; the limit is {MAX_PARTITIONS}")
    events = {"cleanup.policy": "delete", "retention.ms": str(settings.retention_ms), "retention.bytes": "-1"}
    configs = {
        names.assignments: events,
        names.rejected: events,
        names.centers: {"cleanup.policy": "compact"},
        names.state: _STATE_CONFIG,
    }
    sized = {name: {**config, "max.message.bytes": str(2**20 + 12)} for name, config in configs.items()}
    return {names.points: points, **_ensure(connection, sized, points.partitions, settings)}


def misfits(connection: Connection) -> Iterator[Misfit]:
    """What must change in the settings of the four topics that the service writes."""
    names = connection.topics
    policies = {
        names.assignments: "delete",
        names.rejected: "delete",
        names.centers: "compact",
        names.state: "compact",
    }
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in policies]
    futures = connection.admin.describe_configs(resources, request_timeout=connection.timeout)
    for resource, future in futures.items():
        name = resource.name
        entries = connection.result(future, f"describe the configuration of {name}")
        config = {key: str(entry.value) for key, entry in entries.items()}
        policy = config.get("cleanup.policy", policies[name])
        kept_for_good = (
            policy == "delete" and config.get("retention.ms") == config.get("retention.bytes") == "-1"
        )
        if policy != policies[name] and not (name == names.centers and kept_for_good):
            yield Misfit(name, "cleanup.policy", policy, policies[name])
        if int(limit := config.get("max.message.bytes", MAX_BATCH_BYTES)) < MAX_BATCH_BYTES:
            yield Misfit(name, "max.message.bytes", str(limit), str(MAX_BATCH_BYTES))


def extent(connection: Connection, topic: str, partition: int, *, stable: bool = False) -> range:
    """The offsets that a partition holds. Unless `stable`, the end lies past open transactions too."""
    level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
    began = time.monotonic()
    while True:
        patience = min(max(_FIRST_TRY_SECONDS, time.monotonic() - began), connection.timeout)
        try:
            return _extent(connection, TopicPartition(topic, partition), level, patience)
        except KafkaUnavailable:
            if connection.closing or time.monotonic() - began > connection.timeout:
                raise
        time.sleep(0.1)
        # librdkafka asks the leader that it has cached, and does not forget one that has been replaced.
        with contextlib.suppress(KafkaException):
            connection.admin.list_topics(topic, timeout=_FIRST_TRY_SECONDS)


class Lookups:
    """Tells a client of each topic before its first use. Otherwise it asks up to a second later."""

    def __init__(self, client: Consumer | Producer) -> None:
        self._client = client
        self._known: set[str] = set()

    def ensure(self, topic: str) -> None:
        if topic not in self._known:
            self._known.add(topic)
            with contextlib.suppress(KafkaException):  # its use will fail too, and tell why
                self._client.list_topics(topic, timeout=1)


def _extent(connection: Connection, where: TopicPartition, level: IsolationLevel, patience: float) -> range:
    doing = f"list the offsets of {where.topic}"
    futures = [
        future
        for spec in (OffsetSpec.earliest(), OffsetSpec.latest())  # type: ignore[no-untyped-call]
        for future in connection.admin.list_offsets(
            {where: spec}, isolation_level=level, request_timeout=patience
        ).values()
    ]
    start, end = (connection.result(future, doing).offset for future in futures)
    # Where the leader did not answer, librdkafka reports success and a negative offset. That is not "empty".
    if min(start, end) < 0:
        raise connection.explain(KafkaError(KafkaError._TIMED_OUT), doing)
    return range(start, max(start, end))


def _ensure(
    connection: Connection, configs: Mapping[str, dict[str, str]], partitions: int, settings: TopicSettings
) -> dict[str, Topic]:
    found = describe(connection, configs)
    if missing := [name for name in configs if name not in found]:
        replicas = settings.replication_factor or min(connection.reach(), 3)
        safety = {"min.insync.replicas": "2" if replicas >= 3 else "1"}
        _create(
            connection,
            [NewTopic(name, partitions, replicas, config=configs[name] | safety) for name in missing],
        )
    deadline = time.monotonic() + connection.timeout
    while len(found) < len(configs):  # the brokers learn of a new topic a moment after the controller
        if time.monotonic() > deadline:
            raise KafkaUnavailable(f"the new topics {', '.join(missing)} have not reached the brokers")
        time.sleep(0.02)
        found = describe(connection, configs)
    return found


def _create(connection: Connection, topics: list[NewTopic]) -> None:
    for name, future in connection.admin.create_topics(topics, request_timeout=connection.timeout).items():
        try:
            connection.result(future, f"create the topic {name}")
        except KafkaUnavailable as error:
            code = _code(error)
            if code == KafkaError.INVALID_REPLICATION_FACTOR:
                raise SettingsError(f"replication_factor: {error}") from None
            if code in (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.TOPIC_EXCEPTION):
                raise _ConfigRefused(f"{error}. Create it yourself, as docs/topics.md describes") from None
            if code != KafkaError.TOPIC_ALREADY_EXISTS:
                raise


def _code(error: KafkaUnavailable) -> int | None:
    return error.__cause__.args[0].code() if isinstance(error.__cause__, KafkaException) else None
