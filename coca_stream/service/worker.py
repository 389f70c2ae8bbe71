"""The loop: take a batch, decide it, commit it.

The one rule: an output is written only once its processor's earlier ones are known to be committed. Where one
may or may not have been, the processor is dropped with all its later output, and its partition restored.

Under a backlog, a batch is held back for one iteration, and committed while a thread decides the next.
"""

import contextlib
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import structlog

from coca_stream.kafka.connection import KafkaUnavailable
from coca_stream.kafka.schema_sources import Formats
from coca_stream.partition.processor import Input, Output, Processor
from coca_stream.service.batch_size import BatchSize
from coca_stream.service.deployment import Deployment, TopicsChanged, TopicWatch
from coca_stream.service.intake import Fetched, Intake
from coca_stream.service.membership import Membership
from coca_stream.service.monitoring.health import Vitals
from coca_stream.service.monitoring.monitor import Monitor
from coca_stream.service.partitions import Partitions
from coca_stream.service.recovery.watch import OutputWatch
from coca_stream.service.restore import Restorer
from coca_stream.service.writer import Rebalanced, Writer
from coca_stream.settings import ModelSettings, ServiceSettings
from coca_stream.wire.reasons import DecodingPaused, SchemaUnavailable

log = structlog.get_logger()

_IDLE_WAIT, _BUSY_WAIT, _REGISTRY_WAIT = 0.1, 0.01, 0.5
_IDLE_TOPIC_CHECK, _BUSY_TOPIC_CHECK = 2.0, 0.25
_FAULT_DELAY = 0.2
_REBALANCE_SECONDS = 30.0


@dataclass(frozen=True)
class _Decided:
    """A batch that is yet to be written."""

    outputs: dict[int, Output]
    records: int
    seconds: float


def _process(
    inputs: Mapping[int, Input], processors: Mapping[int, Processor], expiries: int, began: float
) -> _Decided:
    outputs = {number: processors[number].process(given, expiries) for number, given in inputs.items()}
    records = sum(max(each.tally.records, each.tally.changes["expired"]) for each in outputs.values())
    return _Decided(outputs, records, time.monotonic() - began)


