"""The arrays that all streams of an engine share, and all that Python does to them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from coca_stream.clustering.centers import INITIAL_MARK, drop_full, insert_rows
from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import (
    CENTER,
    HEAP_START,
    LEDGER,
    LINK,
    MAX_HEIGHT,
    NEW,
    STREAM,
    TOP,
    Packed,
    Structs,
)
from coca_stream.clustering.nearest.packing import LEAST_CHURN, contents, is_worn, pack, pages_to_pack
from coca_stream.clustering.nearest.tree import largest_page
from coca_stream.clustering.rules.base import headroom
from coca_stream.clustering.state import (
    KEPT,
    LIFE,
    CenterRows,
    Floats,
    Ints,
    Slots,
    plain,
)

_LARGE_HEAP = 1 << 18  # floats


def _resized(array: Any, used: int, size: int) -> Any:
    larger = np.zeros(size, array.dtype)
    larger.view(np.uint8)[: used * array.itemsize] = array[:used].view(np.uint8)
    return larger


def _aligned(size: int) -> Floats:
    """Zeros whose rows of lanes start on cache lines."""
    block = np.zeros(size + LANES)
    skip = -(block.ctypes.data // block.itemsize) % LANES
    return block[skip : skip + size]


class Pool:
    """Streams, centers and the heap, with lists of the streams and the centers that have changed."""

    def __init__(self, first_center: int = 0) -> None:
        self.ledgers: Structs = np.zeros(1, LEDGER)
        self.ledger = self.ledgers[0]
        self.ledger["next_center"] = first_center
        self.stream_count = 0
        self.streams: Structs = np.zeros(1, STREAM)
        self.centers: Structs = np.zeros(64, CENTER)
        self.lives: Structs | None = None  # beside `centers`, once a stream keeps its full ones
        self.changed_streams: Slots = np.zeros(len(self.streams), np.int32)
        self.changed_centers: Ints = np.zeros(len(self.centers), np.int64)
        self.heap = _aligned(HEAP_START)
        self.heap[TOP] = HEAP_START
        self.most_axes = self.last_rule = 0  # the greatest of any stream
        self._gather()

    def _gather(self) -> None:
        """Call this whenever an array is replaced."""
        lists = self.changed_streams, self.changed_centers
        self.packed: Packed = self.ledgers, self.streams, self.centers, self.heap, *lists

    @property
    def next_center(self) -> int:
        return int(self.ledger["next_center"])

    def need_lives(self) -> Structs:
        if self.lives is None:
            self.lives = np.zeros(len(self.centers), LIFE)
        return self.lives

    def add_stream(self, template: Structs, key: int | None = None) -> int:
        """Add a copy of the one stream in `template`, with that key for its random numbers."""
        index = self.stream_count
        if index == len(self.streams):
            self.streams = _resized(self.streams, index, 2 * index)
            self.changed_streams = _resized(self.changed_streams, index, 2 * index)
            self._gather()
        self.stream_count += 1
        self.words()[index] = template.view(np.int64)
        stream = self.streams[index]
        if key is not None:
            stream["key"] = key
        self.last_rule = max(self.last_rule, int(stream["rule"]))
        if (axes := int(stream["axes"])) > self.most_axes:
            self.most_axes = axes
            self.reserve_heap(0)
        self.reserve_memory(index, 0)
        return index

    def add_preset(
        self, index: int, coordinates: Sequence[float] | Floats, capacity: int, flags: int = 0
    ) -> int:
        """Open an empty center. Returns its id."""
        center, stream, place = self.next_center, self.streams[index], plain(coordinates, np.float64)
        if len(place) != stream["dimensions"]:
            raise ValueError(f"the stream has {stream['dimensions']} coordinates, not {len(place)}")
        self.reserve_centers(1)
        slot = int(self.ledger["slots"])
        self.centers[slot] = center, 0, capacity, 0.0, index, NEW  # in the order of CENTER
        if stream["keeps"]:
            self.need_lives()[slot] = capacity, 0, 0, KEPT | flags  # in the order of LIFE
            stream["room"] += capacity
        self.changed_centers[self.ledger["changed_centers"]] = slot
        self.ledger["changed_centers"] += 1
        self.ledger["next_center"] = center + 1
        stream["centers"] += 1
        stream["presets"] += 1
        stream["total_capacity"] += capacity
        self.note_stream(index)
        self._insert(np.array([0, len(place)], np.int64), place)
        return center

    def load_centers(self, rows: CenterRows, next_center: int) -> None:
        """Fill a pool that has no centers. Their streams' counters already include them."""
        self.ledger["next_center"] = next_center
        self.reserve_centers(len(rows.center))
        centers = self.centers[: len(rows.center)]
        centers["id"], centers["stream"] = rows.center, rows.stream
        centers["remaining"], centers["tally"] = rows.remaining, rows.tally
        if rows.life is not None:
            self.need_lives()[: len(centers)] = rows.life
            self.streams["room"] = np.bincount(rows.stream, rows.remaining, len(self.streams))
        self._insert(plain(rows.starts, np.int64), plain(rows.coordinates, np.float64))

    def _insert(self, starts: Ints, coordinates: Floats) -> None:
        row = 0
        while row < len(starts) - 1:
            row = insert_rows(self.packed, starts, coordinates, row)
            self.reserve_heap(0)

    def end_initial_phase(self, index: int, start: Callable[[Floats], Sequence[float]]) -> None:
        """Give the rule the memory that `start` makes of the initial centers, and drop the full ones."""
        slots, points = contents(self.streams, index, self.heap)
        order = slots.argsort()
        order = order[self.centers["tally"][slots[order]] == INITIAL_MARK]
        self.set_memory(index, start(points[:, : self.streams[index]["axes"]].take(order, axis=0)))
        if not self.streams[index]["keeps"]:
            drop_full(self.packed, slots)
        if len(slots) > LEAST_CHURN:
            self.repack(index)

    def set_memory(self, index: int, memory: Sequence[float]) -> None:
        self.reserve_memory(index, len(memory))
        at = self.streams[index]["memory"]
        self.heap[at : at + len(memory)] = memory

    def reserve_memory(self, index: int, used: int) -> None:
        """Make space for a stream's rule to use that many floats, and its headroom after them."""
        stream = self.streams[index]
        at, size, limit = int(stream["memory"]), int(stream["memory_size"]), int(stream["memory_limit"])
        needed = min(used + headroom(int(stream["axes"])), limit)
        if needed > size:
            larger = -(-min(max(needed, 3 * size), limit) // LANES) * LANES
            self.reserve_heap(larger)
            top = int(self.heap[TOP])
            self.heap[top : top + size] = self.heap[at : at + size]
            stream["memory"], stream["memory_size"], self.heap[TOP] = top, larger, top + larger
        stream["memory_used"] = used

    def reserve_heap(self, floats: int) -> None:
        """Make space for that many floats, and for one insertion after them."""
        top, margin = int(self.heap[TOP]), MAX_HEIGHT * largest_page(self.most_axes)
        if top + floats + margin > len(self.heap):
            # Zeros take no memory until they are written, so a large heap grows in long steps.
            growth = 4 if top > _LARGE_HEAP else 2
            old, self.heap = self.heap, _aligned(growth * (top + floats + margin))
            self.heap[:top] = old[:top]
            self._gather()
        self.ledger["heap_limit"] = len(self.heap) - margin

    def reserve_centers(self, count: int) -> None:
        """Make space for that many more, by dropping those that are gone. This renumbers the slots."""
        used = int(self.ledger["slots"])
        if used + count <= len(self.centers):
            return
        old = self.centers[:used]
        unreported = (old["changed"] != 0) & (old["changed"] & NEW == 0)
        keep = (old["place"] != 0) | unreported
        kept = old if keep.all() else old.compress(keep)
        self.centers = _resized(kept, len(kept), 2 * (len(kept) + count))
        if self.lives is not None:
            self.lives = _resized(self.lives[:used].compress(keep), len(kept), len(self.centers))
        if len(kept) < used:
            living = np.flatnonzero(kept["place"])
            self.heap[kept["place"][living] + LINK] = living
        changed = np.flatnonzero(kept["changed"])
        self.changed_centers = _resized(changed, len(changed), len(self.centers))
        self.ledger["slots"], self.ledger["changed_centers"] = len(kept), len(changed)
        self._gather()

    def renumber_newest(self, ids: Ints) -> None:
        """Deal the newest centers' ids out among them anew. Each stream's must stay in their order."""
        end = int(self.ledger["slots"])
        newest = self.centers[end - len(ids) : end]
        newest["id"] = ids
        order = ids.argsort()
        newest.view(np.uint8)[:] = newest.take(order).view(np.uint8)
        if self.lives is not None:
            lives = self.lives[end - len(ids) : end]
            lives[:] = lives.take(order)
        living = np.flatnonzero(newest["place"])
        self.heap[newest["place"][living] + LINK] = living + (end - len(ids))

    def tend(self, index: int) -> None:
        """Do what made a kernel stop early."""
        stream = self.streams[index]
        if is_worn(stream):
            self.repack(index)
        self.reserve_memory(index, int(stream["memory_used"]))
        self.reserve_heap(0)

    def repack(self, index: int) -> None:
        stream = self.streams[index]
        self.reserve_heap(pages_to_pack(int(stream["size"])) * largest_page(int(stream["axes"])))
        pack(self.streams, index, self.heap, self.centers)

    def note_stream(self, index: int) -> None:
        stream = self.streams[index]
        if not stream["changed"]:
            stream["changed"], self.changed_streams[self.ledger["changed_streams"]] = 1, index
            self.ledger["changed_streams"] += 1

    def note_streams(self, indices: Slots) -> None:
        self._note(self.streams, self.changed_streams, "changed_streams", np.unique(indices), 1)

    def note_centers(self, slots: Ints, change: int) -> None:
        self._note(self.centers, self.changed_centers, "changed_centers", np.unique(slots), change)

    def _note(self, records: Structs, listed: Any, counter: str, rows: Any, change: int) -> None:
        fresh, count = rows[records["changed"][rows] == 0], self.ledger[counter]
        listed[count : count + len(fresh)] = fresh
        self.ledger[counter] += len(fresh)
        records["changed"][rows] |= change

    def slots_of(self, ids: Ints) -> Ints:
        """The slot of each center, or -1 if it has left the state."""
        centers = self.centers[: max(1, self.ledger["slots"])]
        slots = np.minimum(np.searchsorted(centers["id"], ids), len(centers) - 1)
        return np.where((centers["id"][slots] == ids) & (centers["place"][slots] != 0), slots, -1)

    def words(self) -> Ints:
        """The streams, with a row of 8-byte words for each."""
        words: Ints = self.streams.view(np.int64).reshape(len(self.streams), -1)
        return words
