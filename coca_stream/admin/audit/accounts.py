"""One center's room and state, followed event by event. A method gives the fault that it finds, if any."""

from dataclasses import dataclass

from coca_stream.admin.audit.findings import Gap, Violation
from coca_stream.wire.events import ChangeKind

Fault = tuple[Violation | Gap, str] | None

OPEN, PAUSED, RETIRED, CLOSED = "open", "paused", "retired", "closed"

# For each kind of change: the states that allow it, and the state afterwards.
_STEPS: dict[int, tuple[tuple[str, ...], str | None]] = {
    ChangeKind.RELEASED: ((OPEN, PAUSED, RETIRED), None),
    ChangeKind.EXPIRED: ((OPEN, PAUSED, RETIRED), None),
    ChangeKind.ADDED: ((OPEN,), OPEN),
    ChangeKind.RESIZED: ((OPEN, PAUSED), None),
    ChangeKind.PAUSED: ((OPEN,), PAUSED),
    ChangeKind.RESUMED: ((PAUSED,), OPEN),
    ChangeKind.RETIRED: ((OPEN, PAUSED), RETIRED),
    ChangeKind.CLOSED: ((OPEN, PAUSED, RETIRED), CLOSED),
}
_RESIZED, _RETIRED, _CLOSED = map(int, (ChangeKind.RESIZED, ChangeKind.RETIRED, ChangeKind.CLOSED))


@dataclass(slots=True)
class Account:
    """Where the center's first events are gone, what is None is learnt from later ones."""

    capacity: int | None
    room: int | None  # the capacity less the load, so it may be negative
    state: str | None
    whole: bool  # all its events have been followed
    confirmed: bool  # else the service may have had to infer its capacity, from other settings
    by_rule: bool
    sure: bool  # of its settings
    min_weight: int
    hold: int | None  # in ms under the present settings; 0 if points never expire, None if they never leave
    needed: bool  # these three are as in `Fates`
    holding: bool
    pure: bool

    @property
    def shown(self) -> int:
        return self.room if self.room is not None and self.room >= self.min_weight else 0

    def take(self, weight: int, remaining: int) -> Fault:
        if self.state not in (OPEN, None):
            return Violation.CENTER_UNAVAILABLE, f"it is {self.state}"
        if self.room is not None:
            self.room -= weight
            if self.room < 0:
                return Violation.OVER_CAPACITY, f"that is {-self.room} more than it may hold"
        return self.show(remaining)

    def show(self, remaining: int) -> Fault:
        if (room := self.room) is None:
            self.room = remaining if remaining > 0 else None
        elif remaining != (room if room >= self.min_weight else 0) and (self.sure or remaining):
            return Violation.WRONG_REMAINING, f"it has {self.shown} left, not {remaining}"
        return None

    def change(self, kind: int, commanded: bool, weight: int, capacity: int, remaining: int) -> Fault:
        (allowed, after), state = _STEPS[kind], self.state
        if state is not None and state not in allowed:
            return Violation.WRONG_CHANGE, f"it is {state}"
        self.state = after or state
        fault = None
        if kind == _RESIZED or capacity != self.capacity:
            fault = self._set_capacity(capacity, remaining, resized=kind == _RESIZED)
        self.confirmed = True
        if self.room is not None:
            self.room += weight
        if not self.by_rule and (
            (kind == _RETIRED and not commanded) or (kind == _CLOSED and state not in (RETIRED, None))
        ):
            return Violation.WRONG_CHANGE, "the rule did not open it, and no command retired it"
        if kind != _CLOSED:
            return self.show(remaining) or fault
        if self.room not in (None, capacity):
            return Violation.WRONG_CHANGE, f"it closes with a room of {self.room}, of {capacity}"
        return (Violation.WRONG_REMAINING, "it has closed") if remaining else fault

    def _set_capacity(self, capacity: int, remaining: int, *, resized: bool) -> Fault:
        old, self.capacity = self.capacity, capacity
        if not resized:
            if old is None:
                return None
            return (Violation.WRONG_CHANGE if self.confirmed else Gap.OLD_LIMITS), f"its capacity is {old}"
        self.room = None if old is None or self.room is None else self.room + capacity - old
        if self.confirmed or self.room is None or remaining == self.room > 0:
            return None
        self.room = None
        return Gap.OLD_LIMITS, ""
