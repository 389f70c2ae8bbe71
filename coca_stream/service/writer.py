"""Writes a batch's outputs and input offsets in one transaction.

Two fences keep a zombie out. The offsets go with the group's generation, which a worker that was thought
dead no longer has; that alone makes the protocol safe. And the transactional id is named for one of the
worker's partitions, so whoever takes that partition over aborts the open transaction at once, instead of
waiting for it to time out.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from itertools import islice, repeat
from operator import length_hint

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from coca_stream.errors import SettingsError
from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.kafka.topics import Lookups
from coca_stream.partition.processor import Output, Record, Records

PRODUCER_PROPERTIES = {
    # The default of 100 ms is paid by every transaction that follows another closely.
    "retry.backoff.ms": 2,
    "retry.backoff.max.ms": 250,
    "linger.ms": 20,  # a commit does not wait for it
    "batch.num.messages": 100_000,
    "queue.buffering.max.messages": 1_000_000,
    "queue.buffering.max.kbytes": 256 * 1024,
    "delivery.report.only.error": True,
    # Bootstrapping again would strand a transaction on the group's old coordinator. A new writer does better.
    "metadata.recovery.strategy": "none",
    "enable.sparse.connections": False,  # or finding a coordinator may wait for a timer, up to a second
}
_CALL_SECONDS = 1.0
_OVERDUE_CALLS = 5
_PURGES, _PURGE_SECONDS = 40, 0.05
_RUN = 500  # records; `produce` keeps the GIL, which the thread that decides needs between its kernels


class Rebalanced(KafkaUnavailable):
    """The group's generation moved on during a transaction, which is known to have been aborted."""


