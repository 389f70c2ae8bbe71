"""Turns rows of cells into arrays of points, or into a message that names the line, column and cause."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.settings import MAX_CAPACITY, MAX_DIMENSIONS, MAX_MAGNITUDE, MAX_NAME_BYTES
from coca_stream.files.columns import Columns
from coca_stream.files.numbers import Numbers
from coca_stream.files.table import Block, Fault, Notify, ReadOptions, Table, quote
from coca_stream.files.text import fix_encoding
from coca_stream.files.times import Times
from coca_stream.settings.model import DEFAULT_STREAM

T = TypeVar("T")

_TOTALS = {
    case(word) + colon
    for word in ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "итого")
    for case in (str.lower, str.upper, str.title, str.capitalize)
    for colon in ("", ":")
}


class Named(NamedTuple):
    """Consecutive points of a file, without their coordinates."""

    ids: list[str]
    streams: list[str]
    times: NDArray[np.int64] | None
    lines: Sequence[int]


@dataclass(frozen=True)
class Points:
    """Consecutive points of a file. Point i has the coordinates from starts[i] to starts[i + 1]."""

    ids: list[str]
    streams: list[str]
    starts: NDArray[np.int64]
    coordinates: NDArray[np.float64]
    weights: NDArray[np.int64]
    lines: Sequence[int]
    times: NDArray[np.int64] | None = None  # in ms since 1970, where a column of times was named

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self) -> NDArray[np.float64] | list[NDArray[np.float64]]:
        """A row of coordinates for each point: a matrix, unless their lengths differ."""
        if len(np.unique(np.diff(self.starts))) == 1:
            return self.coordinates.reshape(len(self), -1)
        return np.split(self.coordinates, self.starts[1:-1])


class Converter:
    """Converts a table's blocks, in order. Each step tries a whole column, then goes cell by cell."""

    def __init__(self, table: Table, columns: Columns, options: ReadOptions, id_prefix: str, notify: Notify):
        self._table = table
        self._columns = columns
        self._stream = DEFAULT_STREAM if options.stream is None else options.stream
        self._id_prefix = id_prefix
        self._notify = notify
        self._count = 0
        self._sums = np.zeros(len(columns.coordinates))
        self._told_of_code_page = False
        self._numbers = Numbers(options.decimal, notify, semicolons=table.delimiter == ";")
        numeric = columns.coordinates[:64] + ([] if columns.weight is None else [columns.weight])
        self._numbers.learn([row[column] for row in table.sample for column in numeric])
        times = [] if columns.time is None else [row[columns.time] for row in table.sample]
        self._times = Times(options.time_format, times, notify)
        self._latest = 0
        self._told_of_order = False

    def convert(self, block: Block) -> Points:
        count = len(block.rows)
        starts, coordinates = self._coordinates(block)
        if self._table.delimiter is not None:
            self._refuse_totals(block, coordinates.reshape(count, -1))
        weights = self._weights(block)
        ids, streams, times, _ = self.name(block)
        return Points(ids, streams, starts, coordinates, weights, block.lines, times)

    def name(self, block: Block) -> Named:
        """In place of `convert`, for a table with no coordinates."""
        count = len(block.rows)
        if self._columns.id is None:
            ids = [f"{self._id_prefix}{row}" for row in range(self._count + 1, self._count + count + 1)]
        else:
            ids = self._texts(block, self._columns.id)
        if self._columns.stream is None:
            streams = [self._stream] * count
        else:
            # "é" has two spellings in Unicode, which must not become two models.
            streams = [unicodedata.normalize("NFC", it) for it in self._texts(block, self._columns.stream)]
        times = None if self._columns.time is None else self._read_times(block, self._columns.time)
        self._count += count
        return Named(ids, streams, times, block.lines)

    def _read_times(self, block: Block, column: int) -> NDArray[np.int64]:
        times = np.empty(len(block.rows), np.int64)
        last: object = self
        for row, cells in enumerate(block.rows):
            same, last = cells[column] == last, cells[column]
            times[row] = times[row - 1] if same else self._cell(block, row, column, self._times.read)
        clock = np.maximum(np.maximum.accumulate(times), self._latest)
        self._latest = int(clock[-1])
        if not self._told_of_order and (times < clock).any():
            self._told_of_order = True
            self._notify(
                f"warning: the time in {self._table.unit} {block.lines[int((times < clock).argmax())]} is "
                "before an earlier row's. The clock never runs back, so sort the file by time."
            )
        return times

    def _coordinates(self, block: Block) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        columns = self._columns.coordinates
        picked = list(map(itemgetter(*columns), block.rows))
        if len(columns) > 1:
            cells, lengths = list(chain.from_iterable(picked)), np.full(len(picked), len(columns))
        elif set(map(type, picked)) == {list}:
            cells, lengths = list(chain.from_iterable(picked)), np.array(list(map(len, picked)))
        else:
            cells, lengths = picked, np.full(len(picked), 1)
        values = self._numbers.read_plain(cells)
        if values is None or not lengths.all() or np.abs(values).max() > MAX_MAGNITUDE:
            points = [
                [
                    value
                    for column in columns
                    for value in self._cell(block, row, column, self._read_coordinates)
                ]
                for row in range(len(block.rows))
            ]
            values, lengths = np.array(list(chain.from_iterable(points))), np.array(list(map(len, points)))
        if lengths.max() > MAX_DIMENSIONS:
            cause = f"the point has {lengths.max():,} coordinates; the most is {MAX_DIMENSIONS:,}"
            raise Fault(cause, f"{self._table.unit} {block.lines[int(lengths.argmax())]}")
        return np.concatenate(([0], np.cumsum(lengths))).astype(np.int64), values

    def _read_coordinates(self, cell: object) -> list[float]:
        if cell == []:
            raise ValueError("the array is empty")
        values = [self._numbers.read(item) for item in (cell if isinstance(cell, list) else [cell])]
        if (largest := max(values, key=abs)) and abs(largest) > MAX_MAGNITUDE:
            raise ValueError(f"{largest:g} is too large; the most is {MAX_MAGNITUDE:g}")
        return values

    def _weights(self, block: Block) -> NDArray[np.int64]:
        column = self._columns.weight
        if column is None:
            return np.ones(len(block.rows), np.int64)
        values = self._numbers.read_plain([row[column] for row in block.rows])
        if values is None or not ((values >= 1) & (values <= MAX_CAPACITY) & (values % 1 == 0)).all():
            values = np.array(self._column(block, column, self._read_weight))
        return values.astype(np.int64)

    def _read_weight(self, cell: object) -> float:
        value = self._numbers.read(cell)
        if value % 1:
            raise ValueError(
                f"the weight {quote(cell)} is not whole. Count weight and capacity in a smaller unit"
            )
        if not 1 <= value <= MAX_CAPACITY:
            raise ValueError(f"the weight {quote(cell)} is not from 1 to {MAX_CAPACITY:,}")
        return value

    def _texts(self, block: Block, column: int) -> list[str]:
        texts = [row[column] for row in block.rows]
        try:
            if self._table.delimiter is not None:
                texts = list(map(str.strip, texts))
            "".join(texts).encode()
            if all(texts) and max(map(len, texts)) <= MAX_NAME_BYTES // 4:
                return texts
        except (TypeError, UnicodeEncodeError):
            pass
        return self._column(block, column, self._read_text)

    def _read_text(self, cell: object) -> str:
        if cell is None:
            raise ValueError("the value is missing")
        if not isinstance(cell, str) and type(cell) not in (int, UUID):
            raise ValueError(f"{quote(cell)} is neither text nor a whole number")
        text = str(cell) if self._table.delimiter is None else str(cell).strip()
        if not text:
            raise ValueError("the cell is empty")
        try:
            size = len(text.encode())
        except UnicodeEncodeError:
            text = fix_encoding(text)
            size = len(text.encode())
            if not self._told_of_code_page:
                self._told_of_code_page = True
                self._notify(
                    f"Not UTF-8, so read as Windows-1252: {quote(text)}. If wrongly, give --encoding."
                )
        if size > MAX_NAME_BYTES:
            raise ValueError(f"{quote(text)} has {size:,} bytes; the most is {MAX_NAME_BYTES:,}")
        return text

    def _refuse_totals(self, block: Block, points: NDArray[np.float64]) -> None:
        """A spreadsheet's row of sums would pass for a point, far from all others."""
        if not _TOTALS.isdisjoint(map(itemgetter(0), block.rows)):
            for row in (i for i, cells in enumerate(block.rows) if cells[0] in _TOTALS):
                sums = self._sums + points[:row].sum(axis=0)
                if self._count + row > 1 and np.isclose(points[row], sums, rtol=1e-3).any():
                    raise Fault(
                        "this row holds the totals of those above. Delete it", f"line {block.lines[row]}"
                    )
        self._sums += points.sum(axis=0)

    def _column(self, block: Block, column: int, read: Callable[[Any], T]) -> list[T]:
        return [self._cell(block, row, column, read) for row in range(len(block.rows))]

    def _cell(self, block: Block, row: int, column: int, read: Callable[[Any], T]) -> T:
        cell, table = block.rows[row][column], self._table
        try:
            return read(cell)
        except ValueError as error:
            cause = str(error)
            if table.names[column] and str(cell).strip() == table.names[column]:
                cause += ". The header is repeated here"
            elif table.delimiter and not self._count + row and not any(table.names):
                cause += ". If this line is the header, give --header"
            kind = "column" if table.delimiter else "field"
            raise Fault(cause, f"{table.unit} {block.lines[row]}, {kind} {table.label(column)}") from None
