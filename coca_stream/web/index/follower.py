"""Reads the topics into the index. It joins no group and commits nothing."""

import contextlib
import sqlite3
import time
import zlib
from collections import defaultdict
from itertools import groupby
from typing import Any

import numpy as np
from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.kafka.topics import Lookups, extent, same_id
from coca_stream.settings import FormatSettings
from coca_stream.web.index.checkpoints import Checkpoints
from coca_stream.web.index.columns import RECORD, ColumnDecoder, Columns, Rows
from coca_stream.web.index.file import IndexFile, Outdated, is_damage
from coca_stream.web.index.progress import ORDERED, STATE, Progress
from coca_stream.web.index.standing import Standing
from coca_stream.web.index.watch import Survey, names_of
from coca_stream.web.index.writer import Writer

_PROPERTIES = {
    "enable.partition.eof": True,
    "auto.offset.reset": "error",  # so that no record is skipped unnoticed
    "enable.sparse.connections": False,
    "fetch.wait.max.ms": 100,
    "fetch.max.bytes": 4 << 20,
    "queued.max.messages.kbytes": 8 << 10,
}
_SLICE = 4096  # records. A call that handles more keeps the GIL from the requests for too long
_BATCH, _BATCH_BYTES = 1 << 16, 12 << 20
_NEAR_SECONDS, _FAR_SECONDS = 0.05, 0.5  # to gather a batch, by how far the topics' ends are
_TURN_SECONDS = 0.15  # a write and the rest after it
_RETRY_SECONDS = 1.0
_MOST_JUMPS = 100


