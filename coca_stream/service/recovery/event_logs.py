"""One partition of an event topic, as a log of events in rising order."""

import bisect
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic

from confluent_kafka import Message

from coca_stream.errors import InputError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.kafka.topics import extent
from coca_stream.service.deployment import Deployment
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import AnyEvent, Assignment, CenterOpened, Change, EventDecoder, Rejected


def rank(event: Assignment | CenterOpened | Change | Rejected) -> int:
    """What identifies an event in its topic's partition, and rises from each committed one to the next."""
    if isinstance(event, Change):
        return event.sequence
    return event.center_id if isinstance(event, CenterOpened) else event.source_offset


@dataclass
class EventLog(Generic[AnyEvent]):
    """Records before the offset `origin` belong to an earlier input, and play no part."""

    connection: Connection
    reader: Reader
    topic: str
    partition: int
    decode: Callable[[bytes | None], AnyEvent]
    origin: int = 0

    def event(self, message: Message) -> AnyEvent | None:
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
    def last(self) -> AnyEvent | None:
        """The last committed event."""
        return None if self._last is None else self.event(self._last)

    @property
    def tail(self) -> range:
        """The offsets after the last committed record."""
        return range(self.held.start if self._last is None else offset_of(self._last) + 1, self.held.stop)

    def first(self, offset: int) -> AnyEvent | None:
        """The first committed event at or after an offset."""
        return next(self._events(offset), None)

    def since(self, least: int, key: Callable[[AnyEvent], int] = rank) -> Iterator[AnyEvent]:
        """The committed events from this rank on, or from this value of another `key` that never falls."""
        if self._last is None or ((last := self.last) and key(last) < least):
            return
        offsets = range(self.held.start, self.tail.start)
        skipped = bisect.bisect_left(
            offsets, True, key=lambda offset: (event := self.first(offset)) is None or key(event) >= least
        )
        yield from self._events(offsets.start + skipped)

    def _events(self, offset: int) -> Iterator[AnyEvent]:
        for messages in self.reader.read(self.topic, self.partition, range(offset, self.tail.start)):
            yield from filter(None, map(self.event, messages))


@dataclass(frozen=True)
class EventLogs:
    assignments: EventLog[Assignment]
    centers: EventLog[CenterOpened]
    rejected: EventLog[Rejected]
    changes: EventLog[Change] | None

    def __iter__(self) -> Iterator[EventLog[Any]]:
        return filter(None, (self.assignments, self.centers, self.rejected, self.changes))

    def answered_beyond(self, head: Head) -> int | None:
        """The input offset after the last outcome or change that the checkpoint has not counted, if any."""
        outcomes = [each.source_offset for each in (self.assignments.last, self.rejected.last) if each]
        beyond = [source for source in outcomes if source >= head.next_offset]
        if self.changes and (change := self.changes.last) and change.sequence >= head.next_change:
            beyond.append(change.source_offset)
        return max(beyond) + 1 if beyond else None

    def published_beyond(self, head: Head) -> int | None:
        """The same of any event. A preset's center answers no record."""
        until = self.answered_beyond(head)
        if (center := self.centers.last) and center.center_id >= head.next_center:
            opened = head.next_offset if center.source_offset is None else center.source_offset + 1
            return max(until or 0, opened)
        return until


def event_logs(
    deployment: Deployment, reader: Reader, events: EventDecoder, partition: int, head: Head | None = None
) -> EventLogs:
    connection, names = deployment.connection, deployment.connection.topics
    origins = (head.assignments_origin, head.rejected_origin, head.changes_origin) if head else (0, 0, 0)
    changes = EventLog(connection, reader, connection.changes, partition, events.change, origins[2])
    return EventLogs(
        EventLog(connection, reader, names.assignments, partition, events.assignment, origins[0]),
        EventLog(connection, reader, names.centers, partition, events.center),
        EventLog(connection, reader, names.rejected, partition, events.rejected, origins[1]),
        changes if changes.topic in deployment.topics else None,
    )
