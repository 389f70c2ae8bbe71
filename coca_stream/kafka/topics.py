"""Creates a deployment's topics, and checks that those which exist are fit for it."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Literal

import structlog
from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import ConfigResource, ListOffsetsResultInfo, OffsetSpec, ResourceType

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable, code_of
from coca_stream.kafka.creation import Wanted, create
from coca_stream.settings import TopicSettings
from coca_stream.settings.model import MAX_PARTITIONS

Place = tuple[str, int]  # a topic and a partition

MAX_BATCH_BYTES = 1_000_000  # librdkafka's message.max.bytes
UNKNOWN_ID = "A" * 22  # zero, in base 64

# librdkafka inflates a compressed batch before we see it, so only the broker can bound a record in one.
_INPUT = Wanted(tuning={"max.decompressed.message.bytes": [str(16 * 2**20)]})
# A timestamp that is ahead makes points expire early, by as much. This allows for a sender's clock.
MAX_AHEAD_MS = 60_000
_AHEAD = "message.timestamp.after.max.ms"
_TIMED_INPUT = Wanted(tuning={**_INPUT.tuning, _AHEAD: [str(MAX_AHEAD_MS)]})
_FIRST_TRY_SECONDS = 2.0
_EARLIEST, _LATEST = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]

# Where the cluster sets this itself, `misfits` sees to it that its value is enough.
_SIZE = {"max.message.bytes": [str(2**20 + 12), str(MAX_BATCH_BYTES)]}
_COMPACTED = {"cleanup.policy": "compact"}
# The active segment is never compacted, so it is kept small. A restore does not depend on seeing
# tombstones, so they need not stay for long.
_STATE_TUNING = {
    "segment.bytes": [str(32 * 2**20), str(50 * 2**20)],  # the second is the least on Confluent Cloud
    "segment.ms": ["600000", "14400000"],
    "delete.retention.ms": ["600000"],
    "min.cleanable.dirty.ratio": ["0.2"],
}


def _log(warning: str) -> None:
    structlog.get_logger().warning("a topic lacks settings", cause=warning)


@dataclass(frozen=True)
class Topic:
    """A topic as it is now. One that is deleted and created again gets another `id`."""

    id: str
    partitions: int


def same_id(one: str, other: str) -> bool:
    """Whether two ids may be one topic's. A broker that has no ids reports zero, until it is upgraded."""
    return one == other or UNKNOWN_ID in (one, other)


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
            if code_of(error) != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
        else:
            found[name] = Topic(str(topic.topic_id), len(topic.partitions))
    return found


def visible_config(connection: Connection, name: str) -> dict[str, str]:
    """A topic's settings. Empty without the right to describe them, or where the cluster does not tell."""
    resource = ConfigResource(ResourceType.TOPIC, name)
    (future,) = connection.admin.describe_configs([resource], request_timeout=connection.timeout).values()
    try:
        entries = connection.result(future, f"describe the configuration of {name}")
    except (AccessError, KafkaUnavailable):
        return {}
    return {key: str(entry.value) for key, entry in entries.items()}


def compacts(connection: Connection, name: str) -> bool:
    """Whether a topic is known to be compacted."""
    return "compact" in visible_config(connection, name).get("cleanup.policy", "")


def why_no_changes(connection: Connection) -> str | None:
    """What to say if the service has made its topics, and that of changes is not among them."""
    name = connection.changes
    try:
        # In this order, as the service may be creating both just now.
        started = describe(connection, [connection.topics.rejected])
    except AccessError:
        return None
    if name not in connection.topics and (not started or describe(connection, [name])):
        return None
    return (
        f"the deployment {connection.settings.name} has no topic of changes, {name}: the service creates it "
        "only when it runs with releases, hold_for or center_commands"
    )


def timestamp_bound(config: Mapping[str, str], side: Literal["before", "after"]) -> int:
    """By how many milliseconds a topic lets a timestamp differ from the broker's clock."""
    unbounded = 2**63 - 1
    bound = int(config.get(f"message.timestamp.{side}.max.ms", unbounded))
    # Before Kafka 3.6 there is only this setting, and until 4.0 it stands in for the other.
    return int(config.get("message.timestamp.difference.max.ms", bound)) if bound == unbounded else bound


def timestamp_warning(connection: Connection) -> str | None:
    """For a deployment whose points expire: what to say if its input takes timestamps far ahead."""
    name = connection.topics.points
    config = visible_config(connection, name)
    if config.get("message.timestamp.type") == "LogAppendTime":
        return None
    if not config:
        return f"the settings of {name} cannot be read; see that it has {_AHEAD}={MAX_AHEAD_MS}"
    if (bound := timestamp_bound(config, "after")) <= MAX_AHEAD_MS:
        return None
    ahead = f"up to {bound / 1000:,.0f} s" if bound < 2**62 else "any time"
    remedy = f"{_AHEAD}={MAX_AHEAD_MS}" if _AHEAD in config else "message.timestamp.type=LogAppendTime"
    return (
        f"{name} takes timestamps {ahead} ahead, and one such record makes points expire early by as much; "
        f"set {remedy} on it"
    )


