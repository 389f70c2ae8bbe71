"""Each center's capacity, load and state, from events that come in any order between the topics.

A center keeps the last word of each topic apart, and `settle` draws the conclusions. Center ids are dense, so
centers are stored as arrays of 128: a batch that touches 100,000 of them rewrites only 800 rows.
"""

import json
from functools import lru_cache
from itertools import compress
from sqlite3 import Connection
from typing import get_args

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.partition.routing import CENTER_BITS
from coca_stream.web.answers import CenterState
from coca_stream.web.index.columns import Columns, Rows
from coca_stream.web.index.file import Outdated
from coca_stream.web.index.progress import ASSIGNMENTS, CHANGES, Partition, Progress
from coca_stream.web.index.tables import ASSIGNED, for_rows
from coca_stream.wire.batch import Doubles, Flags
from coca_stream.wire.events import ChangeKind, Relation

BLOCK_BITS = 7
BLOCK = 1 << BLOCK_BITS
STATES: tuple[CenterState, ...] = get_args(CenterState)
OPEN, FULL, PAUSED, RETIRED, CLOSED, FORGOTTEN = range(len(STATES))

TOTALS = "centers", "full", "capacity", "load", "room"

_TURN = 128
_LAST = "offset", "source", "time", "remaining"
CENTER = np.dtype(
    [
        *((name, "<i8") for name in ("id", "opened_at", "capacity", "load", "room")),
        ("balance", "<i8"),  # the weight that came, less that which left
        *((f"{topic}_{name}", "<i8") for topic in ("assignment", "change") for name in _LAST),
        ("place", "<f8", 2),
        ("stream", "<i4"),  # 0 in a slot with no center
        *((name, "u1") for name in ("change_relation", "state")),
        *((name, "?") for name in ("announced", "by_point", "assigned", "changed")),
        *((name, "?") for name in ("paused", "retired", "closed", "exact", "unexplained")),
    ],
    align=True,
)


def unpacked(*stored: bytes) -> Rows:
    """The centers of some blocks."""
    if any(not isinstance(each, bytes) or len(each) != BLOCK * CENTER.itemsize for each in stored):
        raise Outdated("it was damaged (a block of centers has the wrong size)")
    return np.frombuffer(b"".join(stored), CENTER)


def in_turns(ids: Ints) -> list[Ints]:
    """These centers in order, each once, in turns of so few blocks that the memory is bounded."""
    ids = np.unique(ids)
    _, firsts = np.unique(ids >> BLOCK_BITS, return_index=True)
    return np.split(ids, firsts[_TURN::_TURN]) if len(ids) else []


class Touched:
    """Some centers, to change and to store again. `ids` is one of `in_turns`."""

    def __init__(self, db: Connection, ids: Ints) -> None:
        self._db, self._ids = db, ids
        self._numbers, block = np.unique(ids >> BLOCK_BITS, return_inverse=True)
        self._blocks = np.zeros((len(self._numbers), BLOCK, CENTER.itemsize), np.uint8)
        sql = "SELECT block, centers FROM blocks WHERE block IN (SELECT value FROM json_each(?))"
        stored = dict(db.execute(sql, [json.dumps(self._numbers.tolist())]).fetchall())
        rows = np.searchsorted(self._numbers, list(stored))
        self._blocks[rows] = unpacked(*stored.values()).view(np.uint8).reshape(-1, BLOCK, CENTER.itemsize)
        self._where = block, ids % BLOCK
        self._bytes = self._blocks[self._where]  # numpy copies bytes far faster than records
        self.centers = self._bytes.view(CENTER)[:, 0]
        self.centers["id"] = ids

    def holds(self, ids: Ints) -> Flags:
        return (ids >= int(self._ids[0])) & (ids <= int(self._ids[-1]))

    def slots(self, ids: Ints) -> Ints:
        return np.searchsorted(self._ids, ids)

    def announce(self, opened: Columns) -> None:
        centers, rows = self.centers, opened.rows
        slots = self.slots(rows["center"])
        centers["stream"][slots], centers["opened_at"][slots] = rows["stream"], rows["time"]
        centers["announced"][slots], centers["by_point"][slots] = True, list(map(bool, opened.ids))
        centers["place"][slots] = _places([coordinates for _, coordinates in opened.extras])
        unchanged = ~centers["changed"][slots]
        centers["capacity"][slots[unchanged]] = rows["capacity"][unchanged]

    def assign(self, rows: Rows) -> None:
        rows = rows[rows["kind"] == ASSIGNED]  # a repeat takes nothing
        slots, _ = self._note_last("assignment", rows, rows["weight"])
        self.centers["assigned"][slots] = True

    def change(self, rows: Rows) -> None:
        centers, kinds = self.centers, rows["kind"]
        slots, last = self._note_last("change", rows, -rows["weight"])
        centers["changed"][slots], centers["change_relation"][slots] = True, rows["relation"][last]
        centers["capacity"][slots] = rows["capacity"][last]
        switches = rows[(kinds == ChangeKind.PAUSED) | (kinds == ChangeKind.RESUMED)]
        slots, last = _last_of_each(self.slots(switches["center"]))
        centers["paused"][slots] = switches["kind"][last] == ChangeKind.PAUSED
        for flag, kind in (("retired", ChangeKind.RETIRED), ("closed", ChangeKind.CLOSED)):
            centers[flag][self.slots(rows["center"][kinds == kind])] = True

    def settle(self, progress: Progress) -> None:
        partitions, firsts = np.unique(self._ids >> CENTER_BITS, return_index=True)
        for partition, centers in zip(partitions.tolist(), np.split(self.centers, firsts[1:]), strict=True):
            _settle(centers, progress.of(partition))

    def store(self, era: int) -> None:
        self._blocks[self._where] = self._bytes
        whole = self._blocks.view(CENTER)[..., 0]
        closed_in = [era if each else None for each in (whole["closed"] & whole["announced"]).all(axis=1)]
        columns = self._numbers.tolist(), closed_in, list(self._blocks)
        update = "DO UPDATE SET centers = excluded.centers, closed_in_era = excluded.closed_in_era"
        for_rows(self._db, f"INSERT OR FAIL INTO blocks VALUES {{}} ON CONFLICT {update}", columns)

    def _note_last(self, topic: str, rows: Rows, weights: Ints) -> tuple[Ints, Ints]:
        """Returns the slots that were touched, and the last row of each."""
        np.add.at(self.centers["balance"], slots := self.slots(rows["center"]), weights)
        slots, last = _last_of_each(slots)
        self.centers["stream"][slots] = rows["stream"][last]
        for name in _LAST:
            self.centers[f"{topic}_{name}"][slots] = rows[name][last]
        return slots, last


