"""Stored events, and the most recent of them."""

from typing import Any, NamedTuple, get_args

from coca_stream.web import answers, asks
from coca_stream.web.index.tables import ASSIGNED, ERA, IN_ERAS, NOT_KNOWN, REPEAT, eras
from coca_stream.web.queries.view import View, text
from coca_stream.wire.events import ChangeKind

KINDS: tuple[answers.Kind, ...] = get_args(answers.Kind)
NEWEST_FIRST = f"ORDER BY {ERA} DESC, number DESC"


class Row(NamedTuple):
    number: int
    point_id: bytes
    kind: int
    center: int
    weight: int
    distance: float
    partition: int
    offset: int
    source: int
    relation: int
    time: int
    name: bytes | None  # the stream's
    reason: str | None
    message: str | None

    @property
    def is_departure(self) -> bool:
        return self.kind <= ChangeKind.EXPIRED

    def published(self) -> answers.Event:
        return answers.Event(
            self.number,
            KINDS[self.kind],
            self.time,
            None if self.name is None else text(self.name),
            text(self.point_id) or None,
            None if self.center == NOT_KNOWN else self.center,
            self.weight if self.is_departure or self.kind in (ASSIGNED, REPEAT) else None,
            self.distance if self.kind in (ASSIGNED, REPEAT) else None,
            self.reason,
            self.message,
            self.partition,
            None if self.source == NOT_KNOWN else self.source,
        )


def select(view: View, numbers: str, **parameters: Any) -> list[Row]:
    """The events whose numbers a query gives, the newest first."""
    tables = "events LEFT JOIN streams USING (stream) LEFT JOIN causes USING (number)"
    sql = f"SELECT {', '.join(Row._fields)} FROM {tables} WHERE number IN ({numbers}) ORDER BY number DESC"
    return [Row(*row) for row in view.select(sql, **parameters)]


def recent(view: View, ask: asks.OfEvents) -> answers.Events:
    last = view.numbers.stop - 1
    after = ask.after if ask.after <= last else 0  # the index has begun again
    limit = f"LIMIT {ask.limit + 1}"
    if ask.stream is None:
        rows = select(view, f"SELECT number FROM events WHERE number > {after} ORDER BY number DESC {limit}")
    elif stream := view.find_stream(ask.stream):
        own = f"{ERA} {IN_ERAS} AND stream = {stream.stream} AND number > {after}"
        sql = f"SELECT number FROM events INDEXED BY by_stream WHERE {own} {NEWEST_FIRST} {limit}"
        rows = select(view, sql, eras=eras(range(max(after, view.numbers.start), last + 1)))
    else:
        rows = []
    events = [row.published() for row in reversed(rows[: ask.limit])]
    skipped = len(rows) > ask.limit or 0 < after < view.numbers.start - 1
    return answers.Events(events, skipped, last, index=view.index)
