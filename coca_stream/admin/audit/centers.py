"""Follows each center from its opening until it is full: its points, their distances, and its room."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.admin.audit.announcements import Announcements, Cut
from coca_stream.admin.audit.distances import agree, measure
from coca_stream.admin.audit.findings import Findings, Gap, Violation
from coca_stream.admin.audit.inputs import Places
from coca_stream.admin.audit.records import Rows, named
from coca_stream.admin.audit.scope import NO_LIMIT, Scope
from coca_stream.admin.audit.table import UNKNOWN, CenterTable
from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.clustering.state import Ints
from coca_stream.wire.batch import Flags

Centers = NDArray[Any]  # of CENTER, one for each assignment


class CenterCheck:
    def __init__(self, announcements: Announcements, cut: Cut, scope: Scope, findings: Findings) -> None:
        self._announcements, self._cut, self._scope, self._findings = announcements, cut, scope, findings
        self._table = CenterTable()
        self._missing: set[int] = set()  # reported as never announced, so their later points say nothing new
        self._last_opened = -1

    def check(self, rows: Rows, points: Places) -> None:
        """Take the next assignments."""
        center = rows["center"]
        self._announcements.load(
            self._table, int(center.max(where=center < self._scope.head.next_center, initial=-1))
        )
        slots = self._table.find(center)
        first_opening = self._check_openings(rows)
        self._check_absent(rows[slots < 0], first_opening[slots < 0])

        order = np.flatnonzero(slots >= 0)
        order = order[np.argsort(slots[order], kind="stable")]
        if len(order):
            rows, slots = rows[order], slots[order]
            centers, leads = self._table.rows[slots], np.diff(slots, prepend=-1) != 0
            self._check_members(rows, centers, leads, first_opening[order])
            self._check_distances(rows, centers, points.take(order), self._table.places(slots))
            self._check_reach(rows, centers)
            self._check_room(rows, centers, leads, slots)

    def close(self) -> None:
        """All assignments have been taken."""
        self._announcements.load(self._table, NO_LIMIT)
        centers, findings = self._table.rows, self._findings
        findings.flag(
            Violation.STRAY_CENTER,
            centers["awaited"],
            lambda i: f"no assignment or change opens center {centers['id'][i]}",
        )
        if not findings.violations:  # any of which may show here once more
            self._check_checkpoint()

    def _check_openings(self, rows: Rows) -> Flags:
        """Centers open in the order of their ids. Returns which rows open one for the first time."""
        opens = rows["opened"] & ~rows["repeat"] & (rows["center"] < self._scope.head.next_center)
        highest = np.maximum.accumulate(np.append(self._last_opened, np.where(opens, rows["center"], -1)))
        self._last_opened = int(highest[-1])
        again = opens & (rows["center"] <= highest[:-1])
        self._findings.flag(
            Violation.OPENED_TWICE,
            again,
            lambda i: f"{named(rows[i])} opens center {rows['center'][i]}, after center {highest[i]}",
        )
        first: Flags = opens & ~again
        return first

    def _check_absent(self, rows: Rows, first_opening: Flags) -> None:
        """A center that is not in the table is full, unless it was never announced."""
        findings, center, announced = self._findings, rows["center"], self._announcements
        removed = (center < announced.first) & (self._scope.centers.start > 0)
        findings.skip(Gap.CENTERS_REMOVED, removed)
        missing = ~removed & (first_opening | (center > announced.highest) | (center < announced.first))
        for row in rows[missing]:
            if (lacking := int(row["center"])) not in self._missing:
                self._missing.add(lacking)
                example = f"{named(row)} names center {lacking}, which the centers topic lacks"
                findings.add(Violation.MISSING_CENTER, example)
        full = ~removed & np.array([each not in self._missing for each in center.tolist()], np.bool_)
        findings.flag(
            Violation.OVER_CAPACITY,
            full & ~rows["repeat"],
            lambda i: f"{named(rows[i])} joins center {center[i]}, which is full or was never announced",
        )
        findings.flag(
            Violation.WRONG_REMAINING,
            full & rows["repeat"] & (rows["remaining"] != 0) & (center >= self._cut.before),
            lambda i: (
                f"{named(rows[i])} has remaining {rows['remaining'][i]}, but center {center[i]} is full"
            ),
        )

    def _check_members(self, rows: Rows, centers: Centers, leads: Flags, first_opening: Flags) -> None:
        awaited = leads & centers["awaited"] & ~centers["added"]
        self._findings.flag(
            Violation.MISSING_CENTER,
            awaited & ~first_opening,
            lambda i: f"{named(rows[i])} joins center {centers['id'][i]}, which no assignment has opened",
        )
        other = (
            ~centers["awaited"] | (rows["id"] != centers["opener"]) | (rows["source"] != centers["source"])
        )
        self._findings.flag(
            Violation.CENTER_MISMATCH,
            (rows["stream"] != centers["stream"]) | (first_opening & other),
            lambda i: (
                f"the event of center {centers['id'][i]} has another stream or point than {named(rows[i])}"
            ),
        )

    def _check_distances(self, rows: Rows, centers: Centers, points: Places, places: Places) -> None:
        known = (points.dimensions > 0) & ~rows["repeat"]
        measured = measure(points, places, centers["exponent"])
        # A center lies at its opening point, in any metric.
        moved = known & rows["opened"] & (measured != 0)
        self._findings.flag(
            Violation.CENTER_MISMATCH,
            moved,
            lambda i: (
                f"center {centers['id'][i]} does not lie at the point of {named(rows[i])}, which opens it"
            ),
        )
        wrong = known & ~moved & ~agree(rows["distance"], measured, centers["exponent"])
        sure = centers["sure"] | rows["opened"]
        self._findings.skip(Gap.OLD_SETTINGS, wrong & ~sure)
        self._findings.flag(
            Violation.WRONG_DISTANCE,
            wrong & sure,
            lambda i: f"{named(rows[i])} has distance {rows['distance'][i]}, but it is {measured[i]}",
        )

    def _check_reach(self, rows: Rows, centers: Centers) -> None:
        if not (far := (rows["distance"] > centers["reach"]) & ~rows["repeat"]).any():
            return
        sure = (rows["source"] >= self._scope.since) & (rows["offset"] >= self._scope.head.assignments_origin)
        self._findings.skip(Gap.OLD_LIMITS, far & ~sure)
        self._findings.flag(
            Violation.TOO_FAR,
            far & sure,
            lambda i: f"{named(rows[i])} has distance {rows['distance'][i]}, above {centers['reach'][i]}",
        )

    def _check_room(self, rows: Rows, centers: Centers, leads: Flags, slots: Ints) -> None:
        """`rows` are grouped by center, and `leads` marks the first of each group."""
        weight = np.where(rows["repeat"], 0, np.clip(rows["weight"], 0, MAX_CAPACITY))
        claimed, lead = rows["remaining"], np.maximum.accumulate(np.where(leads, np.arange(len(rows)), 0))
        cut = centers["room"] == UNKNOWN
        self._findings.skip(Gap.LOADS_REMOVED, cut & leads)
        before = np.where(cut, np.minimum(claimed + weight, centers["capacity"]), centers["room"])
        taken = np.cumsum(weight)
        room = before[lead] - (taken - (taken - weight)[lead])
        over = (room < 0) & (weight > 0)
        self._findings.flag(
            Violation.OVER_CAPACITY,
            over,
            lambda i: (
                f"{named(rows[i])} brings center {centers['id'][i]} to {centers['capacity'][i] - room[i]} "
                f"of {centers['capacity'][i]}"
            ),
        )

        def shown(left: Ints) -> Ints:
            return np.where(left >= centers["min_weight"], left, 0)

        # One that follows from the claim before it is no new fault.
        follows = shown(
            np.where(leads, np.where(cut, before, centers["claimed"]), np.roll(claimed, 1)) - weight
        )
        wrong = (claimed != shown(room)) & (claimed != follows) & (centers["sure"] | (claimed != 0))
        self._findings.flag(
            Violation.WRONG_REMAINING,
            wrong & ~over,
            lambda i: (
                f"{named(rows[i])} has remaining {claimed[i]}, but the center has {shown(room)[i]} left"
            ),
        )
        last, table = np.roll(leads, -1), self._table.rows
        table["room"][slots[last]], table["claimed"][slots[last]] = room[last], claimed[last]
        table["gone"][slots[last]] = ((room <= 0) | ((claimed == 0) & ~wrong))[last]
        table["awaited"][slots[last]] = False

    def _check_checkpoint(self) -> None:
        """The service goes on from the checkpoint, so its rooms must be those that the events leave."""
        if self._scope.models is None:
            return
        saved = self._scope.models.state.centers
        slots = self._table.find(saved.center)
        room = np.append(self._table.rows["claimed"], 0)[slots]
        followed = saved.center >= max(
            self._cut.before, self._announcements.first * (self._scope.centers.start > 0)
        )
        self._findings.flag(
            Violation.BAD_CHECKPOINT,
            (room != saved.remaining) & (room != UNKNOWN) & (followed | (slots >= 0)),
            lambda i: (
                f"the checkpoint gives center {saved.center[i]} a room of {saved.remaining[i]}, "
                f"and the events {room[i]}"
            ),
        )
