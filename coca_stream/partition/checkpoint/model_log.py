"""The models' part of a checkpoint: a log of segments, each holding what changed in one batch.

A record for each center or stream would cost a `produce` for nearly every point. So changes are packed, and
the log is cleaned as a log-structured file system is: once it is twice the size of the live state, what still
lives in the oldest segments is written again, and they are tombstoned. The cleaning that a batch pays for is
in proportion to what it changed.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from coca_stream.clustering.state import LIFE, STREAM_LIFE, Ints, Slots
from coca_stream.partition.decider import Decider
from coca_stream.partition.texts import packed
from coca_stream.wire.checkpoint import Segment

Writes = dict[bytes, bytes | None]  # None is a tombstone

SLACK_BYTES = 256 * 1024
_RECORD_BYTES = 1024  # what a record is taken to cost beyond its bytes, which bounds their number
_CENTER_BYTES = 30  # beside the coordinates
_STREAM_BYTES = 12  # beside the name and the words
_CLEANING_RATE = 3


@dataclass(frozen=True)
class _Stored:
    number: int
    keys: list[bytes]
    size: int
    streams: Slots
    centers: Ints


class ModelLog:
    """Knows which segments are in the topic, from `first` up to `next`."""

    def __init__(self, first: int) -> None:
        self.next = first
        self.extended = False  # whether the checkpoint has format 2, with lives and names
        self._stored: deque[_Stored] = deque()
        self._size = 0
        self._limit = SLACK_BYTES
        self._newest = np.zeros(0, np.int64)  # for each stream, the segment with its current row
        self._row_bytes = np.zeros(0, np.int64)
        self._settings = ""
        self._settings_segment = -1

    @property
    def first(self) -> int:
        return self.next - len(self._stored)

    def note(self, segment: Segment, keys: list[bytes], size: int) -> None:
        """Count `segment` as the next one in the topic."""
        rows = segment.changes.streams
        if len(rows.stream) and (top := int(rows.stream.max())) >= len(self._newest):
            self._newest, self._row_bytes = (
                np.pad(column, (0, 2 * top + 1 - len(column))) for column in (self._newest, self._row_bytes)
            )
        self._newest[rows.stream] = self.next
        self._row_bytes[rows.stream] = (
            8 * (rows.starts[1:] - rows.starts[:-1]) + segment.name_lengths + _STREAM_BYTES
        )
        if segment.settings is not None:
            self._settings, self._settings_segment = segment.settings, self.next
        size += _RECORD_BYTES
        self._stored.append(
            _Stored(self.next, keys, size, rows.stream.copy(), segment.changes.centers.center.copy())
        )
        self._size += size
        self.next += 1

    def write(self, decider: Decider, settings: str) -> Writes:
        """The records for all that changed since the last call. `settings` are the decider's, as JSON."""
        before = self._size
        writes = self._append(decider, settings if settings != self._settings else None)
        if writes and self._size > self._limit:
            self._limit = 2 * self._live_bytes(decider) + SLACK_BYTES
            if self._size > self._limit - SLACK_BYTES // 2:
                writes |= self._clean(decider, _CLEANING_RATE * (self._size - before) + SLACK_BYTES // 2)
        return writes

    def _append(self, decider: Decider, settings: str | None) -> Writes:
        changes = decider.engine.take_changes()
        slots = changes.streams.stream
        if (
            settings is None and not len(slots) and not len(changes.centers.center)
        ):  # a load changes its stream
            return {}
        names = packed(decider.streams.texts(slots))
        named = decider.names.of(changes.centers.center) if self.extended else {}
        segment = Segment(settings, decider.streams.dimensions[slots], *names, changes, named)
        records = segment.pack(self.next)
        self.note(segment, list(records), sum(map(len, records.values())))
        return dict(records)

    def _clean(self, decider: Decider, allowance: int) -> Writes:
        """Retire the oldest segments: at least one, and more while they fit in `allowance` bytes."""
        retired: list[_Stored] = []
        while len(self._stored) > 1 and (not retired or self._stored[0].size <= allowance):
            retired.append(self._stored.popleft())
            allowance -= retired[-1].size
            self._size -= retired[-1].size
        if not retired:
            return {}
        streams = [old.streams[self._newest[old.streams] == old.number] for old in retired]
        decider.engine.touch(np.concatenate(streams), np.concatenate([old.centers for old in retired]))
        tombstones: Writes = {key: None for old in retired for key in old.keys}
        return tombstones | self._append(
            decider, self._settings if self._settings_segment < self.first else None
        )

    def _live_bytes(self, decider: Decider) -> int:
        totals, size = decider.engine.totals(), _CENTER_BYTES + 8 * decider.streams.dimensions
        if not self.extended:
            return int((totals.open_centers * size).sum() + self._row_bytes.sum()) + len(self._settings)
        centers = (totals.kept_centers * (size + LIFE.itemsize)).sum() + decider.names.size
        streams = self._row_bytes.sum() + len(size) * STREAM_LIFE.itemsize
        return int(centers + streams) + len(self._settings)
