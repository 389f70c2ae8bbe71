"""Collects a deployment's committed events."""

import contextlib
import time
from collections.abc import Callable
from typing import Any, Self

from coca_stream.client.subscriber import Subscriber
from coca_stream.errors import CocaError
from coca_stream.wire.events import Assignment, CenterOpened, Change, Rejected

PATIENCE = 180  # seconds with no event


class Events:
    def __init__(self, address: str) -> None:
        self.assignments: list[Assignment] = []
        self.centers: list[CenterOpened] = []
        self.rejected: list[Rejected] = []
        self.changes: list[Change] = []
        self._address = address

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            keep, address = stack.enter_context, self._address
            options: dict[str, Any] = {"from_beginning": True, "notify": _ignore, "broker_timeout": 60}
            self._assignments = keep(Subscriber("assignments", address, **options))
            self._centers = keep(Subscriber("centers", address, **options))
            self._rejected = keep(Subscriber("rejected", address, **options))
            self._changes = keep(Subscriber("changes", address, **options))
            self._subscribers = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._subscribers.close()

    def await_outcomes(self, records: int, check: Callable[[], None]) -> None:
        """Read until so many points have an outcome. `check` raises if none can come."""
        deadline = time.monotonic() + PATIENCE
        opened = sum(event.opened for event in self.assignments)
        while len(self.assignments) + len(self.rejected) < records or len(self.centers) < opened:
            check()
            arrived = self._assignments.poll(0.02)
            opened += sum(event.opened for event in arrived)
            self.assignments += arrived
            self.centers += self._centers.poll(0)
            self.rejected += self._rejected.poll(0)
            if arrived:
                deadline = time.monotonic() + PATIENCE
            elif time.monotonic() > deadline:
                raise CocaError(f"The service published nothing for {PATIENCE} seconds.")

    def await_departures(self, points: int, check: Callable[[], None]) -> None:
        """Read until so many points have left."""
        deadline = time.monotonic() + PATIENCE
        left = sum(change.point_id is not None for change in self.changes)
        while left < points:
            check()
            arrived = self._changes.poll(0.02)
            left += sum(change.point_id is not None for change in arrived)
            self.changes += arrived
            if arrived:
                deadline = time.monotonic() + PATIENCE
            elif time.monotonic() > deadline:
                raise CocaError(f"The service published no change for {PATIENCE} seconds.")

    def sample(self) -> list[Assignment | CenterOpened]:
        """One of each sort: a center that opens, points that join it, and the point that fills it."""
        filled = next((event for event in self.assignments if event.remaining == 0), self.assignments[0])
        (center,) = [event for event in self.centers if event.center_id == filled.center_id]
        members = [event for event in self.assignments if event.center_id == center.center_id]
        return [center, *members[:3], *members[3:][-1:]]


def _ignore(_: str) -> None:
    """A subscriber tells of topics that are missing, as all are until the service has started."""
