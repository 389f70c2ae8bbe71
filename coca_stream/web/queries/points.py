"""What has become of a point, and which points a center has."""

import json
from collections import defaultdict
from typing import Any

from coca_stream.web import answers, asks
from coca_stream.web.index import progress as roles
from coca_stream.web.index.tables import ASSIGNED, ERA, IN_ERAS, REJECTED, REPEAT, eras
from coca_stream.web.index.writer import key_of
from coca_stream.web.queries import centers
from coca_stream.web.queries.events import KINDS, NEWEST_FIRST, Row, select
from coca_stream.web.queries.view import Absent, View, text
from coca_stream.wire.events import ChangeKind

_OF_RELEASES = "not_held", "releases_off", "deleted"  # reasons that say nothing of the point itself
_MOST_EVENTS = 32
_MOST_CANDIDATES = 2000  # assignments that one page of held points may look at
_ANY = 10**17  # for a load that is not known
_BY_POINT = f"FROM events INDEXED BY by_point WHERE {ERA} {IN_ERAS}"


def point(view: View, ask: asks.OfPoint) -> answers.Point:
    if not (rows := _events_of(view, ask)):
        raise Absent(
            "unknown_point", f"the point {ask.id!r} of the stream {ask.stream!r}", _elsewhere(view, ask)
        )
    # A stream that is spread over partitions may have the id in each, as so many points.
    by_partition = defaultdict(list)
    for row in sorted(rows, key=lambda row: _order(view, row)):
        by_partition[row.partition].append(row)
    status, placed, latest, events = max(
        (_fate(view, each) for each in by_partition.values()),
        key=lambda fate: (fate[0] == "held", fate[2].reason not in _OF_RELEASES, fate[2].time),
    )
    past = view.progress.of(latest.partition)
    lost = max(past.dropped_until, past.lost_until(*roles.ORDERED))
    stays = status == "held" and not past.has_departures  # then nothing can have come later
    return answers.Point(
        ask.stream,
        ask.id,
        status,
        placed and placed.center,
        placed and centers.find_center(view, placed.center),
        None if placed is None or placed.is_departure else placed.distance,
        None if placed is None or placed.kind == REPEAT else placed.weight,
        latest.reason,
        latest.message,
        latest.time,
        view.is_current and not past.tangled and (stays or latest.time > lost),
        [row.published() for row in events[-_MOST_EVENTS:]],
        index=view.index,
    )


def members(view: View, ask: asks.OfMembers) -> answers.Members:
    cursor = None if ask.after is None else asks.cursor(ask.after, 2)
    center = centers.center(view, ask).center
    # Once the whole load is accounted for, all older points have left.
    before, missing = cursor or (
        view.numbers.stop,
        center.load if ask.status == "held" and center.exact else _ANY,
    )
    found: list[answers.Member] = []
    own = f"{ERA} {IN_ERAS} AND center = {center.center_id} AND kind = {ASSIGNED} AND number < :before"
    sql = f"SELECT number FROM events INDEXED BY by_center WHERE {own} {NEWEST_FIRST} LIMIT :count"
    seen, count = 0, ask.limit + 1
    while seen < _MOST_CANDIDATES:
        span = range(view.numbers.start, min(before, view.numbers.stop))
        rows = select(view, sql, before=before, count=count, eras=eras(span))
        for row, status in zip(rows, _statuses(view, rows), strict=True):
            if missing == 0:
                return answers.Members(found, None, index=view.index)
            if ask.status == "any" or status in ("held", "assigned"):
                if len(found) == ask.limit:
                    return answers.Members(found, f"{before}-{missing}", index=view.index)
                found.append(answers.Member(text(row.point_id), status, row.weight, row.distance, row.time))
                missing = missing if missing == _ANY else max(0, missing - row.weight * (status == "held"))
            before = row.number
        if len(rows) < count:
            return answers.Members(found, None, index=view.index)
        seen, count = seen + count, min(2 * count, 1000)
    return answers.Members(found, f"{before}-{missing}", index=view.index)


