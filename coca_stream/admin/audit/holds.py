"""The points that are held, and the time at which each is due. A method gives the fault that it finds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coca_stream.admin.audit.accounts import Account, Fault
from coca_stream.admin.audit.cursors import hashes
from coca_stream.admin.audit.findings import Gap, Violation
from coca_stream.admin.audit.records import Slice, keys_of
from coca_stream.admin.audit.scope import NO_LIMIT, Scope
from coca_stream.clustering.state import Ints
from coca_stream.wire.batch import Texts

UNTIMED = -1  # in the place of a time that is not known
_SATURATED = 2**61  # near the end of its range, the service's clock stands still


class Clock:
    """The greatest timestamp since the present settings came into force. The service's is no less."""

    def __init__(self, since: int) -> None:
        self._since = since
        self._offsets, self._readings = np.zeros(0, np.int64), np.full(1, UNTIMED)

    @property
    def now(self) -> int:
        return int(self._readings[-1])

    def advance(self, records: Slice) -> None:
        """Take the next slice of the input."""
        times = np.array(records.times, np.int64)
        self._offsets = records.offsets[: len(times)]
        counted = np.where(self._offsets >= self._since, times, UNTIMED)
        self._readings = np.maximum.accumulate(np.append(self.now, counted))

    def around(self, sources: Ints) -> tuple[Ints, Ints]:
        """Before each of these records, and with it."""
        rows = np.searchsorted(self._offsets, sources)
        known = np.append(self._offsets, -1)[rows] == sources
        before, at = (self._readings.take(rows + step, mode="clip") for step in (0, 1))
        return np.where(known, before, UNTIMED), np.where(known, at, UNTIMED)


class Held(NamedTuple):
    center: int
    weight: int
    distance: float
    due: int  # NO_LIMIT for never
    certain: bool  # else it may have come before `releases` was turned on, and stay for good


class Holds:
    """`exact` says that the audit's clock is the service's. `doubtful` counts points that may not be held."""

    def __init__(self, exact: bool) -> None:
        self.points: dict[int, Held] = {}
        self.exact, self.doubtful = exact, 0

    def join(
        self, key: int, center: int, weight: int, distance: float, account: Account, recent: bool, clock: int
    ) -> Fault:
        """A new point; `recent` if it came under the present settings. It is kept if it may leave."""
        earlier, hold = self.points.pop(key, None), account.hold
        if recent and hold is not None:
            due = clock + hold if self.exact and 0 <= clock < _SATURATED else UNTIMED
            self.points[key] = Held(center, weight, distance, due if hold else NO_LIMIT, True)
        elif not recent and account.holding:
            self.points[key] = Held(center, weight, distance, UNTIMED, account.pure)
            self.doubtful += not account.pure
        if earlier is None:
            return None
        fault = f"its id is held in center {earlier.center}"
        return (Violation.MISSED_REPEAT if earlier.certain else Gap.OLD_WINDOW), fault

    def repeat(self, key: int, center: int, distance: float, takes: bool) -> Fault:
        first = self.points[key]
        if takes or (center, distance) != (first.center, first.distance):
            return Violation.WRONG_REPEAT, f"the first answer was {first.center} at {first.distance}"
        return None

    def leave(
        self, key: int, center: int, weight: int, account: Account, expired: bool, before: int, clock: int
    ) -> Fault:
        """`before` and `clock` are the readings around the record that caused it."""
        if (point := self.points.pop(key, None)) is None:
            return (Violation.WRONG_RETURN if account.whole else Gap.CHANGES_REMOVED), "the point is not held"
        if (center, weight) != (point.center, point.weight):
            return Violation.WRONG_RETURN, f"the point has weight {point.weight} in center {point.center}"
        if point.due == UNTIMED or (clock == UNTIMED and point.due != NO_LIMIT):
            return (Gap.OLD_LIMITS, "") if expired else None
        if point.due == NO_LIMIT:
            return (Violation.EARLY_EXPIRY, "its stream has no hold_for") if expired else None
        if point.due <= (before if expired else clock) < _SATURATED:
            return Violation.MISSED_EXPIRY, f"the point was due at {point.due}, and the clock is at {clock}"
        if expired and clock < point.due:
            return Violation.EARLY_EXPIRY, f"the point is due at {point.due}, and the clock is at {clock}"
        return None

    def overdue(self, clock: int) -> Iterator[Held]:
        return (point for point in self.points.values() if 0 <= point.due <= clock < _SATURATED)

    def disagreements(self, scope: Scope, accounts: dict[int, Account]) -> Iterator[str]:
        """With the checkpoint's points. It takes those out, and leaves the ones that stay for good."""
        head, streams = scope.head, hashes(Texts.of(scope.models.names if scope.models else []))
        for page in scope.held:
            ends = np.cumsum(page.lengths, dtype=np.int64)
            keys = keys_of(hashes(Texts(page.ids, ends - page.lengths, ends)), streams[page.stream])
            columns = keys, page.center, page.weight, page.distance, page.due
            for key, center, weight, distance, due in zip(*(each.tolist() for each in columns), strict=True):
                if (point := self.points.pop(key, None)) is None:
                    if center in accounts and accounts[center].whole:
                        yield f"the checkpoint holds a point in center {center}, and the events do not"
                    continue
                when = due if due == NO_LIMIT else due - head.elapsed + head.clock
                if point[:3] != (center, weight, distance) or point.due not in (UNTIMED, when):
                    yield f"the checkpoint has another weight, place or time for a point of center {center}"
        for point in self.points.values():
            if point.certain:
                yield f"the events hold a point in center {point.center}, and the checkpoint does not"
