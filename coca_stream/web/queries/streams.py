"""Streams, their totals and their history."""

import json
import time
from collections import defaultdict

from coca_stream import __version__
from coca_stream.web import answers, asks
from coca_stream.web.index.tables import IN_ERAS
from coca_stream.web.queries.view import STREAM_COLUMNS, StreamRow, View

_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 86_400


def overview(view: View, name: str, keep: int) -> answers.Overview:
    rejected = view.progress.rejected
    return answers.Overview(
        name, __version__, _count(view), len(view.numbers), keep, rejected, index=view.index
    )


def streams(view: View, ask: asks.OfStreams) -> answers.Streams:
    after = "" if ask.after is None else "WHERE name > :after"
    sql = f"SELECT {STREAM_COLUMNS} FROM streams {after} ORDER BY name LIMIT {ask.limit + 1}"
    rows = [StreamRow(*row) for row in view.select(sql, after=(ask.after or "").encode())]
    following = rows[-2].text if len(rows) > ask.limit else None
    return answers.Streams(_described(view, rows[: ask.limit]), _count(view), following, index=view.index)


def stream(view: View, ask: asks.OfStream) -> answers.OneStream:
    return answers.OneStream(*_described(view, [view.stream(ask.stream)]), index=view.index)


def history(view: View, ask: asks.OfHistory) -> answers.History:
    """The load and the room are worked back from what they are now."""
    row, now = view.stream(ask.stream), int(time.time())
    least = -(-ask.seconds // ask.limit)
    step = next((each for each in _STEPS if each >= least), least)
    last = now // step
    first = last + 1 - -(-ask.seconds // step)
    own = f"FROM history WHERE era {IN_ERAS} AND stream = :stream"
    sums = ", ".join(f"total({name})" for name in ("assigned", "departures", "rejected", "load", "usable"))
    # A worker's clock may be ahead of ours.
    bucket_of = f"min(second / {step}, {last})"
    sql = f"SELECT {bucket_of}, reason, {sums} {own} AND second >= {first * step} GROUP BY 1, 2"
    found = defaultdict(list)
    for number, *rest in view.select(sql, stream=row.stream):
        found[number].append(rest)
    if not view.select(f"SELECT 1 {own} AND second < {first * step} LIMIT 1", stream=row.stream):
        first = min(found, default=last)
    buckets, load, usable = [], int(row.load), int(row.load + row.room)
    for number in range(last, first - 1, -1):
        bucket = answers.Bucket(1000 * number * step, 0, 0, {}, max(load, 0), max(usable - load, 0))
        for reason, *amounts in found[number]:
            assigned, left, rejected, more_load, more_usable = map(int, amounts)
            bucket.assigned, bucket.left = bucket.assigned + assigned, bucket.left + left
            bucket.rejected |= {reason: rejected} if rejected else {}
            load, usable = load - more_load, usable - more_usable
        buckets.append(bucket)
    return answers.History(step, buckets[::-1], index=view.index)


def _count(view: View) -> int:
    return int(view.select("SELECT count(*) FROM streams")[0][0])


def _described(view: View, rows: list[StreamRow]) -> list[answers.Stream]:
    rejected = defaultdict[int, dict[str, int]](dict)
    sql = (
        "SELECT stream, reason, count FROM rejections WHERE stream IN (SELECT value FROM json_each(:streams))"
    )
    for number, reason, count in view.select(sql, streams=json.dumps([row.stream for row in rows])):
        rejected[number][reason] = count
    return [
        answers.Stream(
            row.text,
            view.progress.metric_of(row.text),
            row.dimensions or None,
            view.is_geographic(row.text),
            row.points,
            row.repeats,
            row.departures,
            max(0, row.points - row.departures),
            row.centers,
            row.full,
            int(row.capacity),
            int(row.load),
            int(row.room),
            rejected[row.stream],
            view.totals_are_exact,
        )
        for row in rows
    ]
