"""The committed records of one topic, which may not exist yet, and whether all of them have been read."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.kafka.topics import describe, extent
from coca_stream.kafka.versions import check_group_error, require_group_protocol, uses_new_groups

_BATCH = 2000
_LOOK_SECONDS = 3.0  # between looks for new partitions
_LOOK_SECONDS_WHILE_MISSING = 0.25
_PATIENCE = 3  # times broker_timeout: how long a wait may last before it is explained
_FOR_GOOD = (KafkaError._FATAL, KafkaError.INCONSISTENT_GROUP_PROTOCOL, KafkaError.INVALID_GROUP_ID)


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
        self._heard = self._started  # when a record last came, or a wait was last explained
        self._behind: set[int] = set()  # the partitions that gave records, and since then no end
        # A short session frees a dead reader's partitions soon.
        self._session = {} if uses_new_groups(connection) else {"session.timeout.ms": 10_000}

        partitions = self._count_partitions()
        if group is not None:
            require_group_protocol(connection)
        starts = [] if from_beginning else [TopicPartition(topic, p, self._end(p)) for p in range(partitions)]
        self._consumer = self._open()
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
            check_group_error(self._connection, failure.args[0])
            raise self._connection.explain(failure, f"read {self._topic}") from failure
        self._connection.check()
        records = []
        for message in messages:
            if (error := message.error()) is not None:
                self._note(message, error)
                if error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
                    break  # the rest are the refused consumer's
            elif message.value() is not None:
                records.append(message)
                self._behind.add(message.partition() or 0)
        if records:
            self.idle, self._quiet_since, self._heard = False, None, time.monotonic()
            return records
        if self._until_idle is not None:
            self.idle = self._has_been_quiet(self._until_idle)
        if self.idle or time.monotonic() - self._heard > _PATIENCE * self._connection.timeout:
            self._heard = time.monotonic()
            self._explain_silence()
        return records

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Record the group's progress, without waiting. One that fails only means that events come twice."""
        if self._group is not None and offsets:
            with suppress(KafkaException):
                self._consumer.commit(offsets=self._listed(offsets), asynchronous=True)

    def close(self, offsets: Mapping[int, int]) -> None:
        self.commit(offsets)
        self._consumer.close()  # waits for the commits

    def _open(self) -> Consumer:
        group = self._group or f"{self._connection.settings.name}.subscriber"  # the client insists on one
        own = {"group.id": group, "auto.offset.reset": "earliest", "enable.partition.eof": True}
        return self._connection.consumer(own | self._session)

    def _rejoin(self) -> None:
        """Join again with the client's usual session, as the brokers refuse our short one."""
        if not self._session or self._connection.given("session.timeout.ms"):
            raise SettingsError(
                "kafka: set session.timeout.ms within the brokers' group.min/max.session.timeout.ms"
            )
        self._session = {}
        refused, self._consumer = self._consumer, self._open()
        refused.close()
        partitions, self._partitions = self._partitions, 0
        self._take(partitions, [])

    def _explain_silence(self) -> None:
        """Say why nothing comes, unless that is because there is nothing."""
        if not (self._partitions and self._reachable):
            return  # `_look` has said so
        if not self._joined:
            self._notify(f"Still waiting to join the group {self._group}, whose coordinator may be down.")
        for partition, end in self._ends.items():
            where = f"Partition {partition} of {self._topic}"
            if end is None or partition in self._behind:
                self._notify(
                    f"{where} gives no records. Its leader may be down; if the topic is in tiered storage, "
                    "raise fetch.wait.max.ms."
                )
            elif self._written_end(partition) > end:
                self._notify(f"{where} cannot be read past offset {end} until a transaction there ends.")

    def _written_end(self, partition: int) -> int:
        """As of the last fetch, and with open transactions."""
        return self._consumer.get_watermark_offsets(TopicPartition(self._topic, partition), cached=True)[1]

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
            self._behind.discard(it.partition)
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
            self._behind.discard(message.partition())
            if message.partition() in self._ends:
                self._ends[message.partition()] = message.offset()
            return
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED and self._group is None:
            return  # the client asks about its group though it never uses it
        if error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
            self._rejoin()
            return
        check_group_error(self._connection, error)
        failure = self._connection.explain(error, f"read {self._topic}")
        if isinstance(failure, AccessError) or error.fatal() or error.code() in _FOR_GOOD:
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
