"""Looks at a deployment from outside. It joins no group and writes nothing, so it fences no worker."""

import time

from coca_stream.errors import CocaError
from coca_stream.service.connection import Connection
from coca_stream.service.published import Published, last_outcomes
from coca_stream.service.reading import Reader
from coca_stream.service.restore import read_saved
from coca_stream.service.state.saved import Saved
from coca_stream.service.topics import describe, extent
from coca_stream.wire.events import EventDecoder

SETTLE_SECONDS = 5.0  # a live worker's transaction takes less


class Observer:
    """A topic or a partition that does not exist reads as empty. Raises `CocaError` if no topic exists."""

    def __init__(self, connection: Connection, reader: Reader, events: EventDecoder) -> None:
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
        return topic in self.topics and partition < self.topics[topic].partitions

    def held(self, topic: str, partition: int, *, stable: bool = True) -> range:
        """The offsets that a partition holds; if `stable`, up to the first open transaction."""
        if not self.has(topic, partition):
            return range(0)
        return extent(self.connection, topic, partition, stable=stable)

    def settled(self, topic: str, partition: int) -> tuple[range, bool]:
        """The stable offsets once the transactions that are open now have ended, and whether they did.

        A commit reaches the topics one by one, so one topic can show what another still hides.
        """
        end, deadline = self.held(topic, partition, stable=False).stop, time.monotonic() + SETTLE_SECONDS
        while (held := self.held(topic, partition)).stop < end and time.monotonic() < deadline:
            time.sleep(0.02)
        return held, held.stop >= end

    def checkpoint(self, partition: int) -> Saved | None:
        """Raises `UnreadableState`."""
        if not self.has(self.names.state, partition):
            return None
        return read_saved(self.connection, self.reader, partition)

    def last_outcomes(self, partition: int) -> list[Published | None]:
        """The last assignment and the last rejection that no open transaction hides."""
        topics = self.names.assignments, self.names.rejected
        if not all(self.has(topic, partition) for topic in topics):
            return [None, None]
        return last_outcomes(self.connection, self.reader, self.events, partition)
