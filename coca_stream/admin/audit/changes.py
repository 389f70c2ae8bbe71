"""The changes topic, handed out in the input's order and in step with the assignments."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from coca_stream.admin.audit.findings import Findings, Violation
from coca_stream.admin.audit.records import ASSIGNMENT, CHANGE, Rows, Slice, named, read_changes
from coca_stream.admin.audit.row_queue import RowQueue
from coca_stream.admin.audit.scope import NO_LIMIT, Scope
from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.clustering.state import KEPT, Ints
from coca_stream.wire.batch import Flags
from coca_stream.wire.events import ChangeKind, EventDecoder, Relation

_EARLIER = -1  # the place of all events of an earlier input


def places_of(rows: Rows, origin: int) -> Ints:
    """Where assignments or changes stand in the one order of a partition's events."""
    relation = rows["relation"] if rows.dtype == CHANGE else Relation.OUTCOME
    return np.where(rows["offset"] < origin, _EARLIER, len(Relation) * rows["source"] + relation)


def leaves(rows: Rows) -> Flags:
    """In which changes a point leaves."""
    return np.isin(rows["kind"], (ChangeKind.RELEASED, ChangeKind.EXPIRED))


class Changes:
    """Those of an earlier input come first. `first_source` is known once one that is not has been read."""

    def __init__(
        self, slices: Iterable[Slice], scope: Scope, events: EventDecoder, findings: Findings
    ) -> None:
        self.first_source = NO_LIMIT
        self._scope, self._events, self._findings = scope, events, findings
        self._highest = -1
        self._next = 0 if scope.changes is not None and scope.changes.start == 0 else None  # in the sequence
        self._queue = RowQueue(map(self._sound, slices), CHANGE)

    def through(self, source: int) -> Iterator[Rows]:
        """The next changes, up to and with those of this input offset."""
        return self._queue.through(source, self._scope.head.changes_origin)

    def close(self) -> None:
        counted = self._scope.head.next_change
        if self._scope.models and self._next not in (None, counted):
            example = f"the checkpoint has counted {counted} changes, and the topic {self._next}"
            self._findings.add(Violation.WRONG_SEQUENCE, example)

    def _sound(self, records: Slice) -> Rows:
        findings, head, latest = self._findings, self._scope.head, self._scope.latest
        rows, faults = read_changes(records, self._events)
        findings.add_unreadable("changes", faults)
        rows = self._well_formed(rows)
        source, current = rows["source"], rows["offset"] >= head.changes_origin
        # A record's expiries may take several transactions, and it is undecided until the last.
        before = rows["relation"] == Relation.BEFORE
        stray = current & ((source < 0) | (source >= latest.next_offset + before))
        findings.flag(Violation.STRAY_OUTCOME, stray, lambda i: f"{named(rows[i])} is beyond the checkpoint")
        later = current & (source >= head.next_offset + (before & (rows["sequence"] < head.next_change)))
        rows = rows[~stray & ~later]
        self._check_sequence(rows)

        places = places_of(rows, head.changes_origin)
        highest = np.maximum.accumulate(np.append(self._highest, places))
        again = (places != _EARLIER) & (places < highest[:-1] + (rows["relation"] == Relation.OUTCOME))
        findings.flag(
            Violation.SECOND_OUTCOME,
            again,
            lambda i: f"{named(rows[i])} follows one of {highest[i] // len(Relation)}",
        )
        self._highest = int(highest[-1])
        self.first_source = int(rows["source"].min(where=places != _EARLIER, initial=self.first_source))
        kept: Rows = rows[~again]
        findings.checked["changes"] += len(kept)
        return kept

    def _well_formed(self, rows: Rows) -> Rows:
        kind, relation, weight, capacity = (rows[name] for name in ("kind", "relation", "weight", "capacity"))
        outcome = relation == Relation.OUTCOME
        misplaced = np.select(
            [kind == ChangeKind.EXPIRED, kind == ChangeKind.CLOSED, kind == ChangeKind.RETIRED],
            [relation != Relation.BEFORE, outcome, np.zeros_like(outcome)],
            ~outcome,
        )
        faults = {
            "is of no known kind": kind < 0,
            "has a relation that its kind cannot have": misplaced
            | (relation < 0)
            | (relation > max(Relation)),
            "names another partition": rows["partition"] != self._findings.partition,
            "is not keyed by its center's id": ~rows["keyed"],
            "has an impossible capacity": (capacity < 1) | (capacity > MAX_CAPACITY),
            "has a point or a weight that its kind cannot have": np.where(
                leaves(rows), (rows["id"] == 0) | (weight < 1), (rows["id"] != 0) | (weight != 0)
            ),
        }
        sound = np.ones(len(rows), np.bool_)
        for fault, found in faults.items():
            self._findings.flag(Violation.BAD_EVENT, found & sound, lambda i: f"{named(rows[i])} {fault}")  # noqa: B023
            sound &= ~found
        kept: Rows = rows[sound]
        return kept

    def _check_sequence(self, rows: Rows) -> None:
        if not len(rows):
            return
        found = rows["sequence"]
        expected = np.roll(found, 1) + 1
        expected[0] = found[0] if self._next is None else self._next
        self._findings.flag(
            Violation.WRONG_SEQUENCE,
            found != expected,
            lambda i: f"{named(rows[i])} has the sequence {found[i]}, where {expected[i]} was next",
        )
        self._next = min(int(found[-1]) + 1, NO_LIMIT)


