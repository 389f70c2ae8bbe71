"""Fetches the input, from the offsets that it is told, and hands it over a partition at a time."""

import time
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from operator import itemgetter
from typing import Any

import numpy as np
import structlog
from confluent_kafka import KafkaError, Message, TopicPartition

from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.kafka.fetch_wait import PROPERTY, FetchWait
from coca_stream.kafka.range_reader import headers_of, offset_of
from coca_stream.kafka.topics import Lookups
from coca_stream.partition.processor import Input
from coca_stream.wire.batch import PointBatch
from coca_stream.wire.points import PointDecoder

log = structlog.get_logger()

_WAIT_MS = 100
CONSUMER_PROPERTIES = {
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
    "enable.auto.offset.store": False,
    PROPERTY: _WAIT_MS,
    "fetch.error.backoff.ms": 100,
    "queued.max.messages.kbytes": 32 * 1024,  # which also bounds a batch's bytes
}
_DECODING_SECONDS = 2.0


@dataclass
class Fetched:
    """A partition's next records. If there is a `fault`, some may be missing, and none may be used."""

    messages: list[Message] = field(default_factory=list)
    end: int = 0  # where the partition was seen to end, if it was
    fault: str | None = None
    _decoded: PointBatch | None = None

    @property
    def next_offset(self) -> int:
        """It passes over trailing transaction markers, or their deletion would look like lost input."""
        return max(self.end, offset_of(self.messages[-1]) + 1 if self.messages else 0)

    def after(self, offset: int) -> "Fetched":
        """The records from that offset on."""
        return Fetched(self.messages[bisect_left(self.messages, offset, key=offset_of) :], self.end)

    def decode(self, decoder: PointDecoder, *, timed: bool = False) -> Input:
        """Raises `SchemaUnavailable`, after which it can be called again. Reads timestamps if `timed`."""
        messages = self.messages
        if (points := self._decoded) is None:
            values = list(map(Message.value, messages))
            keys = list(map(Message.key, messages)) if decoder.reads_keys else ()
            points = self._decoded = decoder.decode(values, headers_of(messages), _DECODING_SECONDS, keys)
        if timed:
            stamps = map(itemgetter(1), map(Message.timestamp, messages))  # -1 where there is none
            points = replace(points, times=np.fromiter(stamps, np.int64, len(messages)))
        if messages and offset_of(messages[-1]) - offset_of(messages[0]) == len(messages) - 1:
            offsets = np.arange(offset_of(messages[0]), offset_of(messages[-1]) + 1)
        else:
            offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        return Input(
            points, offsets, lambda row: (messages[row].key(), messages[row].value()), self.next_offset
        )


class Intake:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._topic = connection.topics.points
        self._consumer = connection.consumer(CONSUMER_PROPERTIES)
        self._lookups = Lookups(self._consumer)
        self._at_end: dict[int, bool] = {}
        self._wait = FetchWait(connection, _WAIT_MS)
        self._next: dict[int, int] = {}  # the offset from which each would be fetched anew
        self._starved: dict[int, float] = {}  # seconds waited in vain; a backlog's polls do not wait

    @property
    def caught_up(self) -> bool:
        return all(self._at_end.values())

    def start(self, partition: int, offset: int) -> None:
        self._lookups.ensure(self._topic)
        self._consumer.incremental_assign([TopicPartition(self._topic, partition, offset)])
        self._at_end[partition], self._next[partition], self._starved[partition] = False, offset, 0

    def stop(self, partition: int) -> None:
        """What was fetched for it, and not yet taken, is dropped."""
        self._consumer.incremental_unassign([TopicPartition(self._topic, partition)])
        del self._at_end[partition], self._next[partition], self._starved[partition]

    def end_offset(self, partition: int) -> int:
        """As of the last fetch."""
        return self._consumer.get_watermark_offsets(TopicPartition(self._topic, partition), cached=True)[1]

    def take(self, most: int, seconds: float) -> dict[int, Fetched]:
        """Wait for the first record, and add those that are there already: the load sizes the batch."""
        self._fit_wait()
        began = time.monotonic()
        first = self._consumer.poll(seconds)
        waited = min(time.monotonic() - began, seconds)
        for partition, at_end in self._at_end.items():
            self._starved[partition] += 0 if at_end else waited
        if first is None:
            return {}
        messages = [first, *(self._consumer.consume(most - 1, 0) if most > 1 else ())]
        fetched: dict[Any, Fetched] = defaultdict(Fetched)
        if events := list(filter(Message.error, messages)):
            messages = list(filterfalse(Message.error, messages))
        for event in events:
            self._note(event, fetched)
        if len(self._at_end) == 1:
            fetched[next(iter(self._at_end))].messages = messages
        else:
            _by_partition(messages, fetched)
        for partition in self._at_end.keys() & fetched.keys():
            self._at_end[partition] = fetched[partition].end == fetched[partition].next_offset
            self._next[partition] = max(self._next[partition], fetched[partition].next_offset)
            self._starved[partition] = 0
        return {partition: each for partition, each in fetched.items() if partition in self._at_end}

    def close(self) -> None:
        self._consumer.close()

    def _fit_wait(self) -> None:
        if self.caught_up:
            if self._wait.reset():
                self._reopen()
            return
        partition = max(self._starved, key=self._starved.__getitem__)
        position = TopicPartition(self._topic, partition, self._next[partition])
        if self._wait.lengthen(self._consumer, position, self._starved[partition]):
            log.warning(
                f"fetches come back empty, as slow tiered storage makes them; raising {PROPERTY}",
                partition=partition,
                offset=position.offset,
                milliseconds=self._wait.ms,
            )
            self._reopen()

    def _reopen(self) -> None:
        try:
            consumer = self._connection.consumer(CONSUMER_PROPERTIES | {PROPERTY: self._wait.ms})
        except KafkaUnavailable as failure:
            log.warning(f"{PROPERTY} stays as it was", cause=str(failure))
            return
        self._consumer.close()
        self._consumer, self._lookups = consumer, Lookups(consumer)
        for partition, offset in self._next.items():
            self.start(partition, offset)

    def _note(self, event: Message, fetched: dict[Any, Fetched]) -> None:
        error: Any = event.error()
        if error.code() == KafkaError._PARTITION_EOF:
            fetched[event.partition()].end = offset_of(event)
            return
        failure = self._connection.explain(error, f"read {self._topic}")
        if isinstance(failure, AccessError):
            raise failure
        # librdkafka skips a batch that it cannot unpack, so no error is safe to read past.
        for partition in [event.partition()] if event.partition() in self._at_end else self._at_end:
            fetched[partition].fault = str(failure)


def _by_partition(messages: list[Message], fetched: dict[Any, Fetched]) -> None:
    """A fetch's records come in runs of one partition, which are moved whole."""
    partitions = np.fromiter(map(Message.partition, messages), np.int32, len(messages))
    starts = np.flatnonzero(np.diff(partitions, prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(messages)], strict=False):
        fetched[int(partitions[start])].messages += messages[start:end]
