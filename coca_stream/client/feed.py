"""The committed records of one topic, which may not exist yet, and whether all of them have been read."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from coca_stream.errors import CocaError
from coca_stream.service.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.service.topics import describe, extent

_BATCH = 2000
_LOOK_SECONDS = 3.0  # between looks for new partitions
_LOOK_SECONDS_WHILE_MISSING = 0.25
_PATIENCE = 3  # times broker_timeout: how long a reader that is meant to end waits for its topic


class Feed:
    """With no `group` it assigns itself every partition, and leaves no trace on the broker."""

    def __init__(
        self,
        connection: Connection,
        topic: str,
        group: str | None,
        from_beginning: bool,
        until_idle: float | None,
        notify: Callable[[str], None],
    ) -> None:
        self.idle = False
        self._connection, self._topic, self._group = connection, topic, group
        self._until_idle, self._notify = until_idle, notify
        self._partitions = 0
        self._ends: dict[int, int | None] = {}  # for each assigned partition, where it was last seen to end
        self._joined = group is None
        self._quiet_since: float | None = None
        self._started = self._looked = time.monotonic()
        self._reachable = True

        partitions = self._count_partitions()
        starts = [] if from_beginning else [TopicPartition(topic, p, self._end(p)) for p in range(partitions)]
        self._consumer = connection.consumer(
            {
                "group.id": group or f"{connection.settings.name}.subscriber",  # the client insists on one
                "auto.offset.reset": "earliest",
                "enable.partition.eof": True,
                "session.timeout.ms": 10_000,
            }
        )
        if group is not None and starts:
            self._found_group(starts)
        self._take(partitions, starts)
        if not partitions:
            notify(f"Waiting for the topic {topic}, which the service creates when it starts.")

    def fetch(self, timeout: float) -> list[Message]:
        self._look()
        try:
            first = self._consumer.poll(timeout)  # consume() would wait for a whole batch
            messages = [] if first is None else [first, *self._consumer.consume(_BATCH, 0)]
        except KafkaException as failure:
            raise self._connection.explain(failure, f"read {self._topic}") from failure
        self._connection.check()
        records = []
        for message in messages:
            if (error := message.error()) is not None:
                self._note(message, error)
            elif message.value() is not None:
                records.append(message)
        if records:
            self.idle, self._quiet_since = False, None
        elif self._until_idle is not None:
            self.idle = self._has_been_quiet(self._until_idle)
        return records

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Record the group's progress, without waiting. One that fails only means that events come twice."""
        if self._group is not None and offsets:
            with suppress(KafkaException):
                self._consumer.commit(offsets=self._listed(offsets), asynchronous=True)

    def close(self, offsets: Mapping[int, int]) -> None:
        self.commit(offsets)
        self._consumer.close()  # waits for the commits

    def _listed(self, offsets: Mapping[int, int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, partition, offset) for partition, offset in offsets.items()]

    def _count_partitions(self) -> int:
        topic = describe(self._connection, [self._topic]).get(self._topic)
        return topic.partitions if topic else 0

    def _end(self, partition: int) -> int:
        return extent(self._connection, self._topic, partition, stable=True).stop

    def _found_group(self, starts: list[TopicPartition]) -> None:
        """A new group's start is stored at once, or a partition that is silent now would skip events."""
        try:
            stored = self._consumer.committed(starts, timeout=self._connection.timeout)
            if all(partition.offset < 0 for partition in stored):
                self._consumer.commit(offsets=starts, asynchronous=False)
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.UNKNOWN_MEMBER_ID:  # else other members are at work
                self._consumer.close()
                raise self._connection.explain(failure, f"use the group {self._group}") from failure

    def _take(self, partitions: int, starts: list[TopicPartition]) -> None:
        """Begin to read the partitions that are new. All that they hold came after we started."""
        added = range(self._partitions, partitions)
        if added and self._group is None:
            self._consumer.incremental_assign(starts or self._listed(dict.fromkeys(added, OFFSET_BEGINNING)))
            self._ends |= dict.fromkeys(added)
        elif added and not self._partitions:
            self._consumer.subscribe([self._topic], on_assign=self._assigned, on_revoke=self._revoked)
        self._partitions = max(self._partitions, partitions)

    def _assigned(self, _: Any, partitions: list[TopicPartition]) -> None:
        self._ends |= {it.partition: None for it in partitions}
        self._joined, self._quiet_since = True, None

    def _revoked(self, _: Any, partitions: list[TopicPartition]) -> None:
        for it in partitions:
            self._ends.pop(it.partition, None)
        self._joined = bool(self._ends)

    def _look(self) -> None:
        """Watch for the topic, for more partitions, and for a broker that has gone."""
        now = time.monotonic()
        if now - self._looked < (_LOOK_SECONDS if self._partitions else _LOOK_SECONDS_WHILE_MISSING):
            return
        try:
            self._take(self._count_partitions(), [])
            self._reachable = True
        except KafkaUnavailable as error:
            if self._until_idle is not None:
                raise
            if self._reachable:
                self._notify(f"Still trying: {error}")
            self._reachable = False
        self._looked = time.monotonic()
        if not self._partitions and self._until_idle is not None:
            patience = max(self._until_idle, _PATIENCE * self._connection.timeout)
            if now - self._started > patience:
                raise CocaError(
                    f"the topic {self._topic} did not appear in {patience:g} seconds. "
                    f"Is the service running, with the name {self._connection.settings.name!r}?"
                )

    def _note(self, message: Any, error: KafkaError) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            if message.partition() in self._ends:
                self._ends[message.partition()] = message.offset()
            return
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED and self._group is None:
            return  # the client asks about its group though it never uses it
        failure = self._connection.explain(error, f"read {self._topic}")
        if isinstance(failure, AccessError) or error.fatal():
            raise failure
        self._notify(f"Still trying: {failure}")

    def _has_been_quiet(self, seconds: float) -> bool:
        ends = [(partition, end) for partition, end in self._ends.items() if end is not None]
        if not (self._partitions and self._joined and len(ends) == len(self._ends)):
            return False
        self._quiet_since = self._quiet_since or time.monotonic()
        # Silence may also be a stalled fetch, so the broker has the last word.
        quiet = time.monotonic() - self._quiet_since >= seconds
        return quiet and all(end >= self._end(partition) for partition, end in ends)
