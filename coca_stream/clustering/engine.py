"""All streams of one partition. A batch is one compiled call, however many streams it is spread over."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from coca_stream.clustering import assign, grouping
from coca_stream.clustering.chance import stream_key
from coca_stream.clustering.distances import geometry
from coca_stream.clustering.layout import TOP, TOUCHED, Structs
from coca_stream.clustering.nearest import shortlist
from coca_stream.clustering.nearest.prefetch import COLD_HEAP
from coca_stream.clustering.pool import Pool
from coca_stream.clustering.problems import max_weight
from coca_stream.clustering.rules import LAST_BY_PAPER, PACED, RULES, rule_code
from coca_stream.clustering.settings import MAX_MAGNITUDE, ClusterSettings
from coca_stream.clustering.state import (
    COUNTERS,
    Batch,
    Bytes,
    Changes,
    Decisions,
    Floats,
    Ints,
    Slots,
    Totals,
    plain,
)
from coca_stream.errors import StateError

_CHUNK = 8192  # rows for which space is reserved at once
_UNLIMITED = 2**62


@functools.lru_cache(maxsize=1024)
def new_stream(settings: ClusterSettings, dimensions: int) -> Structs:
    """An array of one stream before its first point. Copy it before changing it."""
    rule = RULES[settings.algorithm]
    streams = geometry(settings.metric, settings.p, settings.objective, dimensions).copy()
    for name in ("k", "capacity", "min_weight", "alpha", "fill"):
        streams[name] = getattr(settings, name)
    streams["rule"] = rule_code(settings.algorithm)
    streams["max_weight"] = max_weight(settings)
    streams["max_centers"] = settings.max_centers or _UNLIMITED
    streams["initial_left"] = streams["initial_points"] = initial = rule.initial_centers(settings)
    streams["initial_spare"] = rule.spare_centers(settings, initial)
    streams["memory_limit"] = rule.memory_limit(settings, int(streams["axes"][0]))
    return streams


def empty_decisions(count: int) -> Decisions:
    kinds = (np.int64, np.uint8, np.float64, np.int64, np.int64)
    columns: list[Any] = [np.empty(count, kind) for kind in kinds]
    return Decisions(*columns)


class Engine:
    """Decides points. Center ids count up from `first_center`, in the order of opening over all streams.

    In a batch, row i belongs to stream `streams[i]` and is `coordinates[starts[i]:starts[i + 1]]`.
    A row whose stream is negative is skipped. An engine is for one thread at a time.
    """

    def __init__(self, first_center: int = 0) -> None:
        self._pool = Pool(first_center)
        self._settings: list[ClusterSettings] = []

    @property
    def next_center(self) -> int:
        return self._pool.next_center

    def add_stream(self, name: str, settings: ClusterSettings, dimensions: int) -> int:
        """Add a stream with no centers, not even its presets. Returns its slot: 0, 1, 2, …"""
        template = new_stream(settings, dimensions)
        stream = template[0]
        index = self._pool.add_stream(template, stream_key(settings.seed, name))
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
        batch, problems = self._batch(streams, starts, coordinates, weights), np.empty(len(streams), np.uint8)
        assign.check_rows(self._pool.streams, *batch, problems)
        return problems

    def assign(self, streams: Slots, starts: Ints, coordinates: Floats, weights: Ints) -> Decisions:
        """Decide rows that have passed `check`, in order and for good."""
        batch, out = self._batch(streams, starts, coordinates, weights), empty_decisions(len(streams))
        wide = self._pool.most_axes >= shortlist.MIN_AXES
        row = 0
        while row < len(streams):
            if not wide and self._pool.stream_count > 1 and self._pool.heap[TOP] > COLD_HEAP:
                row = self._decide_by_stream(batch, out, row)
                continue
            last, listed = (
                min(len(streams), row + (shortlist.MAX_ROWS if wide else _CHUNK)),
                shortlist.NO_SHORTLIST,
            )
            self._pool.reserve_centers(last - row)
            if wide:
                rows = batch[0][row:last], batch[1][row:last], batch[2]
                listed = shortlist.shortlist(self._pool.streams, self._pool.heap, *rows)
                last = row + len(listed.hints) if len(listed.hints) else last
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

    def take_changes(self) -> Changes:
        """All that changed since the last call, at a cost that follows the change and not the model."""
        return self._pool.take_changes()

    def touch(self, streams: Slots, centers: Ints) -> None:
        """Have the next `take_changes` give these in full. Centers that are gone are ignored."""
        self._pool.note_streams(np.asarray(streams, np.int32))
        slots = self._pool.slots_of(np.asarray(centers, np.int64))
        self._pool.note_centers(slots[slots >= 0], TOUCHED)

    def remaining(self, streams: Slots, centers: Ints) -> Ints:
        """The room that each center of each stream has now: 0 if it is full or unknown."""
        slots = self._pool.slots_of(np.asarray(centers, np.int64))
        found = self._pool.centers.take(slots)
        return np.where((slots >= 0) & (found["stream"] == streams), found["remaining"], 0)

    def snapshot(self) -> Changes:
        """The whole state, as `restore` takes it. It leaves `take_changes` as it is."""
        return self._pool.snapshot()

    def restore(self, state: Changes, next_center: int) -> None:
        """Load every stream and every kept center, once, after `add_stream` of each stream in slot order."""
        if fault := self._fault_in(state, next_center):
            raise StateError(f"the saved clustering state does not fit its streams: {fault}")
        self._pool.load_streams(state.streams)
        self._pool.load_centers(state.centers, next_center)

    def totals(self) -> Totals:
        streams = self._pool.streams[: self._pool.stream_count]
        return Totals(
            points=streams["points"].copy(),
            weight=np.minimum(streams["weight"], _UNLIMITED).astype(np.int64),
            centers=streams["centers"].copy(),
            open_centers=streams["open_centers"].copy(),
            capacity=np.minimum(streams["total_capacity"], _UNLIMITED).astype(np.int64),
            distance_sum=streams["distance_sum"].copy(),
            cost_sum=streams["cost_sum"].copy(),
        )

    def outgrown(self) -> Slots:
        """The streams under one of the paper's rules whose weight exceeds k × capacity."""
        streams = self._pool.streams[: self._pool.stream_count]
        past = streams["weight"] > streams["k"].astype(np.float64) * streams["capacity"]
        return np.flatnonzero(past & (streams["rule"] != PACED)).astype(np.int32)

    def _batch(self, streams: Slots, starts: Ints, coordinates: Floats, weights: Ints) -> Batch:
        # The kernels check no bounds.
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

    def _decide(self, batch: Batch, listed: shortlist.Shortlist, out: Decisions, row: int, last: int) -> None:
        pool, columns = self._pool, (out.center, out.opened, out.distance, out.remaining, out.capacity)
        # A small model needs only the loop's short form, so a newcomer waits for no more to be compiled.
        simple = listed is shortlist.NO_SHORTLIST and pool.last_rule <= LAST_BY_PAPER
        while row < last:
            short = simple and pool.heap[TOP] <= COLD_HEAP
            hints = None if short else (listed.hints, listed.slots, listed.bounds)
            row, index, started = assign.assign_rows(pool.packed, batch, hints, columns, row, last)
            if started:
                pool.end_initial_phase(index, functools.partial(self._start_rule, index))
            if index >= 0:
                pool.tend(index)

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

    def _fault_in(self, state: Changes, next_center: int) -> str | None:
        streams, rows = self._pool.streams[: self._pool.stream_count], state.centers
        if self._pool.ledger["slots"]:
            return "the engine already has centers"
        if not np.array_equal(np.sort(state.streams.stream), np.arange(len(streams))):
            return f"it needs one row for each of {len(streams)} streams"
        used = np.diff(state.streams.starts) - COUNTERS
        if np.any((used < 0) | (used > streams["memory_limit"][state.streams.stream])):
            return "a stream's row has the wrong length for its rule"
        if np.any(np.diff(rows.center, append=next_center) <= 0):
            return "the centers' ids do not rise up to the next one"
        if np.any((rows.stream < 0) | (rows.stream >= len(streams))):
            return "a center belongs to no stream"
        lengths = np.diff(rows.starts)
        if not np.array_equal(lengths, streams["dimensions"][rows.stream]):
            return "a center has the wrong number of coordinates"
        if not np.all(np.abs(rows.coordinates) <= MAX_MAGNITUDE) or np.any(rows.remaining < 0):
            return "a center has impossible values"
        return None
