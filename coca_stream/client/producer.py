"""Sends points, releases and commands to a deployment's input topic."""

import logging
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message
from numpy.typing import ArrayLike

from coca_stream.client.checks import Timestamp, check_command, check_names, check_points, check_timestamps
from coca_stream.client.delivery import CommandSender, DeliveryError, Receipt
from coca_stream.client.keywords import gather
from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.schema_sources import open_formats
from coca_stream.kafka.topics import compacts, describe, ensure_input
from coca_stream.settings import ConnectionSettings, FormatSettings, TopicSettings
from coca_stream.settings.model import DEFAULT_STREAM
from coca_stream.wire.batch import Texts
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.requests import ReleaseEncoder

__all__ = ["DeliveryError", "PointProducer", "Receipt"]

_log = logging.getLogger("coca_stream.producer")

_BY_KEY = -1
_PATIENCE = 3  # times broker_timeout, so that a point outlives the change of a partition's leader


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
    """Sends points, releases and commands to a deployment, in order and with no duplicates from retries.

    All are keyed by their stream, so a release or a command is decided after the points that were sent before
    it. Points and releases travel in the background: `flush` and `close` wait for them, and any call raises
    `DeliveryError` once some have failed. The outcomes are events, which `Subscriber` reads. Use it from one
    thread at a time.

        with PointProducer("localhost:9092", name="coca") as producer:
            producer.send("order-17", [40.76, -73.96], stream="manhattan", weight=2)
            producer.release("order-17", stream="manhattan")

    It connects at once, for up to `broker_timeout` seconds, and creates the input topic if that is missing.

    Args:
        bootstrap_servers: Brokers, as host:port, separated by commas.
        config: A TOML file of the service's settings. `COCA_*` variables are not read.
        notify: Takes each warning. By default they are logged.
        **settings: The service's settings, such as `name` or `kafka`. They beat the file.

    Raises:
        SettingsError: A setting is unknown or bad.
        CocaError: Kafka or the registry does not answer or refuses us, or the input is compacted.

    Attributes:
        topic: The input topic.
        created_topic: Whether it was missing.
        queued: The points and releases taken so far.
        delivered: Those of them that Kafka had confirmed at the last `flush`.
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
        given = sources.build(FormatSettings)  # but for the framings, these are for other producers
        framings = FormatSettings(input_framing=given.input_framing, output_framing=given.output_framing)
        self._formats = open_formats(connection.settings, framings)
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
        self.queued = self.delivered = 0
        self._patience = {"message.timeout.ms": int(1000 * max(1, _PATIENCE * connection.timeout))}
        self._failures = _Failures()
        self._producer = connection.producer(
            {
                "on_delivery": self._failures,
                "delivery.report.only.error": True,
                **self._patience,
                "queue.buffering.max.kbytes": 32 * 1024,
            }
        )
        # A script that forgets to close must not lose its last points.
        self._finalizer = weakref.finalize(self, self._producer.flush, connection.timeout)

    def send(
        self,
        point_id: str | int,
        coordinates: ArrayLike,
        *,
        stream: str = DEFAULT_STREAM,
        weight: int = 1,
        timestamp: Timestamp | None = None,
    ) -> None:
        """Queue one point. It blocks and raises as `send_many` does.

        Args:
            point_id: The point's name in its stream. A number is sent as its digits.
            coordinates: 1 to 4,096 finite numbers.
            stream: The clustering that it belongs to.
            weight: The capacity that it takes.
            timestamp: The record's time, from which `hold_for` counts: a `datetime` with a zone, a
                `numpy.datetime64` in UTC, or whole milliseconds since 1970. By default, now.
        """
        self.send_many([point_id], [coordinates], stream=[stream], weights=[weight], timestamps=timestamp)

    def send_many(
        self,
        ids: Iterable[str | int],
        points: ArrayLike | list[Any],
        *,
        stream: str | Iterable[str] = DEFAULT_STREAM,
        weights: ArrayLike | None = None,
        timestamps: Timestamp | Iterable[Timestamp] | None = None,
    ) -> None:
        """Queue many points, much faster than `send`. It blocks only while the queue is full.

        Args:
            ids: The points' names.
            points: A row of coordinates for each id.
            stream: One name, or one for each id.
            weights: One for each id. By default, 1.
            timestamps: One time as `send` takes it, or one for each id.

        Raises:
            InputError: No service would accept one of them, so none is sent. It is a `ValueError`.
            DeliveryError: Kafka did not confirm some earlier records.
            CocaError: The producer is closed, or may not write.
        """
        self._require_open()
        names, streams, *numbers = check_points(ids, points, stream, weights)
        times = check_timestamps(timestamps, len(names))
        self._queue(self._encoder.encode(Texts.of(names), Texts.of(streams), *numbers), streams, times)

    def release(
        self, point_id: str | int, *, stream: str = DEFAULT_STREAM, timestamp: Timestamp | None = None
    ) -> None:
        """Queue the release of a point, whose center gets its weight back. See `release_many`.

        Args:
            point_id: The id with which the point was sent.
            stream: The point's stream, which needs the setting `releases`.
            timestamp: The record's time, as `send` takes it.
        """
        self.release_many([point_id], stream=[stream], timestamps=timestamp)

    def release_many(
        self,
        ids: Iterable[str | int],
        *,
        stream: str | Iterable[str] = DEFAULT_STREAM,
        timestamps: Timestamp | Iterable[Timestamp] | None = None,
    ) -> None:
        """Queue many releases. It blocks and raises as `send_many` does; the first call may ask the registry.

        Each one's outcome is a `Change`, or for a point that is not held a harmless `Rejected`.

        Args:
            ids: The ids with which the points were sent.
            stream: One name, or one for each id.
            timestamps: One time as `send` takes it, or one for each id.
        """
        self._require_open()
        names, streams = check_names(ids, stream)
        times = check_timestamps(timestamps, len(names))
        self._queue(self._releases.encode(names, streams), streams, times)

    def add_center(
        self,
        name: str,
        coordinates: ArrayLike,
        *,
        stream: str = DEFAULT_STREAM,
        capacity: int | None = None,
        timestamp: Timestamp | None = None,
    ) -> Receipt:
        """Open an empty center. Like every command, it needs the service's setting `center_commands`.

        A command blocks until Kafka has confirmed it and all that was queued before it, but not until the
        service has decided. Its outcome is a `Change` or a `Rejected`.

        Args:
            name: The center's name in its stream. One that is in use is rejected.
            coordinates: Where it is, for good.
            stream: The stream whose points it takes.
            capacity: By default, the stream's.
            timestamp: The record's time, as `send` takes it.

        Returns:
            The `source_partition` and `source_offset` that its outcome will have.

        Raises:
            InputError: No service would accept the command, so it is not sent.
            DeliveryError: Kafka did not confirm the command, or some earlier records.
            CocaError: The producer is closed, or may not write.
        """
        return self._command(check_command("add", name, stream, coordinates, capacity), timestamp)

    def resize_center(
        self,
        center: int | str,
        capacity: int,
        *,
        stream: str = DEFAULT_STREAM,
        timestamp: Timestamp | None = None,
    ) -> Receipt:
        """Give a center another capacity. It blocks, returns and raises as `add_center` does.

        Args:
            center: Its id as a number, or its name as a string.
            capacity: The new capacity. One below the load evicts nobody.
            stream: The center's stream.
            timestamp: The record's time, as `send` takes it.
        """
        return self._command(check_command("resize", center, stream, capacity=capacity), timestamp)

    def pause_center(
        self, center: int | str, *, stream: str = DEFAULT_STREAM, timestamp: Timestamp | None = None
    ) -> Receipt:
        """Have a center take no new points until it is resumed. The rest is as for `resize_center`."""
        return self._command(check_command("pause", center, stream), timestamp)

    def resume_center(
        self, center: int | str, *, stream: str = DEFAULT_STREAM, timestamp: Timestamp | None = None
    ) -> Receipt:
        """Have a paused center take points again. The rest is as for `resize_center`."""
        return self._command(check_command("resume", center, stream), timestamp)

    def retire_center(
        self, center: int | str, *, stream: str = DEFAULT_STREAM, timestamp: Timestamp | None = None
    ) -> Receipt:
        """Have a center take no point again, and close once empty. The rest is as for `resize_center`."""
        return self._command(check_command("retire", center, stream), timestamp)

    def flush(self) -> None:
        """Block until Kafka has confirmed all that is queued, or raise `DeliveryError`.

        A record is given up after three times `broker_timeout`.
        """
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
        """`flush`, and take no more. Leaving a `with` block does it."""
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

    @cached_property
    def _releases(self) -> ReleaseEncoder:
        return self._formats.release_encoder()

    @cached_property
    def _commands(self) -> CommandSender:
        encoder = self._formats.command_encoder()
        return CommandSender(self._connection, encoder, self._patience)

    def _require_open(self) -> None:
        if not self._finalizer.alive:
            raise CocaError("the producer is closed")

    def _queue(self, values: list[bytes], streams: list[str], times: Iterable[int]) -> None:
        self._poll(0)
        produce, topic, pinned = self._producer.produce, self.topic, self._pinned
        for value, key, time in zip(values, streams, times, strict=True):
            partition = pinned.get(key, _BY_KEY)
            while True:
                self.queued += 1  # beforehand, as Ctrl-C strikes when a call has returned
                try:
                    if time:  # a keyword makes the call slower
                        produce(topic, value, key, partition, timestamp=time)
                    else:
                        produce(topic, value, key, partition)
                    break
                except BufferError:
                    self.queued -= 1
                except KafkaException as failure:
                    self.queued -= 1
                    raise self._connection.explain(failure, f"write to {topic}") from failure
                self._poll(0.05)

    def _command(self, command: CenterCommand, timestamp: Timestamp | None) -> Receipt:
        self._require_open()
        (time,) = check_timestamps(timestamp, 1)
        self.flush()  # the command has a client of its own, and must not overtake
        return self._commands.send(command, self._pinned.get(command.stream, _BY_KEY), time)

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
        batch = self._formats.own_decoder().decode([value for _, value in failed])
        ids = batch.ids.tolist()
        cause = self._connection.explain(failed[0][0], f"write to {self.topic}")
        what = (
            "Points" if batch.releases is None else "Points and releases" if batch.valid.any() else "Releases"
        )
        raise DeliveryError(f"{cause}. {what} not confirmed: {len(ids):,}, the first {ids[0][:80]!r}", ids)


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
