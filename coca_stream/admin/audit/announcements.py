"""Reads the centers topic into the table, only as far as the assignments have come."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from coca_stream.admin.audit.cursors import hashes
from coca_stream.admin.audit.distances import exponent
from coca_stream.admin.audit.findings import Findings, Violation
from coca_stream.admin.audit.records import ANNOUNCEMENT, Rows, Slice, read_assignments, read_centers
from coca_stream.admin.audit.scope import NO_LIMIT, Scope
from coca_stream.admin.audit.table import CENTER, UNKNOWN, CenterTable
from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.clustering.state import Ints, runs_of
from coca_stream.partition.routing import first_center
from coca_stream.wire.batch import Doubles, Flags, Texts
from coca_stream.wire.events import EventDecoder


class Cut(NamedTuple):
    """Retention removed the first assignments. Centers below `before` are older than those that are left."""

    before: int = 0
    joined: Ints = np.zeros(0, np.int64)  # those of them that still take a point, or change


def find_cut(slices: Iterable[Slice], events: EventDecoder) -> Cut:
    """A pass of its own. Without it, every older center would have to be kept in case a point joins it."""
    before, joined = NO_LIMIT, set()
    for records in slices:
        rows = read_assignments(records, events)[0]
        if before == NO_LIMIT and rows["opened"].any():
            before = int(rows["center"][rows["opened"].argmax()])
        joined.update(np.unique(rows["center"][(rows["center"] < before) & ~rows["repeat"]]).tolist())
    return Cut(before, np.fromiter(joined, np.int64))


class Announcements:
    """After a `load`, `first` is the topic's lowest id, and `highest` the highest that was taken from it."""

    def __init__(
        self,
        slices: Iterable[Slice],
        scope: Scope,
        cut: Cut,
        events: EventDecoder,
        findings: Findings,
        closed: Ints | None = None,
    ) -> None:
        self._closed = np.zeros(0, np.int64) if closed is None else closed  # their names are free again
        self.first, self.highest = NO_LIMIT, -1
        self._scope, self._cut, self._events, self._findings = scope, cut, events, findings
        self._batches = map(self._sound, slices)
        self._waiting: Rows = np.zeros(0, ANNOUNCEMENT)
        self._coordinates: Doubles = np.zeros(0)
        self._highest_read = -1
        self._presets: dict[tuple[int, int], int] = {}
        named = scope.settings.named_streams if scope.settings else {}
        self._named = dict(zip(hashes(Texts.of(named)).tolist(), named.values(), strict=True))

    def load(self, table: CenterTable, through: int) -> None:
        """Add the centers up to and with this id."""
        while True:
            if count := int(np.count_nonzero(self._waiting["id"] <= through)):
                due, self._waiting = self._waiting[:count], self._waiting[count:]
                self.highest, old = int(due["id"][-1]), due["id"] < self._cut.before
                self._add(table, due[~old | np.isin(due["id"], self._cut.joined)] if old.any() else due)
            if len(self._waiting) or (batch := next(self._batches, None)) is None:
                return
            self._waiting, self._coordinates = batch

    def _sound(self, records: Slice) -> tuple[Rows, Doubles]:
        findings, scope = self._findings, self._scope
        rows, coordinates, faults = read_centers(records, self._events)
        findings.add_unreadable("centers", faults)
        ids, capacity = rows["id"], rows["capacity"]

        def flag(kind: Violation, found: Flags, fault: str) -> None:
            findings.flag(kind, found, lambda i: f"{_named(rows[i])} {fault}")

        flag(Violation.BAD_EVENT, ~rows["keyed"], "is not keyed by its id, so compaction may lose it")
        flag(Violation.BAD_EVENT, rows["partition"] != findings.partition, "names another partition")
        flag(Violation.BAD_EVENT, (capacity < 1) | (capacity > MAX_CAPACITY), "has an impossible capacity")
        flag(Violation.BAD_EVENT, ~rows["coherent"], "is neither a preset, nor added, nor a point's")
        stray = (ids < first_center(findings.partition)) | (ids >= scope.latest.next_center)
        flag(Violation.STRAY_CENTER, stray, "has an id that the checkpoint has not given out")
        highest = np.maximum.accumulate(np.append(self._highest_read, np.where(stray, -1, ids)))
        again = ~stray & (ids <= highest[:-1])
        flag(Violation.OPENED_TWICE, again, "follows a center with the same or a higher id")
        self._highest_read = int(highest[-1])

        kept = rows[~stray & ~again & (ids < scope.head.next_center)]
        self.first = int(kept["id"].min(initial=self.first))
        findings.checked["centers"] += len(kept)
        for preset in kept[kept["preset"] & (kept["id"] >= scope.head.model_first_center)]:
            name = preset["stream"], preset["name"]
            first, self._presets[name] = self._presets.get(name), preset["id"]
            if first is not None and first not in self._closed:
                findings.add(Violation.OPENED_TWICE, f"{_named(preset)} is the same preset as center {first}")
        return kept, coordinates

    def _add(self, table: CenterTable, events: Rows) -> None:
        rows, settings = np.zeros(len(events), CENTER), self._scope.settings
        for field in ("id", "stream", "opener", "name", "added", "source", "dimensions"):
            rows[field] = events[field]
        rows["capacity"] = np.clip(events["capacity"], 0, MAX_CAPACITY)
        whole = rows["id"] >= self._cut.before
        rows["room"] = rows["claimed"] = np.where(whole, rows["capacity"], UNKNOWN)
        changes = self._scope.changes
        unseen = events["added"] & (self._scope.changing and (changes is None or changes.start > 0))
        rows["awaited"] = whole & ~events["preset"] & ~unseen
        rows["min_weight"], rows["exponent"], rows["reach"] = 1, 2, np.inf
        if settings:
            streams, index = np.unique(rows["stream"], return_inverse=True)
            own = [self._named.get(stream, settings.other_streams) for stream in streams.tolist()]
            rows["sure"] = rows["id"] >= self._scope.head.model_first_center
            rows["min_weight"] = np.where(rows["sure"], np.take([each.min_weight for each in own], index), 1)
            rows["exponent"] = np.take(list(map(exponent, own)), index)
            rows["reach"] = np.take([each.max_distance or np.inf for each in own], index)
            rows["hold"] = np.take([each.hold_ms if each.releases else -1 for each in own], index)
        table.add(rows, self._coordinates[runs_of(events["start"], events["dimensions"])])


def _named(row: Rows) -> str:
    return f"center {row['id']}, at offset {row['offset']} of the centers topic,"
