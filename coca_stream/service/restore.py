"""Brings a partition back from its checkpoint, or refuses. It blocks, so the worker runs it in a thread."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import structlog

from coca_stream.errors import StateError
from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.kafka.range_reader import Reader
from coca_stream.kafka.schema_sources import Formats
from coca_stream.kafka.topics import UNKNOWN_ID, Topic, extent, same_id
from coca_stream.partition.checkpoint.compatibility import check_settings
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.processor import Output, Processor
from coca_stream.partition.routing import first_center
from coca_stream.service import refusals
from coca_stream.service.deployment import Deployment
from coca_stream.service.mapping_check import check_mapping
from coca_stream.service.recovery.event_logs import EventLogs, event_logs
from coca_stream.service.recovery.hanging import Healer
from coca_stream.service.recovery.lost_events import lost_events
from coca_stream.service.recovery.replay import ends_aborted, replay
from coca_stream.settings import ModelSettings, ServiceSettings
from coca_stream.settings.connection import Topics
from coca_stream.wire.checkpoint import Head, UnreadableState

log = structlog.get_logger()


@dataclass(frozen=True)
class Restored:
    processor: Processor
    group_offset: int | None
    is_new: bool
    first: Output | None = None  # what to commit before any batch; by default `processor.begin()`


def read_saved(connection: Connection, reader: Reader, partition: int) -> Saved | None:
    """The last committed checkpoint, also while a worker writes. Raises `UnreadableState`."""
    topic = connection.topics.state
    while True:
        held = extent(connection, topic, partition, stable=True)
        records = reader.compacted(topic, partition, held)
        try:
            return Saved.read(records) if records else None
        except UnreadableState:
            # A later transaction may have retired a record, and compaction removed it, before we came to it.
            if extent(connection, topic, partition, stable=True).stop == held.stop:
                raise


def refusal_of(
    head: Head, names: Topics, points: Topic | None, held: range, answered: int | None
) -> StateError | None:
    """The refusal, if a checkpoint does not fit the input, of which its partition has the offsets `held`.

    `answered` is the input offset after the last published outcome.
    """
    if points is None or not same_id(head.input_id, points.id):
        return refusals.input_recreated(names.points, names.state)
    if head.partitions != points.partitions:
        return refusals.partitions_added(names.points, head.partitions, points.partitions)
    if not held.start <= head.next_offset <= held.stop:
        return refusals.input_gone(names.points, head.partition, head.next_offset, held)
    if answered is not None and answered > head.next_offset:
        return refusals.stale_state(names.state, head.partition, head.next_offset, answered - 1)
    return None


class Restorer:
    """`restore` may run in several threads at once."""

    def __init__(
        self, deployment: Deployment, formats: Formats, model: ModelSettings, service: ServiceSettings
    ) -> None:
        self._deployment = deployment
        self._connection = deployment.connection
        self._topics = deployment.connection.topics
        self._formats = formats
        self._model = model
        self._healer = Healer(deployment, formats.event_decoder(), service.transaction_timeout)
        self._lock = threading.Lock()
        self._all_checked = deployment.input.partitions == 1

    def fence(self, partition: int, cancelled: Callable[[], bool]) -> None:
        """Abort what the partition's last writer left open, for which `restore` would have to wait."""
        self._healer.fence(partition, cancelled)

    def restore(self, partition: int, cancelled: Callable[[], bool]) -> Restored:
        """Refuses with `StateError` or `SettingsError`. Retry on `KafkaUnavailable`, `SchemaUnavailable`."""
        connection, state = self._connection, self._topics.state
        with (
            Reader(connection, cancelled=cancelled) as reader,
            Reader(connection, cancelled=cancelled, uncommitted=True) as raw,
        ):
            self._healer.clear(partition, reader, raw, cancelled)
            group_offset = reader.committed(self._topics.points, partition)
            written = extent(connection, state, partition)
            try:
                restored = self._restore(partition, group_offset, written, reader, raw)
            except (UnreadableState, StateError) as fault:
                # A transaction whose events we saw has written state past the end that we read to.
                if extent(connection, state, partition).stop != written.stop:
                    raise KafkaUnavailable(
                        "another worker wrote the checkpoint while it was being read"
                    ) from None
                if isinstance(fault, UnreadableState):
                    raise refusals.unreadable_state(state, partition, fault) from None
                raise
        self._healer.forget(partition)
        return restored

    def _restore(
        self, partition: int, group_offset: int | None, written: range, reader: Reader, raw: Reader
    ) -> Restored:
        connection, events = self._connection, self._formats.event_decoder()
        records = reader.compacted(self._topics.state, partition, written)
        saved = Saved.read(records) if records else self._start(partition)
        is_first, head = not records, saved.head
        del records
        if head.partition != partition:
            raise UnreadableState(f"it was written for partition {head.partition}")
        logs = event_logs(self._deployment, reader, events, partition, head)
        until = logs.published_beyond(head)
        behind = until is not None or (is_first and group_offset is not None)
        # A checkpoint may be behind the rest only by a transaction that was aborted in the state topic alone.
        torn = behind and ends_aborted(connection, reader, partition)
        if is_first:
            self._check_first(head, until, group_offset, torn, logs)
        else:
            self._check_head(head, None if torn else logs.answered_beyond(head))
        if head.input_id == UNKNOWN_ID:  # the brokers may have been upgraded to ones with ids
            saved = replace(saved, head=replace(head, input_id=self._deployment.input.id))
        if saved.models is None or saved.models.settings != self._model:
            self._check_all(reader)
        check_mapping(self._formats, saved, self._deployment, read_saved)
        first = lost_events(saved, logs, raw, self._healer.aborted(partition))
        if first.events:
            log.warning(
                "publishing again what a broker's lost marker hid", partition=partition, events=first.events
            )
        placement = self._deployment.placement(partition)
        encoder = self._formats.event_encoder(changes=self._model.publishes_changes)
        processor = Processor(saved, self._model, placement, encoder)
        if torn and until is not None:
            log.warning("making the last checkpoint again from the input", partition=partition, until=until)
            first.extend(replay(processor, logs, until, self._formats.point_decoder(self._model)))
        else:
            first.extend(processor.begin())
        return Restored(processor, group_offset, saved.models is None, first)

    def _start(self, partition: int) -> Saved:
        """The state of a partition that has never run. A new deployment starts at the earliest point."""
        points, center = self._deployment.input, first_center(partition)
        start = extent(self._connection, self._topics.points, partition).start
        return Saved.empty(Head(partition, points.partitions, points.id, start, center, center))

    def _check_first(
        self, head: Head, until: int | None, group_offset: int | None, torn: bool, logs: EventLogs
    ) -> None:
        """Without a checkpoint, nothing may have been committed, but for a torn first commit's presets."""
        state, partition = self._topics.state, head.partition
        excused = torn and {until, group_offset} <= {None, head.next_offset}
        shown = [each for each in logs if not (excused and each is logs.centers)]
        if any(each.has_committed for each in shown):
            raise refusals.missing_state(state, partition, "events are published for it")
        if group_offset is not None and not excused:
            evidence = f"the group {self._connection.settings.name} has committed offset {group_offset}"
            raise refusals.missing_state(state, partition, evidence)

    def _check_head(self, head: Head, answered: int | None) -> None:
        held = extent(self._connection, self._topics.points, head.partition)
        if refusal := refusal_of(head, self._topics, self._deployment.input, held, answered):
            raise refusal

    def _check_partitions(self, head: Head) -> None:
        if head.partitions != (now := self._deployment.input.partitions):
            raise refusals.partitions_added(self._topics.points, head.partitions, now)

    def _check_all(self, reader: Reader) -> None:
        """Before new settings or a new partition decide anything, see that no other partition refuses them.

        Else one partition could take points under the new settings while another insists on the old ones.
        """
        with self._lock:
            for partition in range(0 if self._all_checked else self._deployment.input.partitions):
                with contextlib.suppress(UnreadableState):  # its owner says so
                    if saved := read_saved(self._connection, reader, partition):
                        self._check_partitions(saved.head)
                        check_settings(saved.models, self._model, self._deployment.placement(partition))
            self._all_checked = True
