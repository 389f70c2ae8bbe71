"""The remembered ids' part of a checkpoint: pages that are tombstoned once all their ids are forgotten."""

from collections import deque

from coca_stream.partition.checkpoint.model_log import Writes
from coca_stream.partition.remembered_ids import RememberedIds
from coca_stream.wire.checkpoint import page_key

PAGE_IDS = 4096  # at 89 bytes or fewer for each, a page is one record
_SMALL_PAGE = 512


class IdLog:
    """Knows which pages are in the topic.

    Small batches write small pages, which are merged as they add up.
    """

    def __init__(self, first: int) -> None:
        self._bounds = deque([first])  # page i holds the ids from _bounds[i] up to _bounds[i + 1]
        self._small_from = first  # the pages from here on are all small

    @property
    def first(self) -> int:
        return self._bounds[0]

    def note(self, count: int) -> None:
        """Count a page of `count` ids as the next one in the topic."""
        self._bounds.append(self._bounds[-1] + count)
        if count >= _SMALL_PAGE:
            self._small_from = self._bounds[-1]

    def write(self, ids: RememberedIds) -> Writes:
        """The records for the ids that came, and for those that were forgotten, since the last call."""
        writes: Writes = {}
        bounds = self._bounds
        if ids.next - self._small_from >= _SMALL_PAGE:
            while len(bounds) > 1 and bounds[-1] > self._small_from:
                bounds.pop()
                writes[page_key(bounds[-1])] = None
        while len(bounds) > 1 and bounds[1] <= ids.oldest:
            writes[page_key(bounds.popleft())] = None
        if len(bounds) == 1:
            bounds[0] = self._small_from = max(bounds[0], ids.oldest)
        for first in range(bounds[-1], ids.next, PAGE_IDS):
            page = ids.page(first, min(first + PAGE_IDS, ids.next))
            writes |= page.pack(first)
            self.note(len(page))
        return writes
