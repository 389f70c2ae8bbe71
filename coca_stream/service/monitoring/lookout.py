"""Asks the brokers what holds partitions up. It only reads, and each of its calls ends within seconds."""

import contextlib
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

from confluent_kafka import Consumer, IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable

Place = tuple[str, int]  # a topic and a partition

_PATIENCE = 4.0
_OFFSET_SECONDS, _ALL_OFFSETS_SECONDS = 1.5, 0.3
_THREADS = 32
_PROPERTIES = {
    # A busy worker's offsets are pending most of the time, so the moments between must be looked for often.
    "retry.backoff.ms": 10,
    "retry.backoff.max.ms": 20,
    "enable.sparse.connections": False,  # or finding the coordinator may wait for a timer
}


@dataclass
class Sight:
    """One partition of the deployment's topics, at one moment. A missing topic is left out."""

    stable: dict[str, int] = field(default_factory=dict)  # by topic: where `read_committed` readers stop
    end: dict[str, int] = field(default_factory=dict)
    leaderless: list[str] = field(default_factory=list)  # topics, for which there are no offsets
    group_offset: int | None = None  # 0 where the group has none, and None where it cannot be fetched
    pending: bool = False  # the group's offset is in an open transaction


class Lookout:
    """For one thread."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._consumer: Consumer | None = None

    def look(self, partitions: Collection[int], *, changes: bool = False) -> dict[int, Sight]:
        """With `changes`, at that topic too. Raises `KafkaUnavailable` or `AccessError`."""
        topics = [*self._connection.topics, *([self._connection.changes] if changes else [])]
        sights = {partition: Sight() for partition in partitions}
        leaders = dict(self._leaders(topics, partitions))
        led = [place for place, has_leader in leaders.items() if has_leader]
        # In this order, a stable offset short of the end is a transaction that was open at both moments.
        ends = self._offsets(led, IsolationLevel.READ_UNCOMMITTED)
        stable = self._offsets(ends, IsolationLevel.READ_COMMITTED)
        for place in leaders:
            topic, sight = place[0], sights[place[1]]
            if place in stable:
                sight.stable[topic], sight.end[topic] = stable[place], ends[place]
            else:
                sight.leaderless.append(topic)
        if inputs := [number for topic, number in leaders if topic == self._connection.topics.points]:
            self._add_group_offsets({number: sights[number] for number in inputs})
        return sights

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            consumer.close()

    def _leaders(self, topics: list[str], partitions: Collection[int]) -> Iterator[tuple[Place, bool]]:
        """Asking also corrects the leaders that librdkafka has cached."""
        for topic in topics:
            try:
                found = self._connection.admin.list_topics(topic, timeout=_PATIENCE).topics[topic]
            except KafkaException as failure:
                raise self._connection.explain(failure, f"find the leaders of {topic}") from None
            for number in found.partitions.keys() & partitions:
                yield (topic, number), found.partitions[number].leader >= 0

    def _offsets(self, places: Collection[Place], level: IsolationLevel) -> dict[Place, int]:
        """The latest offset in each place whose leader answers."""
        if not places:
            return {}
        latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
        answers = self._connection.admin.list_offsets(
            {TopicPartition(*place): latest for place in places},
            isolation_level=level,
            request_timeout=_PATIENCE,
        )
        offsets = {}
        for where, answer in answers.items():
            with contextlib.suppress(KafkaUnavailable):
                if (
                    offset := self._connection.result(answer, f"list the offsets of {where.topic}").offset
                ) >= 0:
                    offsets[where.topic, where.partition] = offset
        return offsets

    def _add_group_offsets(self, sights: dict[int, Sight]) -> None:
        """Not through the admin client, which could name a pending offset but crashes if the group moves."""
        names = self._connection.topics
        if self._consumer is None:
            self._consumer = self._connection.consumer(_PROPERTIES)
        self._consumer.poll(0)
        places, fetch = [(names.points, number) for number in sights], partial(self._fetch, self._consumer)
        if (offsets := fetch(_ALL_OFFSETS_SECONDS, *places)) is None:
            # A pending offset looks like no answer. So ask for one too that the group never commits.
            with ThreadPoolExecutor(_THREADS, "offsets") as threads:
                control, *each = threads.map(partial(fetch, _OFFSET_SECONDS), [(names.state, 0), *places])
            self.close()  # or it would retry the requests that timed out for as long as they are pending
            offsets = {number: offset for found in each if found for number, offset in found.items()}
            for number in sights.keys() - offsets.keys():
                sights[number].pending = control is not None
        for number, offset in offsets.items():
            sights[number].group_offset = offset

    def _fetch(self, consumer: Consumer, seconds: float, *places: Place) -> dict[int, int] | None:
        try:
            found = consumer.committed([TopicPartition(*place) for place in places], timeout=seconds)
        except KafkaException as failure:
            error = self._connection.explain(failure, "fetch the group's offsets")
            if isinstance(error, AccessError):
                raise error from None
            return None
        return None if any(each.error for each in found) else {e.partition: max(e.offset, 0) for e in found}