class Writer:
    """A transactional producer. Making one fences every earlier writer of the same `partition`.

    Calls block, while `waiting()` says to go on, and raise `KafkaUnavailable` or `AccessError`. After an
    error the transaction may or may not have committed: drop the writer and the state that it was writing.
    """

    def __init__(
        self,
        connection: Connection,
        partition: int,
        timeout: float,
        waiting: Callable[[], bool] = lambda: True,
    ) -> None:
        self.partition = partition
        self._connection = connection
        self._patience = timeout + 5
        self._waiting = waiting
        own = {
            "transactional.id": f"{connection.settings.name}.writer-{partition}",
            "transaction.timeout.ms": round(timeout * 1000),
        }
        self._trouble, self._disturbed = threading.Event(), threading.Event()
        self._producer = connection.producer(
            PRODUCER_PROPERTIES | own, self._trouble.set, self._disturbed.set
        )
        self._lookups = Lookups(self._producer)
        try:
            self._insist(self._producer.init_transactions)
        except KafkaException as failure:
            if failure.args[0].code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
                raise SettingsError(
                    "transaction_timeout: is above the brokers' transaction.max.timeout.ms"
                ) from None
            raise connection.explain(failure, f"start transactions as {own['transactional.id']}") from None

    @property
    def spent(self) -> bool:
        """Whether the last commit or abort may have been sent twice, so that this writer must begin no other.

        A broker takes a late copy for the end of the producer's next transaction, and commits half of it.
        KIP-890 fixes that, but librdkafka does not speak it. A new writer has a new epoch.
        """
        return self._trouble.is_set()

    def disturbed(self) -> bool:
        """Whether a connection was lost since the last call: a restarted broker may have lost markers."""
        _error_of(partial(self._producer.poll, 0))  # a fatal error comes again with the next transaction
        found = self._disturbed.is_set()
        self._disturbed.clear()
        return found

    def abort_in(self, partition: int, records: Mapping[str, Record], group: object | None) -> None:
        """Have an abort marker written to each topic's partition, and to the offsets if there is a `group`.

        Only a record brings a partition into a transaction, so each topic needs one.
        """

        def touch() -> None:
            self._producer.begin_transaction()
            for topic, (key, value) in records.items():
                self._produce(topic, partition, Records([key], [value]))
            if group is not None:
                offset = TopicPartition(self._connection.topics.points, partition, 0)
                self._insist(partial(self._send_offsets, [offset], group))
            self._insist(self._flush)
            self._insist(self._producer.abort_transaction)

        try:
            error = _error_of(touch)
        finally:
            self._abandon_records()
        if error is not None:
            raise self._connection.explain(error, f"abort a transaction in partition {partition}")

    def commit(self, outputs: Sequence[Output], group: object) -> None:
        """`group` is a consumer's group metadata."""
        reusable = False
        try:
            error = _error_of(lambda: self._transact(outputs, group))
            # Where the abort fails, the next writer, or the timeout, aborts the transaction.
            aborted = error is not None and not error.fatal() and _error_of(self._abort) is None
            reusable = error is None or (aborted and error.code() == KafkaError.ILLEGAL_GENERATION)
        finally:
            if not reusable:
                self._abandon_records()
        if error is None:
            return
        if reusable:
            raise Rebalanced("the group was rebalanced during a transaction")
        raise self._connection.explain(error, f"commit a transaction for {self._connection.settings.name}")

    def _transact(self, outputs: Sequence[Output], group: object) -> None:
        topics = self._connection.topics
        offsets = [TopicPartition(topics.points, output.partition, output.next_offset) for output in outputs]
        send_offsets = partial(self._send_offsets, offsets, group)
        self._producer.begin_transaction()
        try:
            for output in outputs:
                self._produce(topics.state, output.partition, output.state)
                self._produce(topics.centers, output.partition, output.centers)
                self._produce(topics.rejected, output.partition, output.rejected)
                self._produce(topics.assignments, output.partition, output.assignments)
                self._produce(self._connection.changes, output.partition, output.changes)
        except KafkaException as failure:
            if failure.args[0].code() == KafkaError._STATE:  # which hides the cause that this call gives
                send_offsets(_CALL_SECONDS)
            raise
        self._insist(send_offsets)
        self._trouble.clear()
        self._insist(self._producer.commit_transaction)
        self._producer.poll(0)

    def _send_offsets(self, offsets: list[TopicPartition], group: object, timeout: float) -> None:
        _bounded(lambda: self._producer.send_offsets_to_transaction(offsets, group, timeout))

    def _flush(self, timeout: float) -> None:
        if self._producer.flush(timeout):
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, retriable=True))

    def _abort(self) -> None:
        self._trouble.clear()
        self._producer.abort_transaction(2 * _CALL_SECONDS)
        self._producer.poll(0)

    def _abandon_records(self) -> None:
        """Make the producer safe to drop, by having it await no answer about a record.

        While librdkafka destroys a producer, its broker threads still handle answers. One that says "fenced"
        then frees the last error's text a second time, which corrupts the heap.
        """
        for _ in range(_PURGES):
            with contextlib.suppress(KafkaException):  # a flush raises the fatal error, once
                self._producer.purge()  # does not wait: confluent-kafka has `blocking` the wrong way round
                if not self._producer.flush(_PURGE_SECONDS):
                    return

    def _produce(self, topic: str, partition: int, records: Records) -> None:
        done, deadline = 0, time.monotonic() + self._patience
        keys, values = records.keys, records.values
        while done < len(records):
            self._lookups.ensure(topic)
            left = iter(keys)
            calls = map(self._producer.produce, repeat(topic), values, left, repeat(partition))
            with contextlib.suppress(BufferError):
                while length_hint(left) > _RUN:
                    deque(islice(calls, _RUN), maxlen=0)
                    time.sleep(0)
                deque(calls, maxlen=0)
                return
            # The record that did not fit was taken from `left`, but not queued.
            done = len(records) - length_hint(left) - 1
            keys, values = records.keys[done:], records.values[done:]
            self._producer.flush(0.05)
            if time.monotonic() > deadline or not self._waiting():
                raise KafkaException(KafkaError(KafkaError._QUEUE_FULL))

    def _insist(self, call: Callable[[float], None]) -> None:
        """Retry a call for as long as its error is retriable. librdkafka resumes it, and starts no other."""
        deadline = time.monotonic() + self._patience
        while (error := _error_of(lambda: call(_CALL_SECONDS))) is not None:
            self._producer.poll(0)
            self._connection.check()
            if not error.retriable() or time.monotonic() > deadline or not self._waiting():
                raise KafkaException(error)


def _error_of(call: Callable[[], object]) -> KafkaError | None:
    """Lets a failure be dealt with outside an `except` block, in which a client must not raise another.

    confluent-kafka never frees an error that it has raised, and Python 3.11 hangs on it the exception that
    was being handled. That one's frames would keep the producer, its connections and the batch for good.
    """
    try:
        call()
    except KafkaException as failure:
        error: KafkaError = failure.args[0]
        return error
    return None


def _bounded(call: Callable[[], None]) -> None:
    """Leave a call behind, in its thread, if it hangs.

    Whatever its timeout, librdkafka waits for ever to send offsets to a coordinator that has gone.
    """
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            call()
            outcome.set_result(None)
        except BaseException as failure:
            outcome.set_exception(failure)

    threading.Thread(target=run, name="offsets", daemon=True).start()
    # In several waits, so that a time for which the whole process stood still counts as one.
    if not any(wait([outcome], _CALL_SECONDS).done for _ in range(_OVERDUE_CALLS)):
        raise KafkaException(KafkaError(KafkaError._WAIT_COORD, "the group's coordinator does not answer"))
    outcome.result()
