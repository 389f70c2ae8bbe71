"""Takes a batch through the compiled loop, and does what that leaves to Python: new streams and commands."""

import dataclasses
from collections import defaultdict

import numpy as np

from coca_stream.clustering.commands import Refused
from coca_stream.clustering.state import Ints, plain, runs_of, starts_of
from coca_stream.partition import record_loop as loop
from coca_stream.partition.commands import Rejects, carry_out
from coca_stream.partition.outcomes import CHANGE, ChangeRows, Outcomes
from coca_stream.partition.reasons import PartitionReason
from coca_stream.partition.remembered_ids import fingerprints
from coca_stream.partition.state import PartitionState
from coca_stream.partition.streams import UNKNOWN
from coca_stream.partition.texts import SALT, columns, end_to_end, frozen, packed
from coca_stream.wire.batch import PointBatch, Rejection
from coca_stream.wire.events import ChangeKind, Relation

_UNLIMITED = 2**62


class LifecycleRun:
    """One batch in a partition that publishes changes. Nothing happens for a row before its turn."""

    def __init__(self, state: PartitionState, batch: PointBatch, most_expiries: int | None) -> None:
        self._state, self._batch = state, batch
        self._outcomes = outcomes = Outcomes.undecided(batch)
        kinds = np.where(batch.valid, np.uint8(loop.POINT), np.uint8(loop.SETTLED))
        if batch.releases is not None:
            kinds[batch.releases] = loop.RELEASE
        kinds[list(batch.commands)] = loop.COMMAND
        slots = state.streams.find(batch.streams, batch.decoded)
        timed = state.settings.keeps_time and batch.times is not None
        times = frozen(plain(batch.times if timed and batch.times is not None else [], np.int64))
        answers = fingerprints(batch, state.weighs_repeats), outcomes.repeat, outcomes.moved
        self._rows = loop.Rows(kinds, slots, times, *columns(batch.ids), *answers)
        self._waiting: dict[str, list[int]] = defaultdict(list)  # the rows of streams that do not exist yet
        unknown = np.flatnonzero((slots == UNKNOWN) & batch.decoded)
        for row, name in zip(unknown.tolist(), batch.streams.take(unknown).tolist(), strict=True):
            self._waiting[name].append(row)
        self._points = state.engine.batch(slots.copy(), batch.starts, batch.coordinates, batch.weights)
        self._check_all()

        self._keys = state.ids.unhashed_keys(slots, batch.ids)
        state.held.reserve(
            int(batch.valid.sum()), int((batch.ids.ends - batch.ids.starts)[batch.valid].sum())
        )
        self._changes = np.empty(len(batch) + 2 * loop.MOST_CHANGES, CHANGE)
        clock, window = (state.clock, state.elapsed), (state.ids.oldest, state.ids.next, state.ids.window)
        start = 0, 0, most_expiries or _UNLIMITED, *clock, *window, state.settings.max_held, SALT
        self._progresses = np.array([start], loop.PROGRESS)
        self._progress = self._progresses[0]
        self._explained = self._closed = 0  # the rows, and the changes, that `_catch_up` has seen

    def decide(self) -> Outcomes:
        state, progress = self._state, self._progress
        while (row := int(progress["row"])) < len(self._batch):
            stop = self._run_from(row)
            if stop == loop.TOO_MANY_DUE:
                break
            if stop == loop.AT_COMMAND:
                self._command(int(progress["row"]))
        row = int(progress["row"])
        self._catch_up(row)
        state.clock, state.elapsed = int(progress["clock"]), int(progress["elapsed"])
        state.ids.oldest, state.ids.next = int(progress["oldest_id"]), int(progress["next_id"])
        return self._finish(row)

    def _run_from(self, row: int) -> int:
        """Run the loop for as long as one `prepare` of the engine holds. Returns why it last stopped."""
        state, engine, made = self._state, self._state.engine, self._outcomes
        out = made.center, made.opened, made.distance, made.remaining, made.capacity
        listed, last = engine.prepare(self._points, row)
        state.held.reserve_streams(len(state.streams))
        while True:
            models = loop.Models(*engine.arrays(), self._points, listed, out, state.streams.holds)
            known = state.held.index, state.ids.index, self._keys
            stop, stream, started = loop.take_rows(
                self._progresses, self._rows, models, *known, self._changes, last
            )
            if stop == loop.TEND:
                engine.tend(stream, started)
            elif stop == loop.NO_SPACE:
                self._changes = np.concatenate([self._changes, np.empty_like(self._changes)])
            elif stop != loop.AT_NEW_STREAM or self._begin_stream(int(self._progress["row"])):
                return stop

    def _begin_stream(self, row: int) -> bool:
        """For a point, unless it is rejected."""
        state, batch = self._state, self._batch
        name = batch.streams.text(row)
        if rejection := state.bars_stream(name, batch, row):
            self._outcomes.rejections[row] = rejection
            self._progress["row"] += 1
            return False
        state.add_stream(name, int(batch.starts[row + 1] - batch.starts[row]))
        self._admit(name, row)
        return True

    def _admit(self, name: str, first: int) -> None:
        """Tell the rows from `first` on that their stream now exists."""
        batch, rows = self._batch, np.array(self._waiting.pop(name, []), np.int64)
        rows = rows[rows >= first]
        self._rows.streams[rows] = self._state.streams.slots[name]
        rows = rows[batch.valid[rows]]
        slots, lengths = self._rows.streams[rows], batch.starts[rows + 1] - batch.starts[rows]
        coordinates = batch.coordinates[runs_of(batch.starts[rows], lengths)]
        problems = self._state.engine.check(slots, starts_of(lengths), coordinates, batch.weights[rows])
        self._points[0][rows] = np.where(problems, UNKNOWN, slots)

    def _check_all(self) -> None:
        slots = self._points[0]
        slots[:] = np.where(self._batch.valid, self._rows.streams, UNKNOWN)
        slots[self._state.engine.check(*self._points) != 0] = UNKNOWN

    def _command(self, row: int) -> None:
        state, command = self._state, self._batch.commands[row]
        self._catch_up(row)
        known = state.streams.slots.get(command.stream)
        heaviest = None if known is None else state.engine.max_weight(known)
        try:
            kind, changed = carry_out(state, command)
        except (Refused, Rejects) as fault:
            self._outcomes.rejections[row] = Rejection(str(fault.reason), str(fault), None, command.stream)
        else:
            slot = state.streams.slots[command.stream]
            made = [(kind, Relation.OUTCOME, changed.remaining)]
            made += [(ChangeKind.CLOSED, Relation.AFTER, 0)] if changed.closed else []
            for kind, relation, room in made:  # the loop has left space for them
                change = row, changed.center, 0, changed.capacity, room, slot, 0, kind, relation
                self._changes[self._progress["changes"]] = change  # in the order of CHANGE
                self._progress["changes"] += 1
            if known is None:
                self._admit(command.stream, row)
            elif state.engine.max_weight(slot) != heaviest:
                self._check_all()
        self._progress["row"] += 1

    def _catch_up(self, end: int) -> None:
        """Word the rejections before row `end`, and free closed centers' names, before a command comes."""
        state, batch, kinds = self._state, self._batch, self._rows.kinds
        rejections = self._outcomes.rejections
        for row in (np.flatnonzero(kinds[self._explained : end] > loop.SETTLED) + self._explained).tolist():
            if kinds[row] == loop.NOT_HELD:
                rejections[row] = state.refuse_release(batch, row)
            elif kinds[row] == loop.UNPLACED:
                rejections[row] = state.explain(batch, row, int(self._rows.streams[row]), self._outcomes)
            else:
                message = f"the partition holds its {state.settings.max_held} points (max_held)"
                names = batch.ids.text(row), batch.streams.text(row)
                rejections[row] = Rejection(PartitionReason.TOO_MANY_HELD.value, message, *names)
        changes = self._changes[self._closed : self._progress["changes"]]
        state.names.drop(changes["center"][changes["kind"] == ChangeKind.CLOSED].tolist())
        self._explained, self._closed = end, int(self._progress["changes"])

    def _finish(self, end: int) -> Outcomes:
        state, batch, changes = self._state, self._batch, self._changes[: self._progress["changes"]]
        places: Ints = changes["place"].astype(np.int64)
        state.held.note_left(places[places > 0])
        lengths, ids = packed(state.held.ids(places))
        rows = ChangeRows(changes, state.streams.texts(changes["stream"]), end_to_end(ids, lengths))
        # A deleted row comes with a rejection, in case it is no release.
        released = (self._rows.kinds == loop.SETTLED) & batch.decoded
        rejections = {
            row: each for row, each in self._outcomes.rejections.items() if row < end and not released[row]
        }
        stopped_at = end if end < len(batch) else None
        return dataclasses.replace(self._outcomes, rejections=rejections, changes=rows, stopped_at=stopped_at)
