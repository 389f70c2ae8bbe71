"""Adds a batch of events to the tables, and drops the oldest."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from sqlite3 import Connection
from typing import Any

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.web.index import progress as roles
from coca_stream.web.index.centers import BLOCK, BLOCK_BITS, TOTALS, Touched, in_turns, totals, unpacked
from coca_stream.web.index.columns import EVENT, Columns, Rows, Text
from coca_stream.web.index.progress import Progress
from coca_stream.web.index.tables import ASSIGNED, ERA_BITS, NO_STREAM, REJECTED, REPEAT, for_rows, span
from coca_stream.wire.events import ChangeKind

_NOTHING = Columns(np.zeros(0, EVENT), [], [], [])
_STORED = "kind", "center", "weight", "distance", "partition", "offset", "source", "relation", "time"
_REMEMBERED_BYTES = 16 << 20  # of streams' names


def key_of(point_id: Text) -> int:
    """Short, so that the index on it is. A search compares the ids too."""
    return zlib.crc32(point_id)


class Writer:
    """Drop it, and its `progress`, if a transaction fails."""

    def __init__(self, progress: Progress, keep: int) -> None:
        self._progress, self._keep = progress, keep
        self._streams: dict[bytes | None, int] = {}
        self._remembered = 0

    def add(self, db: Connection, batch: Mapping[str, Columns]) -> None:
        """`batch` has the events by their topic's role."""
        topics = roles.CENTERS, roles.ASSIGNMENTS, roles.CHANGES, roles.REJECTED
        opened, assigned, changed, rejected = parts = [batch.get(role, _NOTHING) for role in topics]
        for part in parts:
            part.rows["stream"] = self._numbers(db, part.streams)
        if not len(rows := np.concatenate([part.rows for part in parts])):
            return
        first = span(db).stop
        era = (first + len(rows) - 1) >> ERA_BITS
        _append(db, first, rows, list(chain.from_iterable(part.ids for part in parts)), rejected)
        _count(db, era, rows)
        self._count_rejections(db, era, rejected)
        _place(db, opened)
        for ids in in_turns(rows["center"][rows["kind"] != REJECTED]):
            self._update(db, era, ids, opened, assigned.rows, changed.rows)
        self._trim(db)

    def reconsider(self, db: Connection) -> None:
        """Settle all centers again, as something has been learned of the past."""
        ids = [np.zeros(0, np.int64)]
        for (stored,) in db.execute("SELECT centers FROM blocks"):
            centers = unpacked(stored)
            ids.append(centers["id"][centers["stream"] > 0])
        for turn in in_turns(np.concatenate(ids)):
            self._update(db, (span(db).stop - 1) >> ERA_BITS, turn, _NOTHING, _NOTHING.rows, _NOTHING.rows)

    def _numbers(self, db: Connection, names: Sequence[bytes | None]) -> list[int]:
        if not self._streams or self._remembered > _REMEMBERED_BYTES:
            self._streams, self._remembered = {None: NO_STREAM}, 0
        if new := [name for name in set(names) if name is not None and name not in self._streams]:
            for_rows(db, "INSERT OR IGNORE INTO streams (name) VALUES {}", [sorted(new)])
            self._streams.update(for_rows(db, "SELECT name, stream FROM streams WHERE name IN ({})", [new]))
            self._remembered += sum(map(len, new)) + 64 * len(new)
        return list(map(self._streams.__getitem__, names))

    def _count_rejections(self, db: Connection, era: int, rejected: Columns) -> None:
        rows, reasons = rejected.rows, [reason for reason, _ in rejected.extras]
        streams, seconds = rows["stream"].tolist(), (rows["time"] // 1000).tolist()
        for (stream, second, reason), count in Counter(zip(streams, seconds, reasons, strict=True)).items():
            self._progress.rejected[reason] = self._progress.rejected.get(reason, 0) + count
            key = {"era": [era], "stream": [stream], "second": [second], "reason": [reason]}
            _add(db, "history", key, {"rejected": [count]})
            _add(db, "rejections", {"stream": [stream], "reason": [reason]}, {"count": [count]})

    def _update(
        self, db: Connection, era: int, ids: Ints, opened: Columns, assigned: Rows, changed: Rows
    ) -> None:
        touched = Touched(db, ids)
        centers, changed = touched.centers, changed[touched.holds(changed["center"])]
        before, is_new, was_announced = totals(centers), centers["stream"] == 0, centers["announced"].copy()
        self._progress.unexplained -= int(centers["unexplained"].sum())
        touched.announce(opened.take(touched.holds(opened.rows["center"])))
        touched.assign(assigned[touched.holds(assigned["center"])])
        touched.change(changed)
        touched.settle(self._progress)
        touched.store(era)
        self._progress.unexplained += int(centers["unexplained"].sum())

        pairs, _ = _sums([centers["stream"][is_new], ids[is_new] >> BLOCK_BITS], [])
        for_rows(db, "INSERT OR IGNORE INTO stream_blocks VALUES {}", pairs)
        after = totals(centers)
        (streams,), sums = _sums([centers["stream"]], list((after - before).T))
        _add(db, "streams", {"stream": streams}, dict(zip(TOTALS, sums, strict=True)))

        # Load and room together are what is usable. That changes at an opening, and with a command.
        usable = after[:, -2:].sum(axis=1) * centers["announced"] - before[:, -2:].sum(axis=1) * was_announced
        opening = centers["capacity"] * (centers["announced"] & ~was_announced)
        times = np.maximum.reduce([centers[name] for name in ("opened_at", "assignment_time", "change_time")])
        commands = changed[changed["kind"] > ChangeKind.ADDED]
        times[touched.slots(commands["center"])] = commands["time"]
        for when, step in ((centers["opened_at"], opening), (times, usable - opening)):
            rows = np.flatnonzero(step)
            _add_history(db, era, centers["stream"][rows], when[rows], usable=step[rows])

    def _trim(self, db: Connection) -> None:
        kept = span(db)
        if len(kept) <= self._keep + min(self._keep // 10, 1 << ERA_BITS):
            return
        first = kept.stop - self._keep
        era = first >> ERA_BITS
        sql = "SELECT partition, max(time) FROM events WHERE number < ? GROUP BY partition"
        for partition, time in db.execute(sql, [first]).fetchall():
            past = self._progress.partitions[partition]
            past.dropped_until = max(past.dropped_until, time)
        self._progress.dropped += first - kept.start
        closed = "SELECT block FROM blocks WHERE closed_in_era < :era"
        for (block,) in db.execute(closed, {"era": era}).fetchall():
            db.execute(
                "DELETE FROM places WHERE center >= ? AND center < ?", [block * BLOCK, (block + 1) * BLOCK]
            )
        # A stream that only rejections name may be any junk.
        only_rejected = (
            "SELECT stream FROM streams WHERE last_era < :era AND points + centers + dimensions = 0"
        )
        for table, condition in (
            ("events", "number < :first"),
            ("causes", "number < :first"),
            ("history", "era < :era"),
            ("stream_blocks", f"block IN ({closed})"),
            ("blocks", "closed_in_era < :era"),
            ("rejections", f"stream IN ({only_rejected})"),
            ("streams", f"stream IN ({only_rejected})"),
        ):
            db.execute(f"DELETE FROM {table} WHERE {condition}", {"first": first, "era": era})
        self._streams = {}


def _append(db: Connection, first: int, rows: Rows, ids: list[Text], rejected: Columns) -> None:
    """In the order of the input, as far as a batch tells it. `rows` end with those of `rejected`."""
    order = np.lexsort((rows["relation"], rows["source"], rows["partition"]))
    ids = list(map(ids.__getitem__, order.tolist()))
    columns = ids, rows["stream"][order].tolist(), list(map(zlib.crc32, ids))
    statement = f"INSERT OR FAIL INTO events (point_id, stream, key, {', '.join(_STORED)}) VALUES {{}}"
    for start in range(0, len(rows), 4096):  # in turns, as a long call would keep the GIL from the requests
        turn = slice(start, start + 4096)
        numbers = (rows[name][order[turn]].tolist() for name in _STORED)
        for_rows(db, statement, [*(column[turn] for column in columns), *numbers])
    if rejected.extras:
        numbered = (first + np.argsort(order)[-len(rejected.rows) :]).tolist()
        for_rows(db, "INSERT OR FAIL INTO causes VALUES {}", [numbered, *zip(*rejected.extras, strict=True)])


def _count(db: Connection, era: int, rows: Rows) -> None:
    rows = rows[rows["stream"] != NO_STREAM]
    came, left = rows["kind"] == ASSIGNED, rows["kind"] <= ChangeKind.EXPIRED
    (streams,), sums = _sums([rows["stream"]], [came, rows["kind"] == REPEAT, left])
    counts = dict(zip(("points", "repeats", "departures"), sums, strict=True))
    _add(db, "streams", {"stream": streams}, counts, f", last_era = {era}")
    load = rows["weight"] * came - rows["weight"] * left
    _add_history(db, era, rows["stream"], rows["time"], assigned=came, departures=left, load=load)


def _place(db: Connection, opened: Columns) -> None:
    if opened.extras:
        names, coordinates = zip(*opened.extras, strict=True)
        for_rows(db, "REPLACE INTO places VALUES {}", [opened.rows["center"].tolist(), names, coordinates])
        sizes = dict(
            zip(opened.rows["stream"].tolist(), (len(each) // 8 for each in coordinates), strict=True)
        )
        update = "ON CONFLICT DO UPDATE SET dimensions = excluded.dimensions"
        statement = f"INSERT OR FAIL INTO streams (stream, dimensions) VALUES {{}} {update}"
        for_rows(db, statement, [list(sizes), list(sizes.values())])


def _add_history(db: Connection, era: int, streams: Ints, times: Ints, **amounts: Rows) -> None:
    (stream, second), sums = _sums([streams, times // 1000], list(amounts.values()))
    key = {"era": [era] * len(stream), "stream": stream, "second": second}
    _add(db, "history", key, dict(zip(amounts, sums, strict=True)))


def _add(
    db: Connection, table: str, key: Mapping[str, list[Any]], amounts: Mapping[str, list[int]], also: str = ""
) -> None:
    """Add the amounts to the rows with these keys, which are made if they are new."""
    sums = ", ".join(f"{name} = {name} + excluded.{name}" for name in amounts)
    statement = (
        f"INSERT OR FAIL INTO {table} ({', '.join([*key, *amounts])}) VALUES {{}} ON CONFLICT DO UPDATE SET "
    )
    for_rows(db, statement + sums + also, [*key.values(), *amounts.values()])


def _sums(keys: list[Rows], amounts: list[Rows]) -> tuple[list[list[int]], list[list[Any]]]:
    """The distinct keys, and each amount's sum for each of them."""
    order = np.lexsort(keys[::-1])
    keys, is_first = [key[order] for key in keys], np.arange(len(order)) == 0
    for key in keys:
        is_first[1:] |= key[1:] != key[:-1]
    firsts, sums = np.flatnonzero(is_first), []
    for amount in amounts:
        # A capacity may be 2⁵³. Sums that could overflow go on as floats, as SQLite's do.
        kind = np.int64 if np.abs(amount.astype(float)).sum() < 2**62 else float
        sums.append(np.add.reduceat(amount[order].astype(kind), firsts).tolist())
    return [key[firsts].tolist() for key in keys], sums
