"""The compiled loop: for each point find the nearest center with room, ask the rule, record the decision.

A kernel here stops early, and returns the next row, when there is work that allocates.
reference.py is the same algorithm in plain Python.
"""

import math

from coca_stream.clustering import rules
from coca_stream.clustering.chance import chance_at
from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import INLINE, LEAN, LINK, LOADED, LOCATED, LOW, NEW, TOP, Record, Records
from coca_stream.clustering.look_ahead import COLD_HEAP, look_ahead
from coca_stream.clustering.metrics import HAVERSINE, cost_of, distance_of, to_sphere
from coca_stream.clustering.packing import is_worn
from coca_stream.clustering.problems import Problem
from coca_stream.clustering.rules.base import FREE, MUST_JOIN, MUST_OPEN, headroom
from coca_stream.clustering.search import nearest, nearest_listed
from coca_stream.clustering.settings import MAX_MAGNITUDE
from coca_stream.clustering.state import NO_CENTER, Bytes, Floats, Ints, Opening, Slots
from coca_stream.clustering.tree import insert, lower_room, remove
from coca_stream.compiled import kernel

INITIAL_MARK = 1.0  # the tally of a distinct initial center

_INITIAL, _SAMPLED, _FORCED = map(int, Opening)


@kernel(**LEAN)
def check_rows(
    streams: Records, indices: Slots, starts: Ints, coordinates: Floats, weights: Ints, problems: Bytes
) -> int:
    """The compiled form of `problems.find_problem`. Returns how many rows have one."""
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


@kernel(**INLINE)
def _note(ledger: Record, changed_centers: Ints, center: Record, slot: int, change: int) -> None:
    if not center.changed:
        changed_centers[ledger.changed_centers] = slot
        ledger.changed_centers += 1
    center.changed |= change


@kernel(**INLINE)
def _needs_care(ledger: Record, stream: Record, heap: Floats) -> bool:
    cramped = stream.memory_size < min(stream.memory_used + headroom(stream.axes), stream.memory_limit)
    return cramped or is_worn(stream) or heap[TOP] > ledger.heap_limit


@kernel(**INLINE)
def _room_after(stream: Record, room: int, weight: int) -> int:
    return room - weight if room - weight >= stream.min_weight else 0


