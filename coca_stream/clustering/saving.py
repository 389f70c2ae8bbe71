"""Copy a pool's state out into the rows of state.py, and load such rows into a new pool."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from coca_stream.clustering.adoption import infer_lives
from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import LOW, NEW, TOUCHED, Structs
from coca_stream.clustering.pool import Pool
from coca_stream.clustering.settings import MAX_CAPACITY, MAX_MAGNITUDE, ClusterSettings
from coca_stream.clustering.state import (
    COUNTERS,
    KEPT,
    LIFE,
    PAUSED,
    RETIRED,
    STREAM_LIFE,
    STREAM_LIFE_FIELDS,
    CenterRows,
    Changes,
    Ints,
    LifeRows,
    LoadRows,
    Slots,
    StreamRows,
    runs_of,
    starts_of,
)
from coca_stream.errors import StateError


def take_changes(pool: Pool) -> Changes:
    indices = np.sort(pool.changed_streams[: pool.ledger["changed_streams"]])
    slots = np.sort(pool.changed_centers[: pool.ledger["changed_centers"]])
    changed = pool.centers.take(slots)
    pool.streams["changed"][indices] = pool.centers["changed"][slots] = 0
    pool.ledger["changed_streams"] = pool.ledger["changed_centers"] = 0
    gone, whole = changed["place"] == 0, changed["changed"] & (NEW | TOUCHED) != 0
    loaded = ~gone & ~whole
    loads = changed["id"][loaded], changed["remaining"][loaded], changed["tally"][loaded]
    return Changes(
        _stream_rows(pool, indices),
        _center_rows(pool, slots[whole & ~gone]),
        LoadRows(*loads, _lives(pool, slots[loaded])),
        changed["id"][gone & (changed["changed"] & NEW == 0)],
    )


def snapshot(pool: Pool) -> Changes:
    none = np.zeros(0, np.int64)
    return Changes(
        _stream_rows(pool, np.arange(pool.stream_count, dtype=np.int32)),
        _center_rows(pool, np.flatnonzero(pool.centers["place"][: pool.ledger["slots"]])),
        LoadRows(none, none, np.zeros(0), _lives(pool, none)),
        none,
    )


def restore(pool: Pool, state: Changes, next_center: int, settings: Sequence[ClusterSettings]) -> None:
    """A stream that has kept its full centers goes on doing so, and one that is to begin is adopted."""
    if fault := _fault_in(pool, state, next_center) or _fault_in_lives(pool, state):
        raise StateError(f"the saved clustering state does not fit its streams: {fault}")
    _load_streams(pool, state.streams)
    streams, centers = pool.streams[: pool.stream_count], state.centers
    adopted = (streams["keeps"] != 0) & ~_has_kept(state)
    if (lives := state.streams.life) is not None:
        for name, _ in STREAM_LIFE_FIELDS:
            streams[name][state.streams.stream] = lives[name]
        streams["max_weight"] = np.maximum(streams["max_weight"], streams["largest"])
    if not adopted.any():
        pool.load_centers(centers, next_center)
        return
    streams["keeps"][adopted], streams["held"][adopted] = 1, streams["weight"][adopted]
    lives = np.zeros(len(centers.center), LIFE) if centers.life is None else centers.life.copy()
    order, starts = (
        centers.stream.argsort(kind="stable"),
        starts_of(np.bincount(centers.stream, None, len(streams))),
    )
    for index in np.flatnonzero(adopted).tolist():
        rows = order[starts[index] : starts[index + 1]]
        lives[rows] = infer_lives(settings[index], centers, index, rows)
    pool.load_centers(dataclasses.replace(centers, life=lives), next_center)
    pool.note_streams(np.flatnonzero(adopted).astype(np.int32))
    pool.note_centers(np.flatnonzero(adopted[centers.stream]), TOUCHED)


def _has_kept(state: Changes) -> Structs:
    """For each stream by slot, whether it was saved with its full centers."""
    kept = np.zeros(len(state.streams.stream), bool)
    if state.streams.life is not None:
        kept[state.streams.stream] = state.streams.life["keeps"] != 0
    return kept


def _load_streams(pool: Pool, rows: StreamRows) -> None:
    for index, used in zip(rows.stream.tolist(), (np.diff(rows.starts) - COUNTERS).tolist(), strict=True):
        pool.reserve_memory(index, used)
    counters, memory, in_heap = _word_positions(pool, rows.stream, rows.starts)
    pool.words()[rows.stream, :COUNTERS] = rows.words[counters]
    pool.heap.view(np.int64)[in_heap] = rows.words[memory]
    pool.streams["changed"] = pool.ledger["changed_streams"] = 0


def _word_positions(pool: Pool, indices: Slots, starts: Ints) -> tuple[Ints, Ints, Ints]:
    """Where the counters and the rules' memory lie in rows of words, and where that lies in the heap."""
    sizes = pool.streams["memory_used"][indices]
    counters = starts[:-1, None] + np.arange(COUNTERS)
    in_heap = runs_of(pool.streams["memory"][indices], sizes)
    return counters, runs_of(starts[:-1] + COUNTERS, sizes), in_heap


