"""The compiled loop: for each point find the nearest center with room, ask the rule, record the decision.

It stops early, and returns the next row, when there is work that allocates. centers.py carries out what it
decides, and reference.py is the same algorithm in plain Python.
"""

import math
from typing import NamedTuple

from coca_stream.clustering import rules
from coca_stream.clustering.centers import INITIAL_MARK, add_weight, open_center
from coca_stream.clustering.chance import chance_at
from coca_stream.clustering.distances import HAVERSINE, cost_of, distance_of, to_sphere
from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import (
    INLINE,
    LEAN,
    LINK,
    LOCATED,
    LOW,
    ROOM,
    TOP,
    Arrays,
    Packed,
    Struct,
    Structs,
)
from coca_stream.clustering.lifecycle import hold
from coca_stream.clustering.nearest.packing import is_worn
from coca_stream.clustering.nearest.prefetch import COLD_HEAP, look_ahead
from coca_stream.clustering.nearest.search import nearest, nearest_listed
from coca_stream.clustering.problems import Problem
from coca_stream.clustering.rules.base import FREE, MUST_JOIN, MUST_OPEN, headroom
from coca_stream.clustering.rules.paced import leaving, rent
from coca_stream.clustering.settings import MAX_MAGNITUDE
from coca_stream.clustering.state import NO_CENTER, Batch, Bytes, Columns, Floats, Ints, Opening, Slots
from coca_stream.compiled import kernel

_INITIAL, _SAMPLED, _FORCED = map(int, Opening)

Listed = tuple[Structs, Ints, Floats]  # the hints, slots and bounds of a `Shortlist`


class Nearest(NamedTuple):
    """The nearest center with room for a point."""

    place: int  # 0 if there is none within `max_distance`; then the slot is unused, and the cost infinite
    slot: int
    key: float
    distance: float  # also of one that is too far; NaN if no center has room
    cost: float
    distinct: bool  # the stream is starting, and the point lies on none of its centers


@kernel(**LEAN)
def check_rows(
    streams: Structs, indices: Slots, starts: Ints, coordinates: Floats, weights: Ints, problems: Bytes
) -> int:
    """The compiled form of `problems.find_problem`. Returns how many rows have one.

    Shapes: streams (streams,); indices (rows,); starts (rows + 1,); coordinates (starts[-1],);
    weights (rows,); problems (rows,).
    """
    count = 0
    for row in range(len(indices)):
        problems[row] = 0
        if indices[row] < 0:
            continue
        stream, point = streams[indices[row]], coordinates[starts[row] : starts[row + 1]]
        in_range = True
        for axis in range(len(point)):
            in_range &= abs(point[axis]) <= MAX_MAGNITUDE
        if len(point) != stream.dimensions:
            problems[row] = Problem.WRONG_DIMENSIONS.value
        elif not in_range or (stream.metric == HAVERSINE and abs(point[0]) > 90):
            problems[row] = Problem.BAD_COORDINATES.value
        elif not stream.min_weight <= weights[row] <= stream.max_weight:
            problems[row] = Problem.BAD_WEIGHT.value
        count += problems[row] != 0
    return count