def ensure_input(
    connection: Connection,
    settings: TopicSettings,
    warn: Callable[[str], None] = _log,
    *,
    timed: bool = False,
) -> Topic:
    """The input topic, created if it is missing. One that is created `timed` refuses timestamps far ahead."""
    name = connection.topics.points
    return _ensure(
        connection, {name: _TIMED_INPUT if timed else _INPUT}, settings.partitions, settings, warn
    )[name]


def ensure_all(
    connection: Connection, settings: TopicSettings, *, changes: bool = False, timed: bool = False
) -> dict[str, Topic]:
    """The five topics, and that of `changes`. Missing ones get as many partitions as the input."""
    names = connection.topics
    if changes and connection.changes in names:
        raise SettingsError(f"changes_topic: {connection.changes} is taken by another topic; name a new one")
    points = ensure_input(connection, settings, timed=timed)
    if points.partitions > MAX_PARTITIONS:
        raise CocaError(f"{names.points} has {points.partitions} partitions; the limit is {MAX_PARTITIONS}")
    events = Wanted(
        {"cleanup.policy": "delete", "retention.ms": str(settings.retention_ms)},
        {"retention.bytes": ["-1"], **_SIZE},
    )
    written = {
        names.assignments: events,
        names.rejected: events,
        **({connection.changes: events} if changes else {}),
        names.centers: Wanted(_COMPACTED, _SIZE),
        names.state: Wanted(_COMPACTED, _STATE_TUNING | _SIZE),
    }
    return {names.points: points, **_ensure(connection, written, points.partitions, settings, _log)}


def misfits(connection: Connection, *, changes: bool = False) -> Iterator[Misfit]:
    """What must change in the settings of the topics that the service writes."""
    names = connection.topics
    policies = {
        names.assignments: "delete",
        names.rejected: "delete",
        **({connection.changes: "delete"} if changes else {}),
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
    (start,), (end,) = _list_offsets(connection, [(topic, partition)], [_EARLIEST, _LATEST], stable)
    return range(start, max(start, end))


def ends(
    connection: Connection,
    places: Sequence[Place],
    *,
    stable: bool = False,
    waiting: Callable[[], bool] = lambda: True,
) -> dict[Place, int]:
    """Where many partitions end, as `extent` tells of one. It tries again only while `waiting()`."""
    (found,) = _list_offsets(connection, places, [_LATEST], stable, waiting) if places else ([],)
    return dict(zip(places, found, strict=True))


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


def _list_offsets(
    connection: Connection,
    places: Sequence[Place],
    specs: Sequence[OffsetSpec],
    stable: bool,
    waiting: Callable[[], bool] = lambda: True,
) -> list[list[int]]:
    level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
    wanted, began = [TopicPartition(*place) for place in places], time.monotonic()
    while True:
        patience = min(max(_FIRST_TRY_SECONDS, time.monotonic() - began), connection.timeout)
        ask = partial(connection.admin.list_offsets, isolation_level=level, request_timeout=patience)
        answers = [ask(dict.fromkeys(wanted, spec)) for spec in specs]
        try:
            return [[_offset(connection, each, answer[each]) for each in wanted] for answer in answers]
        except KafkaUnavailable:
            if connection.closing or time.monotonic() - began > connection.timeout:
                raise
            # librdkafka asks the leader that it has cached, and does not forget one that has been replaced.
            with contextlib.suppress(KafkaException):
                for topic in {each.topic for each in wanted}:
                    connection.admin.list_topics(topic, timeout=_FIRST_TRY_SECONDS)
            if not waiting():
                raise
        time.sleep(0.1)


def _offset(connection: Connection, where: TopicPartition, answer: "Future[ListOffsetsResultInfo]") -> int:
    doing = f"list the offsets of {where.topic}, partition {where.partition}"
    # Where the leader did not answer, librdkafka reports success and a negative offset. That is not "empty".
    if (offset := connection.result(answer, doing).offset) < 0:
        raise connection.explain(KafkaError(KafkaError._TIMED_OUT), doing)
    return offset


def _ensure(
    connection: Connection,
    wanted: Mapping[str, Wanted],
    partitions: int,
    settings: TopicSettings,
    warn: Callable[[str], None],
) -> dict[str, Topic]:
    found = describe(connection, wanted)
    if not (missing := {name: each for name, each in wanted.items() if name not in found}):
        return found
    left_out = create(connection, missing, partitions, settings.replication_factor)
    deadline = time.monotonic() + connection.timeout
    while len(found) < len(wanted):  # the brokers learn of a new topic a moment after the controller
        if time.monotonic() > deadline:
            raise KafkaUnavailable(f"the new topics {', '.join(missing)} have not reached the brokers")
        time.sleep(0.02)
        found = describe(connection, wanted)
    for name, config in left_out.items():
        own = visible_config(connection, name)
        listed = (f"{k}={v}" + (f" (it has {own[k]})" if k in own else "") for k, v in config.items())
        warn(f"{name} was created without what the cluster refuses: {', '.join(listed)}")
    return found