class Follower:
    def __init__(
        self, connection: Connection, formats: FormatSettings, file: IndexFile, standing: Standing, keep: int
    ) -> None:
        self._connection, self._file, self._standing, self._keep = connection, file, standing, keep
        self._names = names_of(connection)
        self._roles = {name: role for role, name in self._names.items()}
        self._decoder = ColumnDecoder(formats)
        self._progress = Progress()
        self._write_seconds = 0.0  # of the last batch

    def run(self) -> None:
        """Until the connection is closing. Raises `CocaError` for what waiting does not mend."""
        anew = False
        while not self._connection.closing:
            try:
                self._open(anew)
                anew = False
                while not self._connection.closing:
                    self._follow()
            except (Outdated, OSError, sqlite3.Error) as error:
                if isinstance(error, Outdated) or is_damage(error):
                    cause = error if isinstance(error, Outdated) else f"it was damaged ({error})"
                    self._standing.note("rebuilt", f"The index was begun again, as {cause}.")
                    self._standing.stored(Progress(), checked=False)
                    self._pause(_RETRY_SECONDS if anew else 0)
                    anew = True
                else:
                    self._standing.note(
                        "failing", f"The index cannot be written, and is tried again: {error}."
                    )
                    self._pause(_RETRY_SECONDS)

    def _open(self, anew: bool) -> None:
        self._file.open(anew=anew)
        with self._file.reading() as db:
            progress = Progress.load(db)
        if progress.names and progress.names != self._names:
            raise Outdated("it was of another deployment")
        self._standing.stored(progress, checked=False)

    def _follow(self) -> None:
        """Read for as long as the topics stay as they are."""
        self._file.check()
        if (survey := self._standing.survey) is None:
            return self._pause(0.01)
        with self._file.reading() as db:
            self._progress = Progress.load(db)
        writer, checkpoints = Writer(self._progress, self._keep), Checkpoints(self._progress)
        try:
            before = self._facts()
            starts = self._plan(survey)
            self._store(writer, {}, before)
            with contextlib.closing(self._connection.consumer(_PROPERTIES)) as consumer:
                lookups = Lookups(consumer)
                for role in survey.topics:
                    lookups.ensure(self._names[role])
                consumer.assign(
                    [TopicPartition(self._names[role], n, at) for (role, n), at in starts.items()]
                )
                while not self._connection.closing and self._still_holds(survey):
                    self._file.check()
                    self._take(consumer, writer, checkpoints)
        except KafkaUnavailable as error:
            self._standing.note("reading", f"{error}")
            self._pause(_RETRY_SECONDS / 4)
        return None

    def _plan(self, survey: Survey) -> dict[tuple[str, int], int]:
        """Where to go on in each partition. Raises `Outdated` if that is not where the index left off."""
        progress, starts = self._progress, {}
        if progress.cluster and progress.cluster != survey.cluster:
            raise Outdated("it was of another cluster")
        for role, topic in survey.topics.items():
            if not same_id(progress.ids.get(role, topic.id), topic.id):
                self._replaced(role, "was deleted and created again")
        for role, number in survey.ends:
            held, trail = extent(self._connection, self._names[role], number), progress.trail(role, number)
            if held.stop < trail.next:
                self._replaced(role, "has lost its newest records")
            if held.start > trail.next:
                trail.next, trail.lost_until, trail.in_gap = held.start, int(1000 * time.time()), True
            # The last record is read again, to see that the partition still has the same past.
            starts[role, number] = trail.last if trail.last >= held.start else trail.next
        progress.cluster, progress.names = survey.cluster, self._names
        progress.ids |= {role: topic.id for role, topic in survey.topics.items()}
        return starts

    def _replaced(self, role: str, how: str) -> None:
        if role != STATE:
            raise Outdated(f"{self._names[role]} {how}")
        for number in self._progress.partitions:  # no event is changed by that
            self._progress.trail(STATE, number).next = 0

    def _still_holds(self, planned: Survey) -> bool:
        now = self._standing.survey or planned
        return (now.cluster, now.topics) == (planned.cluster, planned.topics)

    def _take(self, consumer: Consumer, writer: Writer, checkpoints: Checkpoints) -> None:
        """One batch, and one transaction if anything came."""
        before, batch, reached = self._facts(), {}, dict[tuple[str, int], int]()
        for role, (slices, values) in self._fetch(consumer, checkpoints, reached).items():
            records = np.concatenate(slices)
            if len(new := self._unseen(role, records, values) if role in ORDERED else records):
                batch[role] = self._decoder.decode(role, new, values)
                self._note(role, batch[role])
        moved, began = False, time.monotonic()
        for place, offset in reached.items():
            if offset > (trail := self._progress.trail(*place)).next:
                trail.next, moved = offset, True
        if moved:
            self._store(writer, batch, before)
        if batch or self._standing.caught_up:
            self._standing.note("failing", None)
            self._standing.note("reading", None)
        self._write_seconds = took = time.monotonic() - began
        if batch and self._standing.behind() < _BATCH:
            # Larger batches cost far less for each event, which leaves the processor to the service.
            self._standing.awaited.wait(min(4 * took, _TURN_SECONDS - took))

    def _fetch(
        self, consumer: Consumer, checkpoints: Checkpoints, reached: dict[tuple[str, int], int]
    ) -> dict[str, tuple[list[Rows], list[bytes]]]:
        """By role, the records and their values. It notes in `reached` how far each partition was read."""
        arrivals = defaultdict[str, tuple[list[Rows], list[bytes]]](lambda: ([], []))
        messages: list[Any] = [] if (first := consumer.poll(0.05)) is None else [first]
        count = size = 0
        # With many centers even a small batch is slow to write. The next must take all that came meanwhile.
        near = min(_NEAR_SECONDS + self._write_seconds, _FAR_SECONDS)
        deadline = time.monotonic() + (near if self._standing.behind() < _BATCH else _FAR_SECONDS)
        while messages:
            for event in filter(Message.error, messages):
                if self._is_end(event):
                    reached[self._roles[event.topic()], event.partition()] = event.offset()
            for topic, run in groupby([each for each in messages if not each.error()], Message.topic):
                records: list[Any] = list(run)
                if (role := self._roles[topic or ""]) == STATE:
                    checkpoints.read((each.partition(), each.key(), each.value()) for each in records)
                    continue
                arrivals[role][0].append(_headed(records))
                arrivals[role][1].extend(values := [each.value() or b"" for each in records])
                count, size = count + len(records), size + sum(map(len, values))
            full = count >= _BATCH or size >= _BATCH_BYTES or time.monotonic() > deadline
            # The wait lets a transaction's other topics come into the same batch.
            messages = [] if full else consumer.consume(_SLICE, 0.004)
        self._connection.check()
        for each in consumer.position(consumer.assignment()):  # it is past markers and aborted records too
            place = self._roles[each.topic], each.partition
            reached[place] = max(each.offset, reached.get(place, 0))
        return arrivals

    def _is_end(self, event: Any) -> bool:
        code = event.error().code()
        # The client asks after its group, which reading does not use.
        if code in (KafkaError._PARTITION_EOF, KafkaError.GROUP_AUTHORIZATION_FAILED):
            return bool(code == KafkaError._PARTITION_EOF)
        error = self._connection.explain(event.error(), f"read {event.topic() or 'the events'}")
        if isinstance(error, AccessError) and event.topic() == self._names[STATE]:
            raise KafkaUnavailable(str(error))  # the watch will leave it out
        raise error

    def _unseen(self, role: str, records: Rows, values: list[bytes]) -> Rows:
        """Less the records that were read again as a check, which are taken from `values` too."""
        seen = []
        for number in np.unique(records["partition"]).tolist():
            trail, rows = self._progress.trail(role, number), np.flatnonzero(records["partition"] == number)
            first, last = rows[0], rows[-1]
            if records["offset"][first] < trail.next:
                if (records["offset"][first], zlib.crc32(values[first])) != (trail.last, trail.checksum):
                    raise Outdated(f"{self._names[role]} no longer has the records that were read from it")
                seen.append(first)
            trail.last, trail.checksum = int(records["offset"][last]), zlib.crc32(values[last])
        for row in sorted(seen, reverse=True):
            del values[row]
        return np.delete(records, seen)

    def _note(self, role: str, events: Columns) -> None:
        progress = self._progress
        if events.faults and not progress.unreadable:
            progress.first_unreadable = f"{self._names[role]}, {events.faults[0]:.300}"
        progress.unreadable += len(events.faults)
        for number in np.unique(events.rows["partition"]).tolist() if role in ORDERED else ():
            rows, trail = events.rows[events.rows["partition"] == number], progress.trail(role, number)
            # Changes are numbered from 0, so a topic that was made again shows what it lacks.
            if trail.in_gap or (trail.source_at < 0 < rows["sequence"][0]):
                trail.lost_until, trail.in_gap = max(1, int(rows["time"][0])), False
            offsets = [trail.source_at, *rows["offset"].tolist()]
            jumps = progress.partitions[number].jumps
            for row in np.flatnonzero(np.diff(rows["source"], prepend=trail.source) < 0)[
                : _MOST_JUMPS - len(jumps)
            ]:
                jumps.append((role, offsets[row], offsets[row + 1]))
            trail.source, trail.source_at = int(rows["source"][-1]), offsets[-1]

    def _facts(self) -> dict[int, Any]:
        """What the centers were settled by."""
        return {number: past.facts() for number, past in self._progress.partitions.items()}

    def _store(self, writer: Writer, batch: dict[str, Columns], facts: dict[int, Any]) -> None:
        with self._file.writing() as db:
            writer.add(db, batch)
            if any(self._progress.partitions[number].facts() != each for number, each in facts.items()):
                writer.reconsider(db)
            stored = self._progress.store(db)
        self._standing.stored(stored)
        self._file.tidy()

    def _pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not self._connection.closing and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))


def _headed(messages: list[Message]) -> Rows:
    rows = np.empty(len(messages), RECORD)
    rows["partition"] = list(map(Message.partition, messages))
    rows["offset"] = list(map(Message.offset, messages))
    rows["time"] = [time for _, time in map(Message.timestamp, messages)]
    return rows