def in_step(
    assignments: Iterator[Rows], changes: Iterator[Rows], scope: Scope
) -> Iterator[tuple[Rows, Rows]]:
    """Some of each at a time, such that no later pair has an event that belongs before one of these."""
    origins = scope.head.assignments_origin, scope.head.changes_origin
    waiting: list[Rows] = [np.zeros(0, ASSIGNMENT), np.zeros(0, CHANGE)]
    while True:
        waiting = [
            rows if len(rows) else next(more, rows)
            for rows, more in zip(waiting, (assignments, changes), strict=True)
        ]
        places = list(map(places_of, waiting, origins))
        if not (ends := [each[-1] for each in places if len(each)]):
            return
        some, others = (int(np.searchsorted(each, min(ends), side="right")) for each in places)
        yield waiting[0][:some], waiting[1][:others]
        waiting = [waiting[0][some:], waiting[1][others:]]


class Fates(NamedTuple):
    """What becomes of centers, as sorted ids. It tells which points and full centers need not be kept."""

    needed: Ints  # a change or the checkpoint names it
    holding: Ints  # a point leaves it, or is held there at the checkpoint
    pure: Ints  # none of its points stays for good
    closed: Ints


def find_fates(slices: Iterable[Slice], scope: Scope, events: EventDecoder) -> Fates:
    """A pass of its own, as no assignment says whether its point can leave."""
    none = np.zeros(0, np.int64)
    needed, holding, closed, pure = [none], [none], [none], none
    for rows in Changes(slices, scope, events, Findings(scope.head.partition)).through(NO_LIMIT):
        center = rows["center"]
        _gather(needed, center)
        _gather(holding, center[leaves(rows)])
        _gather(closed, center[rows["kind"] == ChangeKind.CLOSED])
    for page in scope.held:
        _gather(holding, page.center)
    if scope.models:
        saved = scope.models.state.centers
        needed.append(saved.center)
        if saved.life is not None:
            pure = saved.center[(saved.life["flags"] & KEPT != 0) & (saved.life["staying"] == 0)]
    return Fates(*(np.unique(np.concatenate(each)) for each in (needed, holding, [pure, *closed], closed)))


def among(ids: Ints, ordered: Ints) -> Flags:
    found: Flags = np.searchsorted(ordered, ids) < np.searchsorted(ordered, ids, side="right")
    return found


def _gather(parts: list[Ints], ids: Ints) -> None:
    """Merging parts of like size keeps them few, and each id in few of them."""
    parts.append(np.unique(ids))
    while len(parts) > 1 and len(parts[-2]) <= 2 * len(parts[-1]):
        parts.append(np.union1d(parts.pop(), parts.pop()))
