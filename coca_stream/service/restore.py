"""Brings a partition back from its checkpoint, or refuses. It blocks, so the worker runs it in a thread."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass

from coca_stream.errors import StateError
from coca_stream.service import refusals
from coca_stream.service.connection import Connection, KafkaUnavailable
from coca_stream.service.deployment import Deployment
from coca_stream.service.mapping_check import check_mapping
from coca_stream.service.placement import first_center
from coca_stream.service.processor import Processor
from coca_stream.service.published import Published, last_outcomes, next_unanswered
from coca_stream.service.reading import Reader
from coca_stream.service.registry import Formats
from coca_stream.service.state.compatibility import check_settings
from coca_stream.service.state.saved import Saved
from coca_stream.service.topics import Topic, extent, same_id
from coca_stream.service.writer import Writer
from coca_stream.settings import ModelSettings, ServiceSettings
from coca_stream.settings.connection import Topics
from coca_stream.wire.checkpoint import Head, UnreadableState


@dataclass(frozen=True)
class Restored:
    processor: Processor
    group_offset: int | None
    is_new: bool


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
        self._timeout = service.transaction_timeout
        self._lock = threading.Lock()
        self._all_checked = deployment.input.partitions == 1

    def fence(self, partition: int, cancelled: Callable[[], bool]) -> None:
        """Abort what the partition's last writer left open, for which `restore` would have to wait."""
        Writer(self._connection, partition, self._timeout, lambda: not cancelled())

    def restore(self, partition: int, cancelled: Callable[[], bool]) -> Restored:
        """Refuses with `StateError` or `SettingsError`. Retry on `KafkaUnavailable`, `SchemaUnavailable`."""
        connection, state = self._connection, self._topics.state
        # An open transaction that we could not abort times out, and the broker looks for those every 10 s.
        with Reader(connection, self._timeout + 20, cancelled) as reader:
            group_offset = reader.committed(self._topics.points, partition)
            outcomes = last_outcomes(connection, reader, self._formats.event_decoder(), partition)
            has_centers = bool(extent(connection, self._topics.centers, partition))
            # Read last, and to the end of all that was written, the state can be behind none of the above.
            held = extent(connection, state, partition)
            records = reader.compacted(state, partition, held)
            try:
                if records:
                    saved = Saved.read(records)
                    self._check_head(saved.head, partition, outcomes)
                else:
                    has_centers = has_centers and reader.last(self._topics.centers, partition) is not None
                    saved = self._start(partition, group_offset, has_centers or any(outcomes))
                del records
                if saved.models is None or saved.models.settings != self._model:
                    self._check_all(reader)
                check_mapping(self._formats, saved, self._deployment, read_saved)
                placement = self._deployment.placement(partition)
                processor = Processor(saved, self._model, placement, self._formats.event_encoder())
            except (UnreadableState, StateError) as fault:
                if extent(connection, state, partition).stop != held.stop:
                    raise KafkaUnavailable(
                        "another worker wrote the checkpoint while it was being read"
                    ) from None
                if isinstance(fault, UnreadableState):
                    raise refusals.unreadable_state(state, partition, fault) from None
                raise
        return Restored(processor, group_offset, is_new=saved.models is None)

    def _start(self, partition: int, group_offset: int | None, has_events: bool) -> Saved:
        """The state of a partition that has never run. A new deployment starts at the earliest point."""
        if has_events:
            raise refusals.missing_state(self._topics.state, partition, "events are published for it")
        if group_offset is not None:
            evidence = f"the group {self._connection.settings.name} has committed offset {group_offset}"
            raise refusals.missing_state(self._topics.state, partition, evidence)
        points, center = self._deployment.input, first_center(partition)
        start = extent(self._connection, self._topics.points, partition).start
        return Saved.empty(Head(partition, points.partitions, points.id, start, center, center))

    def _check_head(self, head: Head, partition: int, outcomes: list[Published | None]) -> None:
        if head.partition != partition:
            raise UnreadableState(f"it was written for partition {head.partition}")
        held = extent(self._connection, self._topics.points, partition)
        answered = next_unanswered(outcomes, head)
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
