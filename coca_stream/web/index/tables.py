"""The index's tables.

Events are appended, and each index of them starts with the event's era: its number's upper bits. So an insert
touches only the last era's few megabytes, however many events there are, and the oldest era is cheap to drop.
A search probes each era.
"""

import json
from collections.abc import Sequence
from itertools import chain
from sqlite3 import Connection
from typing import Any

VERSION = 3  # an index of another version is built again
ERA_BITS = 17
ERA = f"number >> {ERA_BITS}"
IN_ERAS = "IN (SELECT value FROM json_each(:eras))"
ASSIGNED, REPEAT, REJECTED, OPENED = range(8, 12)  # the kinds of event, after those of `ChangeKind`
NO_STREAM = 0
NOT_KNOWN = -1  # for a center or an offset

SCHEMA = f"""
CREATE TABLE progress (document);
CREATE TABLE events (
    number INTEGER PRIMARY KEY, point_id, stream INTEGER, key, kind, center, weight, distance,
    partition, offset, source, relation, time
);
CREATE INDEX by_point ON events ({ERA}, key, stream);
CREATE INDEX by_center ON events ({ERA}, center) WHERE kind = {ASSIGNED};
CREATE INDEX by_stream ON events ({ERA}, stream);
CREATE TABLE causes (number INTEGER PRIMARY KEY, reason, message);
CREATE TABLE streams (
    stream INTEGER PRIMARY KEY, name BLOB UNIQUE, last_era DEFAULT 0, dimensions DEFAULT 0,
    points DEFAULT 0, repeats DEFAULT 0, departures DEFAULT 0,
    centers DEFAULT 0, full DEFAULT 0, capacity DEFAULT 0, load DEFAULT 0, room DEFAULT 0
);
CREATE TABLE rejections (stream, reason, count, PRIMARY KEY (stream, reason)) WITHOUT ROWID;
CREATE TABLE history (
    era, stream, second, reason DEFAULT '', assigned DEFAULT 0, departures DEFAULT 0, rejected DEFAULT 0,
    load DEFAULT 0, usable DEFAULT 0,
    PRIMARY KEY (era, stream, second, reason)
) WITHOUT ROWID;
CREATE TABLE places (center INTEGER PRIMARY KEY, name, coordinates);
CREATE TABLE blocks (block INTEGER PRIMARY KEY, closed_in_era, centers);
CREATE TABLE stream_blocks (stream, block, PRIMARY KEY (stream, block)) WITHOUT ROWID;
"""


def span(db: Connection) -> range:
    """The numbers of the events that are kept."""
    ends = "SELECT (SELECT min(number) FROM events), (SELECT max(number) FROM events)"
    first, last = db.execute(ends).fetchone()
    return range(first or 1, (last or 0) + 1)


def eras(numbers: range) -> str:
    """The parameter of `IN_ERAS`."""
    return json.dumps(list(range(numbers.start >> ERA_BITS, ((numbers.stop - 1) >> ERA_BITS) + 1)))


def for_rows(db: Connection, statement: str, columns: Sequence[Sequence[Any]]) -> list[Any]:
    """Run a statement whose `{}` stands for rows of values, and return what it selects.

    It binds many rows at once: `executemany` gives up the GIL for each row, and then waits for it. An
    insert should say OR FAIL, or SQLite first copies each page that it touches, to undo the statement alone.
    """
    values, done, found = list(chain.from_iterable(zip(*columns, strict=True))), 0, []
    for rows in (512, 64, 8, 1):  # few sizes, so that each is prepared once
        if (size := rows * len(columns)) <= len(values) - done:
            sql = statement.format(",".join([f"({','.join('?' * len(columns))})"] * rows))
            while size <= len(values) - done:
                found += db.execute(sql, values[done : done + size]).fetchall()
                done += size
    return found
