"""The two topics of outcomes, each handed out in the input's order, with what breaks that order reported."""

from collections.abc import Iterable, Iterator

import numpy as np

from coca_stream.admin.audit.findings import Findings, Gap, Violation
from coca_stream.admin.audit.records import ASSIGNMENT, Rows, Slice, named, read_assignments
from coca_stream.admin.audit.row_queue import RowQueue
from coca_stream.admin.audit.scope import NO_LIMIT, Scope
from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.errors import InputError
from coca_stream.wire.events import EventDecoder, Rejected


class Assignments:
    """Those of an earlier input come first. `first_source` is known once a `through` has ended."""

    def __init__(
        self, slices: Iterable[Slice], scope: Scope, events: EventDecoder, findings: Findings
    ) -> None:
        self.first_source = NO_LIMIT
        self._scope, self._events, self._findings = scope, events, findings
        self._highest = -1
        self._queue = RowQueue(map(self._sound, slices), ASSIGNMENT)

    def through(self, source: int) -> Iterator[Rows]:
        """The next assignments, up to and with that of this input offset."""
        return self._queue.through(source, self._scope.head.assignments_origin)

    def _sound(self, records: Slice) -> Rows:
        findings, head = self._findings, self._scope.head
        rows, faults = read_assignments(records, self._events)
        findings.add_unreadable("assignments", faults)
        source, current = rows["source"], rows["offset"] >= head.assignments_origin
        stray = current & ((source < 0) | (source >= self._scope.latest.next_offset))
        findings.flag(Violation.STRAY_OUTCOME, stray, lambda i: f"{named(rows[i])} is beyond the checkpoint")
        current &= ~stray
        highest = np.maximum.accumulate(np.append(self._highest, np.where(current, source, -1)))
        again = current & (source <= highest[:-1])
        findings.flag(
            Violation.SECOND_OUTCOME, again, lambda i: f"{named(rows[i])} follows that of {highest[i]}"
        )
        self._highest = int(highest[-1])
        self.first_source = int(source.min(where=current, initial=self.first_source))
        kept: Rows = rows[~(stray | again | (current & (source >= head.next_offset)))]
        self._check_form(kept)
        findings.checked["assignments"] += len(kept)
        return kept

    def _check_form(self, rows: Rows) -> None:
        weight, repeat = rows["weight"], rows["repeat"]
        faults = {
            "names another partition": rows["partition"] != self._findings.partition,
            "is not keyed by its point's id": ~rows["keyed"],
            "has an impossible weight": ~repeat & ((weight < 1) | (weight > MAX_CAPACITY)),
        }
        for fault, found in faults.items():
            self._findings.flag(Violation.BAD_EVENT, found, lambda i: f"{named(rows[i])} {fault}")  # noqa: B023


class Rejections:
    """Those of an earlier input are counted and passed over."""

    def __init__(
        self, slices: Iterable[Slice], scope: Scope, events: EventDecoder, findings: Findings
    ) -> None:
        self._events = self._sound(_rejections(slices, events, findings), scope, findings)
        self._waiting = next(self._events, None)
        self.first_source = self._waiting[1].source_offset if self._waiting else NO_LIMIT

    def through(self, source: int) -> Iterator[tuple[str, Rejected]]:
        """The next rejections, each with words by which to find it."""
        while self._waiting and self._waiting[1].source_offset <= source:
            yield self._waiting
            self._waiting = next(self._events, None)

    @staticmethod
    def _sound(
        events: Iterable[tuple[int, bytes | None, Rejected]], scope: Scope, findings: Findings
    ) -> Iterator[tuple[str, Rejected]]:
        highest = -1
        for offset, key, event in events:
            source = event.source_offset
            name = f"the rejection at offset {offset} (input offset {source})"
            if event.source_partition != findings.partition or key != event.key:
                findings.add(Violation.BAD_EVENT, f"{name} has the wrong partition or key")
            if offset < scope.head.rejected_origin:
                findings.checked["rejections"] += 1
                findings.skip(Gap.INPUT_REPLACED, 1)
            elif not 0 <= source < scope.latest.next_offset:
                findings.add(Violation.STRAY_OUTCOME, f"{name} is beyond the checkpoint")
            elif source <= highest:
                findings.add(Violation.SECOND_OUTCOME, f"{name} follows that of {highest}")
            elif (highest := source) < scope.head.next_offset:
                findings.checked["rejections"] += 1
                yield name, event


def _rejections(
    slices: Iterable[Slice], events: EventDecoder, findings: Findings
) -> Iterator[tuple[int, bytes | None, Rejected]]:
    """The offset, key and event of each record that is one."""
    for records in slices:
        for offset, key, value in zip(records.offsets.tolist(), records.keys, records.values, strict=True):
            try:
                event = events.rejected(value)
            except InputError as error:
                findings.add_unreadable("rejected", {offset: str(error)})
            else:
                yield offset, key, event
