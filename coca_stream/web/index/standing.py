"""How far the index is behind Kafka, and what it lacks: all that an answer says of itself."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from coca_stream.partition.routing import first_center
from coca_stream.web.answers import Index, Note, State
from coca_stream.web.index.progress import CHANGES, STATE, Progress
from coca_stream.web.index.watch import REQUIRED, Ends, Survey

_LIVE_SECONDS = 1.0  # that it may take to read up to an end that was seen
_SILENT_SECONDS = 3.0
_NEAR = 200_000  # offsets, which take a second or two


class Standing:
    """The watch and the follower report to it, and any thread may ask it."""

    def __init__(self, names: dict[str, str], say: Callable[[str], None]) -> None:
        self._names, self._say = names, say
        self._lock = threading.RLock()
        self.progress = Progress()  # as it is stored
        self.survey: Survey | None = None
        self.current_at: float | None = None  # the index has all that was committed then
        self.on_change: Callable[[], None] = lambda: None
        self.commits = 0
        self.awaited = threading.Event()  # a request waits for the index
        self._unmet: deque[Survey] = deque(maxlen=100)
        self._unmet_since = self._stored_at = self._heard_at = 0.0
        self._stable: Ends = {}
        self._unexplained = self.checked = False
        self._notes: dict[str, str] = {}  # by code, those that others have given

    def note(self, code: str, message: str | None) -> None:
        """Set a note, and say it if it is new; or take it back."""
        with self._lock:
            if message is None:
                self._notes.pop(code, None)
                return
            if code not in self._notes or code == "rebuilt":
                self._say(f"warning: {message}")
            self._notes[code] = message

    def surveyed(self, survey: Survey | str) -> None:
        with self._lock:
            self.note("disconnected", survey if isinstance(survey, str) else None)
            if isinstance(survey, Survey):
                self._unmet_since = self._unmet_since if self._unmet else time.monotonic()
                self.survey, self._heard_at = survey, time.monotonic()
                self._stable = survey.stable or self._stable
                self._unmet.append(survey)
                self._compare()

    def stored(self, progress: Progress, *, checked: bool = True) -> None:
        """`checked` says that it is known to be of these topics."""
        with self._lock:
            self.checked = checked
            if not checked:
                self.current_at, self._unexplained = None, False
            self.progress, self._stored_at = progress, time.monotonic()
            self.commits += 1
            self._compare()

    def _compare(self) -> None:
        while self._unmet and self._is_met(self._unmet[0]):
            self.current_at = self._unmet.popleft().began
            self._unmet_since = self._unmet[0].began if self._unmet else 0
        if self._unmet and self._is_met(self._unmet[-1]):  # the earlier ones were of other topics
            self.current_at = self._unmet[-1].began
            self._unmet.clear()
        # Nothing has come since ends were read up to, so no transaction is in the index in part.
        settled = not self._unmet and (self.current_at or 0) > self._stored_at
        unread = (
            each.has_changes and not each.has_read(CHANGES) for each in self.progress.partitions.values()
        )
        short = self.progress.unexplained > 0 or any(unread)
        self._unexplained = short and (settled or self._unexplained)
        self.on_change()

    def _is_met(self, survey: Survey) -> bool:
        progress, ids = self.progress, {role: topic.id for role, topic in survey.topics.items()}
        same = self.checked and survey.cluster == progress.cluster and ids.items() <= progress.ids.items()
        return same and all(progress.position(*place) >= end for place, end in survey.ends.items())

    @property
    def caught_up(self) -> bool:
        return self.current_at is not None and not self._unmet

    def index(self) -> Index:
        with self._lock:
            now, survey = time.monotonic(), self.survey
            state, hindrance = self._state(now)
            gaps = self.gaps()
            notes: dict[str, str] = {state: hindrance} if hindrance else {}
            notes |= gaps | dict(self._remarks()) | self._notes
            return Index(
                state,
                self.behind() if survey else None,
                None if self.current_at is None else round(now - self.current_at, 3),
                state == "live" and not gaps,
                [Note(*each) for each in notes.items()],
            )

    def gaps(self) -> dict[str, str]:
        """By code, why some of the past is missing."""
        with self._lock:
            return dict(self._gaps())

    def may_soon_be_current(self) -> bool:
        with self._lock:
            state, _ = self._state(time.monotonic())
            if self.survey is None:
                return "disconnected" not in self._notes
            return state == "live" or (state == "catching_up" and self.behind() < _NEAR)

    def behind(self) -> int:
        ends = self.survey.ends if self.survey else {}
        lags = (end - self.progress.position(*place) for place, end in ends.items() if place[0] != STATE)
        return sum(lag for lag in lags if lag > 0)

    def _state(self, now: float) -> tuple[State, str]:
        survey = self.survey
        if "failing" in self._notes:
            return "failing", ""
        if "disconnected" in self._notes or survey is None or now > self._heard_at + _SILENT_SECONDS:
            return "disconnected", "Kafka does not answer." if survey else "Kafka has not answered yet."
        if missing := [self._names[role] for role in REQUIRED if role not in survey.topics]:
            return (
                "waiting",
                f"There is no topic {missing[0]}. If `name` is right, `coca-stream run` creates it.",
            )
        if self.current_at is not None and not (self._unmet and now > self._unmet_since + _LIVE_SECONDS):
            return "live", ""
        for place, end in self._unmet[0].ends.items() if self._unmet else ():
            if (
                self._stable.get(place) == self.progress.position(*place) < end
                and now > self._unmet_since + _LIVE_SECONDS
            ):
                where = f"partition {place[1]} of {self._names[place[0]]}"
                return "blocked", f"A transaction is open in {where}, and hides all that comes after it."
        return "catching_up", "The index is catching up with Kafka."

    def _gaps(self) -> Iterator[tuple[str, str]]:
        progress, survey = self.progress, self.survey
        lost = ", ".join(self._names[role] for role in progress.lost())
        if lost:
            yield "retention", f"The oldest records of {lost} were deleted before the index read them."
        departures = any(each.has_departures for each in progress.partitions.values())
        if survey and departures and CHANGES not in survey.topics:
            yield (
                "no_changes",
                "The deployment publishes changes, but their topic is gone or may not be read.",
            )
        elif self._unexplained and not lost:
            yield (
                "missing_events",
                "Some events that others imply are not in Kafka, as after a topic's deletion.",
            )
        if progress.dropped:
            yield "bound", f"The index has dropped its oldest {progress.dropped:,} events (--keep)."
        if any(each.tangled for each in progress.partitions.values()):
            yield "order", "The input began again where no checkpoint tells, so events are ordered by time."

    def _remarks(self) -> Iterator[tuple[str, str]]:
        progress, partitions = self.progress, self.progress.partitions
        if self.survey and STATE in self.survey.denied:
            unseen = (
                "metrics, resets and changes are"
                if CHANGES in self.survey.denied
                else "metrics and resets are"
            )
            yield "no_checkpoint", f"{self._names[STATE]} may not be read, so {unseen} not known."
        if any(each.first_center > first_center(number) for number, each in partitions.items()):
            yield "reset_models", "After `reset models`, the earlier centers take no points and release none."
        if any(each.origins for each in partitions.values()):
            yield "reset_input", "After `reset input`, a source_offset may stand for two records."
        if progress.unreadable:
            count, first = progress.unreadable, progress.first_unreadable
            yield "unreadable", f"Records that are no events were passed over: {count:,}. The first: {first}"
