"""Matches outcomes with the input records that they answer."""

from typing import NamedTuple

import numpy as np

from coca_stream.admin.audit.cursors import Hashes, hashes
from coca_stream.admin.audit.findings import Findings, Gap, Violation
from coca_stream.admin.audit.records import Rows, Slice, named
from coca_stream.admin.audit.scope import Scope
from coca_stream.clustering.state import Ints
from coca_stream.wire.batch import Doubles, Flags, Texts
from coca_stream.wire.events import ChangeKind, Rejected, Relation
from coca_stream.wire.points import PointDecoder


class Places(NamedTuple):
    """Points in a flat array. One that is not known has no dimensions."""

    starts: Ints
    dimensions: Ints
    coordinates: Doubles

    def take(self, rows: Ints | Flags) -> "Places":
        return Places(self.starts[rows], self.dimensions[rows], self.coordinates)


class Inputs:
    """One slice of the input, which may be empty, and how many outcomes each of its records has met."""

    def __init__(self, records: Slice, decoder: PointDecoder, scope: Scope, findings: Findings) -> None:
        self._records, self._scope, self._findings = records, scope, findings
        self._points = decoder.decode(records.values, records.headers, keys=records.keys)
        self._follows_metric = decoder.follows_metric
        self._outcomes = np.zeros(len(records.offsets), np.int64)
        self.lacking = False  # whether an outcome has shown that a record is gone from among these
        findings.checked["records"] += len(records.offsets)

    def match_assignments(self, rows: Rows) -> Places:
        """Returns each assignment's point."""
        findings, points = self._findings, self._points
        current = rows["offset"] >= self._scope.head.assignments_origin
        findings.skip(Gap.INPUT_REPLACED, ~current)
        places = Places(np.zeros(len(rows), np.int64), np.zeros(len(rows), np.int64), points.coordinates)
        found = np.full(len(rows), -1)
        found[current] = self._find(rows["source"][current], "an assignment")
        matched = np.flatnonzero(found >= 0)
        self._excuse_unreadable(rows, found, matched[~points.valid[found[matched]]])
        matched = matched[points.valid[found[matched]]]
        mine, theirs = rows[matched], found[matched]
        wrong = (mine["id"] != hashes(points.ids.take(theirs))) | (
            mine["stream"] != hashes(points.streams.take(theirs))
        )
        wrong |= ~mine["repeat"] & (mine["weight"] != points.weights[theirs])
        findings.flag(
            Violation.INPUT_MISMATCH,
            wrong,
            lambda i: (
                f"{named(mine[i])} is not for the point {points.ids.text(theirs[i])[:80]!r} of the stream "
                f"{points.streams.text(theirs[i])[:80]!r} with weight {points.weights[theirs[i]]}"
            ),
        )
        places.starts[matched] = points.starts[theirs]
        places.dimensions[matched] = points.starts[theirs + 1] - points.starts[theirs]
        if self._follows_metric:  # earlier models may have had another, and so the other order of axes
            earlier = (rows["center"] < self._scope.head.model_first_center) & (places.dimensions > 0)
            findings.skip(Gap.OLD_SETTINGS, earlier & ~rows["repeat"])
            places.dimensions[earlier] = 0
        return places

    def match_changes(self, rows: Rows) -> Hashes:
        """Returns for each the name by which its command chose the center, or 0."""
        points, names = self._points, np.zeros(len(rows), np.uint64)
        outcome, current = (
            rows["relation"] == Relation.OUTCOME,
            rows["offset"] >= self._scope.head.changes_origin,
        )
        self._findings.skip(Gap.INPUT_REPLACED, outcome & ~current)
        found = np.full(len(rows), -1)
        found[outcome & current] = self._find(rows["source"][outcome & current], "a change")
        matched = np.flatnonzero(found >= 0)
        readable = points.decoded[found[matched]] | np.isin(found[matched], list(points.commands))
        self._excuse_unreadable(rows, found, matched[~readable])
        matched = matched[readable]
        mine, theirs = rows[matched], found[matched]
        right = (mine["kind"] == ChangeKind.RELEASED) & points.decoded[theirs] & ~points.valid[theirs]
        right[right] = mine["id"][right] == hashes(points.ids.take(theirs[right]))
        for at in np.flatnonzero(mine["kind"] != ChangeKind.RELEASED).tolist():
            if command := points.commands.get(int(theirs[at])):
                kind = ChangeKind(mine["kind"][at]).name.lower()
                right[at] = (
                    kind.startswith(command.action)
                    and command.center_id in (None, mine["center"][at])
                    and command.capacity in (None, mine["capacity"][at])
                )
                names[matched[at]] = hashes(Texts.of([command.name or ""]))[0]
        right &= mine["stream"] == hashes(points.streams.take(theirs))
        self._findings.flag(
            Violation.INPUT_MISMATCH, ~right, lambda i: f"{named(mine[i])} is not what its record asks for"
        )
        return names

    def match_rejections(self, rejections: list[tuple[str, Rejected]]) -> None:
        sources = np.array([event.source_offset for _, event in rejections], np.int64)
        for (name, event), row in zip(rejections, self._find(sources, "a rejection").tolist(), strict=True):
            if row >= 0 and not quotes(event, self._records.keys[row], self._records.values[row]):
                self._findings.add(Violation.INPUT_MISMATCH, f"{name} quotes another key or value")

    def close(self, sure_from: int) -> None:
        """All outcomes have been matched. Retention may have removed those before the offset `sure_from`."""
        findings, offsets, none = self._findings, self._records.offsets, self._outcomes == 0
        findings.skip(Gap.OUTCOMES_REMOVED, none & (offsets < sure_from))
        findings.flag(
            Violation.MISSING_OUTCOME,
            none & (offsets >= sure_from),
            lambda i: f"input offset {offsets[i]} has no outcome",
        )
        findings.flag(
            Violation.SECOND_OUTCOME,
            self._outcomes > 1,
            lambda i: f"input offset {offsets[i]} has outcomes in two topics",
        )

    def _find(self, sources: Ints, what: str) -> Ints:
        """The row of each of these distinct offsets, or -1."""
        scope, offsets = self._scope, self._records.offsets
        rows = np.searchsorted(offsets, sources)
        absent = np.append(offsets, -1)[rows] != sources
        self._outcomes[rows[~absent]] += 1
        self.lacking |= bool((absent & (sources >= scope.decided.start)).any())
        removed = scope.input_compacted | (sources < scope.decided.start) | (sources >= scope.decided.stop)
        self._findings.skip(
            Gap.INPUT_REPLACED if scope.points is None else Gap.INPUT_REMOVED, absent & removed
        )
        self._findings.flag(
            Violation.STRAY_OUTCOME,
            absent & ~removed,
            lambda i: f"input offset {sources[i]} has {what}, but holds no committed record",
        )
        return np.where(absent, -1, rows)

    def _excuse_unreadable(self, rows: Rows, found: Ints, unreadable: Ints) -> None:
        """Under other format settings than ours, any bytes may be a point."""
        empty = np.array([not self._records.values[row] for row in found[unreadable].tolist()], np.bool_)
        self._findings.skip(Gap.INPUT_UNREADABLE, ~empty)
        self._findings.flag(
            Violation.INPUT_MISMATCH, empty, lambda i: f"{named(rows[unreadable[i]])} is for an empty record"
        )


def quotes(event: Rejected, key: bytes | None, value: bytes | None) -> bool:
    if not event.truncated:
        return (event.key, event.value) == (key, value)
    return (key or b"").startswith(event.key or b"") and (value or b"").startswith(event.value or b"")
