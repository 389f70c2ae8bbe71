"""Reads the centers topic into the table, only as far as the assignments have come."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from coca_stream.client.audit.distances import exponent
from coca_stream.client.audit.findings import Findings, Violation
from coca_stream.client.audit.outcomes import each_event
from coca_stream.client.audit.records import Slice, hashes, read_assignments
from coca_stream.client.audit.scope import NO_LIMIT, Scope
from coca_stream.client.audit.table import CENTER, UNKNOWN, CenterTable
from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.service.placement import first_center
from coca_stream.wire.batch import Texts
from coca_stream.wire.events import CenterOpened, EventDecoder

_CHUNK = 1024


class Cut(NamedTuple):
    """Retention removed the first assignments. Centers below `before` are older than those that are left."""

    before: int = 0
    joined: frozenset[int] = frozenset()  # those of them that still take a point


def find_cut(slices: Iterable[Slice], events: EventDecoder) -> Cut:
    """A pass of its own. Without it, every older center would have to be kept in case a point joins it."""
    before, joined = NO_LIMIT, set()
    for records in slices:
        rows = read_assignments(records, events)[0]
        if before == NO_LIMIT and rows["opened"].any():
            before = int(rows["center"][rows["opened"].argmax()])
        joined.update(np.unique(rows["center"][(rows["center"] < before) & ~rows["repeat"]]).tolist())
    return Cut(before, frozenset(joined))


class Announcements:
    """`first` is the lowest id in the topic, and `highest` the highest that has been taken from it."""

    def __init__(
        self, slices: Iterable[Slice], scope: Scope, cut: Cut, events: EventDecoder, findings: Findings
    ) -> None:
        self._scope, self._cut, self._findings = scope, cut, findings
        self._events = self._sound(each_event(slices, events.center, "centers", findings))
        self._waiting = next(self._events, None)
        self.first = self._waiting.center_id if self._waiting else NO_LIMIT
        self.highest = -1

    def load(self, table: CenterTable, through: int) -> None:
        """Add the centers up to and with this id."""
        chunk = []
        while (event := self._waiting) and event.center_id <= through:
            self.highest, self._waiting = event.center_id, next(self._events, None)
            if event.center_id >= self._cut.before or event.center_id in self._cut.joined:
                chunk.append(event)
            if len(chunk) == _CHUNK:
                self._add(table, chunk)
                chunk = []
        if chunk:
            self._add(table, chunk)

    def _sound(self, events: Iterable[tuple[int, bytes | None, CenterOpened]]) -> Iterator[CenterOpened]:
        findings, scope, highest = self._findings, self._scope, -1
        presets: dict[tuple[str, str], int] = {}  # a reset of the models opens them again
        for offset, key, event in events:
            center = event.center_id
            name = f"center {center}, at offset {offset} of the centers topic,"
            if fault := _fault_in(event, key, findings.partition):
                findings.add(Violation.BAD_EVENT, f"{name} {fault}")
            if not first_center(findings.partition) <= center < scope.latest.next_center:
                findings.add(
                    Violation.STRAY_CENTER, f"{name} has an id that the checkpoint has not given out"
                )
            elif center <= highest:
                findings.add(Violation.OPENED_TWICE, f"{name} follows center {highest}")
            elif (highest := center) < scope.head.next_center:
                findings.checked["centers"] += 1
                if event.name is not None and center >= scope.head.model_first_center:
                    first = presets.setdefault((event.stream, event.name), center)
                    if first != center:
                        findings.add(Violation.OPENED_TWICE, f"{name} is the same preset as center {first}")
                yield event

    def _add(self, table: CenterTable, events: list[CenterOpened]) -> None:
        rows, settings = np.zeros(len(events), CENTER), self._scope.settings
        rows["id"] = [event.center_id for event in events]
        rows["stream"] = hashes(Texts.of(event.stream for event in events))
        rows["opener"] = hashes(Texts.of(event.point_id or "" for event in events))
        rows["source"] = [event.source_offset or 0 for event in events]
        rows["capacity"] = [min(max(event.capacity, 0), MAX_CAPACITY) for event in events]
        rows["dimensions"] = [len(event.coordinates) for event in events]
        whole = rows["id"] >= self._cut.before
        rows["room"] = rows["claimed"] = np.where(whole, rows["capacity"], UNKNOWN)
        rows["awaited"] = whole & [event.reason != "preset" for event in events]
        rows["min_weight"], rows["exponent"] = 1, 2
        if settings:
            own = [settings.for_stream(event.stream) for event in events]
            rows["sure"] = rows["id"] >= self._scope.head.model_first_center
            rows["min_weight"] = np.where(rows["sure"], [each.min_weight for each in own], 1)
            rows["exponent"] = list(map(exponent, own))
        table.add(rows, np.fromiter(chain.from_iterable(event.coordinates for event in events), np.float64))


def _fault_in(event: CenterOpened, key: bytes | None, partition: int) -> str | None:
    if key != b"%d" % event.center_id:
        return "is not keyed by its id, so compaction may lose it"
    if event.source_partition != partition:
        return "names another partition"
    if not 1 <= event.capacity <= MAX_CAPACITY:
        return "has an impossible capacity"
    preset = event.reason == "preset"
    if (event.name is not None, event.point_id is None, event.source_offset is None) != (preset,) * 3:
        return "is neither a preset nor a point's"
    return None
