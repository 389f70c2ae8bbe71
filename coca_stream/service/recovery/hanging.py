"""Aborts a transaction of the service's own that stays open in a partition though its coordinator ended it.

A marker ends all open records of its producer id, and a transactional id keeps its producer id. So a new
transaction of `NAME.writer-N` that touches the partition and aborts ends what that writer left open, and can
end nobody else's. librdkafka does not tell whose a record is, so the writers are tried in turn.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import structlog
from confluent_kafka import Message

from coca_stream.kafka.connection import AccessError, KafkaUnavailable
from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.kafka.topics import extent
from coca_stream.service.deployment import Deployment
from coca_stream.service.recovery.event_logs import event_logs, rank
from coca_stream.service.recovery.watch import SETTLE_SECONDS, held_back
from coca_stream.service.writer import Writer
from coca_stream.wire.checkpoint import Head, UnreadableState, is_own_key, is_sound
from coca_stream.wire.events import EventDecoder

log = structlog.get_logger()

PAGE = "docs/transactions.md"
_OFFSETS_TOPIC = "__consumer_offsets"
_SWEEP_SECONDS = 15.0  # a broker looks every 10 s for transactions that have timed out
_JUST_FENCED_SECONDS = 10.0
_MOST_RECORDS = 2_000_000  # more than the largest transaction; what lies beyond is another's


class TransactionOpen(KafkaUnavailable):
    """An open transaction hides a partition's output. It may still end by itself."""


@dataclass
class _Open:
    """What is open in one partition: each topic's first hidden offset, and whether the group's offset is."""

    firsts: dict[str, int]
    offsets: bool
    since: float = field(default_factory=time.monotonic, compare=False)
    rounds: int = field(default=0, compare=False)  # in which every writer was tried in vain
    tried: set[int] = field(default_factory=set, compare=False)


