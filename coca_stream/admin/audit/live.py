"""Audits a deployment in Kafka, while its service and its producers run."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from confluent_kafka import Message
from confluent_kafka.admin import ConfigResource, ResourceType
from pydantic import SecretStr

from coca_stream.admin.audit.findings import Findings, Unread, Violation
from coca_stream.admin.audit.origins import with_origins
from coca_stream.admin.audit.partition import audit_partition
from coca_stream.admin.audit.records import Slice, Sources
from coca_stream.admin.audit.scope import NO_LIMIT, Scope
from coca_stream.admin.observer import Observer
from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.kafka.range_reader import Reader, headers_of
from coca_stream.kafka.schema_sources import Formats
from coca_stream.kafka.topics import same_id
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.routing import first_center
from coca_stream.service.published import next_unanswered
from coca_stream.wire.checkpoint import Head, UnreadableState

Progress = Callable[[float, str], None]

_ATTEMPTS = 3
_SKEWS_MS = (0, 10_000)  # by how much producers' clocks may be ahead, tried in turn
# What the outcomes of an earlier input pass for.
_OF_THE_INPUT = {
    Violation.MISSING_OUTCOME,
    Violation.SECOND_OUTCOME,
    Violation.STRAY_OUTCOME,
    Violation.INPUT_MISMATCH,
    Violation.WRONG_DISTANCE,
    Violation.CENTER_MISMATCH,
}
_BUFFERS = {
    "queued.min.messages": 20_000,
    "queued.max.messages.kbytes": 8192,
    "max.partition.fetch.bytes": 2**20,
}


def audit(
    connection: Connection,
    formats: Formats,
    progress: Progress = lambda *_: None,
    patience: float | None = None,
) -> list[Findings]:
    """The findings of each partition. It only reads, and waits `patience` seconds for an open transaction."""
    with contextlib.ExitStack() as stack:
        lean = _with_small_buffers(connection)
        readers = [stack.enter_context(Reader(lean, connection.timeout + 20)) for _ in Sources._fields[:-1]]
        observer = Observer(connection, readers[0], formats.event_decoder(), patience)
        auditor = _Auditor(
            observer,
            readers,
            formats,
            progress,
            lambda: stack.enter_context(Reader(lean, connection.timeout + 20)),
        )
        return list(map(auditor.partition, observer.partitions))


def _with_small_buffers(connection: Connection) -> Connection:
    """Several consumers fetch ahead at once, and by default each would take about 100 MB for it."""
    properties = {key: SecretStr(str(value)) for key, value in _BUFFERS.items()} | connection.settings.kafka
    return Connection(connection.settings.model_copy(update={"kafka": properties}))


class _Auditor:
    def __init__(
        self,
        observer: Observer,
        readers: list[Reader],
        formats: Formats,
        progress: Progress,
        new_reader: Callable[[], Reader],
    ) -> None:
        self._observer, self._readers, self._progress = observer, readers, progress
        self._points = formats.point_decoder()
        self._topics = observer.names[: len(readers)]
        self._changes_reader = cache(new_reader)  # most deployments need none
        self._input_compacted = observer.input is not None and _input_compacted(observer.connection)

    def partition(self, number: int) -> Findings:
        for _ in range(_ATTEMPTS):
            starts, findings = self._starts(number), Findings(number)
            scope = self._scope(findings)
            self._points.follow(scope.settings)
            findings = self._audit_with_lost_resets(scope, findings)
            # Records that retention removes while they are being read look like records that never were.
            if not findings.violations or (self._starts(number) == starts and self._has_all_changes(scope)):
                return findings
        raise KafkaUnavailable(
            f"cannot tell whether partition {number} is sound: it seems not to be, but retention removed "
            f"records during each of {_ATTEMPTS} audits. Raise the topics' retention, and try again"
        )

    def _audit_with_lost_resets(self, scope: Scope, begun: Findings) -> Findings:
        """Where a `reset input` that the checkpoint does not know of explains violations, they are none."""
        best, tried = self._audit(scope, begun), {scope.head}
        first_models = scope.head.model_first_center == first_center(scope.head.partition)
        if first_models and best.checked["rejections"] <= scope.head.rejections:
            return best  # the checkpoint has been there from the start
        for skew in _SKEWS_MS:
            if _OF_THE_INPUT.isdisjoint(best.violations):
                break
            sources = self._sources(scope, scope.points or range(0), best, timed=True)
            head = with_origins(scope, sources, self._points, self._observer.events, skew)
            if head not in tried:
                tried.add(head)
                other = dataclasses.replace(scope, head=head)
                if not head.input_id:  # a stand-in, whose offset may have come from an earlier outcome
                    answered = next_unanswered(self._observer.last_outcomes(head.partition), head)
                    head = dataclasses.replace(head, next_offset=answered or head.input_origin)
                    other = dataclasses.replace(scope, head=head, latest=head)
                best = min(best, self._audit(other, begun), key=lambda each: each.violations.total())
        return best

    def _audit(self, scope: Scope, begun: Findings) -> Findings:
        findings = copy.deepcopy(begun)
        if points := scope.points:
            findings.checked["undecided"] += len(
                range(max(scope.head.next_offset, points.start), points.stop)
            )
        sources = self._sources(scope, scope.decided, findings)
        audit_partition(scope, sources, self._points, self._observer.events, findings)
        return findings

    def _sources(self, scope: Scope, points: range, findings: Findings, *, timed: bool = False) -> Sources:
        ranges = points, scope.assignments, scope.centers, scope.rejected
        reads = zip(self._readers, self._topics, ranges, strict=True)
        reading = [partial(self._slices, *each, findings, timed=timed) for each in reads]
        if scope.settings and scope.settings.keeps_time:
            reading[0] = partial(reading[0], timed=True)

        def changes() -> Iterator[Slice]:
            topic, offsets = self._observer.connection.changes, scope.changes
            if offsets:
                yield from self._slices(self._changes_reader(), topic, offsets, findings, timed=timed)

        return Sources._make([*reading, changes])

    def _has_all_changes(self, scope: Scope) -> bool:
        topic, held = self._observer.connection.changes, scope.changes
        return not held or self._observer.held(topic, scope.head.partition).start == held.start

    def _starts(self, partition: int) -> list[int]:
        return [self._observer.held(topic, partition).start for topic in self._topics]

    def _scope(self, findings: Findings) -> Scope:
        """The checkpoint, then the ends of the events, then the checkpoint again.

        So the events hold all that the first has decided, and nothing that the second has not.
        """
        observer, names, partition = self._observer, self._observer.names, findings.partition
        state_end, damage = observer.held(names.state, partition).stop, None
        try:
            saved = observer.checkpoint(partition)
        except UnreadableState as fault:
            saved, damage = None, f"the checkpoint cannot be used: {fault}"
        changes = self._changes(saved, findings)
        assignments, centers, rejected, state = (
            self._settled(topic, findings) for topic in (*self._topics[1:], names.state)
        )
        points: range | None = observer.held(names.points, partition) if observer.input else None

        if saved is None and damage is None and state.stop > state_end and observer.checkpoint(partition):
            findings.unread.clear()
            return self._scope(findings)  # the service has just started
        if saved is None:
            head = latest = self._stand_in(findings, damage, changes)
        else:
            head, latest = saved.head, observer.head(partition, since=state_end) or saved.head
            if observer.input and not same_id(head.input_id, observer.input.id):
                points = None
        if points is not None:
            end = observer.held(names.points, partition, stable=False).stop
            findings.checked["undecided"] = len(range(max(points.stop, head.next_offset), end))
            if points.stop < min(head.next_offset, end):
                findings.unread.append(Unread(names.points, points.stop, end))
        findings.obscured = bool(findings.unread)
        models, held = (saved.models, saved.held) if saved else (None, [])
        return Scope(
            head, latest, models, points, assignments, centers, rejected, self._input_compacted, changes, held
        )

    def _changes(self, saved: Saved | None, findings: Findings) -> range | None:
        """A deployment that has never had that topic may have no right to ask for it."""
        topic = self._observer.connection.changes
        if saved and saved.head.format == 1:
            return None
        try:
            exists = self._observer.has(topic, findings.partition)
        except AccessError:
            if saved and saved.models and saved.models.settings.publishes_changes:
                raise
            return None
        return self._settled(topic, findings) if exists else None

    def _settled(self, topic: str, findings: Findings) -> range:
        held, settled = self._observer.settled(topic, findings.partition)
        if not settled:
            end = self._observer.held(topic, findings.partition, stable=False).stop
            findings.unread.append(Unread(topic, held.stop, end))
        return held

    def _stand_in(self, findings: Findings, damage: str | None, changes: range | None) -> Head:
        """With no checkpoint, all that is published is audited, as of models whose settings are gone."""
        observer, partition = self._observer, findings.partition
        end = first_center(partition + 1)
        whole = observer.head(partition) if damage else None  # it may tell of a `reset input`
        head = whole or Head(partition, len(observer.partitions), "", 0, end, end)
        answered = next_unanswered(observer.last_outcomes(partition), head)
        if changes is not None:
            head = dataclasses.replace(head, format=2, next_change=NO_LIMIT)
            answered = max(answered or 0, observer.answered_by_changes(partition, head.changes_origin))
        hidden = any(each.topic == observer.names.state for each in findings.unread)
        if damage or (answered and not hidden):
            findings.add(Violation.BAD_CHECKPOINT, damage or "there are events, but no checkpoint")
        return dataclasses.replace(head, next_offset=max(head.next_offset, answered or 0), next_center=end)

    def _slices(
        self, reader: Reader, topic: str, offsets: range, findings: Findings, *, timed: bool
    ) -> Iterator[Slice]:
        names, partition = self._observer.names, findings.partition
        for messages in reader.read(topic, partition, offsets):
            at = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
            headers: Any = headers_of(messages) if topic == names.points else None
            keys, values = list(map(Message.key, messages)), list(map(Message.value, messages))
            yield Slice(
                at, keys, values, headers, [each.timestamp()[1] for each in messages] if timed else ()
            )
            if topic == names.assignments and messages:
                done = partition + (at[-1] + 1 - offsets.start) / len(offsets)
                words = f"partition {partition}, {findings.checked['records']:,} records"
                self._progress(done / len(self._observer.partitions), words)


def _input_compacted(connection: Connection) -> bool:
    """Change-data topics often are. An outcome may then outlive its input record anywhere."""
    name = connection.topics.points
    resource = ConfigResource(ResourceType.TOPIC, name)
    (answer,) = connection.admin.describe_configs([resource], request_timeout=connection.timeout).values()
    try:
        policy = connection.result(answer, f"describe the configuration of {name}").get("cleanup.policy")
    except AccessError:  # the service needs no such ACL, so the cautious answer has to do
        return True
    return policy is not None and "compact" in str(policy.value)
