"""The worker's place in the consumer group: which partitions are its own.

This consumer fetches nothing. Another does (see intake.py), from the offsets in the checkpoints, so a
rebalance never happens in the middle of a batch, and the group's offsets never decide what is read.
"""

import threading
import time
from collections.abc import Callable, Collection
from typing import Any

import structlog
from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, TopicPartition

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.kafka.versions import check_group_error, uses_new_groups

log = structlog.get_logger()

_JOIN_SECONDS = 30.0  # between warnings

_Callback = Callable[[Consumer, list[TopicPartition]], None]


class Membership:
    """`gained` and `lost` are called for each partition, from within `poll` and `close` alone.

    A rebalance waits `rebalance_timeout` seconds for a member that does not come, and a member as long for a
    lost answer. A consumer that has still not joined a while after that is replaced.
    """

    def __init__(
        self,
        connection: Connection,
        session_timeout: float,
        gained: Callable[[int], None],
        lost: Callable[[int], None],
        rebalance_timeout: float = 300.0,
    ) -> None:
        self.joined = False
        self._connection = connection
        self._gained, self._lost = gained, lost
        self._member = ""
        properties: dict[str, Any] = {
            "partition.assignment.strategy": "cooperative-sticky",
            "session.timeout.ms": round(session_timeout * 1000),
            "heartbeat.interval.ms": round(min(session_timeout / 3, 1) * 1000),
        }
        if uses_new_groups(connection):
            properties = {}
        self._properties = properties | {"max.poll.interval.ms": round(rebalance_timeout * 1000)}
        self._patience = 1.5 * rebalance_timeout
        self._warn_at = time.monotonic() + _JOIN_SECONDS
        self._consumer = self._subscribe()

    def poll(self) -> None:
        while (event := self._consumer.poll(0)) is not None:
            if (error := event.error()) is None:
                continue
            if error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
                own = self._connection.given("session.timeout.ms")
                raise SettingsError(
                    f"{'kafka: session.timeout.ms' if own else 'session_timeout:'} is outside the brokers' "
                    "group.min/max.session.timeout.ms"
                )
            check_group_error(self._connection, error)
            failure = self._connection.explain(error, f"join the group {self._connection.settings.name}")
            if isinstance(failure, AccessError):
                raise failure
            if error.code() in (KafkaError._FATAL, KafkaError.INCONSISTENT_GROUP_PROTOCOL):
                raise CocaError(str(failure))
            log.warning("the group reports an error", cause=str(failure))
        if self.joined:
            self._warn_at = time.monotonic() + _JOIN_SECONDS
            self._replace_at = time.monotonic() + self._patience
        elif time.monotonic() > self._replace_at:
            log.warning("still waiting to join the group; asking anew", group=self._connection.settings.name)
            old, self._consumer = self._consumer, self._subscribe()
            threading.Thread(target=old.close, name="leave", daemon=True).start()  # which may hang as well
        elif time.monotonic() > self._warn_at:
            self._warn_at = time.monotonic() + _JOIN_SECONDS
            log.warning(
                "still waiting to join the group",
                group=self._connection.settings.name,
                cause="its coordinator is down or loading, or a member has not yet rejoined",
            )

    def proof(self) -> object:
        """What a transaction shows the broker to prove that the partitions are still ours."""
        try:
            metadata = self._consumer.consumer_group_metadata()
        except KafkaException as failure:
            raise self._connection.explain(failure, "get the group's generation") from None
        # librdkafka blanks the member id of an evicted consumer, and the broker does not check a blank one.
        if not self._member or self._consumer.memberid() != self._member:
            raise KafkaUnavailable("this worker has been evicted from the group")
        return metadata

    def offsets_settled(self, partitions: Collection[int], seconds: float) -> bool:
        """Whether the coordinator says in time that no open transaction holds these partitions' offsets."""
        wanted = [TopicPartition(self._connection.topics.points, number) for number in partitions]
        try:
            return not any(each.error for each in self._consumer.committed(wanted, timeout=seconds))
        except KafkaException:
            return False

    def close(self) -> None:
        self._gained = lambda _: None  # an assignment that is still queued is delivered now
        self._consumer.close()

    def _subscribe(self) -> Consumer:
        consumer = self._connection.consumer(self._properties)

        def own(callback: _Callback) -> _Callback:
            """A consumer that was replaced has no say."""
            return lambda caller, partitions: (
                callback(caller, partitions) if caller is self._consumer else None
            )

        consumer.subscribe(
            [self._connection.topics.points],
            on_assign=own(self._assigned),
            on_revoke=own(self._revoked),
            on_lost=own(self._evicted),
        )
        self._replace_at = time.monotonic() + self._patience
        return consumer

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.incremental_assign(
            [TopicPartition(each.topic, each.partition, OFFSET_END) for each in partitions]
        )
        consumer.pause(partitions)
        self.joined, self._member = True, consumer.memberid()
        if partitions:
            log.info("partitions assigned", partitions=_numbers(partitions))
        for number in _numbers(partitions):
            self._gained(number)

    def _revoked(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        """No transaction is open while the group is polled, so there is nothing to finish."""
        if partitions:
            log.info("partitions revoked", partitions=_numbers(partitions))
        for number in _numbers(partitions):
            self._lost(number)

    def _evicted(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        log.warning("partitions lost; joining the group again", partitions=_numbers(partitions))
        self.joined, self._member = False, ""
        for number in _numbers(partitions):
            self._lost(number)


def _numbers(partitions: list[TopicPartition]) -> list[int]:
    return sorted(each.partition for each in partitions)
