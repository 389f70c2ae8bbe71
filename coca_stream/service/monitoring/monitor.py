"""Tells the operator what the worker does: metrics, and a log with no line for each point."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import structlog

from coca_stream.clustering.state import Totals
from coca_stream.kafka.topics import MAX_AHEAD_MS
from coca_stream.partition.decider import Decider
from coca_stream.partition.processor import Output, Processor
from coca_stream.partition.reasons import PartitionReason
from coca_stream.service.intake import Intake
from coca_stream.service.monitoring.logs import Throttle
from coca_stream.service.monitoring.metrics import Metrics
from coca_stream.service.monitoring.room import is_running_out
from coca_stream.service.monitoring.stalls import Cause
from coca_stream.service.monitoring.watchdog import Standing, Trouble, Turn, Watchdog
from coca_stream.service.partitions import Partitions
from coca_stream.service.restore import Restored

log = structlog.get_logger()

_SURVEY_SHARE = 0.002  # of the loop's time: summing over 100,000 streams takes milliseconds
_LONGEST_PAUSE = 15.0


class Monitor:
    def __init__(self, metrics: Metrics, watchdog: Watchdog | None = None) -> None:
        self._metrics, self._watchdog = metrics, watchdog
        self._restoring: set[int] = set()
        self._decided: dict[int, int] = {}  # each partition's committed input offset
        self._troubles: dict[int, Trouble] = {}
        self._commits = 0
        self._surveys, self._summaries, self._warnings = Throttle(0.5), Throttle(10), Throttle(60)
        self._clock_warnings = Throttle(30)
        self._unreported: Counter[str] = Counter()
        self._surveyed: dict[int, object] = {}  # the head at which each partition's gauges were set
        self._models_due = 0.0
        self._warned_of_growth = False

    def restoring(self, partition: int) -> None:
        self._restoring.add(partition)
        self._report_at_once(partition, Standing(self._decided.get(partition), restoring=True))

    def dropped(self, partition: int) -> None:
        self._restoring.discard(partition)
        self._report_at_once(partition, None)

    def begin(self) -> None:
        """A new worker starts, with no partition."""
        self._restoring.clear()
        if self._watchdog:
            self._watchdog.turn = Turn()

    def restored(self, restored: Restored, seconds: float) -> None:
        head = restored.processor.head
        self._restoring.discard(head.partition)
        self._advance(head.partition, head.next_offset)
        if self._watchdog:
            self._watchdog.changes = restored.processor.decider.settings.publishes_changes
        self._metrics.restore_seconds.observe(seconds)
        log.info(
            "partition ready",
            partition=head.partition,
            offset=head.next_offset,
            streams=head.streams,
            remembered_ids=head.next_id - head.oldest_id,
            seconds=round(seconds, 2),
        )
        if not restored.is_new and restored.group_offset != head.next_offset:
            log.warning(
                "the group's offset differs from the checkpoint's; the checkpoint wins",
                partition=head.partition,
                group_offset=restored.group_offset,
                checkpoint_offset=head.next_offset,
            )

    def committed(
        self, outputs: Iterable[Output], processors: Mapping[int, Processor], seconds: float
    ) -> None:
        metrics = self._metrics
        metrics.commit_seconds.observe(seconds)
        self._commits += 1
        for output in outputs:
            self._advance(output.partition, output.next_offset)
            tally = output.tally
            metrics.points.inc(tally.points)
            metrics.repeats.inc(tally.repeats)
            metrics.id_collisions.inc(tally.moved)
            metrics.distance.inc(tally.distance)
            metrics.centers_opened.inc(len(output.centers))
            for reason, count in tally.rejections.items():
                metrics.rejections.labels(reason).inc(count)
            self._unreported.update(
                points=tally.points,
                repeats=tally.repeats,
                rejected=len(output.rejected),
                centers=len(output.centers),
            )
            if tally.changes:
                self._count_changes(output)
            self._warn_of(output, processors[output.partition].decider)

    def clock_moved(self, partition: int, clock: int) -> None:
        """Only the log may depend on this machine's time."""
        if (ahead := clock - time.time() * 1000) > MAX_AHEAD_MS and self._clock_warnings.due():
            log.warning(
                "a record's timestamp is ahead of this machine's clock: points expired early by as much, and "
                "no more expire until the timestamps pass it",
                partition=partition,
                seconds_ahead=round(ahead / 1000),
                remedy="fix the sender's clock; then stop all workers and run `coca-stream reset clock`",
            )

    def failed(self, failure: Exception) -> None:
        self._metrics.failed_transactions.inc()
        self._note(self._decided, Cause.COMMIT, f"a transaction that commits; the last failed: {failure}")
        log.warning("a transaction failed; restoring from the checkpoint", cause=str(failure))

    def unreadable(self, partition: int, fault: str) -> None:
        self._note([partition], Cause.FETCH, f"input that can be read; the last fetch failed: {fault}")
        log.warning("the input could not be read; restoring", partition=partition, cause=fault)

    def registry_down(self, failure: Exception) -> None:
        self._note(self._decided, Cause.REGISTRY, f"the schema registry: {failure}")
        self._metrics.registry_failures.inc()
        kind = str(failure).split(": ")[1:2]  # such as ConnectError or HTTP 503: a new kind is told at once
        if self._warnings.due(("registry", *kind)):
            log.warning("waiting for the schema registry", cause=str(failure))

    def survey(self, partitions: Partitions, intake: Intake, *, force: bool = False) -> None:
        """Bring the gauges up to date, if it is time to."""
        if not (force or self._surveys.due()):
            return
        self._report_turn(partitions)
        self._metrics.restoring.set(partitions.restoring)
        for partition in self._surveyed.keys() - partitions.active.keys():
            self._metrics.forget(partition)
            del self._surveyed[partition]
        began, models_due = time.thread_time(), force or time.monotonic() >= self._models_due
        for partition, processor in partitions.active.items():
            self._metrics.lag.labels(partition).set(
                max(intake.end_offset(partition) - processor.head.next_offset, 0)
            )
            surveyed = self._surveyed.get(partition)
            if surveyed is None or (models_due and surveyed is not processor.head):
                self._surveyed[partition] = processor.head
                self._survey_models(partition, processor.decider)
        if models_due:
            pause = min((time.thread_time() - began) / _SURVEY_SHARE, _LONGEST_PAUSE)
            self._models_due = time.monotonic() + pause
        if self._unreported.total() and (force or self._summaries.due()):
            log.info("committed", **self._unreported)
            self._unreported.clear()

    def _count_changes(self, output: Output) -> None:
        metrics, tally = self._metrics, output.tally
        released, expired = tally.changes["released"], tally.changes["expired"]
        # Not by the kinds of change, as the rule too retires centers.
        commands = tally.records - tally.points - tally.repeats - tally.rejections.total() - released
        metrics.releases.inc(released)
        metrics.expiries.inc(expired)
        metrics.commands.inc(commands)
        metrics.centers_closed.inc(tally.changes["closed"])
        self._unreported.update(released=released, expired=expired, commands=commands)

    def _advance(self, partition: int, offset: int) -> None:
        if self._decided.get(partition) != offset:
            self._decided[partition] = offset
            self._troubles.pop(partition, None)

    def _note(self, partitions: Iterable[int], cause: Cause, waits_for: str) -> None:
        self._troubles |= dict.fromkeys(partitions, Trouble(cause, waits_for, time.monotonic()))

    def _report_at_once(self, partition: int, standing: Standing | None) -> None:
        """A partition came or went. The loop may block before the next survey, and the stall must name it."""
        if self._watchdog and (turn := self._watchdog.turn):
            standings = dict(turn.partitions)
            if standing:
                standings[partition] = standing
            else:
                standings.pop(partition, None)
            self._watchdog.turn = replace(turn, partitions=standings)

    def _report_turn(self, partitions: Partitions) -> None:
        owned = self._restoring | partitions.active.keys()
        for partition in self._decided.keys() - owned:
            del self._decided[partition]
            self._troubles.pop(partition, None)
        standings = {}
        for partition in owned:
            trouble = self._troubles.get(partition)
            if failure := partitions.waiting.get(partition):
                trouble = Trouble(Cause.RESTORE, f"its restore, which fails: {failure}", time.monotonic())
            standings[partition] = Standing(
                self._decided.get(partition), partition in self._restoring, trouble
            )
        if self._watchdog:
            self._watchdog.turn = Turn(standings, self._commits)

    def _survey_models(self, partition: int, decider: Decider) -> None:
        metrics, totals, outgrown = self._metrics, decider.engine.totals(), decider.outgrown()
        metrics.streams.labels(partition).set(len(decider.streams))
        metrics.outgrown.labels(partition).set(len(outgrown))
        metrics.centers.labels(partition).set(totals.centers.sum())
        metrics.open_centers.labels(partition).set(totals.open_centers.sum())
        held, room = (column.sum(dtype=np.float64) for column in (totals.held, totals.room))
        metrics.fill.labels(partition).set(held / max(held + room, 1))
        if decider.settings.publishes_changes:
            self._survey_loads(partition, decider, totals)
        metrics.mean_distance.labels(partition).set(totals.distance_sum.sum() / max(totals.points.sum(), 1))
        if outgrown and not self._warned_of_growth:
            self._warned_of_growth = True
            log.warning(
                "a stream has outgrown k × capacity, for which its rule was made. Centers will open ever "
                "more rarely, until one opens only when all are full, and points will be placed far from "
                "their centers. For an endless stream, use algorithm = paced",
                stream=outgrown[0],
                streams=len(outgrown),
            )

    def _survey_loads(self, partition: int, decider: Decider, totals: Totals) -> None:
        metrics, settings, names = self._metrics, decider.settings, decider.streams.names
        metrics.held_weight.labels(partition).set(totals.held.sum(dtype=np.float64))
        metrics.free_room.labels(partition).set(totals.room.sum(dtype=np.float64))
        metrics.live_centers.labels(partition).set(totals.live_centers.sum())
        metrics.held_points.labels(partition).set(len(decider.held))
        metrics.max_held.labels(partition).set(settings.max_held)
        slots = np.flatnonzero(decider.streams.limited)
        loads = np.column_stack(
            (slots, totals.held[slots], totals.room[slots], totals.counted_centers[slots])
        )
        short = [
            {"stream": names[slot], "held": held, "room": room}
            for slot, held, room, live in loads.tolist()
            if is_running_out(settings.for_stream(names[slot]), held, room, live)
        ]
        metrics.running_out.labels(partition).set(len(short))
        if short and self._warnings.due("room"):
            log.warning("a stream is running out of room", **short[0], streams=len(short))

    def _warn_of(self, output: Output, decider: Decider) -> None:
        tally, partition = output.tally, output.partition
        for reason, count in tally.rejections.items():
            # A release that comes twice, or after the expiry, is part of normal work.
            if reason != PartitionReason.NOT_HELD and self._warnings.due(reason):
                offset, cause = tally.causes[reason]
                example = {"partition": partition, "offset": offset, "cause": cause}
                log.warning("records rejected", reason=str(reason), count=count, **example)
        if tally.moved and self._warnings.due("moved"):
            log.warning(
                "an id came again with other coordinates, and got its first answer; ids may be colliding",
                point_id=tally.moved_example,
                count=tally.moved,
                partition=partition,
            )
        stray = next(filter(decider.is_away, tally.new_streams), None)
        if stray is not None and self._warnings.due("stray"):
            log.warning(
                "a stream is not keyed by its name, so it may be spread over several partitions, "
                "each with a model of its own",
                stream=stray,
                partition=partition,
            )
