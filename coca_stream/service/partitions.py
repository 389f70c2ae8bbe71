"""The partitions that a worker owns: each is being restored in the background, or is active."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import structlog

from coca_stream.kafka.connection import KafkaUnavailable
from coca_stream.kafka.range_reader import Cancelled
from coca_stream.partition.processor import Processor
from coca_stream.service.monitoring.logs import Throttle
from coca_stream.service.recovery.hanging import TransactionOpen
from coca_stream.service.restore import Restored, Restorer
from coca_stream.wire.reasons import SchemaUnavailable

log = structlog.get_logger()

_THREADS = 4
_RETRY_SECONDS = 1.0


@dataclass(frozen=True)
class _Restore:
    result: Future[Restored]
    fenced: Future[None]
    cancel: threading.Event
    began: float


class Partitions:
    def __init__(self, restorer: Restorer) -> None:
        self.active: dict[int, Processor] = {}
        self.waiting: dict[int, str] = {}  # why each restore that is being tried again last failed
        self._restorer = restorer
        self._lines = Throttle(30)
        self._restores: dict[int, _Restore] = {}
        self._threads = ThreadPoolExecutor(_THREADS, "restore")
        # One transaction spans several partitions, so its fence must not queue behind restores that await it.
        self._fences = ThreadPoolExecutor(_THREADS, "fence")

    @property
    def restoring(self) -> int:
        return len(self._restores)

    def restore(self, partition: int, delay: float = 0) -> None:
        """Forget the partition's state, and read it from the checkpoint."""
        self.drop(partition)
        cancel = threading.Event()
        fenced = self._fences.submit(self._fence, partition, cancel, delay)
        self._try(partition, fenced, cancel, time.monotonic())

    def drop(self, partition: int) -> None:
        self.active.pop(partition, None)
        if restore := self._restores.pop(partition, None):
            restore.cancel.set()
        self.waiting.pop(partition, None)

    def restored(self) -> Iterator[tuple[int, Restored, float]]:
        """Make active those that are done, and give each with its seconds. Raises a restore's refusal."""
        for partition, restore in list(self._restores.items()):
            if not restore.result.done():
                continue
            if isinstance(failure := restore.result.exception(), KafkaUnavailable | SchemaUnavailable):
                self._try_again(partition, restore, failure)
                continue
            del self._restores[partition]
            self.waiting.pop(partition, None)
            restored = restore.result.result()
            self.active[partition] = restored.processor
            yield partition, restored, time.monotonic() - restore.began

    def close(self) -> None:
        for partition in list(self._restores):
            self.drop(partition)
        for threads in (self._threads, self._fences):
            threads.shutdown(wait=False, cancel_futures=True)

    def _fence(self, partition: int, cancel: threading.Event, delay: float) -> None:
        if cancel.wait(delay):
            raise Cancelled
        self._restorer.fence(partition, cancel.is_set)

    def _try(self, partition: int, fenced: Future[None], cancel: threading.Event, began: float) -> None:
        def restore() -> Restored:
            fenced.result()
            return self._restorer.restore(partition, cancel.is_set)

        self._restores[partition] = _Restore(self._threads.submit(restore), fenced, cancel, began)

    def _try_again(self, partition: int, failed: _Restore, failure: Exception) -> None:
        """From the end of the queue, so that partitions which cannot go on hold up no others."""
        cause, fenced = str(failure), failed.fenced
        self.waiting[partition] = cause
        if not isinstance(failure, TransactionOpen):
            log.error("the restore failed; trying again", partition=partition, cause=cause)
            fenced = self._fences.submit(self._fence, partition, failed.cancel, _RETRY_SECONDS)
        elif self._lines.due(cause):
            log.warning("waiting for a transaction", partition=partition, cause=cause)
        self._try(partition, fenced, failed.cancel, failed.began)
