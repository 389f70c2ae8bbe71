"""Audits one partition: its topics are read side by side, a slice of the input at a time. No I/O."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from coca_stream.admin.audit.announcements import Announcements, Cut, find_cut
from coca_stream.admin.audit.centers import CenterCheck
from coca_stream.admin.audit.changes import Changes, find_fates, in_step
from coca_stream.admin.audit.findings import Findings
from coca_stream.admin.audit.inputs import Inputs
from coca_stream.admin.audit.ledger import Ledger
from coca_stream.admin.audit.outcomes import Assignments, Rejections
from coca_stream.admin.audit.records import Slice, Sources
from coca_stream.admin.audit.repeats import RepeatCheck
from coca_stream.admin.audit.scope import NO_LIMIT, Scope
from coca_stream.wire.events import EventDecoder
from coca_stream.wire.points import PointDecoder

_REJECTIONS_AT_ONCE = 256  # each may quote 256 KB


def audit_partition(
    scope: Scope, sources: Sources, points: PointDecoder, events: EventDecoder, findings: Findings
) -> None:
    """`sources.points` gives the offsets in `scope.decided`, and each other source all that it holds."""
    findings.changing = scope.changing
    cut = find_cut(sources.assignments(), events) if scope.assignments.start else Cut()
    assignments = Assignments(sources.assignments(), scope, events, findings)
    rejections = Rejections(sources.rejected(), scope, events, findings)
    checks = (_Changing if scope.changing else _Settled)(assignments, cut, scope, sources, events, findings)

    for records, last in _with_last_offsets(sources.points()):
        inputs, due = Inputs(records, points, scope, findings), rejections.through(last)
        while some := list(islice(due, _REJECTIONS_AT_ONCE)):
            inputs.match_rejections(some)
        checks.take(records, inputs, last)
        removed = scope.rejected.start > scope.head.rejected_origin
        inputs.close(sure_from=max(checks.start(), rejections.first_source if removed else 0))
    checks.close()


class _Settled:
    """The checks where no point leaves and no center changes. They take many events at once."""

    def __init__(
        self,
        assignments: Assignments,
        cut: Cut,
        scope: Scope,
        sources: Sources,
        events: EventDecoder,
        findings: Findings,
    ) -> None:
        self._assignments, self._scope = assignments, scope
        announcements = Announcements(sources.centers(), scope, cut, events, findings)
        self._centers = CenterCheck(announcements, cut, scope, findings)
        self._repeats = RepeatCheck(scope, findings)

    def start(self) -> int:
        return _start_of(self._assignments, self._scope)

    def take(self, _: Slice, inputs: Inputs, last: int) -> None:
        for rows in self._assignments.through(last):
            self._centers.check(rows, inputs.match_assignments(rows))
            self._repeats.check(rows)

    def close(self) -> None:
        self._repeats.close()
        self._centers.close()


class _Changing:
    """The checks where there is a topic of changes."""

    def __init__(
        self,
        assignments: Assignments,
        cut: Cut,
        scope: Scope,
        sources: Sources,
        events: EventDecoder,
        findings: Findings,
    ) -> None:
        self._assignments, self._scope = assignments, scope
        fates = find_fates(sources.changes(), scope, events)
        cut = Cut(cut.before, np.union1d(cut.joined, fates.needed[fates.needed < cut.before]))
        self._changes = Changes(sources.changes(), scope, events, findings)
        announcements = Announcements(sources.centers(), scope, cut, events, findings, fates.closed)
        self._ledger = Ledger(announcements, cut, fates, scope, findings)

    def start(self) -> int:
        held = self._scope.changes
        removed = held is None or held.start > self._scope.head.changes_origin
        first = min(self._changes.first_source + 1, NO_LIMIT)  # that record may have lost its first changes
        return max(_start_of(self._assignments, self._scope), first if removed else 0)

    def take(self, records: Slice, inputs: Inputs, last: int) -> None:
        self._ledger.clock.advance(records)
        for rows, changes in in_step(
            self._assignments.through(last), self._changes.through(last), self._scope
        ):
            self._ledger.take(rows, changes, inputs, self.start())

    def close(self) -> None:
        self._changes.close()
        self._ledger.close()


def _start_of(assignments: Assignments, scope: Scope) -> int:
    """The input offset from which retention has removed none of them."""
    return assignments.first_source if scope.assignments.start > scope.head.assignments_origin else 0


def _with_last_offsets(slices: Iterable[Slice]) -> Iterator[tuple[Slice, int]]:
    """An empty slice comes last, for the outcomes that are left."""
    for records in slices:
        if len(records.offsets):
            yield records, int(records.offsets[-1])
    yield Slice(np.zeros(0, np.int64), [], []), NO_LIMIT