def _last_of_each(slots: Ints) -> tuple[Ints, Ints]:
    distinct, from_end = np.unique(slots[::-1], return_index=True)
    return distinct, len(slots) - 1 - from_end


def _settle(c: Rows, past: Partition) -> None:
    """The latest event's `remaining` gives the load, whichever topic is ahead and whatever came before.

    The balance is needed only where that is 0, which also stands for an overload or less than `min_weight`.
    """
    assignment = c["assignment_offset"], c["assignment_source"], Relation.OUTCOME, c["assignment_time"]
    change = c["change_offset"], c["change_source"], c["change_relation"], c["change_time"]
    later = np.zeros(len(c), np.bool_)
    for one, other in reversed(
        list(zip(past.order(CHANGES, *change), past.order(ASSIGNMENTS, *assignment), strict=True))
    ):
        later = (one > other) | ((one == other) & later)
    by_change, capacity = c["changed"] & (later | ~c["assigned"]), c["capacity"]
    room = np.select([by_change, c["assigned"]], [c["change_remaining"], c["assignment_remaining"]], capacity)
    time = np.select([by_change, c["assigned"]], [c["change_time"], c["assignment_time"]], 0)

    lost, lost_changes = past.lost_until(ASSIGNMENTS, CHANGES), past.lost_until(CHANGES)
    whole = c["opened_at"] > lost if lost else np.ones(len(c), np.bool_)
    sized = c["announced"] | c["changed"]
    balance = np.maximum(c["balance"], 0)
    no_room = np.where(whole, np.where(by_change, balance, np.minimum(balance, capacity)), capacity)
    load = np.select([c["closed"], ~sized, room > 0], [0, balance, np.maximum(capacity - room, 0)], no_room)

    states = c["closed"], c["id"] < past.first_center, c["retired"], c["paused"], room == 0
    c["state"] = np.select(states, [CLOSED, FORGOTTEN, RETIRED, PAUSED, FULL], OPEN)
    c["load"], c["room"] = load, room * (c["state"] == OPEN)
    # A lost change may have paused it, unless it has taken a point since.
    current = (time >= lost) & ((not lost_changes) | (c["changed"] & (c["assignment_time"] >= lost)))
    short = (c["by_point"] & ~c["assigned"]) | (c["balance"] < np.where(c["changed"], 0, load))
    c["unexplained"] = whole & short & ~c["closed"]
    c["exact"] = c["closed"] | (sized & ~c["unexplained"] & (whole | (current & (room > 0))))
    c["exact"] &= not past.tangled


def totals(centers: Rows) -> Ints:
    """What each center adds to its stream's `TOTALS`."""
    counted = (centers["stream"] > 0) & ~centers["closed"]
    parts = counted, centers["state"] == FULL, centers["capacity"], centers["load"], centers["room"]
    added: Ints = np.stack(parts, axis=1, dtype=np.int64) * counted[:, None]
    return added


def _places(coordinates: list[bytes]) -> Doubles:
    places, sizes = np.zeros((len(coordinates), 2)), np.array(list(map(len, coordinates))) // 8
    for size in np.unique(sizes).tolist():
        points = np.frombuffer(b"".join(compress(coordinates, own := sizes == size)), "<f8")
        points = np.nan_to_num(points).clip(-1e100, 1e100).reshape(own.sum(), size)
        places[own] = points @ _view(size)
    return places


@lru_cache(16)
def _view(dimensions: int) -> Doubles:
    """Two axes at a right angle. They depend on nothing else, so no center ever moves on the map.

    Random axes keep distances in proportion better than any two of the coordinates would.
    """
    if dimensions <= 2:
        return np.eye(dimensions, 2)
    axes: Doubles = np.linalg.qr(np.random.RandomState(0).normal(size=(dimensions, 2)))[0]
    return axes