class Healer:
    """Its methods may run in several threads at once, each for a partition that the worker owns."""

    def __init__(self, deployment: Deployment, events: EventDecoder, timeout: float) -> None:
        self._deployment, self._connection = deployment, deployment.connection
        self._events, self._timeout = events, timeout
        self._lock = threading.Lock()  # two threads with one transactional id would fence each other
        self._fenced: dict[int, float] = {}  # when each writer's transaction was last known to be over
        self._open: dict[int, _Open] = {}
        self._aborted: dict[int, dict[str, list[Message]]] = {}

    def fence(self, writer: int, cancelled: Callable[[], bool]) -> Writer:
        """Take over a transactional id, which aborts the transaction that its coordinator has open."""
        taken = Writer(self._connection, writer, self._timeout, lambda: not cancelled())
        self._fenced[writer] = time.monotonic()
        return taken

    def clear(self, partition: int, reader: Reader, raw: Reader, cancelled: Callable[[], bool]) -> None:
        """Return once nothing is open in the partition's topics, or raise `TransactionOpen`."""
        while found := self._look(partition, reader, raw, SETTLE_SECONDS):
            if found != self._open.get(partition):
                self._open[partition] = found
            self._end(partition, self._open[partition], reader, raw, cancelled)
        self._open.pop(partition, None)

    def aborted(self, partition: int) -> Mapping[str, list[Message]]:
        """The records that `clear` aborted, by topic. Compaction may since have removed them."""
        return self._aborted.get(partition, {})

    def forget(self, partition: int) -> None:
        self._aborted.pop(partition, None)

    def _look(self, partition: int, reader: Reader, raw: Reader, seconds: float) -> _Open | None:
        points = self._connection.topics.points
        # First the offsets: a transaction that has not sent them by now can no longer commit.
        offsets = not reader.offset_settles(points, partition, seconds)
        if offsets:
            raw.committed(points, partition)  # raises if it is the coordinator that does not answer
        hidden = held_back(self._deployment, [partition], 0 if offsets else seconds)
        firsts = {topic: offset for (topic, _), offset in hidden.items()}
        return _Open(firsts, offsets) if firsts or offsets else None

    def _end(
        self, partition: int, found: _Open, reader: Reader, raw: Reader, cancelled: Callable[[], bool]
    ) -> None:
        """Return once something has changed."""
        where = self._place(partition, found)
        overdue = time.monotonic() - found.since > (self._timeout + _SWEEP_SECONDS) * 2**found.rounds
        records = {topic: self._hidden(raw, topic, partition, first) for topic, first in found.firsts.items()}
        if doubt := self._doubt(partition, records, reader):
            raise TransactionOpen(f"{where}. {doubt}; see {PAGE}")
        for writer in self._writers(partition, found, overdue):
            with self._lock:
                self._abort(writer, partition, found, records, cancelled)
            found.tried.add(writer)
            if self._look(partition, reader, raw, SETTLE_SECONDS / 3) != found:
                log.warning("aborted a hanging transaction", partition=partition, writer=writer, found=where)
                return
        if overdue:
            found.rounds += 1
            found.tried.clear()
        if not found.rounds:
            raise TransactionOpen(f"{where}. Unless it ends or times out first, the service will end it")
        raise TransactionOpen(
            f"{where}, and none of the service's writers can end it. If `kafka-transactions.sh find-hanging` "
            f"lists it, abort it there: the service then writes again what had committed; see {PAGE}"
        )

    def _writers(self, partition: int, found: _Open, overdue: bool) -> Iterator[int]:
        """Those to try. Until a live transaction would have timed out, only those that can have none."""
        fenced, now = dict(self._fenced), time.monotonic()
        writers = [each for each in fenced if now - fenced[each] < _JUST_FENCED_SECONDS]
        writers = [partition, *sorted(writers, key=fenced.__getitem__, reverse=True)]
        if overdue:
            writers += range(self._deployment.input.partitions)
        return (each for each in writers if each not in found.tried)

    def _abort(
        self,
        writer: int,
        partition: int,
        found: _Open,
        records: Mapping[str, list[Message]],
        cancelled: Callable[[], bool],
    ) -> None:
        self._aborted.setdefault(partition, {}).update(records)
        # A copy of the last record is nothing new to a reader that sees aborted ones.
        touches = {topic: (each[-1].key(), each[-1].value()) for topic, each in records.items()}
        try:
            with contextlib.closing(self._connection.consumer()) as outsider:
                group = outsider.consumer_group_metadata() if found.offsets else None
                self.fence(writer, cancelled).abort_in(partition, touches, group)
        except AccessError as denied:
            raise AccessError(
                f"{self._place(partition, found)}, and the service lacks a right to end it: {denied}. "
                f"Grant it and start the service again; nothing is lost. See {PAGE}"
            ) from None

    def _hidden(self, raw: Reader, topic: str, partition: int, first: int) -> list[Message]:
        offsets = range(first, extent(self._connection, topic, partition).stop)
        return [each for messages in raw.read(topic, partition, offsets[:_MOST_RECORDS]) for each in messages]

    def _doubt(self, partition: int, records: Mapping[str, list[Message]], reader: Reader) -> str | None:
        """Why an abort would be useless or would lose something, with the remedy."""
        logs = {each.topic: each for each in event_logs(self._deployment, reader, self._events, partition)}
        for topic, hidden in records.items():
            events = logs.get(topic)
            first = events.event(hidden[0]) if events and hidden else None
            if first is None and (events or not hidden or not _is_state(hidden[0])):
                return (
                    f"The one in {topic} is another application's, so the service leaves it alone. Have that "
                    "application end it, or let it time out"
                )
            if not _has_ended_records(hidden, extent(self._connection, topic, partition).stop):
                continue
            later = filter(None, map(events.event, _originals(hidden)[1:])) if events else ()
            if first is None or rank(first) not in map(rank, later):  # else it failed, and was decided again
                return (
                    f"Later transactions lie behind it in {topic}, and may build on it. If it does not time "
                    "out, commit it by hand, and do not abort it"
                )
        if self._connection.topics.state in records and self._input_is_gone(partition, reader):
            return (
                "The input from which its checkpoint could be made again is gone. If it does not time out "
                "and its events are published, commit it by hand, and do not abort it"
            )
        return None

    def _input_is_gone(self, partition: int, reader: Reader) -> bool:
        connection, names = self._connection, self._connection.topics
        stable = extent(connection, names.state, partition, stable=True)
        try:
            head = Head.unpack(reader.compacted(names.state, partition, stable))
        except UnreadableState:
            return False
        return head.next_offset < extent(connection, names.points, partition).start

    def _place(self, partition: int, found: _Open) -> str:
        places = [f"partition {partition} of {topic} from offset {at}" for topic, at in found.firsts.items()]
        if found.offsets:
            points = self._connection.topics.points
            places.append(f"the group's offset for partition {partition} of {points}, in {_OFFSETS_TOPIC}")
        return f"an open transaction hides {' and '.join(places)}"


def _is_state(message: Message) -> bool:
    key, value = message.key() or b"", message.value()
    return is_own_key(key) and (value is None or is_sound(key, value))


def _originals(hidden: list[Message]) -> list[Message]:
    """Without the copies that earlier tries have added."""
    later = [b for a, b in pairwise(hidden) if (a.key(), a.value()) != (b.key(), b.value())]
    return [hidden[0], *later]


def _has_ended_records(hidden: list[Message], end: int) -> bool:
    """Whether a marker follows one of them, which is then of a later transaction than the open one."""
    offsets = {*map(offset_of, hidden), end}
    return any(offset_of(each) + 1 not in offsets for each in _originals(hidden))
