"""Sends points to a deployment's input topic."""

import logging
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message
from numpy.typing import ArrayLike

from coca_stream.client.checks import check_points
from coca_stream.client.keywords import gather
from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.schema_sources import open_formats
from coca_stream.kafka.topics import compacts, describe, ensure_input
from coca_stream.settings import ConnectionSettings, FormatSettings, TopicSettings
from coca_stream.settings.model import DEFAULT_STREAM
from coca_stream.wire.batch import Texts

_log = logging.getLogger("coca_stream.producer")

_BY_KEY = -1
_PATIENCE = 3  # times broker_timeout, so that a point outlives the change of a partition's leader


class DeliveryError(CocaError):
    """Kafka did not confirm some points. Sending them again is safe: one that did arrive is a repeat."""

    def __init__(self, message: str, point_ids: list[str]) -> None:
        super().__init__(message)
        self.point_ids = point_ids


class _Failures:
    """Delivery reports. Apart from the producer, which the client would otherwise keep alive."""

    def __init__(self) -> None:
        self.count = 0
        self.unreported: list[tuple[KafkaError, bytes | None]] = []

    def __call__(self, error: KafkaError | None, message: Message) -> None:
        if error is not None:
            self.count += 1
            self.unreported.append((error, message.value()))


class PointProducer:
    """Sends points, keyed by their stream, in order and with no duplicates from its own retries.

    Takes the service's settings as keywords or from a TOML file. It connects at once, and creates the input
    topic if that is missing. Points travel in the background: `flush` and `close` wait for them, and any
    call raises `DeliveryError` once some have failed. Use it from one thread at a time.

        with PointProducer("localhost:9092", name="coca") as producer:
            producer.send("order-17", [40.76, -73.96], stream="manhattan", weight=2)
    """

    def __init__(
        self,
        bootstrap_servers: str | None = None,
        *,
        config: str | Path | None = None,
        notify: Callable[[str], None] = _log.warning,
        **settings: Any,
    ) -> None:
        sources = gather(bootstrap_servers, config, settings)
        connection = self._connection = Connection(sources.build(ConnectionSettings))
        framing = sources.build(FormatSettings).output_framing  # the other formats are for other producers
        self._formats = open_formats(connection.settings, FormatSettings(output_framing=framing))
        self.topic = connection.topics.points
        self.created_topic = not describe(connection, [self.topic])
        partitions = ensure_input(connection, sources.build(TopicSettings), notify).partitions
        if compacts(connection, self.topic):
            raise CocaError(
                f"{self.topic} is compacted, and points are keyed by their stream: all but a stream's last "
                "could vanish before they are read. Set cleanup.policy=delete on it, or give another "
                "points_topic"
            )
        self._pinned = _pinned_partitions(sources.values, partitions)
        self._encoder = self._formats.point_encoder()
        self.queued = 0  # points taken so far
        self.delivered = 0  # of those, the ones that Kafka had confirmed at the last flush
        self._failures = _Failures()
        self._producer = connection.producer(
            {
                "on_delivery": self._failures,
                "delivery.report.only.error": True,
                "message.timeout.ms": int(1000 * max(1, _PATIENCE * connection.timeout)),
                "queue.buffering.max.kbytes": 32 * 1024,
            }
        )
        # A script that forgets to close must not lose its last points.
        self._finalizer = weakref.finalize(self, self._producer.flush, connection.timeout)

    def send(
        self, point_id: str | int, coordinates: ArrayLike, *, stream: str = DEFAULT_STREAM, weight: int = 1
    ) -> None:
        """Queue one point. Raises `ValueError` for one that no service would accept."""
        self.send_many([point_id], [coordinates], stream=[stream], weights=[weight])

    def send_many(
        self,
        ids: Iterable[str | int],
        points: ArrayLike | list[Any],
        *,
        stream: str | Iterable[str] = DEFAULT_STREAM,
        weights: ArrayLike | None = None,
    ) -> None:
        """Queue many points, much faster than `send`; blocks while the queue is full.

        `points` has a row for each id, and `stream` is one name or one for each. If any is bad, none is sent.
        """
        if not self._finalizer.alive:
            raise CocaError("the producer is closed")
        names, streams, *numbers = check_points(ids, points, stream, weights)
        values = self._encoder.encode(Texts.of(names), Texts.of(streams), *numbers)
        self._poll(0)
        produce, topic, pinned = self._producer.produce, self.topic, self._pinned
        for value, key in zip(values, streams, strict=True):
            partition = pinned.get(key, _BY_KEY)
            while True:
                self.queued += 1  # beforehand, as Ctrl-C strikes when a call has returned
                try:
                    produce(topic, value, key, partition)
                    break
                except BufferError:
                    self.queued -= 1
                except KafkaException as failure:
                    self.queued -= 1
                    raise self._connection.explain(failure, f"write to {topic}") from failure
                self._poll(0.05)

    def flush(self) -> None:
        """Wait until Kafka has confirmed every point, or raise `DeliveryError`."""
        waiting = len(self._producer)
        try:
            while waiting := self._producer.flush(0.1):
                self._connection.check()
        except KafkaException as failure:
            raise self._connection.explain(failure, f"write to {self.topic}") from failure
        finally:
            self.delivered = max(self.delivered, self.queued - self._failures.count - waiting)
        self._raise_failures()

    def close(self) -> None:
        if self._finalizer.detach():
            self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            with suppress(CocaError):  # the first error says more
                self.close()

    def _poll(self, seconds: float) -> None:
        try:
            self._producer.poll(seconds)
        except KafkaException as failure:  # a fatal error, such as having no right to write
            raise self._connection.explain(failure, f"write to {self.topic}") from failure
        self._raise_failures()

    def _raise_failures(self) -> None:
        failed, self._failures.unreported = self._failures.unreported, []
        if not failed:
            return
        batch = self._formats.point_decoder().decode([value for _, value in failed])
        ids = batch.ids.tolist()
        cause = self._connection.explain(failed[0][0], f"write to {self.topic}")
        raise DeliveryError(f"{cause}. Points not confirmed: {len(ids):,}, the first {ids[0][:80]!r}", ids)


def _pinned_partitions(settings: Mapping[str, Any], partitions: int) -> dict[str, int]:
    """The streams with a `partition` setting. It is read alone, as a producer need not know k or capacity."""
    given = {DEFAULT_STREAM: ("partition", settings.get("partition"))}
    for stream, table in settings.get("streams", {}).items():
        if not isinstance(table, Mapping):
            raise SettingsError(f"streams.{stream}: should be a table")
        if "partition" in table:
            given[stream] = (f"streams.{stream}.partition", table["partition"])
    pinned = {}
    for stream, (setting, value) in given.items():
        if value is None:
            continue
        if str(value).strip() not in map(str, range(partitions)):
            raise SettingsError(
                f"{setting}: is {value!r}, but the input has partitions 0 to {partitions - 1}"
            )
        pinned[stream] = int(value)
    return pinned
