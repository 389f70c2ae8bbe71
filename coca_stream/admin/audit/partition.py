"""Audits one partition: its four topics are read side by side, a slice of the input at a time. No I/O."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from coca_stream.admin.audit.announcements import Announcements, Cut, find_cut
from coca_stream.admin.audit.centers import CenterCheck
from coca_stream.admin.audit.findings import Findings
from coca_stream.admin.audit.inputs import Inputs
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
    head = scope.head
    cut = find_cut(sources.assignments(), events) if scope.assignments.start else Cut()
    assignments = Assignments(sources.assignments(), scope, events, findings)
    rejections = Rejections(sources.rejected(), scope, events, findings)
    centers = CenterCheck(
        Announcements(sources.centers(), scope, cut, events, findings), cut, scope, findings
    )
    repeats = RepeatCheck(scope, findings)

    for records, last in _with_last_offsets(sources.points()):
        inputs = Inputs(records, points, scope, findings)
        for rows in assignments.through(last):
            centers.check(rows, inputs.match_assignments(rows))
            repeats.check(rows)
        due = rejections.through(last)
        while some := list(islice(due, _REJECTIONS_AT_ONCE)):
            inputs.match_rejections(some)
        inputs.close(
            sure_from=max(
                assignments.first_source if scope.assignments.start > head.assignments_origin else 0,
                rejections.first_source if scope.rejected.start > head.rejected_origin else 0,
            )
        )
    repeats.close()
    centers.close()


def _with_last_offsets(slices: Iterable[Slice]) -> Iterator[tuple[Slice, int]]:
    """An empty slice comes last, for the outcomes that are left."""
    for records in slices:
        if len(records.offsets):
            yield records, int(records.offsets[-1])
    yield Slice(np.zeros(0, np.int64), [], []), NO_LIMIT
