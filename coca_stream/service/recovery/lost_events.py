"""Finds the events that a checkpoint has counted, but whose part of the transaction was aborted.

They are still in the log, after the last committed record, among the records of batches that really failed.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, takewhile
from operator import attrgetter

import numpy as np
from confluent_kafka import Message

from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.processor import Output
from coca_stream.service.recovery.event_logs import EventLog, EventLogs, rank
from coca_stream.wire.events import AnyEvent, Assignment, Change


def lost_events(saved: Saved, logs: EventLogs, raw: Reader, aborted: Mapping[str, list[Message]]) -> Output:
    """`raw` reads aborted records too. `aborted` has, by topic, records that were just seen hanging."""
    head = saved.head
    centers = _uncommitted(logs.centers, head.next_center, raw, aborted)
    assignments = _uncommitted(logs.assignments, head.next_offset, raw, aborted)
    rejected = _uncommitted(logs.rejected, head.next_offset, raw, aborted)
    changes = _uncommitted(logs.changes, head.next_change, raw, aborted) if logs.changes else {}

    # A batch that really failed may have been decided otherwise since, under other settings.
    for source in assignments.keys() & rejected.keys():
        later = assignments[source][1].timestamp()[1] >= rejected[source][1].timestamp()[1]
        del (rejected if later else assignments)[source]
    for source in _answered(logs.rejected, list(assignments)):
        assignments.pop(source, None)
    for source in _answered(logs.assignments, list(rejected)):
        rejected.pop(source, None)
    for source in _changed(logs.changes, changes, sorted([*assignments, *rejected])):
        assignments.pop(source, None)
        rejected.pop(source, None)
    if head.assigned_until >= 0:  # which format 1 does not know
        assignments = {source: each for source, each in assignments.items() if source < head.assigned_until}
    elif not _counted(saved, [event for event, _ in assignments.values()]):
        assignments = {}
    if rejected and logs.rejected.topic not in aborted and _may_have_expired(logs.assignments, min(rejected)):
        rejected = {}

    output = Output(head.partition, head.next_offset)
    pairs = (output.centers, centers), (output.assignments, assignments), (output.rejected, rejected)
    for records, found in (*pairs, (output.changes, changes)):
        for _, message in found.values():
            records.add(message.key(), message.value())
    return output


def _uncommitted(
    events: EventLog[AnyEvent], limit: int, raw: Reader, aborted: Mapping[str, list[Message]]
) -> dict[int, tuple[AnyEvent, Message]]:
    """The last copy of each event whose rank is below `limit` and past the last committed one, in order."""
    tail, found = events.tail, {}
    if len(tail) <= 1:  # the last commit's marker
        return {}
    after = rank(last) if (last := events.last) else -1
    if after + 1 >= limit:
        return {}
    seen = [each for each in aborted.get(events.topic, ()) if offset_of(each) in tail]
    for message in chain(seen, chain.from_iterable(raw.read(events.topic, events.partition, tail))):
        if (event := events.event(message)) and after < rank(event) < limit:
            found[rank(event)] = event, message
    return dict(sorted(found.items()))


def _answered(events: EventLog[AnyEvent], sources: list[int]) -> Iterator[int]:
    if sources:
        yield from takewhile(lambda source: source <= sources[-1], map(rank, events.since(sources[0])))


def _changed(
    events: EventLog[Change] | None, lost: Mapping[int, tuple[Change, Message]], sources: list[int]
) -> Iterator[int]:
    """The input offsets, in the range of these, whose outcome is a change."""
    if events and sources:
        changes = chain(
            events.since(sources[0], attrgetter("source_offset")), (each for each, _ in lost.values())
        )
        for change in takewhile(lambda each: each.source_offset <= sources[-1], changes):
            if change.relation == "outcome":
                yield change.source_offset


def _counted(saved: Saved, assignments: list[Assignment]) -> bool:
    """Whether the models hold these points. They do not where a reset has moved the checkpoint past them."""
    last = next((each for each in reversed(assignments) if not each.repeat), None)
    if last is None:
        return True
    if saved.models is None or not saved.head.model_first_center <= last.center_id < saved.head.next_center:
        return False
    centers = saved.models.state.centers
    return int(np.sum(centers.remaining, where=centers.center == last.center_id)) == last.remaining


def _may_have_expired(assignments: EventLog[Assignment], source: int) -> bool:
    """Whether retention may have taken an assignment for this input offset."""
    if assignments.held.start <= assignments.origin:
        return False
    first = assignments.first(assignments.held.start)
    return first is None or first.source_offset > source
