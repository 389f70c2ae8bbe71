"""The held points' part of a checkpoint: a log of pages, each with the points that came and those that left.

A page goes once all its points, and all older ones, have left. A few points that stay would keep every later
page. So once the log is twice the size of what is held, a sweep writes the held points again, some with each
batch, and then all pages from before the sweep go. A batch pays for that in proportion to what it changed.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.partition.checkpoint.model_log import Writes
from coca_stream.partition.held_points import HeldPoints
from coca_stream.wire.checkpoint import HeldPage

SLACK_BYTES = 256 * 1024
PAGE_POINTS = 4096
_RECORD_BYTES = 1024  # what a record is taken to cost beyond its bytes, which bounds their number
_POINT_BYTES = 50  # beside the id
_SWEEPING_RATE = 3
_MOST_TOMBSTONES = 1000  # of pages in a batch, beyond as many as it writes


class _Stored(NamedTuple):
    keys: list[bytes]
    size: int
    newest: int  # the greatest number of a point in it, or -1


@dataclass
class _Sweep:
    page: int  # the first that was written since it began
    next: int  # the points from this number up to `end` are still to be written
    end: int


class HeldLog:
    """Knows which pages are in the topic, from `first` up to `next`. They end before point `written`."""

    def __init__(self, first: int, written: int) -> None:
        self.next, self._written = first, written
        self._stored: deque[_Stored] = deque()
        self._size = 0
        self._sweep: _Sweep | None = None
        self._swept = first  # the pages before this one are not needed
        self._oldest = 0  # no point with a lower number is held

    @property
    def first(self) -> int:
        return self.next - len(self._stored)

    def note(self, page: HeldPage, keys: list[bytes], size: int) -> None:
        """Count `page` as the next one in the topic."""
        self._stored.append(_Stored(keys, size + _RECORD_BYTES, int(page.number.max(initial=-1))))
        self._size += size + _RECORD_BYTES
        self.next += 1

    def write(self, held: HeldPoints) -> Writes:
        """The records for the points that came, and for those that left, since the last call."""
        left, before = held.take_left(), self._size
        if not len(left) and held.next_number == self._written:
            return {}
        came = held.places(self._written, held.next_number)
        writes = self._append(held, came, left[left < self._written])
        self._written, allowance = held.next_number, _SWEEPING_RATE * (self._size - before) + SLACK_BYTES // 2
        most = len(writes) + _MOST_TOMBSTONES
        self._drop(held, most, writes)
        live = len(held) * _POINT_BYTES + held.id_bytes
        if not self._sweep and self._swept <= self.first and self._size > 2 * live + SLACK_BYTES:
            self._sweep = _Sweep(self.next, 0, held.next_number)
        if sweep := self._sweep:
            wanted = allowance * len(held) // max(live, 1) + 1
            places = held.places(max(sweep.next, self._oldest), sweep.end, wanted)
            writes |= self._append(held, places, left[:0])
            if len(places) < wanted:
                self._sweep, self._swept = None, sweep.page
                self._drop(held, most, writes)
            else:
                sweep.next = int(held.index.entries["number"][places[-1]]) + 1
        return writes

    def _append(self, held: HeldPoints, places: Ints, left: Ints) -> Writes:
        writes: Writes = {}
        for start in range(0, len(places) or min(len(left), 1), PAGE_POINTS):
            page = held.page(places[start : start + PAGE_POINTS], left[:0] if start else left)
            records = page.pack(self.next)
            self.note(page, list(records), sum(map(len, records.values())))
            writes |= records
        return writes

    def _drop(self, held: HeldPoints, most: int, writes: Writes) -> None:
        """Only ever the oldest pages, as a later one may be all that says that their points have left."""
        oldest = held.places(self._oldest, held.next_number, PAGE_POINTS)[:1]
        self._oldest = int(held.index.entries["number"][oldest[0]]) if len(oldest) else held.next_number
        for _ in range(min(most, len(self._stored))):
            if self.first >= self._swept and self._stored[0].newest >= self._oldest:
                break
            page = self._stored.popleft()
            self._size -= page.size
            for key in page.keys:
                if writes.pop(key, None) is None:  # else it is of this batch, and need not be sent
                    writes[key] = None


def still_held(pages: list[HeldPage]) -> Iterator[HeldPage]:
    """The pages, with each point that they leave held once, and no other. It empties the list as it goes."""
    numbers = np.concatenate([np.zeros(0, np.int64), *(page.number for page in pages)])
    if not len(numbers):
        return
    numbers.sort()
    wanted = np.ones(len(numbers), np.bool_)  # of equal numbers, only the first is ever looked at
    for page in pages:
        at = np.minimum(np.searchsorted(numbers, page.left), len(numbers) - 1)
        wanted[at[numbers[at] == page.left]] = False
    while pages:
        page = pages.pop()
        at = np.searchsorted(numbers, page.number)
        kept = wanted[at]
        wanted[at] = False
        if kept.any():
            yield page if kept.all() else page.take(kept)
