"""The points that a partition holds until they are released or their time is up."""

import bisect
from collections.abc import Sequence

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.partition import held_index
from coca_stream.partition.held_index import Held
from coca_stream.partition.texts import SALT, columns, end_to_end, packed
from coca_stream.wire.batch import Texts
from coca_stream.wire.checkpoint import HeldPage

_STORED = ("number", "stream", "center", "weight", "distance", "fingerprint", "due")
_SPARE = 1 << 16  # places; it spares a small store frequent compaction
_SPARE_BYTES = 32 * _SPARE


class HeldPoints:
    """Its memory follows what it holds now. Kernels work on `index`, which is valid until the next `reserve`.

    The arrays are resized in place, as a copy would double the peak. So no view of them may outlive a call.
    """

    def __init__(self) -> None:
        self.index: Held = held_index.empty()
        self._counts = self.index.counts[0]
        self._left: list[Ints] = []

    def __len__(self) -> int:
        return int(self._counts["held"])

    @property
    def id_bytes(self) -> int:
        return int(self._counts["bytes"])

    @property
    def next_number(self) -> int:
        return int(self._counts["next_number"])

    def reserve(self, points: int, id_bytes: int) -> None:
        """Make room for that many more, or give back what is no longer needed."""
        index, used = self.index, int(self._counts["used"])
        places, size = _roomy(len(self) + 1 + points, _SPARE), _roomy(self.id_bytes + id_bytes, _SPARE_BYTES)
        if (
            used + points <= len(index.entries) <= 2 * places
            and index.entries["end"][used - 1] + id_bytes <= len(index.text) <= 2 * size
        ):
            return
        held_index.compact(index)
        self._resize(places, size)
        held_index.relink(self.index)

    def reserve_streams(self, streams: int) -> None:
        if streams > len(self.index.tails):
            self.index.tails.resize(2 * streams, refcheck=False)

    def ids(self, places: Ints) -> Texts:
        """Also of points that have left since the last `reserve`; empty for place 0. It is a view."""
        ends = self.index.entries["end"]
        return Texts(self.index.text, ends[np.maximum(places - 1, 0)], ends[places])

    def note_left(self, places: Ints) -> None:
        self._left.append(self.index.entries["number"][places])

    def take_left(self) -> Ints:
        """The numbers of the points that have left since the last call."""
        left, self._left = self._left, []
        return np.concatenate([np.zeros(0, np.int64), *left])

    def places(self, first: int, end: int, most: int | None = None) -> Ints:
        """Those of the held points that are numbered from `first` up to `end`, or of the first `most`."""
        entries = self.index.entries[: self._counts["used"]]
        # numpy's own search would copy the column.
        start, stop = (bisect.bisect_left(entries["number"], number, 1) for number in (first, end))
        found, count = [np.zeros(0, np.int64)], 0
        while start < stop and (most is None or count < most):
            last = min(stop, start + (most or stop))
            found.append(np.flatnonzero(entries["weight"][start:last]) + start)
            start, count = last, count + len(found[-1])
        return np.concatenate(found)[:most]

    def page(self, places: Ints, left: Ints) -> HeldPage:
        entries = self.index.entries.take(places)
        lengths, ids = packed(self.ids(places))
        return HeldPage(**{name: entries[name] for name in _STORED}, lengths=lengths, ids=ids, left=left)

    def restore(self, pages: Sequence[HeldPage], next_number: int, streams: int) -> None:
        """Take pages that have each held point once, and no other."""
        self._counts["next_number"] = next_number
        self.reserve_streams(streams)
        if not pages:
            return
        numbers = np.concatenate([page.number for page in pages])
        numbers.sort()
        used, size = len(numbers) + 1, sum(len(page.ids) for page in pages)
        self._counts["used"], self._counts["held"], self._counts["bytes"] = used, used - 1, size
        self._resize(used + min(used, _SPARE), size + min(size, _SPARE_BYTES))
        entries = self.index.entries
        for page in pages:
            places = np.searchsorted(numbers, page.number) + 1
            for name in _STORED:
                entries[name][places] = getattr(page, name)
            entries["end"][places] = page.lengths
        entries["end"] = np.cumsum(entries["end"])
        for page in pages:
            places = np.searchsorted(numbers, page.number) + 1
            held_index.put_ids(self.index, places, *columns(end_to_end(page.ids, page.lengths)), SALT)
        held_index.relink(self.index)

    def _resize(self, places: int, size: int) -> None:
        """This empties the table and the queues."""
        self.index.entries.resize(places, refcheck=False)
        self.index.text.resize(size, refcheck=False)
        self.index.tails[:] = 0
        table, heap = np.zeros(1 << places.bit_length(), np.int32), np.empty(places, np.int32)
        self.index = self.index._replace(table=table, heap=heap)


def _roomy(needed: int, spare: int) -> int:
    return needed + max(needed // 4, min(needed, spare))
