"""Records that Kafka did not confirm, and commands, which are sent one at a time to learn their offsets."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message

from coca_stream.errors import CocaError, InputError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.topics import Lookups, describe
from coca_stream.partition.routing import CENTER_BITS
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.requests import CommandEncoder


class DeliveryError(CocaError):
    """Kafka did not confirm some records. `point_ids` are those of the points and releases among them.

    Sending them again is safe: a point that did arrive is a repeat, and such a release is rejected.
    """

    def __init__(self, message: str, point_ids: list[str]) -> None:
        super().__init__(message)
        self.point_ids = point_ids


class Receipt(NamedTuple):
    """Where a command stands in the input. Its outcome has the same two fields."""

    source_partition: int
    source_offset: int


class CommandSender:
    """Has a client of its own, as the one for points reports only failures, which is much faster."""

    def __init__(
        self, connection: Connection, encoder: CommandEncoder, properties: Mapping[str, Any]
    ) -> None:
        self._connection, self._encoder, self._topic = connection, encoder, connection.topics.points
        self._producer = connection.producer({**properties, "linger.ms": 0})
        Lookups(self._producer).ensure(self._topic)

    def send(self, command: CenterCommand, partition: int, timestamp: int) -> Receipt:
        """`partition` is the stream's. A center's id names its own, as others' points may go anywhere."""
        if command.center_id is not None:
            partition = self._partition_of(command.center_id)
        reports: list[tuple[KafkaError | None, Message]] = []
        doing = f"write to {self._topic}"
        try:
            self._producer.produce(
                self._topic,
                self._encoder.encode(command),
                command.stream,
                partition,
                on_delivery=lambda *report: reports.append(report),
                timestamp=timestamp,
            )
            while not reports:
                self._producer.poll(0.1)
                self._connection.check()
        except KafkaException as failure:
            raise self._connection.explain(self._cause(failure.args[0]), doing) from failure
        error, message = reports[0]
        if error is not None:
            cause = self._connection.explain(self._cause(error), doing)
            raise DeliveryError(f"{cause}. The command is not confirmed", [])
        return Receipt(message.partition() or 0, message.offset() or 0)

    def _cause(self, error: KafkaError) -> KafkaError:
        """A fatal error, such as having no right to write, fails a record without saying why. A poll does."""
        try:
            self._producer.poll(0.1)
        except KafkaException as fatal:
            error = fatal.args[0]
        return error

    def _partition_of(self, center_id: int) -> int:
        partition, topic = (
            center_id >> CENTER_BITS,
            describe(self._connection, [self._topic]).get(self._topic),
        )
        if topic and partition >= topic.partitions:
            raise InputError(f"there is no center {center_id}, as {self._topic} has no partition {partition}")
        return partition