class Worker:
    """One member of the consumer group. Use it as a context manager, and call `turn` again and again."""

    def __init__(
        self,
        deployment: Deployment,
        formats: Formats,
        model: ModelSettings,
        service: ServiceSettings,
        monitor: Monitor,
        vitals: Vitals,
    ) -> None:
        self._deployment, self._connection = deployment, deployment.connection
        self._service, self._monitor, self._vitals = service, monitor, vitals
        self._decoder = formats.point_decoder(model)
        self._timed = model.keeps_time
        self._writer: Writer | None = None
        self._held: dict[int, Fetched] = {}  # taken, and waiting for the schema registry
        self._rest: dict[int, Fetched] = {}  # taken, and left undecided where very many points expired
        self._aborted: dict[int, Output] = {}  # by a rebalance, and to be written again
        self._decided: _Decided | None = None  # comes after `_aborted`
        self._size = BatchSize(service.batch_size, service.transaction_timeout)
        self._busy_at = self._idle_at = time.monotonic()
        with contextlib.ExitStack() as parts:
            self._watch = parts.enter_context(contextlib.closing(TopicWatch(deployment)))
            self._intake = parts.enter_context(contextlib.closing(Intake(self._connection)))
            self._partitions = Partitions(Restorer(deployment, formats, model, service))
            # A commit that gets no answer keeps the loop from the group for up to two timeouts.
            longest = max(2 * (service.transaction_timeout + 5), service.session_timeout, _REBALANCE_SECONDS)
            membership = Membership(
                self._connection, service.session_timeout, self._restore, self._drop, longest
            )
            self._membership = parts.enter_context(contextlib.closing(membership))
            self._outputs = OutputWatch(deployment, membership.offsets_settled)
            parts.callback(self._partitions.close)
            self._thread = parts.enter_context(ThreadPoolExecutor(1, "decide"))
            self._parts = parts.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._vitals.waiting_for = "a restart"
        self._monitor.survey(self._partitions, self._intake, force=True)
        self._parts.close()

    @property
    def idle_seconds(self) -> float:
        """For how long every partition has been caught up, with nothing coming. Negative if one is not."""
        return self._idle_at - self._busy_at

    def turn(self) -> None:
        """Take at most one batch. Raises `TopicsChanged`, or a `CocaError` on which the service must stop."""
        self._membership.poll()
        self._connection.check()
        self._vitals.beat()
        if self._aborted:
            self._commit(list(self._aborted.values()), again=True)
        self._activate()
        if self._aborted:
            return
        self._vitals.waiting_for = waiting_for = self._waiting_for()
        if not self._held:
            self._take(_BUSY_WAIT if waiting_for or self._decided else _IDLE_WAIT)
        if waiting_for or self._held or self._decided or not self._intake.caught_up:
            self._busy_at = time.monotonic()
        else:
            self._idle_at = time.monotonic()
        # Records of an input that was created again must not pass for those of the old one.
        self._watch.check(_BUSY_TOPIC_CHECK if self._held else _IDLE_TOPIC_CHECK)
        backlog = bool(self._held) and self._decide()
        if not backlog and not self._aborted:
            self._write_decided()
        if self._outputs.due and self._watch.reachable:
            self._notice_disturbance()
            self._restore_all(self._outputs.stalled(self._partitions.active))
        self._monitor.survey(self._partitions, self._intake)

    def _waiting_for(self) -> str | None:
        if not self._watch.reachable:
            return "Kafka"
        if not self._membership.joined:
            return "the consumer group"
        if self._partitions.restoring:
            return "a restore"
        return "the schema registry" if self._held else None

    def _take(self, seconds: float) -> None:
        if self._rest:
            self._held, self._rest = self._rest, {}
            return
        for partition, fetched in self._intake.take(self._size.most, seconds).items():
            if fetched.fault:
                self._monitor.unreadable(partition, fetched.fault)
                self._watch.check(0)
                self._restore(partition, _FAULT_DELAY)
            elif fetched.next_offset > self._partitions.active[partition].head.next_offset:
                self._held[partition] = fetched

    def _decide(self) -> bool:
        """Decide what was taken, and commit the batch before it. Returns whether another is waiting."""
        began, taken = time.monotonic(), self._held
        try:
            inputs = {number: each.decode(self._decoder, timed=self._timed) for number, each in taken.items()}
        except DecodingPaused:  # its work is kept, and the group is polled meanwhile
            return False
        except SchemaUnavailable as failure:
            self._monitor.registry_down(failure)
            time.sleep(_REGISTRY_WAIT)
            return False
        self._held = {}
        processors, expiries = dict(self._partitions.active), self._size.expiries(len(inputs))
        if self._decided:
            deciding = self._thread.submit(_process, inputs, processors, expiries, began)
            self._write_decided()
            self._decided = deciding.result()
            for partition in inputs.keys() - self._partitions.active.keys():  # that commit failed
                del self._decided.outputs[partition]
        else:
            self._decided = _process(inputs, processors, expiries, began)
        for partition, output in self._decided.outputs.items():
            if output.next_offset < inputs[partition].next_offset:
                self._rest[partition] = taken[partition].after(output.next_offset)
            if self._timed:
                self._monitor.clock_moved(partition, processors[partition].head.clock)
        return self._size.is_large(self._decided.records) and not self._intake.caught_up

    def _write_decided(self) -> None:
        decided, self._decided = self._decided, None
        if decided and decided.outputs:
            began = time.monotonic()
            if self._commit(list(decided.outputs.values())):
                self._size.committed(decided.records, decided.seconds, time.monotonic() - began)
            self._busy_at = time.monotonic()

    def _activate(self) -> None:
        outputs = []
        for partition, restored, seconds in self._partitions.restored():
            first = restored.first or restored.processor.begin()
            self._intake.start(partition, first.next_offset)
            self._monitor.restored(restored, seconds)
            if first.state or first.events or restored.group_offset != first.next_offset:
                outputs.append(first)
        if outputs:
            self._commit(outputs)

    def _commit(self, outputs: list[Output], *, again: bool = False) -> bool:
        began, self._aborted = time.monotonic(), {}
        try:
            writer = self._safe_writer([output.partition for output in outputs])
            writer.commit(outputs, self._membership.proof())
        except KafkaUnavailable as failure:
            # After a broker's restart, the abort may have taken the rest of an earlier transaction with it.
            if isinstance(failure, Rebalanced) and not again and not writer.disturbed():
                # The partitions that are still ours after the next poll need no restore.
                log.info("a rebalance aborted a transaction; writing it again")
                self._aborted = {output.partition: output for output in outputs}
                self._outputs.doubt()
                if writer.spent:
                    self._writer = None
                return False
            self._monitor.failed(failure)
            self._size.failed()
            # Restoring the writer's own partition fences it, in case its transaction is still open.
            own = {self._writer.partition} if self._writer else set()
            self._restore_all(own | {output.partition for output in outputs})
            return False
        if writer.spent:
            self._writer = None
            self._outputs.doubt()
        self._monitor.committed(outputs, self._partitions.active, time.monotonic() - began)
        return True

    def _safe_writer(self, partitions: list[int]) -> Writer:
        """A writer whose next marker ends no earlier transaction in these partitions."""
        waiting = self._vitals.keep_waiting
        if self._writer is None:
            self._writer = Writer(self._connection, partitions[0], self._service.transaction_timeout, waiting)
            self._outputs.doubt()
        self._notice_disturbance()
        if unsafe := self._outputs.unsafe(partitions, waiting):
            raise KafkaUnavailable(f"an earlier transaction is still open in partition {min(unsafe)}")
        return self._writer

    def _notice_disturbance(self) -> None:
        if self._writer is not None and self._writer.disturbed():
            self._outputs.doubt()

    def _restore_all(self, partitions: Iterable[int]) -> None:
        for partition in partitions:
            self._restore(partition, _FAULT_DELAY)

    def _restore(self, partition: int, delay: float = 0) -> None:
        if partition >= self._deployment.input.partitions:
            raise TopicsChanged
        self._drop(partition)
        self._partitions.restore(partition, delay)
        self._monitor.restoring(partition)

    def _drop(self, partition: int) -> None:
        if partition in self._partitions.active:
            self._intake.stop(partition)
        self._held.pop(partition, None)
        self._rest.pop(partition, None)
        self._aborted.pop(partition, None)
        if self._decided:
            self._decided.outputs.pop(partition, None)
        self._partitions.drop(partition)
        self._monitor.dropped(partition)
        if self._writer and self._writer.partition == partition:
            self._writer = None  # the partition's next restore fences it