def _events_of(view: View, ask: asks.OfPoint) -> list[Row]:
    id = ask.id.encode()
    own = f"{_BY_POINT} AND key = {key_of(id)} AND stream = (SELECT stream FROM streams WHERE name = :name)"

    def newest(which: str) -> list[Row]:
        sql = f"SELECT number {own} AND point_id = :id AND {which} {NEWEST_FIRST} LIMIT {_MOST_EVENTS}"
        return select(view, sql, name=ask.stream.encode(), id=id)

    rows = newest(f"kind <= {REJECTED}")
    if len(rows) < _MOST_EVENTS:
        return rows
    # Repeats and rejections must not crowd out the rest, nor may a topic that was read later.
    of_points = f"(SELECT reason FROM causes WHERE causes.number = events.number) NOT IN {_OF_RELEASES}"
    kinds = f"kind = {ASSIGNED}", f"kind <= {ChangeKind.EXPIRED:d}", of_points
    return list({*rows, *(row for which in kinds for row in newest(which))})


def _elsewhere(view: View, ask: asks.OfPoint) -> str:
    id = ask.id.encode()
    rows = select(view, f"SELECT number {_BY_POINT} AND key = {key_of(id)} AND point_id = :id LIMIT 8", id=id)
    names = sorted({repr(text(row.name)[:80]) for row in rows if row.name is not None})
    return f" That id is in the stream {', '.join(names)}." if names else ""


def _order(view: View, row: Row) -> tuple[Any, ...]:
    role = (
        roles.CHANGES if row.is_departure else roles.REJECTED if row.kind == REJECTED else roles.ASSIGNMENTS
    )
    return view.progress.of(row.partition).order(role, row.offset, row.source, row.relation, row.time)


def _fate(view: View, events: list[Row]) -> tuple[answers.Status, Row | None, Row, list[Row]]:
    """The status, the event that names the center, the event that gives the status, and all of them."""
    status: answers.Status = "rejected"
    placed, latest = None, events[0]
    for row in events:
        stays = status in ("held", "assigned")
        same = stays and placed is not None and placed.center == row.center
        if row.kind == ASSIGNED or (row.kind == REPEAT and not same):
            status, placed, latest = _unless_lost(view, row), row, row
        elif row.is_departure:
            status, placed, latest = _how_it_left(row), placed if same else row, row
        elif (
            row.kind == REJECTED
            and not stays
            and (row.reason not in _OF_RELEASES or latest.reason in _OF_RELEASES)
        ):
            status, latest = "rejected", row
    return status, placed, latest, events


def _how_it_left(departure: Row) -> answers.Status:
    return "released" if KINDS[departure.kind] == "released" else "expired"


def _unless_lost(view: View, assignment: Row) -> answers.Status:
    """A departure is written no sooner than its assignment, so a lost one cannot be of a later point."""
    past = view.progress.of(assignment.partition)
    lost = max(past.dropped_until, past.lost_until(roles.CHANGES))
    return "assigned" if past.has_departures and (assignment.time <= lost or view.misses_changes) else "held"


def _statuses(view: View, assignments: list[Row]) -> list[answers.Status]:
    """Of assignments to one center."""
    departures = defaultdict(list)
    if assignments and view.progress.of(assignments[0].partition).has_read(roles.CHANGES):
        first, keys = assignments[0], json.dumps([key_of(row.point_id) for row in assignments])
        stream = "stream = (SELECT stream FROM streams WHERE name = :name)"
        sql = f"SELECT number {_BY_POINT} AND key IN (SELECT value FROM json_each(:keys)) AND {stream}"
        own = f"{sql} AND kind <= {ChangeKind.EXPIRED:d} AND center = {first.center}"
        for row in sorted(select(view, own, keys=keys, name=first.name), key=lambda row: _order(view, row)):
            departures[row.point_id].append(row)

    def status(row: Row) -> answers.Status:
        later = (each for each in departures[row.point_id] if _order(view, each) > _order(view, row))
        return next(map(_how_it_left, later), None) or _unless_lost(view, row)

    return list(map(status, assignments))