def _stream_rows(pool: Pool, indices: Slots) -> StreamRows:
    starts = starts_of(COUNTERS + pool.streams["memory_used"][indices])
    counters, memory, in_heap = _word_positions(pool, indices, starts)
    words = np.empty(starts[-1], np.int64)
    words[counters] = pool.words()[indices, :COUNTERS]
    words[memory] = pool.heap.view(np.int64)[in_heap]
    if pool.lives is None:
        return StreamRows(indices, starts, words)
    lives = np.zeros(len(indices), STREAM_LIFE)
    for name, _ in STREAM_LIFE_FIELDS:
        lives[name] = pool.streams[name][indices]
    return StreamRows(indices, starts, words, lives)


def _center_rows(pool: Pool, slots: Ints) -> CenterRows:
    centers = pool.centers.take(slots)
    indices = centers["stream"].copy()
    dimensions = pool.streams["dimensions"][indices]
    firsts = centers["place"] + LOW + (pool.streams["stored"][indices] - dimensions) * LANES
    return CenterRows(
        centers["id"].copy(),
        indices,
        centers["remaining"].copy(),
        centers["tally"].copy(),
        starts_of(dimensions),
        pool.heap[runs_of(firsts, dimensions, LANES)],
        _lives(pool, slots),
    )


def _lives(pool: Pool, slots: Ints) -> LifeRows | None:
    return None if pool.lives is None else pool.lives.take(slots)


def _fault_in(pool: Pool, state: Changes, next_center: int) -> str | None:
    streams, rows = pool.streams[: pool.stream_count], state.centers
    if pool.ledger["slots"]:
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


def _fault_in_lives(pool: Pool, state: Changes) -> str | None:
    streams, rows, lives = state.streams, state.centers, state.centers.life
    if streams.life is None and lives is None:
        return None
    if streams.life is None or lives is None:
        return "it has the lives of only its streams, or only its centers"
    if (len(streams.life), len(lives)) != (len(streams.stream), len(rows.center)):
        return "it needs one life for each stream and each center"
    kept = _has_kept(state)[rows.stream]
    if not np.array_equal(kept, lives["flags"] & KEPT != 0):
        return "a center and its stream disagree on whether full centers are kept"
    room = lives["capacity"] - lives["load"]
    room[(room < pool.streams["min_weight"][rows.stream]) | (lives["flags"] & (PAUSED | RETIRED) != 0)] = 0
    sound = (lives["staying"] >= 0) & (lives["staying"] <= lives["load"]) & (room == rows.remaining)
    if np.any(kept & ~(sound & (lives["capacity"] >= 1) & (lives["capacity"] <= 2 * MAX_CAPACITY))):
        return "a center's capacity, load and room do not add up"
    return None
