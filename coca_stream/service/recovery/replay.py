"""Makes again a checkpoint whose part of a transaction was aborted while its events were published.

The decisions follow from the input alone. So the input is decided again, up to the last published event, and
the result is believed only if it has the published events in it.
"""

import contextlib
import dataclasses
from itertools import chain

from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.kafka.topics import extent
from coca_stream.partition.processor import Input, Output, Processor, Records
from coca_stream.service import refusals
from coca_stream.service.intake import Fetched
from coca_stream.service.recovery.event_logs import EventLog, EventLogs
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import AnyEvent, Rejected
from coca_stream.wire.points import PointDecoder
from coca_stream.wire.reasons import DecodingPaused


def ends_aborted(connection: Connection, reader: Reader, partition: int) -> bool:
    """Whether the state topic has aborted records after its last committed one, as after such a loss."""
    held = extent(connection, connection.topics.state, partition)
    last = reader.last(connection.topics.state, partition)
    return held.stop - (held.start if last is None else offset_of(last) + 1) > 1


def replay(processor: Processor, logs: EventLogs, until: int, decoder: PointDecoder) -> Output:
    """The processor's first output, up to the input offset `until`, less the events that are published.

    Raises `StateError` if the published events are not those that it decides.
    """
    head, output = processor.head, processor.begin()
    if until > head.next_offset:
        connection, reader = logs.centers.connection, logs.centers.reader
        slices = reader.read(connection.topics.points, head.partition, range(head.next_offset, until))
        given = _decoded(Fetched([*chain.from_iterable(slices)], until), decoder)
        output.extend(processor.process(given, _most_expiries(head, logs, until)))
    if logs.changes:
        output.changes = _unpublished(output.changes, logs.changes, head.next_change)
    return dataclasses.replace(
        output,
        assignments=_unpublished(output.assignments, logs.assignments, head.next_offset),
        centers=_unpublished(output.centers, logs.centers, head.next_center),
        rejected=_unpublished(output.rejected, logs.rejected, head.next_offset),
    )


def _most_expiries(head: Head, logs: EventLogs, until: int) -> int | None:
    """The lost transaction may have ended amid a record's expiries, which can be too many for one."""
    last = logs.changes.last if logs.changes else None
    if last is None or last.sequence < head.next_change or last.relation != "before":
        return None
    if (
        dataclasses.replace(logs, changes=None).published_beyond(head) == until
        or last.source_offset + 1 < until
    ):
        return None
    return last.sequence + 1 - head.next_change


def _decoded(fetched: Fetched, decoder: PointDecoder) -> Input:
    while True:
        with contextlib.suppress(DecodingPaused):  # each call keeps its work, so this ends
            return fetched.decode(decoder, timed=True)


def _unpublished(records: Records, events: EventLog[AnyEvent], least: int) -> Records:
    decided, count = map(events.decode, records.values), 0
    for published in events.since(least):
        if _essence(next(decided, None)) != _essence(published):
            raise refusals.replay_differs(events.topic, events.partition, published.source_offset)
        count += 1
    return Records(records.keys[count:], records.values[count:])


def _essence(event: AnyEvent | None) -> object:
    """A rejection's wording may differ between releases."""
    return (event.source_offset, event.reason) if isinstance(event, Rejected) else event
