"""What every file format is read into, and the options that steer the reading."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from coca_stream.errors import InputError

SAMPLE_ROWS = 200
"""The layout of a file is judged from this many lines at its top."""

TIME_FORMATS = ("s", "ms", "us", "ns", "dmy", "mdy")
"""What `time_format` takes, beside a pattern for `strptime`."""

Notify = Callable[[str], None]
"""Takes a sentence that tells the user what was assumed."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file. Whatever is left out is worked out from its first lines."""

    columns: tuple[str, ...] = ()
    id_column: str | None = None
    weight_column: str | None = None
    stream_column: str | None = None
    stream: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    skip_lines: int = 0
    time_column: str | None = None
    time_format: str | None = None

    @property
    def named_columns(self) -> list[str]:
        roles = (self.id_column, self.weight_column, self.stream_column, self.time_column)
        return [*self.columns, *(name for name in roles if name is not None)]


@dataclass(frozen=True)
class Block:
    """Some rows, each with a cell for every column, and the line on which each starts."""

    rows: Sequence[Sequence[Any]]
    lines: Sequence[int]


@dataclass(frozen=True)
class Table:
    """Columns and rows. A cell is text, or in a file of records also a number, a list or None."""

    names: list[str]  # "" for a column that has none
    sample: Sequence[Sequence[Any]]
    blocks: Iterator[Block]  # every row, those of the sample too
    unit: Literal["line", "record"] = "line"
    delimiter: str | None = None
    roles: dict[str, int] = field(default_factory=dict)  # the columns that a `Point` record brings

    def label(self, column: int) -> str:
        return quote(self.names[column]) if self.names[column] else str(column + 1)


class Fault(InputError):
    """Something wrong in a file. The reader puts the file's name before it."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.place = place


def quote(value: object) -> str:
    """A user's value for a message: short, and with its control characters spelled out."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"