@kernel(**LEAN)
def assign_rows(
    packed: Packed,
    batch: Batch,
    listed: Listed | None,
    out: Columns,
    first: int,
    last: int,
    lives: Structs | None,
) -> tuple[int, int, bool]:
    """Decide rows `first` to `last`, which is where the hints of `listed` end too.

    With None for `listed`, numba compiles the short form: the same decisions under the paper's rules, without
    the code for other rules, for shortlists and for looking ahead. It is ready much sooner. With None for
    `lives`, it leaves out all that serves releases and commands.

    Returns the next row, the stream that needs care or -1, and whether that stream's rule is due to start.

    Shapes: packed see Arrays; batch (rows,), (rows + 1,), (starts[-1],) and (rows,);
    listed see Shortlist, or None; out five of (rows,); lives (slots,), or None.
    """
    arrays = Arrays(*packed)
    ledger, heap = arrays.ledgers[0], arrays.heap
    indices, starts, coordinates, weights = batch
    for row in range(first, last):
        if listed is not None and row % LANES == 0 and heap[TOP] > COLD_HEAP and row + LANES <= last:
            look_ahead(arrays.streams, arrays.centers, heap, indices[row:], starts[row:], coordinates)
        _record(out, row, NO_CENTER, 0, math.nan, 0, 0)
        index, weight = indices[row], weights[row]
        if index < 0:
            continue
        stream, point = arrays.streams[index], coordinates[starts[row] : starts[row + 1]]
        if stream.metric == HAVERSINE:
            latitude, longitude, point = point[0], point[1], heap[LOCATED : LOCATED + stream.stored]
            to_sphere(latitude, longitude, point)
        starting = stream.initial_left > 0

        near = _find(ledger, stream, heap, arrays.centers, point, weight, listed, row - last)
        counted = stream.centers - stream.closed + stream.closed_presets
        may_open = counted < stream.max_centers and weight <= stream.capacity
        if near.place == 0 and not may_open:
            _record(out, row, NO_CENTER, 0, near.distance, 0, 0)
            continue
        choice = MUST_JOIN if near.key == 0 or not may_open else FREE if near.place else MUST_OPEN
        if lives is not None and stream.rule == rules.PACED and stream.releases and leaving.has_begun(stream):
            opened, tally = _ask_leaving(arrays, stream, point, weight, near, choice, listed, row - last)
        else:
            opened, tally = _ask_rule(
                stream, heap, arrays.centers[near.slot], point, weight, near, choice, listed, lives
            )

        slot, keeps = ledger.slots if opened else near.slot, False
        center = arrays.centers[slot]
        center.tally = tally
        if lives is not None and stream.keeps:
            keeps = True
            hold(stream, center, lives[slot], weight, opened > 0)
        if opened:
            _list_center(listed, row - last, ledger.slots)
            open_center(arrays, index, point, weight, keeps or near.distinct)
            _record(out, row, center.id, opened, 0.0, center.remaining, stream.capacity)
        else:
            add_weight(arrays, stream, near.slot, weight, keeps or (starting and tally == INITIAL_MARK))
            _record(out, row, center.id, opened, near.distance, center.remaining, 0)
        _count_point(ledger, stream, arrays.changed_streams, index, weight, near, opened)

        started = starting and stream.initial_left == 0
        if started or _needs_care(ledger, stream, heap):
            return row + 1, index, started
    return last, -1, False


@kernel(**INLINE)
def decide_row(
    packed: Packed, lives: Structs, batch: Batch, listed: Listed, out: Columns, row: int, last: int
) -> tuple[int, bool]:
    """One row, for a loop that gives weight back between rows. `Engine.prepare` gives `listed` and `last`.

    Returns the arguments for `Engine.tend`, which must run before the next row unless the first is -1.

    Shapes: packed see Arrays; lives (slots,); batch see assign_rows; listed see Shortlist;
    out five of (rows,).
    """
    hints, slots, bounds = listed
    to_here = hints[: max(0, len(hints) - (last - row - 1))], slots, bounds
    _, index, started = assign_rows(packed, batch, to_here, out, row, row + 1, lives)
    return index, started


@kernel(**INLINE)
def _find(
    ledger: Struct,
    stream: Struct,
    heap: Floats,
    centers: Structs,
    point: Floats,
    weight: int,
    listed: Listed | None,
    from_end: int,
) -> Nearest:
    """Search by the row's hint if it has one, and else in the tree. The last row has `from_end` -1.

    Shapes: heap (floats,); centers (slots,); point (stored,); listed see Shortlist, or None.
    """
    # While starting, look among the full centers first: the estimate needs distinct points.
    distinct = stream.initial_left > 0
    needed = 0 if distinct else weight
    while True:
        if listed is not None and -from_end <= len(listed[0]) and listed[0][from_end].width:
            hints, all_slots, all_bounds = listed
            hint = hints[from_end]
            slots, bounds = all_slots[hint.slots : hint.slots + hint.width], all_bounds[hint.bounds :]
            place, key = nearest_listed(stream, heap, centers, point, float(needed), slots, bounds)
        else:
            place, key = nearest(stream, heap, point, float(needed))
        distinct &= key > 0
        slot = int(heap[place + LINK]) if place else ledger.slots
        if place == 0 or centers[slot].remaining >= weight:
            break
        needed = weight
    distance = distance_of(stream, key) if place else math.nan
    if distance > stream.max_distance:
        place, slot = 0, ledger.slots
    cost = cost_of(stream, key, distance) if place else math.inf
    return Nearest(place, slot, key, distance, cost, distinct)


