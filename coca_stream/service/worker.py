"""The loop: take a batch, decide it, commit it.

The one rule: a processor takes no more input until its output is known to be committed. Where that output may
or may not have been, the processor is dropped and its partition restored.
"""

import contextlib
import time
from collections.abc import Iterable
from typing import Self

import structlog

from coca_stream.service.connection import KafkaUnavailable
from coca_stream.service.deployment import Deployment, TopicsChanged, TopicWatch
from coca_stream.service.health import Vitals
from coca_stream.service.intake import Fetched, Intake
from coca_stream.service.membership import Membership
from coca_stream.service.monitor import Monitor
from coca_stream.service.partitions import Partitions
from coca_stream.service.processor import Output
from coca_stream.service.registry import Formats
from coca_stream.service.restore import Restorer
from coca_stream.service.writer import Rebalanced, Writer
from coca_stream.settings import ModelSettings, ServiceSettings
from coca_stream.wire.reasons import DecodingPaused, SchemaUnavailable

log = structlog.get_logger()

_FIRST_BATCH = 5000
_SMALL_BATCH = 2000  # a commit of fewer records is hardly quicker
_IDLE_WAIT, _BUSY_WAIT, _REGISTRY_WAIT = 0.1, 0.01, 0.5
_IDLE_TOPIC_CHECK, _BUSY_TOPIC_CHECK = 2.0, 0.25
_FAULT_DELAY = 0.2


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
        self._decoder = formats.point_decoder()
        self._writer: Writer | None = None
        self._held: dict[int, Fetched] = {}  # taken, and waiting for the schema registry
        self._aborted: dict[int, Output] = {}  # by a rebalance, and to be written again
        self._batch_size = min(_FIRST_BATCH, service.batch_size)
        self._busy_at = self._idle_at = time.monotonic()
        with contextlib.ExitStack() as parts:
            self._watch = parts.enter_context(contextlib.closing(TopicWatch(deployment)))
            self._intake = parts.enter_context(contextlib.closing(Intake(self._connection)))
            self._partitions = Partitions(Restorer(deployment, formats, model, service))
            membership = Membership(self._connection, service.session_timeout, self._restore, self._drop)
            self._membership = parts.enter_context(contextlib.closing(membership))
            parts.callback(self._partitions.close)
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
        """At most one batch. Raises `TopicsChanged`, or a `CocaError` on which the service must stop."""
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
            self._take(_BUSY_WAIT if waiting_for else _IDLE_WAIT)
        if waiting_for or self._held or not self._intake.caught_up:
            self._busy_at = time.monotonic()
        else:
            self._idle_at = time.monotonic()
        # Records of an input that was created again must not pass for those of the old one.
        self._watch.check(_BUSY_TOPIC_CHECK if self._held else _IDLE_TOPIC_CHECK)
        if self._held:
            self._decide()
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
        for partition, fetched in self._intake.take(self._batch_size, seconds).items():
            if fetched.fault:
                log.warning(
                    "the input could not be read; restoring", partition=partition, cause=fetched.fault
                )
                self._watch.check(0)
                self._restore(partition, _FAULT_DELAY)
            elif fetched.next_offset > self._partitions.active[partition].head.next_offset:
                self._held[partition] = fetched

    def _decide(self) -> None:
        began = time.monotonic()
        try:
            inputs = {partition: fetched.decode(self._decoder) for partition, fetched in self._held.items()}
        except DecodingPaused:  # its work is kept, and the group is polled meanwhile
            return
        except SchemaUnavailable as failure:
            self._monitor.registry_down(failure)
            time.sleep(_REGISTRY_WAIT)
            return
        self._held = {}
        outputs = [self._partitions.active[partition].process(given) for partition, given in inputs.items()]
        decided = time.monotonic()
        if self._commit(outputs):
            records = sum(len(given.offsets) for given in inputs.values())
            self._resize(records, decided - began, time.monotonic() - decided)
        self._busy_at = time.monotonic()

    def _resize(self, records: int, deciding: float, committing: float) -> None:
        """Keep a batch well within the transaction's timeout, however slow its points are.

        Where it is Kafka that is slow, ever smaller batches would only bring the service to a halt.
        """
        budget = records * self._service.transaction_timeout
        fitting = int(min(budget / 10 / deciding, max(budget / 4 / committing, _SMALL_BATCH)))
        if fitting < records or records >= self._batch_size:
            self._batch_size = min(
                max(fitting, records // 2, 1), 4 * self._batch_size, self._service.batch_size
            )

    def _activate(self) -> None:
        outputs = []
        for partition, restored, seconds in self._partitions.restored():
            first = restored.processor.begin()
            self._intake.start(partition, first.next_offset)
            self._monitor.restored(restored, seconds)
            if first.state or restored.group_offset != first.next_offset:
                outputs.append(first)
        if outputs:
            self._commit(outputs)

    def _commit(self, outputs: list[Output], *, again: bool = False) -> bool:
        began, self._aborted = time.monotonic(), {}
        try:
            if self._writer is None:
                timeout = self._service.transaction_timeout
                self._writer = Writer(
                    self._connection, outputs[0].partition, timeout, self._vitals.keep_waiting
                )
            self._writer.commit(outputs, self._membership.proof())
        except KafkaUnavailable as failure:
            if isinstance(failure, Rebalanced) and not again:
                # The partitions that are still ours after the next poll need no restore.
                log.info("a rebalance aborted a transaction; writing it again")
                self._aborted = {output.partition: output for output in outputs}
                if self._writer and self._writer.spent:
                    self._writer = None
                return False
            self._monitor.failed(failure)
            self._batch_size = max(self._batch_size // 2, 1)
            # Restoring the writer's own partition fences it, in case its transaction is still open.
            own = {self._writer.partition} if self._writer else set()
            self._restore_all(own | {output.partition for output in outputs})
            return False
        if self._writer.spent:
            self._writer = None
        self._monitor.committed(outputs, self._partitions.active, time.monotonic() - began)
        return True

    def _restore_all(self, partitions: Iterable[int]) -> None:
        for partition in partitions:
            self._restore(partition, _FAULT_DELAY)

    def _restore(self, partition: int, delay: float = 0) -> None:
        if partition >= self._deployment.input.partitions:
            raise TopicsChanged
        self._drop(partition)
        self._partitions.restore(partition, delay)

    def _drop(self, partition: int) -> None:
        if partition in self._partitions.active:
            self._intake.stop(partition)
        self._held.pop(partition, None)
        self._aborted.pop(partition, None)
        self._partitions.drop(partition)
        if self._writer and self._writer.partition == partition:
            self._writer = None  # the partition's next restore fences it
