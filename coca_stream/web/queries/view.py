"""What every query starts from."""

from dataclasses import dataclass
from functools import cached_property
from sqlite3 import Connection
from typing import Any, NamedTuple

from coca_stream.web.answers import Index
from coca_stream.web.index.progress import Progress
from coca_stream.web.index.tables import eras, span


class Absent(Exception):
    """The index does not have it. Whether it exists is another matter."""

    def __init__(self, code: str, what: str, hint: str = "") -> None:
        super().__init__(what)
        self.code, self.hint = code, hint


class StreamRow(NamedTuple):
    stream: int
    name: bytes
    dimensions: int
    points: int
    repeats: int
    departures: int
    centers: int
    full: int
    capacity: int
    load: int
    room: int

    @property
    def text(self) -> str:
        return text(self.name)


STREAM_COLUMNS = ", ".join(StreamRow._fields)


def text(stored: bytes) -> str:
    return stored.decode(errors="replace")


@dataclass
class View:
    db: Connection
    progress: Progress
    index: Index

    @cached_property
    def numbers(self) -> range:
        return span(self.db)

    @property
    def misses_changes(self) -> bool:
        return any(note.code in ("no_changes", "missing_events") for note in self.index.notes)

    @property
    def is_current(self) -> bool:
        return self.index.state == "live" and not self.misses_changes

    @property
    def totals_are_exact(self) -> bool:
        return self.is_current and all(note.code not in ("retention", "order") for note in self.index.notes)

    def select(self, sql: str, **parameters: Any) -> list[Any]:
        """The parameter `eras` is given by default."""
        given = {"eras": eras(self.numbers)} if ":eras" in sql else {}
        return self.db.execute(sql, given | parameters).fetchall()

    def find_stream(self, name: str) -> StreamRow | None:
        rows = self.select(f"SELECT {STREAM_COLUMNS} FROM streams WHERE name = :name", name=name.encode())
        return StreamRow(*rows[0]) if rows else None

    def stream(self, name: str) -> StreamRow:
        if (found := self.find_stream(name)) is None:
            raise Absent("unknown_stream", f"the stream {name!r}")
        return found

    def is_geographic(self, stream: str) -> bool:
        return self.progress.metric_of(stream) == "haversine"