@kernel(**INLINE)
def _ask_rule(
    stream: Struct,
    heap: Floats,
    center: Struct,
    point: Floats,
    weight: int,
    near: Nearest,
    choice: int,
    listed: Listed | None,
    lives: Structs | None,
) -> tuple[int, float]:
    """0 if the point joins `center`, else an `Opening`; and the tally of whichever center takes it.

    Shapes: heap (floats,); point (stored,); listed see Shortlist, or None; lives (slots,), or None.
    """
    memory = heap[stream.memory : stream.memory + stream.memory_size]
    if stream.initial_left > 0:
        opened = 0 if choice == MUST_JOIN else _INITIAL
    else:
        chance = chance_at(stream.key, stream.points)
        if listed is None:  # the short form
            wanted = rules.decide_by_paper(stream, memory, near.cost, chance, choice)
        else:
            here = point[: stream.axes]
            there = heap[near.place + LOW : near.place + LOW + stream.axes * LANES : LANES]
            if lives is not None and stream.releases and stream.rule == rules.PACED:
                leaving.follow_held(stream, memory)
            wanted = rules.decide(stream, memory, here, there, center, weight, near.cost, chance, choice)
        opened = _FORCED if choice == MUST_OPEN else _SAMPLED if choice == FREE and wanted else 0
    tally = rules.tally_after(
        stream, memory, center.tally if near.place else float(stream.points), opened > 0
    )
    return opened, INITIAL_MARK if opened and near.distinct else tally


@kernel(**LEAN)
def _ask_leaving(
    arrays: Arrays,
    stream: Struct,
    point: Floats,
    weight: int,
    near: Nearest,
    choice: int,
    listed: Listed | None,
    from_end: int,
) -> tuple[int, float]:
    """The same under `paced` once a point has left, which also wants the cost of the next nearest center.

    Shapes: arrays see Arrays; point (stored,); listed see Shortlist, or None.
    """
    heap = arrays.heap
    memory = heap[stream.memory : stream.memory + stream.memory_size]
    there = heap[near.place + LOW : near.place + LOW + stream.axes * LANES : LANES]
    chance = chance_at(stream.key, stream.points)
    if leaving.decide(stream, memory, point[: stream.axes], there, near.cost, chance, choice):
        return _FORCED if choice == MUST_OPEN else _SAMPLED, rent.in_advance(memory)
    if not rent.is_charged(stream):
        return 0, rent.in_advance(memory)

    # Hide the nearest for one search. The boxes above it may promise more room than they have.
    room, heap[near.place + ROOM] = heap[near.place + ROOM], 0.0
    after = _find(arrays.ledgers[0], stream, heap, arrays.centers, point, weight, listed, from_end)
    heap[near.place + ROOM] = room
    return 0, rent.paid(stream, memory, arrays.centers[near.slot].tally, weight, near.cost, after.cost)


@kernel(**INLINE)
def _list_center(listed: Listed | None, from_end: int, slot: int) -> None:
    """Let the later rows of the shortlist find the center that this row opens.

    Shapes: listed see Shortlist, or None.
    """
    if listed is not None:
        hints, slots, _ = listed
        if -from_end <= len(hints) and hints[from_end].own:
            slots[hints[from_end].slots + hints[from_end].own] = slot


@kernel(**INLINE)
def _record(
    out: Columns, row: int, center: int, opened: int, distance: float, remaining: int, capacity: int
) -> None:
    """Write one row of the decisions.

    Shapes: out five of (rows,).
    """
    out[0][row], out[1][row], out[2][row] = center, opened, distance
    out[3][row], out[4][row] = remaining, capacity


@kernel(**INLINE)
def _count_point(
    ledger: Struct,
    stream: Struct,
    changed_streams: Slots,
    index: int,
    weight: int,
    near: Nearest,
    opened: int,
) -> None:
    """Add a point to its stream's totals, which may end the initial phase.

    Shapes: changed_streams (streams,).
    """
    if opened:
        stream.initial_left -= near.distinct
    else:
        stream.distance_sum += near.distance
        stream.cost_sum += near.cost
    stream.points += 1
    stream.weight += weight
    if stream.points >= stream.initial_points and stream.initial_left <= stream.initial_spare:
        stream.initial_left = 0
    if not stream.changed:
        stream.changed, changed_streams[ledger.changed_streams] = 1, index
        ledger.changed_streams += 1


@kernel(**INLINE)
def _needs_care(ledger: Struct, stream: Struct, heap: Floats) -> bool:
    """Whether `Pool.tend` must run before the next row.

    Shapes: heap (floats,).
    """
    cramped = stream.memory_size < min(stream.memory_used + headroom(stream.axes), stream.memory_limit)
    return cramped or is_worn(stream) or heap[TOP] > ledger.heap_limit
