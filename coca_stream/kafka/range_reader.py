"""Reads what is committed in a range of a partition's offsets."""

import contextlib
import gc
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Self

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.kafka.fetch_wait import PROPERTY, FetchWait
from coca_stream.kafka.topics import Lookups, extent

_WAIT_MS = 10
_PROPERTIES = {
    "enable.partition.eof": True,
    "auto.offset.reset": "earliest",
    "enable.sparse.connections": False,  # or each first request to a broker may wait for a timer
    "max.partition.fetch.bytes": 8 * 2**20,
}
_SLICE = 10_000
_STILL_OPEN = "a transaction is still open there. `coca-stream run` ends any that the service left hanging"


class Cancelled(Exception):
    """The result is no longer wanted."""


class Reader:
    """One consumer, for one thread, that joins no group.

    It raises `KafkaUnavailable` after `patience` seconds without progress, and `Cancelled` once
    `cancelled()`. An `uncommitted` one sees open and aborted transactions too.
    """

    def __init__(
        self,
        connection: Connection,
        patience: float | None = None,
        cancelled: Callable[[], bool] = lambda: False,
        *,
        uncommitted: bool = False,
    ) -> None:
        self._connection = connection
        self._patience = patience or connection.timeout
        self._cancelled = cancelled
        self._wait = FetchWait(connection, _WAIT_MS)
        self._uncommitted = uncommitted

    @cached_property
    def _consumer(self) -> Consumer:
        return self._connection.consumer(
            _PROPERTIES | {PROPERTY: self._wait.ms}, uncommitted=self._uncommitted
        )

    @cached_property
    def _lookups(self) -> Lookups:
        return Lookups(self._consumer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if "_consumer" in vars(self):  # it is made at its first use
            self._consumer.close()

    def read(self, topic: str, partition: int, offsets: range) -> Iterator[list[Message]]:
        """Slices of the committed records. It waits for an open transaction that began before the end."""
        if not offsets:
            return
        self._lookups.ensure(topic)
        self._consumer.assign([TopicPartition(topic, partition, offsets.start)])
        position, deadline = offsets.start, time.monotonic() + self._patience
        at_end = False  # of what can be read for now
        # Markers and compaction leave gaps, so the last offset may hold no record: the position decides.
        while position < offsets.stop:
            self._check()
            if (first := self._consumer.poll(0.1)) is None:
                silence = time.monotonic() - (deadline - self._patience)
                if not at_end and self._wait_longer(TopicPartition(topic, partition, position), silence):
                    deadline = time.monotonic() + self._patience + self._wait.ms / 1000
                if time.monotonic() > deadline:
                    raise KafkaUnavailable(
                        f"reading partition {partition} of {topic} is stuck at offset {position} of "
                        f"{offsets.stop}: {self._obstacle(topic, partition, position)}"
                    )
                continue
            messages = [first, *self._consumer.consume(_SLICE, 0)]
            for event in list(filter(Message.error, messages)):
                error: Any = event.error()
                if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                    messages.remove(event)  # the client asks after its group, which reading does not use
                elif error.code() != KafkaError._PARTITION_EOF:
                    raise self._connection.explain(error, f"read {topic}")
            if not messages:
                continue
            last = messages[-1]
            at_end = bool(last.error())
            position = offset_of(last) + (0 if last.error() else 1)
            yield [each for each in messages if not each.error() and offset_of(each) < offsets.stop]
            deadline = time.monotonic() + self._patience
        self._consumer.unassign()

    def compacted(self, topic: str, partition: int, offsets: range) -> dict[bytes, bytes]:
        """The latest value for each key that is not tombstoned."""
        latest: dict[Any, Any] = {}
        for messages in self.read(topic, partition, offsets):
            for message in messages:
                if (value := message.value()) is None:
                    latest.pop(message.key(), None)
                else:
                    latest[message.key()] = value
        return latest

    def last(self, topic: str, partition: int) -> Message | None:
        """The last committed record, behind however long an aborted tail."""
        held = extent(self._connection, topic, partition)
        stop, step = held.stop, 16
        while stop > held.start:
            start = max(held.start, stop - step)
            tails = [messages[-1] for messages in self.read(topic, partition, range(start, stop)) if messages]
            if tails:
                return tails[-1]
            stop, step = start, 16 * step
        return None

    def committed(self, topic: str, partition: int) -> int | None:
        """The group's offset. Under read_committed, this waits for a transaction that has sent one."""
        try:
            return self._committed(topic, partition, self._patience)
        except KafkaUnavailable:
            if self._uncommitted:
                raise
        with Reader(self._connection, cancelled=self._cancelled, uncommitted=True) as raw:
            raw.committed(topic, partition)  # raises if it is the coordinator that does not answer
        raise KafkaUnavailable(
            f"cannot fetch the group's offset for partition {partition} of {topic}: {_STILL_OPEN}"
        )

    def offset_settles(self, topic: str, partition: int, seconds: float) -> bool:
        """Whether the coordinator says in time that no open transaction holds the group's offset."""
        try:
            self._committed(topic, partition, seconds)
        except KafkaUnavailable:
            return False
        return True

    def _obstacle(self, topic: str, partition: int, position: int) -> str:
        """Why nothing comes. Raises if the partition's leader does not answer."""
        if extent(self._connection, topic, partition, stable=not self._uncommitted).stop <= position:
            return _STILL_OPEN
        return "its leader answers, but sends no records. For tiered storage, raise fetch.wait.max.ms"

    def _committed(self, topic: str, partition: int, patience: float) -> int | None:
        deadline = time.monotonic() + patience
        while True:
            try:
                (found,) = self._consumer.committed([TopicPartition(topic, partition)], timeout=1)
                if found.error:
                    raise KafkaException(found.error)
            except KafkaException as failure:
                self._consumer.poll(0.05)
                self._check()
                error = self._connection.explain(failure, "fetch the group's offsets")
                if not isinstance(error, KafkaUnavailable) or time.monotonic() > deadline:
                    raise error from None
            else:
                return found.offset if found.offset >= 0 else None

    def _wait_longer(self, position: TopicPartition, silence: float) -> bool:
        """Go on with longer fetches, if the short ones come back empty."""
        if not self._wait.lengthen(self._consumer, position, silence):
            return False
        self._consumer.close()
        del self._consumer, self._lookups  # both are made anew at their next use
        self._lookups.ensure(position.topic)
        self._consumer.assign([position])
        return True

    def _check(self) -> None:
        self._connection.check()
        if self._cancelled():
            raise Cancelled


def headers_of(messages: list[Message]) -> list[Any]:
    """Each record's headers, less those whose name is not UTF-8.

    On such a name confluent-kafka raises once, and then gives a pair with a null pointer for the name. To
    touch that would end the process; the collector passes over it.
    """
    headers: list[Any] = []
    left = iter(messages)
    while True:
        try:
            headers.extend(map(Message.headers, left))
            return headers
        except (SystemError, UnicodeDecodeError):
            message = messages[len(headers)]
            whole: Any = []
            with contextlib.suppress(UnicodeDecodeError):
                whole = [pair for pair in message.headers() or () if len(gc.get_referents(pair)) == 2]
            message.set_headers(whole)
            headers.append(whole)


def offset_of(message: Message) -> int:
    return message.offset() or 0