@kernel(**LEAN)
def assign_rows(
    ledgers: Records,
    streams: Records,
    centers: Records,
    heap: Floats,
    changed_streams: Slots,
    changed_centers: Ints,
    indices: Slots,
    starts: Ints,
    coordinates: Floats,
    weights: Ints,
    hints: Records,
    listed_slots: Ints,
    listed_bounds: Floats,
    out_center: Ints,
    out_opened: Bytes,
    out_distance: Floats,
    out_remaining: Ints,
    out_capacity: Ints,
    first: int,
    last: int,
) -> tuple[int, int, bool]:
    """Decide rows `first` to `last`, which is where the hints end too.

    Returns the next row, the stream that needs care or -1, and whether that stream's rule is due to start.
    """
    ledger = ledgers[0]
    for row in range(first, last):
        if row % LANES == 0 and heap[TOP] > COLD_HEAP and row + LANES <= last:
            look_ahead(streams, centers, heap, indices[row:], starts[row:], coordinates)
        out_center[row], out_distance[row] = NO_CENTER, math.nan
        out_opened[row] = out_remaining[row] = out_capacity[row] = 0
        index, weight = indices[row], weights[row]
        if index < 0:
            continue
        stream, point = streams[index], coordinates[starts[row] : starts[row + 1]]
        if stream.metric == HAVERSINE:
            latitude, longitude, point = point[0], point[1], heap[LOCATED : LOCATED + stream.stored]
            to_sphere(latitude, longitude, point)
        hint = row - last + len(hints)
        starting = stream.initial_left > 0

        # While starting, look among the full centers first: the estimate needs distinct points.
        distinct, needed = starting, 0 if starting else weight
        while True:
            if hint >= 0 and hints[hint].width:
                slots = listed_slots[hints[hint].slots : hints[hint].slots + hints[hint].width]
                bounds = listed_bounds[hints[hint].bounds :]
                place, key = nearest_listed(stream, heap, centers, point, float(needed), slots, bounds)
            else:
                place, key = nearest(stream, heap, point, float(needed))
            distinct &= key > 0
            near = int(heap[place + LINK]) if place else ledger.slots
            if place == 0 or centers[near].remaining >= weight:
                break
            needed = weight
        distance = distance_of(stream, key) if place else math.inf
        cost = cost_of(stream, key, distance) if place else math.inf
        may_open = stream.centers < stream.max_centers and weight <= stream.capacity
        if place == 0 and not may_open:
            continue

        choice = MUST_JOIN if key == 0 or not may_open else FREE if place else MUST_OPEN
        memory = heap[stream.memory : stream.memory + stream.memory_size]
        if starting:
            opened = 0 if choice == MUST_JOIN else _INITIAL
        else:
            there = heap[place + LOW : place + LOW + stream.axes * LANES : LANES]
            chance = chance_at(stream.key, stream.points)
            here = point[: stream.axes]
            wanted = rules.decide(stream, memory, here, there, centers[near], weight, cost, chance, choice)
            opened = _FORCED if choice == MUST_OPEN else _SAMPLED if choice == FREE and wanted else 0

        slot = ledger.slots if opened else near
        center = centers[slot]
        tally = centers[near].tally if place else float(stream.points)
        tally = rules.tally_after(stream, memory, tally, opened > 0)
        center.tally = INITIAL_MARK if opened and distinct else tally
        if opened:
            center.id, center.stream, center.place, center.changed = ledger.next_center, index, 0, 0
            center.remaining = _room_after(stream, stream.capacity, weight)
            ledger.next_center += 1
            ledger.slots += 1
            if center.remaining or distinct:
                insert(stream, heap, centers, slot, point)
            if hint >= 0 and hints[hint].own:
                listed_slots[hints[hint].slots + hints[hint].own] = slot
            stream.centers += 1
            stream.open_centers += center.remaining > 0
            stream.total_capacity += stream.capacity
            stream.initial_left -= distinct
            out_capacity[row] = stream.capacity
        else:
            center.remaining = _room_after(stream, center.remaining, weight)
            if center.remaining or (starting and center.tally == INITIAL_MARK):
                lower_room(heap, place, float(center.remaining))
            else:
                remove(stream, heap, center)
            stream.open_centers -= center.remaining == 0
            stream.distance_sum += distance
            stream.cost_sum += cost
        stream.points += 1
        stream.weight += weight
        if stream.points >= stream.initial_points and stream.initial_left <= stream.initial_spare:
            stream.initial_left = 0

        _note(ledger, changed_centers, center, slot, NEW if opened else LOADED)
        if not stream.changed:
            stream.changed, changed_streams[ledger.changed_streams] = 1, index
            ledger.changed_streams += 1
        out_center[row], out_opened[row], out_remaining[row] = center.id, opened, center.remaining
        out_distance[row] = 0.0 if opened else distance
        started = starting and stream.initial_left == 0
        if started or _needs_care(ledger, stream, heap):
            return row + 1, index, started
    return last, -1, False


@kernel(**LEAN)
def insert_rows(
    ledgers: Records, streams: Records, centers: Records, heap: Floats, starts: Ints, flat: Floats, first: int
) -> int:
    """Put centers into their trees whose records already stand after the last slot in use."""
    ledger = ledgers[0]
    for row in range(first, len(starts) - 1):
        center, point = centers[ledger.slots], flat[starts[row] : starts[row + 1]]
        stream = streams[center.stream]
        if stream.metric == HAVERSINE:
            latitude, longitude, point = point[0], point[1], heap[LOCATED : LOCATED + stream.stored]
            to_sphere(latitude, longitude, point)
        insert(stream, heap, centers, ledger.slots, point)
        stream.open_centers += center.remaining > 0
        ledger.slots += 1
        if heap[TOP] > ledger.heap_limit:  # packing can wait for the first point
            return row + 1
    return len(starts) - 1


@kernel(**LEAN)
def drop_full(
    ledgers: Records, streams: Records, centers: Records, heap: Floats, changed_centers: Ints, slots: Ints
) -> None:
    """Remove the initial centers that were kept only for the estimate."""
    for row in range(len(slots)):
        center = centers[slots[row]]
        if center.remaining == 0:
            remove(streams[center.stream], heap, center)
            _note(ledgers[0], changed_centers, center, slots[row], LOADED)
