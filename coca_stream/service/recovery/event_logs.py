"""One partition of an event topic, as a log of events in rising order."""

import bisect
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple

from confluent_kafka import Message

from coca_stream.errors import InputError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.kafka.topics import extent
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import Assignment, CenterOpened, Event, EventDecoder, Rejected


def rank(event: Assignment | CenterOpened | Rejected) -> int:
    """What identifies an event in its topic's partition, and rises from each committed one to the next."""
    return event.center_id if isinstance(event, CenterOpened) else event.source_offset


@dataclass
class EventLog(Generic[Event]):
    """Records before the offset `origin` belong to an earlier input, and play no part."""

    connection: Connection
    reader: Reader
    topic: str
    partition: int
    decode: Callable[[bytes | None], Event]
    origin: int = 0

    def event(self, message: Message) -> Event | None:
        """None for a record that the service cannot have written here."""
        with contextlib.suppress(InputError):
            if (event := self.decode(message.value())).source_partition == self.partition:
                return event
        return None

    @cached_property
    def held(self) -> range:
        whole = extent(self.connection, self.topic, self.partition)
        return range(max(whole.start, self.origin), whole.stop)

    @cached_property
    def _last(self) -> Message | None:
        last = self.reader.last(self.topic, self.partition) if self.held else None
        return last if last is not None and offset_of(last) >= self.origin else None

    @property
    def has_committed(self) -> bool:
        return self._last is not None

    @property
    def last(self) -> Event | None:
        """The last committed event."""
        return None if self._last is None else self.event(self._last)

    @property
    def tail(self) -> range:
        """The offsets after the last committed record."""
        return range(self.held.start if self._last is None else offset_of(self._last) + 1, self.held.stop)

    def first(self, offset: int) -> Event | None:
        """The first committed event at or after an offset."""
        return next(self._events(offset), None)

    def since(self, least: int) -> Iterator[Event]:
        """The committed events from this rank on."""
        if self._last is None or ((last := self.last) and rank(last) < least):
            return
        offsets = range(self.held.start, self.tail.start)
        skipped = bisect.bisect_left(
            offsets, True, key=lambda offset: (event := self.first(offset)) is None or rank(event) >= least
        )
        yield from self._events(offsets.start + skipped)

    def _events(self, offset: int) -> Iterator[Event]:
        for messages in self.reader.read(self.topic, self.partition, range(offset, self.tail.start)):
            yield from filter(None, map(self.event, messages))


class EventLogs(NamedTuple):
    assignments: EventLog[Assignment]
    centers: EventLog[CenterOpened]
    rejected: EventLog[Rejected]


def event_logs(
    connection: Connection, reader: Reader, events: EventDecoder, partition: int, head: Head | None = None
) -> EventLogs:
    names = connection.topics
    origins = (head.assignments_origin, head.rejected_origin) if head else (0, 0)
    return EventLogs(
        EventLog(connection, reader, names.assignments, partition, events.assignment, origins[0]),
        EventLog(connection, reader, names.centers, partition, events.center),
        EventLog(connection, reader, names.rejected, partition, events.rejected, origins[1]),
    )
