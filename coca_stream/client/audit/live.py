"""Audits a deployment in Kafka, while its service and its producers run."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from confluent_kafka import Message
from confluent_kafka.admin import ConfigResource, ResourceType
from pydantic import SecretStr

from coca_stream.client.audit.findings import Findings, Violation
from coca_stream.client.audit.partition import audit_partition
from coca_stream.client.audit.records import Slice, Sources
from coca_stream.client.audit.scope import Scope
from coca_stream.client.observer import Observer
from coca_stream.service.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.service.placement import first_center
from coca_stream.service.published import next_unanswered
from coca_stream.service.reading import Reader, headers_of
from coca_stream.service.registry import Formats
from coca_stream.wire.checkpoint import Head, UnreadableState

Progress = Callable[[float, str], None]

_ATTEMPTS = 3
_BUFFERS = {
    "queued.min.messages": 20_000,
    "queued.max.messages.kbytes": 8192,
    "max.partition.fetch.bytes": 2**20,
}


def audit(connection: Connection, formats: Formats, progress: Progress = lambda *_: None) -> list[Findings]:
    """The findings of each partition. It only reads."""
    with contextlib.ExitStack() as stack:
        lean = _with_small_buffers(connection)
        readers = [stack.enter_context(Reader(lean, connection.timeout + 20)) for _ in Sources._fields]
        observer = Observer(connection, readers[0], formats.event_decoder())
        auditor = _Auditor(observer, readers, formats, progress)
        return list(map(auditor.partition, observer.partitions))


def _with_small_buffers(connection: Connection) -> Connection:
    """Four consumers fetch ahead at once, and by default each would take about 100 MB for it."""
    properties = {key: SecretStr(str(value)) for key, value in _BUFFERS.items()} | connection.settings.kafka
    return Connection(connection.settings.model_copy(update={"kafka": properties}))


class _Auditor:
    def __init__(
        self, observer: Observer, readers: list[Reader], formats: Formats, progress: Progress
    ) -> None:
        self._observer, self._readers, self._progress = observer, readers, progress
        self._points = formats.point_decoder()
        self._topics = observer.names[: len(Sources._fields)]
        self._input_compacted = observer.input is not None and _input_compacted(observer.connection)

    def partition(self, number: int) -> Findings:
        for _ in range(_ATTEMPTS):
            starts, findings = self._starts(number), Findings(number)
            scope = self._scope(findings)
            ranges = scope.decided, scope.assignments, scope.centers, scope.rejected
            reads = zip(self._readers, self._topics, ranges, strict=True)
            sources = Sources(*(partial(self._slices, *each, findings) for each in reads))
            audit_partition(scope, sources, self._points, self._observer.events, findings)
            # Records that retention removes while they are being read look like records that never were.
            if not findings.violations or self._starts(number) == starts:
                return findings
        raise KafkaUnavailable(
            f"cannot tell whether partition {number} is sound: it seems not to be, but retention removed "
            f"records during each of {_ATTEMPTS} audits. Raise the topics' retention, and try again"
        )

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
        ends = [observer.settled(topic, partition) for topic in (*self._topics[1:], names.state)]
        (assignments, centers, rejected, state), settled = zip(*ends, strict=True)
        points: range | None = observer.held(names.points, partition) if observer.input else None

        if saved is None and damage is None and state.stop > state_end and observer.checkpoint(partition):
            return self._scope(findings)  # the service has just started
        if saved is None:
            head = latest = self._stand_in(findings, damage)
        else:
            head, latest = saved.head, observer.head(partition, since=state_end) or saved.head
            if observer.input and head.input_id != observer.input.id:
                points = None
        findings.obscured = not all(settled)
        if points:
            findings.checked["undecided"] = len(range(max(head.next_offset, points.start), points.stop))
        models = saved.models if saved else None
        return Scope(head, latest, models, points, assignments, centers, rejected, self._input_compacted)

    def _stand_in(self, findings: Findings, damage: str | None) -> Head:
        """With no checkpoint, all that is published is audited, as of models whose settings are gone."""
        observer, partition = self._observer, findings.partition
        end = first_center(partition + 1)
        whole = observer.head(partition) if damage else None  # it may tell of a `reset input`
        head = whole or Head(partition, len(observer.partitions), "", 0, end, end)
        answered = next_unanswered(observer.last_outcomes(partition), head)
        if damage or answered:
            findings.add(Violation.BAD_CHECKPOINT, damage or "there are events, but no checkpoint")
        return dataclasses.replace(head, next_offset=max(head.next_offset, answered or 0), next_center=end)

    def _slices(self, reader: Reader, topic: str, offsets: range, findings: Findings) -> Iterator[Slice]:
        names, partition = self._observer.names, findings.partition
        for messages in reader.read(topic, partition, offsets):
            at = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
            headers: Any = headers_of(messages) if topic == names.points else None
            yield Slice(at, list(map(Message.key, messages)), list(map(Message.value, messages)), headers)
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
