"""What every file format is read into, and the options that steer the reading."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from importlib import import_module
from itertools import islice
from typing import Any, Literal

from coca_stream.errors import CocaError, InputError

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
    sheet: str | None = None  # of a workbook; or the array of rows in a JSON document
    skip_bad_rows: bool = False
    weight_scale: Decimal | None = None
    geographic: bool | None = False  # whether the metric is haversine; None where that is not known
    ignored: tuple[str, ...] = ()  # columns that are never taken for coordinates

    @property
    def named_columns(self) -> list[str]:
        roles = (self.id_column, self.weight_column, self.stream_column, self.time_column)
        return [*self.columns, *(name for name in roles if name is not None)]


@dataclass(frozen=True)
class Block:
    """Some rows, each with a cell for every column, and the line on which each starts."""

    rows: Sequence[Any]  # records, before they are a table's
    lines: Sequence[int]
    faults: Mapping[int, "BadRow"] = field(default_factory=dict)  # by position; such a row's cells are unsure

    def sample(self) -> list[Any]:
        return list(islice((row for i, row in enumerate(self.rows) if i not in self.faults), SAMPLE_ROWS))


@dataclass(frozen=True)
class Table:
    """Columns and rows. A cell is text, or in a file of records also a number, a list or None."""

    names: list[str]  # "" for a column that has none
    sample: Sequence[Sequence[Any]]
    blocks: Iterator[Block]  # every row, those of the sample too
    unit: Literal["line", "row", "record"] = "line"
    delimiter: str | None = None
    roles: dict[str, int] = field(default_factory=dict)  # the columns whose job the format tells
    srids: dict[int, int] = field(default_factory=dict)  # the coordinate system of a column of geometries
    sheet: str = ""
    late_fields: dict[str, None] | None = None  # in JSON: those met so far that have no column

    @property
    def is_grid(self) -> bool:
        """Whether this is delimited text or a sheet, which people type and where spaces mean nothing."""
        return self.delimiter is not None or self.unit == "row"

    def label(self, column: int) -> str:
        return quote(self.names[column]) if self.names[column] else str(column + 1)


class Fault(InputError):
    """Something wrong in a file. The reader puts the file's name before it."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.place = place


class BadRow(Fault):
    """A fault of one row alone, which can be skipped."""


class EmptyRow(BadRow):
    """A row between others that has cells, and nothing in them."""


class Unclear(ValueError):
    """A cell shows that the whole file is read wrongly, so skipping its row would be no cure."""


def library(name: str, what: str) -> Any:
    """A module of the extra `files`."""
    try:
        return import_module(name)
    except ImportError as error:
        from coca_stream.extras import how_to_get

        raise CocaError(f"reading {what} needs the extra `files` ({error}). {how_to_get('files')}") from None


def choices(flag: str, values: Sequence[str]) -> str:
    """The end of a message: the flag with each value, as it can be typed."""
    typed = (shlex.quote(it) if it.isprintable() else quote(it) for it in values[:20])
    return "Choose one:" + "".join(f"\n  {flag} {it}" for it in typed)


def quote(value: object) -> str:
    """A user's value for a message: short, and with its control characters spelled out."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"
