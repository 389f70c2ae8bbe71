"""The ids of a partition's latest new points, each with its first answer."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Floats, Ints, Slots
from coca_stream.partition import id_index
from coca_stream.partition.id_index import ENTRY, NOT_FOUND, Flags, Hashes, Index, Keys
from coca_stream.partition.texts import SALT, columns, end_to_end, frozen
from coca_stream.wire.batch import PointBatch, Texts
from coca_stream.wire.checkpoint import IdPage

LONGEST_KEPT = 64  # bytes; a longer id is known by its digest, which bounds the memory
_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


class RememberedIds:
    """Holds exactly the ids numbered from `oldest` up to `next`, at most `window` of them.

    A batch goes through `keys` once. Then each `admit` is followed by one `settle`, until all rows are done.
    """

    def __init__(self, window: int) -> None:
        self.window = window
        self.oldest = self.next = 0
        self._index = Index(np.full(2, NOT_FOUND, np.int64), np.zeros(1, ENTRY), np.zeros(0, np.uint8), -1)

    def keys(self, streams: Slots, ids: Texts) -> Keys:
        """Prepare a batch for `admit`, and make room for it."""
        keys = Keys(streams, *columns(_shortened(ids, streams)), np.zeros(len(streams), np.uint32))
        id_index.hash_keys(keys, SALT)
        self._reserve(len(streams), int((keys.ends - keys.starts).sum()))
        return keys

    def unhashed_keys(self, streams: Slots, ids: Texts) -> Keys:
        """The same for a kernel that hashes each row, works on `index`, and moves `oldest` and `next`."""
        short = _shortened(ids, np.zeros_like(streams))  # a row's stream may yet begin
        self._reserve(len(streams), int((short.ends - short.starts).sum()))
        return Keys(streams, *columns(short), np.zeros(len(streams), np.uint32))

    @property
    def index(self) -> Index:
        return self._index

    def admit(self, keys: Keys, usable: Flags, limited: Flags, first: int, found: Ints) -> int:
        """Fill `found` from row `first` on, as `id_index.admit` does. Returns the row at which it stopped."""
        if not self.window:
            found[first:] = np.where(usable[first:] & (keys.streams[first:] >= 0), id_index.NEW, NOT_FOUND)
            return len(found)
        index = self._index
        return id_index.admit(
            index, self.oldest, self.next, self.window, keys, usable, limited, first, found
        )[0]

    def settle(self, keys: Keys, rows: Ints, center: Ints, distance: Floats, prints: Hashes) -> None:
        """Record the answers for the `rows` that were just admitted, and forget those that got no center."""
        if not self.window:
            return
        if not (accepted := center >= 0).all():
            id_index.take_back(self._index, self.next, self.next + len(rows))
            id_index.append(self._index, self.next, keys, rows[accepted])
            center, distance, prints = center[accepted], distance[accepted], prints[accepted]
        self._answer(center, distance, prints)

    def answers(self, numbers: Ints) -> NDArray[Any]:
        """The `center`, `distance` and `fingerprint` of ids that the last `admit` found."""
        return self._index.entries[numbers - self._index.base]

    def page(self, first: int, end: int) -> IdPage:
        entries = self._index.entries[first - self._index.base : end - self._index.base]
        ends = self._index.entries["end"][first - self._index.base - 1 : end - self._index.base]
        ids = self._index.text[ends[0] : ends[-1]]
        lengths = ends[1:] - ends[:-1]
        return IdPage(
            entries["stream"], entries["center"], entries["distance"], entries["fingerprint"], lengths, ids
        )

    def restore(self, first: int, pages: Iterable[IdPage], oldest: int) -> None:
        """Take pages whose ids are numbered from `first` on. Those before `oldest` had been forgotten."""
        self.oldest = self.next = first
        self._index = self._index._replace(base=first - 1)
        for page in pages:
            keys = self.keys(page.stream.copy(), end_to_end(page.ids, page.lengths))
            id_index.append(self._index, self.next, keys, np.arange(len(page)))
            self._answer(page.center, page.distance, page.fingerprint)
        self.oldest = max(self.oldest, oldest)

    def _answer(self, center: Ints, distance: Floats, prints: Hashes) -> None:
        at = self.next - self._index.base
        entries = self._index.entries[at : at + len(center)]
        entries["center"], entries["distance"], entries["fingerprint"] = center, distance, prints
        self.next += len(center)
        self.oldest = max(self.oldest, self.next - self.window)

    def _reserve(self, rows: int, size: int) -> None:
        """Drop what is forgotten once the arrays are full, and grow them if that leaves too little."""
        table, entries, text, base = self._index
        used = int(entries["end"][self.next - base - 1])
        if self.next - base + rows <= len(entries) and used + size <= len(text):
            return
        kept = entries[self.oldest - base - 1 : self.next - base]
        start = int(kept["end"][0])
        needed = len(kept) + rows
        growth = min(max(1.25 * (self.window + rows) / needed, 1.25), 6.0)  # untouched memory costs nothing
        entries = _moved(kept, entries, rows, growth)
        text = _moved(text[start:used], text, size, growth)
        entries["end"][: len(kept)] -= start
        buckets = 2 << min(len(entries), max(self.window, rows)).bit_length()
        grown = buckets > len(table)
        self._index = Index(
            np.full(buckets, NOT_FOUND, np.int64) if grown else table, entries, text, self.oldest - 1
        )
        if grown:
            id_index.relink(self._index, self.oldest, self.next)


def fingerprints(batch: PointBatch, weighed: bool = False) -> Hashes:
    """Of each point's coordinates, and if `weighed` of a weight other than 1. They are stored."""
    prints = np.empty(len(batch.weights), np.uint32)
    id_index.fingerprint(frozen(batch.starts), frozen(batch.coordinates.view(np.uint64)), prints)
    if weighed:
        prints ^= ((batch.weights - 1).astype(np.uint64) * _SPREAD >> np.uint64(32)).astype(np.uint32)
    return prints


def _moved(kept: NDArray[Any], array: NDArray[Any], extra: int, growth: float) -> NDArray[Any]:
    """`kept`, a part of `array`, at the start of that or of a larger one, with room to spare."""
    needed = len(kept) + extra
    if needed * 1.125 > len(array):
        array = np.zeros(int(needed * growth), array.dtype)
    array[: len(kept)].view(np.uint8)[:] = kept.view(np.uint8)  # as bytes, this is one memmove
    return array


def _shortened(ids: Texts, streams: Slots) -> Texts:
    long = np.flatnonzero((ids.ends - ids.starts > LONGEST_KEPT) & (streams >= 0))
    if not len(long):
        return ids
    view = ids.data.data
    # No UTF-8 holds the byte FF, so a digest is never taken for an id that is kept whole.
    digests = b"".join(
        b"\xff" + hashlib.blake2b(view[start:end], digest_size=32).digest()
        for start, end in zip(ids.starts[long].tolist(), ids.ends[long].tolist(), strict=True)
    )
    starts, ends = ids.starts.copy(), ids.ends.copy()
    starts[long] = len(ids.data) + 33 * np.arange(len(long))
    ends[long] = starts[long] + 33
    return Texts(np.concatenate([ids.data, np.frombuffer(digests, np.uint8)]), starts, ends)
