"""Follows centers where points leave or commands come: one event at a time, as each may undo another."""

from typing import Any

import numpy as np

from coca_stream.admin.audit.accounts import CLOSED, OPEN, PAUSED, RETIRED, Account, Fault
from coca_stream.admin.audit.announcements import Announcements, Cut
from coca_stream.admin.audit.centers import CenterCheck, Centers
from coca_stream.admin.audit.changes import Fates, among, places_of
from coca_stream.admin.audit.cursors import Hashes
from coca_stream.admin.audit.findings import Findings, Gap, Violation
from coca_stream.admin.audit.holds import UNTIMED, Clock, Holds
from coca_stream.admin.audit.inputs import Inputs
from coca_stream.admin.audit.records import Rows, keys_of, named
from coca_stream.admin.audit.repeats import RepeatCheck
from coca_stream.admin.audit.scope import Scope
from coca_stream.clustering import state
from coca_stream.clustering.state import Ints
from coca_stream.wire.batch import Flags
from coca_stream.wire.events import ChangeKind, Relation

_EXPIRED, _OUTCOME = int(ChangeKind.EXPIRED), int(Relation.OUTCOME)


class Ledger(CenterCheck):
    """It takes over the rooms and the held points. The rest is checked as where nothing changes."""

    def __init__(
        self, announcements: Announcements, cut: Cut, fates: Fates, scope: Scope, findings: Findings
    ) -> None:
        super().__init__(announcements, cut, scope, findings)
        head, self._fates = scope.head, fates
        self._partial = scope.changes is None or any(
            (scope.assignments.start, scope.changes.start, head.assignments_origin, head.changes_origin)
        )
        self._accounts: dict[int, Account] = {}
        self._holds = Holds(exact=not (self._partial or scope.since or scope.decided.start))
        self._repeats = RepeatCheck(scope, findings, complete=not (self._partial or scope.centers.start))
        self.clock = Clock(scope.since)

    def take(self, rows: Rows, changes: Rows, inputs: Inputs, start: int) -> None:
        """The next events. Those before the input offset `start` may lack their counterparts."""
        head = self._scope.head
        center = changes["center"]
        self._announcements.load(self._table, int(center.max(where=center < head.next_center, initial=-1)))
        self.check(rows, inputs.match_assignments(rows))
        names = inputs.match_changes(changes)
        added = self._table.find(center[changes["kind"] == ChangeKind.ADDED])
        self._table.rows["awaited"][added[added >= 0]] = False
        followed = (rows["offset"] >= head.assignments_origin) & (rows["source"] >= start)
        changed = (changes["offset"] >= head.changes_origin) & (changes["source"] >= start)
        self._pass_over(rows[~followed], changes[~changed])
        rows, changes = rows[followed], self._check_subjects(changes[changed], names[changed])
        centers = np.union1d(rows["center"], changes["center"])
        opened = np.append(
            rows["center"][rows["opened"]], changes["center"][changes["kind"] == ChangeKind.ADDED]
        )
        self._open_accounts(centers, opened)
        self._holds.exact &= not inputs.lacking
        if len(others := rows[self._follow(rows, changes, timed=not inputs.lacking)]):
            self._repeats.check(others)
        self._drop(centers)

    def close(self) -> None:
        self._repeats.close(unseen=self._holds.doubtful)
        for point in self._holds.overdue(self.clock.now):
            example = f"a point in center {point.center} was due at {point.due}, and is still held"
            self._findings.add(Violation.MISSED_EXPIRY, example)
        for center, account in self._accounts.items():
            if account.state == RETIRED and account.room is not None and account.room == account.capacity:
                example = f"center {center} is retired and empty, but has not closed"
                self._findings.add(Violation.MISSING_OUTCOME, example)
        super().close()

    def _follow(self, rows: Rows, changes: Rows, *, timed: bool) -> Flags:
        """Returns which assignments are of points that are not held."""
        accounts, holds, since = self._accounts, self._holds, self._scope.since
        count, unheld = len(rows), np.zeros(len(rows), np.bool_)
        order = np.argsort(np.append(places_of(rows, 0), places_of(changes, 0)), kind="stable")
        joins = _tuples(rows, self.clock, "repeat", "opened", "distance")
        others = _tuples(changes, self.clock, "kind", "relation", "capacity")
        for row in order.tolist():
            fault: Fault
            if row < count:
                key, center, weight, remaining, source, _, clock, repeat, opened, distance = joins[row]
                if (account := accounts.get(center)) is None:  # which `_check_absent` has judged
                    unheld[row], holds.doubtful = repeat, holds.doubtful + 1
                    continue
                if not repeat:
                    fault = holds.join(key, center, weight, distance, account, source >= since, clock)
                    unheld[row], wrong = key not in holds.points, account.take(weight, remaining)
                elif key in holds.points:
                    fault = holds.repeat(key, center, distance, opened or weight != 0)
                    wrong = account.show(remaining)
                else:
                    unheld[row], fault, wrong = True, None, account.show(remaining)
            else:
                key, center, weight, remaining, source, before, clock, kind, relation, size = others[
                    row - count
                ]
                account, expired = accounts[center], kind == _EXPIRED
                fault = holds.leave(key, center, weight, account, expired, before, clock) if weight else None
                wrong = account.change(kind, relation == _OUTCOME, weight, size, remaining)
                # Only a record that moves the service's clock causes an expiry, so the two now agree.
                holds.exact |= expired and timed and clock != UNTIMED
            if fault or wrong:
                self._report(rows[row] if row < count else changes[row - count], fault, wrong)
        return unheld

    def _report(self, event: Rows, *faults: Fault) -> None:
        for kind, why in filter(None, faults):
            if isinstance(kind, Gap):
                self._findings.skip(kind, 1)
            else:
                self._findings.add(kind, f"{named(event)} names center {event['center']}, but {why}")

    def _pass_over(self, rows: Rows, changes: Rows) -> None:
        self._findings.skip(Gap.CHANGES_REMOVED, len(rows) + len(changes))
        if self._scope.changes is not None and not self._scope.changes.start:  # else a full one may empty
            full = rows["center"][rows["remaining"] == 0]
            self._forget(full[~among(full, self._fates.needed)])

    def _check_subjects(self, changes: Rows, names: Hashes) -> Rows:
        """Hold changes against their centers' events. Returns those whose center is known."""
        findings, slots = self._findings, self._table.find(changes["center"])
        removed = (changes["center"] < self._announcements.first) & (self._scope.centers.start > 0)
        findings.skip(Gap.CENTERS_REMOVED, (slots < 0) & removed)
        findings.flag(
            Violation.WRONG_CHANGE,
            (slots < 0) & ~removed,
            lambda i: f"{named(changes[i])} is for center {changes['center'][i]}, which is closed or unknown",
        )
        known: Rows = changes[slots >= 0]
        centers, names = self._table.rows[slots[slots >= 0]], names[slots >= 0]
        adds = known["kind"] == ChangeKind.ADDED
        findings.flag(
            Violation.CENTER_MISMATCH,
            (known["stream"] != centers["stream"]) | ((names != 0) & (names != centers["name"])),
            lambda i: f"center {centers['id'][i]} has another stream or name than {named(known[i])} is for",
        )
        findings.flag(
            Violation.OPENED_TWICE,
            adds & (~centers["added"] | (known["source"] != centers["source"])),
            lambda i: f"{named(known[i])} adds center {centers['id'][i]}, which another record opened",
        )
        return known

    def _open_accounts(self, centers: Ints, opened: Ints) -> None:
        """For those in the table that have none. Of those in `opened`, the first event is at hand."""
        new = np.array([each for each in centers.tolist() if each not in self._accounts], np.int64)
        slots, fates, since = self._table.find(new), self._fates, self._scope.since
        rows = self._table.rows[slots[slots >= 0]]
        ids, by_rule = rows["id"], rows["opener"] != 0
        whole, pure = np.isin(ids, opened) | (not self._partial), among(ids, fates.pure)
        self._findings.skip(Gap.LOADS_REMOVED, ~whole)
        confirmed = rows["added"] | (by_rule & pure) | (rows["source"] >= since)
        columns = (
            *(ids, rows["capacity"], whole, confirmed, by_rule, rows["sure"], rows["min_weight"]),
            *(np.where(rows["hold"] < 0, np.array(None), rows["hold"]), among(ids, fates.needed)),
            *(among(ids, fates.holding), pure),
        )
        for center, capacity, known, *rest in zip(*(each.tolist() for each in columns), strict=True):
            size = capacity if known else None
            self._accounts[center] = Account(size, size, OPEN if known else None, known, *rest)

    def _drop(self, centers: Ints) -> None:
        done = [
            center
            for center in centers.tolist()
            if (account := self._accounts.get(center))
            and (account.state == CLOSED or not (account.needed or account.room is None or account.shown))
        ]
        for center in done:
            del self._accounts[center]
        self._forget(np.array(done, np.int64))

    def _forget(self, centers: Ints) -> None:
        slots = self._table.find(centers)
        self._table.rows["gone"][slots[slots >= 0]] = True

    def _check_absent(self, rows: Rows, first_opening: Flags) -> None:
        closed = among(rows["center"], self._fates.closed) & (rows["center"] >= self._announcements.first)
        self._findings.flag(
            Violation.CENTER_UNAVAILABLE,
            closed,
            lambda i: f"{named(rows[i])} names center {rows['center'][i]}, but it is closed",
        )
        super()._check_absent(rows[~closed], first_opening[~closed])

    def _check_room(self, rows: Rows, centers: Centers, leads: Flags, slots: Ints) -> None:
        self._table.rows["awaited"][slots] = False

    def _check_checkpoint(self) -> None:
        if (models := self._scope.models) is None:
            return
        saved, faults = models.state.centers, list[str]()
        if not self._partial:
            self._open_accounts(saved.center, saved.center)
        faults += self._holds.disagreements(self._scope, self._accounts)
        for center in saved.center[among(saved.center, self._fates.closed)].tolist():
            faults.append(f"the checkpoint has center {center}, which has closed")
        lives = np.zeros(len(saved.center), state.LIFE) if saved.life is None else saved.life
        columns = saved.center, saved.remaining, lives["capacity"], lives["load"], lives["flags"]
        for center, remaining, *life in zip(*(each.tolist() for each in columns), strict=True):
            if (account := self._accounts.pop(center, None)) and not _agrees(account, remaining, *life):
                faults.append(f"the checkpoint gives center {center} another room or state than the events")
        for center, account in self._accounts.items():
            if account.sure and account.shown:
                faults.append(f"the checkpoint lacks center {center}, which has room")
        for fault in faults:
            self._findings.add(Violation.BAD_CHECKPOINT, fault)


def _agrees(account: Account, remaining: int, capacity: int, load: int, flags: int) -> bool:
    if not flags & state.KEPT:
        return account.room is None or remaining == account.shown
    saved = RETIRED if flags & state.RETIRED else PAUSED if flags & state.PAUSED else OPEN
    return (
        account.state in (None, saved)
        and account.room in (None, capacity - load)
        and (account.capacity in (None, capacity) or not account.confirmed)
    )


def _tuples(rows: Rows, clock: Clock, *more: str) -> list[tuple[Any, ...]]:
    columns = (
        keys_of(rows["id"], rows["stream"]),
        *(rows[name] for name in ("center", "weight", "remaining", "source")),
        *clock.around(rows["source"]),
        *(rows[name] for name in more),
    )
    return list(zip(*(each.tolist() for each in columns), strict=True))
