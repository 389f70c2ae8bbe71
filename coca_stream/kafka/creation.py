"""Creates topics with as many of our settings as the cluster's policy allows.

Each vendor refuses other settings, with other codes, and often without naming the key. So a refusal's text
is never parsed: the cluster is asked about one setting after another.
"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from confluent_kafka import KafkaError
from confluent_kafka.cimpl import NewTopic

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.connection import Connection, KafkaUnavailable, code_of

# These say nothing about the request, and neither do librdkafka's own codes, which lie below UNKNOWN.
_PASSING = (
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NOT_CONTROLLER,
    KafkaError.BROKER_NOT_AVAILABLE,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.THROTTLING_QUOTA_EXCEEDED,
)


@dataclass(frozen=True)
class Wanted:
    """A topic's settings: those that it cannot do without, and for the others, values from best to worst."""

    needed: Mapping[str, str] = field(default_factory=dict)
    tuning: Mapping[str, Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Request:
    name: str
    partitions: int
    replicas: int
    config: Mapping[str, str]

    def plus(self, config: Mapping[str, str]) -> "_Request":
        return replace(self, config={**self.config, **config})


def create(
    connection: Connection, topics: Mapping[str, Wanted], partitions: int, replication_factor: int | None
) -> dict[str, dict[str, str]]:
    """Create the topics. Returns the settings that were left out, for each topic that lacks some."""
    replicas = replication_factor or min(connection.reach(), 3)
    safety = {"min.insync.replicas": "2" if replicas >= 3 else "1"}
    best = {
        name: _Request(name, partitions, replicas, {key: values[0] for key, values in wanted.tuning.items()})
        .plus(wanted.needed)
        .plus(safety)
        for name, wanted in topics.items()
    }
    left_out = {}
    for name, answer in _send(connection, list(best.values())).items():
        if (refusal := _refusal(connection, name, answer)) is None:
            continue
        if replication_factor and code_of(refusal) == KafkaError.INVALID_REPLICATION_FACTOR:
            raise SettingsError(f"replication_factor: {refusal}")
        bare = replace(best[name], config=topics[name].needed)
        # A policy may as well insist on min.insync.replicas.
        made = _negotiate(connection, [bare.plus(safety), bare], topics[name])
        lacks = {key: value for key, value in best[name].config.items() if key not in made.config}
        if lacks:
            left_out[name] = lacks
    return left_out


def _negotiate(connection: Connection, bases: list[_Request], wanted: Wanted) -> _Request:
    """Every request holds the needed settings, in case a cluster takes a dry run for the real thing."""
    refusals = []
    for request in _offers(connection, bases, wanted):
        if (refusal := _ask(connection, request)) is None:
            return request
        refusals.append(refusal)
    needs = [f"partitions={bases[0].partitions}", f"replication_factor={bases[0].replicas}"]
    needs += [f"{key}={value}" for key, value in wanted.needed.items()]
    advice = "Have the cluster allow that"
    if "retention.ms" in wanted.needed:
        advice = "If the cluster limits retention, set retention_ms within its limit"
    causes = "; ".join(dict.fromkeys(map(str, refusals)))
    raise CocaError(
        f"{causes}. The cluster refuses it even with no more than {', '.join(needs)}. "
        f"{advice}, or create the topic yourself, as docs/topics.md describes"
    )


def _offers(connection: Connection, bases: list[_Request], wanted: Wanted) -> Iterator[_Request]:
    """The most that passes a dry run; then the bases, as a dry run may pass what the real one refuses."""
    if request := next((base for base in bases if _passes(connection, base)), None):
        for key, values in wanted.tuning.items():
            richer = [request.plus({key: value}) for value in values]
            request = next((each for each in richer if _passes(connection, each)), request)
        yield request
    yield from bases


def _passes(connection: Connection, request: _Request) -> bool:
    return _ask(connection, request, dry=True) is None


def _ask(connection: Connection, request: _Request, *, dry: bool = False) -> KafkaUnavailable | None:
    return _refusal(connection, request.name, _send(connection, [request], dry=dry)[request.name])


def _send(connection: Connection, requests: list[_Request], *, dry: bool = False) -> dict[str, Future[None]]:
    topics = [NewTopic(it.name, it.partitions, it.replicas, config=dict(it.config)) for it in requests]
    return connection.admin.create_topics(topics, request_timeout=connection.timeout, validate_only=dry)


def _refusal(connection: Connection, name: str, answer: Future[None]) -> KafkaUnavailable | None:
    try:
        connection.result(answer, f"create the topic {name}")
    except KafkaUnavailable as error:
        code = code_of(error)
        if code is None or code < KafkaError.UNKNOWN or code in _PASSING:
            raise
        if code != KafkaError.TOPIC_ALREADY_EXISTS:
            return error
    return None
