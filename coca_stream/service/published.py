"""What the output topics say about how far a partition has come."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from coca_stream.errors import InputError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.kafka.topics import extent
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import EventDecoder


@dataclass(frozen=True)
class Published:
    """The last record in an output topic's partition. `source` is its input offset, if it can be read."""

    offset: int
    source: int | None
    time: int = 0  # its timestamp


def last_outcomes(
    connection: Connection, reader: Reader, events: EventDecoder, partition: int
) -> list[Published | None]:
    """The last assignment, and the last rejection."""
    found: list[Published | None] = []
    topics = connection.topics
    for topic, decode in ((topics.assignments, events.assignment), (topics.rejected, events.rejected)):
        message, source = reader.last(topic, partition), None
        with contextlib.suppress(InputError):
            source = None if message is None else decode(message.value()).source_offset
        found.append(
            None if message is None else Published(offset_of(message), source, message.timestamp()[1])
        )
    return found


def next_unanswered(outcomes: Sequence[Published | None], head: Head | None) -> int | None:
    """The input offset after the last that has an outcome, leaving out the outcomes of an earlier input."""
    origins = (head.assignments_origin, head.rejected_origin) if head else (0, 0)
    answered = [
        last.source + 1
        for last, origin in zip(outcomes, origins, strict=True)
        if last and last.source is not None and last.offset >= origin
    ]
    return max(answered, default=None)


def next_free_center(connection: Connection, reader: Reader, events: EventDecoder, partition: int) -> int:
    """One more than the highest center id that any event names, or 0."""
    topics, highest = connection.topics, -1
    with contextlib.suppress(InputError):
        if (last := reader.last(topics.centers, partition)) is not None:
            return events.center(last.value()).center_id + 1
    for messages in reader.read(
        topics.assignments, partition, extent(connection, topics.assignments, partition)
    ):
        for message in messages:
            with contextlib.suppress(InputError):
                highest = max(highest, events.assignment(message.value()).center_id)
    return highest + 1
