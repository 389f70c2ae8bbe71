"""Looks at a deployment from outside. It joins no group and writes nothing, so it fences no worker."""

import contextlib
import time

from coca_stream.errors import CocaError, InputError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.kafka.topics import describe, extent
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.service.published import Published, last_outcomes
from coca_stream.service.restore import read_saved
from coca_stream.wire.checkpoint import HEAD_KEY, Head, UnreadableState
from coca_stream.wire.events import EventDecoder

SETTLE_SECONDS = 5.0  # a live worker's transaction takes less
_BRIEF_SECONDS = 0.5
_HEAD_ATTEMPTS = 10


class Observer:
    """A topic or a partition that does not exist reads as empty. Raises `CocaError` if no topic exists."""

    def __init__(
        self, connection: Connection, reader: Reader, events: EventDecoder, patience: float | None = None
    ) -> None:
        self._patience = patience or SETTLE_SECONDS
        self.connection, self.reader, self.events = connection, reader, events
        self.names = connection.topics
        connection.reach()
        self.topics = describe(connection, self.names)
        if not self.topics:
            raise CocaError(
                f"there is no deployment named {connection.settings.name}: none of its topics, such as "
                f"{self.names.points}, exists. Check `name`, or start one with `coca-stream run`"
            )
        self.input = self.topics.get(self.names.points)
        self.partitions = range(
            self.input.partitions if self.input else max(topic.partitions for topic in self.topics.values())
        )

    def has(self, topic: str, partition: int) -> bool:
        if topic not in self.topics:  # a service may be starting
            self.topics |= describe(self.connection, [topic])
        return topic in self.topics and partition < self.topics[topic].partitions

    def held(self, topic: str, partition: int, *, stable: bool = True) -> range:
        """The offsets that a partition holds; if `stable`, up to the first open transaction."""
        if not self.has(topic, partition):
            return range(0)
        return extent(self.connection, topic, partition, stable=stable)

    def settled(self, topic: str, partition: int) -> tuple[range, bool]:
        """The stable offsets once the transactions that are open now have ended, and whether they did.

        A commit reaches the topics one by one, so one topic can show what another still hides. Once one
        transaction has outlasted `patience`, the others get a moment each, however many partitions it spans.
        """
        end, deadline = self.held(topic, partition, stable=False).stop, time.monotonic() + self._patience
        while (held := self.held(topic, partition)).stop < end and time.monotonic() < deadline:
            time.sleep(0.02)
        if held.stop < end:
            self._patience = min(self._patience, _BRIEF_SECONDS)
        return held, held.stop >= end

    def checkpoint(self, partition: int) -> Saved | None:
        """Raises `UnreadableState`."""
        if not self.has(self.names.state, partition):
            return None
        saved = read_saved(self.connection, self.reader, partition)
        if saved and saved.head.partition != partition:
            raise UnreadableState(f"it was written for partition {saved.head.partition}")
        return saved

    def head(self, partition: int, since: int = 0) -> Head | None:
        """The checkpoint's head alone, if it can be read and was written at or after this offset."""
        state, records = self.names.state, dict[bytes, bytes]()
        # Compaction may remove a head before we come to it, but only for a newer one.
        for _ in range(_HEAD_ATTEMPTS):
            if HEAD_KEY in records or (end := self.held(state, partition).stop) <= since:
                break
            records, since = self.reader.compacted(state, partition, range(since, end)), end
        try:
            return Head.unpack(records)
        except UnreadableState:
            return None

    def answered_by_changes(self, partition: int, origin: int) -> int:
        """The input offset up to which the last change shows all to be decided; 0 if it cannot be had."""
        topic = self.connection.changes
        if self.held(topic, partition).stop == self.held(topic, partition, stable=False).stop:
            last = self.reader.last(topic, partition)
            with contextlib.suppress(InputError):
                if last is not None and offset_of(last) >= origin:
                    change = self.events.change(last.value())
                    return change.source_offset + (change.relation != "before")
        return 0

    def last_outcomes(self, partition: int) -> list[Published | None]:
        """The last assignment and rejection. Neither while a transaction is open, which may be for long."""
        for topic in (self.names.assignments, self.names.rejected):
            end = self.held(topic, partition, stable=False).stop
            if not self.has(topic, partition) or self.held(topic, partition).stop < end:
                return [None, None]
        return last_outcomes(self.connection, self.reader, self.events, partition)
