"""All streams of one partition. A batch is one compiled call, however many streams it is spread over."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from coca_stream.clustering import assign, commands, grouping, saving
from coca_stream.clustering.assign import Listed
from coca_stream.clustering.chance import stream_key
from coca_stream.clustering.commands import Changed
from coca_stream.clustering.distances import geometry
from coca_stream.clustering.layout import TOP, TOUCHED, Packed, Structs
from coca_stream.clustering.nearest import shortlist
from coca_stream.clustering.nearest.prefetch import COLD_HEAP
from coca_stream.clustering.pool import Pool
from coca_stream.clustering.problems import max_weight
from coca_stream.clustering.rules import LAST_BY_PAPER, PACED, RULES, rule_code
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import (
    Batch,
    Bytes,
    CenterRows,
    Changes,
    Decisions,
    Floats,
    Ints,
    Slots,
    Totals,
    plain,
)

_CHUNK = 8192  # rows for which space is reserved at once
_UNLIMITED = 2**62


@functools.lru_cache(maxsize=1024)
def new_stream(settings: ClusterSettings, dimensions: int) -> Structs:
    """An array of one stream before its first point. Copy it before changing it."""
    rule = RULES[settings.algorithm]
    streams = geometry(settings.metric, settings.p, settings.objective, dimensions).copy()
    for name in ("k", "capacity", "min_weight", "alpha", "fill", "releases"):
        streams[name] = getattr(settings, name)
    streams["rule"] = rule_code(settings.algorithm)
    streams["max_weight"] = max_weight(settings)
    streams["max_centers"] = settings.max_centers or _UNLIMITED
    streams["max_distance"] = settings.max_distance or math.inf
    streams["initial_left"] = streams["initial_points"] = initial = rule.initial_centers(settings)
    streams["initial_spare"] = rule.spare_centers(settings, initial)
    streams["memory_limit"] = rule.memory_limit(settings, int(streams["axes"][0]))
    return streams


def empty_decisions(count: int) -> Decisions:
    kinds = (np.int64, np.uint8, np.float64, np.int64, np.int64)
    columns: list[Any] = [np.empty(count, kind) for kind in kinds]
    return Decisions(*columns)


def _held(streams: Structs) -> Floats:
    held: Floats = np.where(streams["keeps"], streams["held"], streams["weight"])
    return held


def _whole(sums: Floats) -> Ints:
    return np.minimum(sums, _UNLIMITED).astype(np.int64)


class Engine:
    """Decides points. Center ids count up from `first_center`, in the order of opening over all streams.

    In a batch, row i belongs to stream `streams[i]` and is `coordinates[starts[i]:starts[i + 1]]`.
    A row whose stream is negative is skipped. An engine is for one thread at a time.

    A stream keeps its full centers if it has `releases`, or under `keep_full`. Only then does it take
    commands. A release or a command that cannot apply raises `commands.Refused`, and changes nothing.
    """

    def __init__(self, first_center: int = 0, keep_full: bool = False) -> None:
        self._pool, self._keep_full = Pool(first_center), keep_full
        self._settings: list[ClusterSettings] = []

    @property
    def next_center(self) -> int:
        return self._pool.next_center

    def add_stream(self, name: str, settings: ClusterSettings, dimensions: int) -> int:
        """Add a stream with no centers, not even its presets. Returns its slot: 0, 1, 2, …"""
        template = new_stream(settings, dimensions)
        stream = template[0]
        index = self._pool.add_stream(template, stream_key(settings.seed, name))
        if self._keep_full or settings.releases:
            self._pool.streams[index]["keeps"] = 1
            self._pool.need_lives()
        self._pool.note_stream(index)
        self._settings.append(settings)
        if stream["initial_left"] == 0:
            self._pool.set_memory(index, self._start_rule(index, np.zeros((0, stream["axes"]))))
        return index

    def open_preset(self, stream: int, coordinates: Sequence[float] | Floats, capacity: int) -> int:
        """Open an empty center, at any time. Returns its id."""
        return self._pool.add_preset(stream, coordinates, capacity)

    def check(self, streams: Slots, starts: Ints, coordinates: Floats, weights: Ints) -> Bytes:
        """For each row, 0 or its `Problem`. Changes nothing."""
        batch, problems = self.batch(streams, starts, coordinates, weights), np.empty(len(streams), np.uint8)
        assign.check_rows(self._pool.streams, *batch, problems)
        return problems

    def assign(self, streams: Slots, starts: Ints, coordinates: Floats, weights: Ints) -> Decisions:
        """Decide rows that have passed `check`, in order and for good."""
        batch, out = self.batch(streams, starts, coordinates, weights), empty_decisions(len(streams))
        wide = self._pool.most_axes >= shortlist.MIN_AXES
        row = 0
        while row < len(streams):
            if not wide and self._pool.stream_count > 1 and self._pool.heap[TOP] > COLD_HEAP:
                row = self._decide_by_stream(batch, out, row)
                continue
            listed, last = self._prepare(batch, row)
            self._decide(batch, listed, out, row, last)
            row = last
        return out

    def assign_one(self, batch: Batch, out: Decisions, problem: Bytes) -> bool:
        """Check and decide one row, in arrays that the caller reuses. False if it has a problem."""
        if assign.check_rows(self._pool.streams, *batch, problem):
            return False
        self._pool.reserve_centers(1)
        self._decide(batch, shortlist.NO_SHORTLIST, out, 0, 1)
        return True

    def release(self, stream: int, center: int, weight: int) -> Changed:
        """Give weight back to a center."""
        return commands.release(self._pool, stream, center, weight)

    def add_center(self, stream: int, coordinates: Sequence[float] | Floats, capacity: int | None) -> Changed:
        """Open an empty center, whatever `max_centers` is. Its capacity is by default the stream's."""
        return commands.add(self._pool, stream, self._settings[stream], coordinates, capacity)

    def resize(self, stream: int, center: int, capacity: int) -> Changed:
        return commands.resize(self._pool, stream, center, capacity)

    def pause(self, stream: int, center: int) -> Changed:
        return commands.pause(self._pool, stream, center)

    def resume(self, stream: int, center: int) -> Changed:
        return commands.resume(self._pool, stream, center)

    def retire(self, stream: int, center: int) -> Changed:
        return commands.retire(self._pool, stream, center)

    def prepare(self, batch: Batch, row: int) -> tuple[Listed, int]:
        """Get ready for `assign.decide_row` from `row` up to the row returned, or to the next command."""
        listed, last = self._prepare(batch, row)
        return (listed.hints, listed.slots, listed.bounds), last

    def arrays(self) -> tuple[Packed, Structs]:
        """The state and the centers' lives, for a kernel. They are valid until the engine is next called."""
        return self._pool.packed, self._pool.need_lives()

    def tend(self, stream: int, started: bool) -> None:
        """Do what made the loop stop early."""
        if started:
            self._pool.end_initial_phase(stream, functools.partial(self._start_rule, stream))
        self._pool.tend(stream)

    def take_changes(self) -> Changes:
        """All that changed since the last call, at a cost that follows the change and not the model."""
        return saving.take_changes(self._pool)

    def touch(self, streams: Slots, centers: Ints) -> None:
        """Have the next `take_changes` give these in full. Centers that are gone are ignored."""
        self._pool.note_streams(np.asarray(streams, np.int32))
        slots = self._pool.slots_of(np.asarray(centers, np.int64))
        self._pool.note_centers(slots[slots >= 0], TOUCHED)

    def remaining(self, streams: Slots, centers: Ints) -> Ints:
        """The room that each center of each stream has now, paused or not: 0 if it is full or unknown."""
        slots = self._pool.slots_of(np.asarray(centers, np.int64))
        found = self._pool.centers.take(slots)
        room = found["remaining"]
        if self._pool.lives is not None:
            lives, owners = self._pool.lives.take(slots), found["stream"]
            free = lives["capacity"] - lives["load"]
            kept = (self._pool.streams["keeps"][owners] != 0) & (
                free >= self._pool.streams["min_weight"][owners]
            )
            room = np.where(kept, free, room)
        return np.where((slots >= 0) & (found["stream"] == streams), room, 0)

    def max_weight(self, stream: int) -> int:
        """The heaviest point that passes `check`. A command can raise it."""
        return int(self._pool.streams[stream]["max_weight"])

    def centers(self) -> CenterRows:
        """Every center that is in the state."""
        return self.snapshot().centers

    def snapshot(self) -> Changes:
        """The whole state, as `restore` takes it. It leaves `take_changes` as it is."""
        return saving.snapshot(self._pool)

    def restore(
        self, state: Changes, next_center: int, earlier: Sequence[ClusterSettings] | None = None
    ) -> None:
        """Load every stream and every kept center, once, after `add_stream` of each stream in slot order.

        `earlier` are the streams' settings when it was saved, where they have changed (see adoption.py).
        """
        saving.restore(self._pool, state, next_center, earlier or self._settings)

    def totals(self) -> Totals:
        streams = self._pool.streams[: self._pool.stream_count]
        room = np.where(streams["keeps"], streams["room"], streams["total_capacity"] - streams["weight"])
        return Totals(
            points=streams["points"].copy(),
            weight=_whole(streams["weight"]),
            centers=streams["centers"].copy(),
            open_centers=streams["open_centers"].copy(),
            capacity=_whole(streams["total_capacity"]),
            distance_sum=streams["distance_sum"].copy(),
            cost_sum=streams["cost_sum"].copy(),
            held=_whole(_held(streams)),
            live_centers=streams["centers"] - streams["closed"],
            counted_centers=streams["centers"] - streams["closed"] + streams["closed_presets"],
            kept_centers=streams["size"].copy(),
            room=_whole(np.maximum(room, 0)),
        )

    def outgrown(self) -> Slots:
        """The streams under one of the paper's rules whose held weight exceeds k × capacity."""
        streams = self._pool.streams[: self._pool.stream_count]
        past = _held(streams) > streams["k"].astype(np.float64) * streams["capacity"]
        return np.flatnonzero(past & (streams["rule"] != PACED)).astype(np.int32)

    def batch(self, streams: Slots, starts: Ints, coordinates: Floats, weights: Ints) -> Batch:
        """The rows as the kernels take them, which check no bounds."""
        if not len(streams) == len(weights) == len(starts) - 1:
            raise ValueError("a batch needs a stream and a weight for each row, and one start more")
        if len(streams) and np.max(streams) >= self._pool.stream_count:
            raise ValueError(f"there is no stream {np.max(streams)}")
        return (
            plain(streams, np.int32),
            plain(starts, np.int64),
            plain(coordinates, np.float64),
            plain(weights, np.int64),
        )

    def _prepare(self, batch: Batch, row: int) -> tuple[shortlist.Shortlist, int]:
        wide = self._pool.most_axes >= shortlist.MIN_AXES
        last = min(len(batch[0]), row + (shortlist.MAX_ROWS if wide else _CHUNK))
        self._pool.reserve_centers(last - row)
        if not wide:
            return shortlist.NO_SHORTLIST, last
        rows = batch[0][row:last], batch[1][row:last], batch[2]
        listed = shortlist.shortlist(self._pool.streams, self._pool.heap, *rows)
        return listed, row + len(listed.hints) if len(listed.hints) else last

    def _decide(self, batch: Batch, listed: shortlist.Shortlist, out: Decisions, row: int, last: int) -> None:
        pool, columns = self._pool, out.columns
        # A small model needs only the loop's short form, so a newcomer waits for no more to be compiled.
        simple = listed is shortlist.NO_SHORTLIST and pool.last_rule <= LAST_BY_PAPER and pool.lives is None
        while row < last:
            short = simple and pool.heap[TOP] <= COLD_HEAP
            hints = None if short else (listed.hints, listed.slots, listed.bounds)
            row, index, started = assign.assign_rows(
                pool.packed, batch, hints, columns, row, last, pool.lives
            )
            if index >= 0:
                self.tend(index, started)

    def _decide_by_stream(self, batch: Batch, out: Decisions, row: int) -> int:
        """Returns the next row."""
        rows, grouped = grouping.by_stream(batch, row, min(len(batch[0]), row + grouping.MAX_ROWS))
        made, first_center = empty_decisions(len(rows)), self.next_center
        self._pool.reserve_centers(len(rows))
        self._decide(grouped, shortlist.NO_SHORTLIST, made, 0, len(rows))
        self._pool.renumber_newest(grouping.put_back(made, rows, first_center, out))
        return row + len(rows)

    def _start_rule(self, index: int, points: Floats) -> Sequence[float]:
        settings = self._settings[index]
        return RULES[settings.algorithm].start(settings, points)
