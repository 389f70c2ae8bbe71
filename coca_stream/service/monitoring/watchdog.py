"""Tells of a worker's stalls, in the log and the metrics. It has a thread, as the loop may be what stalls."""

import contextlib
import sys
import threading
import time
import traceback
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from coca_stream.errors import CocaError
from coca_stream.kafka.connection import Connection
from coca_stream.service.monitoring.health import Vitals
from coca_stream.service.monitoring.logs import Throttle
from coca_stream.service.monitoring.lookout import Lookout, Sight
from coca_stream.service.monitoring.metrics import Metrics
from coca_stream.service.monitoring.stalls import Cause, Stall, Waits, held_back, open_input

log = structlog.get_logger()

_LOOKS = 8  # in `stall_after` seconds
_STOP_SECONDS = 5.0
_CALLS_SHOWN = 3
# /readyz is open to anyone, and these quote no error: only topics and offsets.
_PUBLIC = {Cause.HIDDEN_OUTPUT, Cause.PENDING_OFFSETS, Cause.NO_LEADER}


class Trouble(NamedTuple):
    """A failure after which the loop tries again."""

    cause: Cause
    waits_for: str
    at: float


@dataclass(frozen=True)
class Standing:
    """One of the worker's partitions. `decided` is the committed input offset, if it was ever restored."""

    decided: int | None = None
    restoring: bool = False
    trouble: Trouble | None = None  # the last since `decided` moved


@dataclass(frozen=True)
class Turn:
    """Where the loop last said that it stood. It is replaced whole, so the two threads need no lock."""

    partitions: Mapping[int, Standing] = field(default_factory=dict)
    commits: int = 0
    at: float = field(default_factory=time.monotonic)


class Watchdog:
    """The loop sets `turn`, which is None while there is no worker. Make it in the loop's thread."""

    def __init__(self, connection: Connection, vitals: Vitals, metrics: Metrics, stall_after: float) -> None:
        self.turn: Turn | None = None
        self._connection, self._vitals, self._metrics = connection, vitals, metrics
        self._stall_after, self._pause = stall_after, stall_after / _LOOKS
        self.changes = False  # whether the deployment has that topic, as far as is known
        self._loop = threading.get_ident()
        self._since: dict[Hashable, float] = {}
        self._shown: set[tuple[int | None, Cause]] = set()
        self._lines = Throttle(60)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()
        (thread := threading.Thread(target=self._watch, args=(done,), name="watchdog", daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join(_STOP_SECONDS)

    def _watch(self, done: threading.Event) -> None:
        with contextlib.closing(Lookout(self._connection)) as lookout:
            while not done.wait(self._pause):
                began, owned, failure = time.monotonic(), self.turn.partitions if self.turn else {}, None
                try:
                    sights = lookout.look(owned.keys(), changes=self.changes) if owned else {}
                except Exception as error:  # whatever it is, the watch must go on, and say that it is blind
                    sights, failure = {}, str(error) if isinstance(error, CocaError) else repr(error)
                if not done.is_set():
                    self._judge(sights, self._connection.scrub(failure) if failure else None, began)

    def _judge(self, sights: Mapping[int, Sight], failure: str | None, began: float) -> None:
        turn = self.turn
        waits: Waits = dict(self._of_worker(turn, failure))
        for partition, sight in sights.items():
            if turn and partition in turn.partitions:
                waits.update(held_back(self._connection.settings, partition, sight))
                waits.update(self._of_partition(turn, partition, sight))
        # A look that failed does not show that anything has moved, so the clocks run on.
        now = time.monotonic()
        since = {key: self._since.get(key, now) for key in waits}
        self._since = self._since | since if failure else since
        # From the end of one look to the start of another, so that a slow look adds nothing.
        ripe = [key for key in waits if began - since[key] >= self._stall_after]
        self._tell([(waits[key], now - since[key]) for key in ripe])

    def _of_worker(self, turn: Turn | None, failure: str | None) -> Iterator[tuple[Hashable, Stall]]:
        commits, waiting_for = turn.commits if turn else 0, self._vitals.waiting_for
        if failure or waiting_for == "Kafka":
            what = f"Kafka: {failure}" if failure else "Kafka, which does not answer"
            yield (Cause.KAFKA, commits), Stall(None, Cause.KAFKA, what)
        elif turn and waiting_for == "the consumer group":
            what = (
                f"a place in the group {self._connection.settings.name}. Its coordinator is down, another "
                "member holds up the rebalance, or the brokers do not offer this group.protocol"
            )
            yield Cause.GROUP, Stall(None, Cause.GROUP, what)
        if turn:
            yield (Cause.LOOP, turn.at), Stall(None, Cause.LOOP, self._whereabouts())

    def _of_partition(self, turn: Turn, partition: int, sight: Sight) -> Iterator[tuple[Hashable, Stall]]:
        standing, topic = turn.partitions[partition], self._connection.topics.points
        decided = standing.decided if standing.decided is not None else sight.group_offset or 0
        failing = standing.restoring and standing.trouble is not None
        if sight.end.get(topic, 0) <= decided and not failing:
            return
        key = ("progress", partition, decided)
        # A failure from before this wait began, as of a registry that is back, does not explain it.
        began = self._since.get(key, time.monotonic()) - 2 * self._pause
        trouble = standing.trouble if standing.trouble and standing.trouble.at >= began else None
        if not standing.restoring and (stall := open_input(topic, partition, sight, decided)):
            yield key, stall
        elif trouble:
            yield key, Stall(partition, trouble.cause, trouble.waits_for)
        elif time.monotonic() - turn.at > max(self._stall_after / 2, 1):
            yield key, Stall(partition, Cause.LOOP, self._whereabouts())
        elif standing.restoring:
            yield key, Stall(partition, Cause.RESTORE, "its restore, which has not failed so far")
        else:
            what = (
                f"records: partition {partition} of {topic} can be read up to offset {sight.stable[topic]}, "
                f"but fetches from offset {decided} give none. If those are in tiered storage, brokers "
                "before Kafka 3.8 give up a read after fetch.wait.max.ms: raise it with -X, above the "
                "time that a read takes. Otherwise look at the brokers' quotas and logs"
            )
            yield key, Stall(partition, Cause.FETCH, what)

    def _whereabouts(self) -> str:
        frames = (frame for frame, _ in traceback.walk_stack(sys._current_frames()[self._loop]))
        own = [
            f.f_code.co_qualname for f in frames if f.f_globals.get("__name__", "").startswith("coca_stream.")
        ]
        return f"the worker's loop, which is held up in {', called by '.join(own[:_CALLS_SHOWN])}"

    def _tell(self, stalls: list[tuple[Stall, float]]) -> None:
        """The metrics come first, as the log may be what blocks."""
        before, self._shown = self._shown, {(stall.partition, stall.cause) for stall, _ in stalls}
        for partition, cause in self._shown - before:
            self._metrics.stalled.labels("" if partition is None else partition, cause).set(1)
        for partition, cause in before - self._shown:
            self._metrics.stalled.remove("" if partition is None else partition, cause)
        self._vitals.details = "".join(f"{each.waits_for}\n" for each, _ in stalls if each.cause in _PUBLIC)
        due = {kind for kind in self._shown if self._lines.due(kind) or kind not in before}
        for stall, seconds in stalls:
            if (stall.partition, stall.cause) in due:
                what = {"cause": stall.cause.value, "waits_for": stall.waits_for, "seconds": round(seconds)}
                log.warning("stalled", partition=stall.partition, **what)
        for partition in {each for each, _ in before} - {each for each, _ in self._shown}:
            log.info("the stall is over", partition=partition)
