"""Turns rows of cells into arrays of points, or into a message that names the line, column and cause."""

import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property, partial
from itertools import chain, compress
from operator import itemgetter
from typing import Any, TypeVar
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.settings import MAX_DIMENSIONS, MAX_MAGNITUDE, MAX_NAME_BYTES
from coca_stream.files.columns import Columns
from coca_stream.files.geometry import angle, looks_like_an_angle
from coca_stream.files.numbers import Numbers, looks_counted
from coca_stream.files.points import Named, Points, Skipped
from coca_stream.files.table import BadRow, Block, EmptyRow, Fault, Notify, ReadOptions, Table, Unclear, quote
from coca_stream.files.text import fix_encoding
from coca_stream.files.times import Times
from coca_stream.files.weights import Weights
from coca_stream.settings.model import DEFAULT_STREAM

T = TypeVar("T")

_JUDGED_COLUMNS = 64
_TOTALS = {
    case(word) + colon
    for word in ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "итого")
    for case in (str.lower, str.upper, str.title, str.capitalize)
    for colon in ("", ":")
}


class Converter:
    """Converts a table's blocks, in order. Each step tries a whole column, then goes cell by cell."""

    def __init__(
        self,
        table: Table,
        columns: Columns,
        options: ReadOptions,
        id_prefix: str,
        notify: Notify,
        rows_before: int = 0,
    ) -> None:
        self.rows = 0
        self._table = table
        self._columns = columns
        self._stream = DEFAULT_STREAM if options.stream is None else options.stream
        self._id_prefix, self._rows_before = id_prefix, rows_before
        self._notify = notify
        self._skipping = options.skip_bad_rows
        self._faults: dict[int, BadRow] = {}  # of the block at hand, by position
        self._sums = np.zeros(len(columns.coordinates))
        self._told_of_code_page = False
        self._is_places = columns.is_places or bool(options.geographic)
        own = [] if columns.unpack else columns.coordinates[:_JUDGED_COLUMNS]
        cells = [row[column] for row in table.sample for column in own]
        weights = [] if columns.weight is None else [row[columns.weight] for row in table.sample]
        others = (cell for row in table.sample for cell in row[:_JUDGED_COLUMNS])
        self._numbers = Numbers(options.decimal, notify, semicolons=table.delimiter == ";", others=others)
        self._numbers.learn(cells + weights, degrees=cells if self._is_places else ())
        self.weights = Weights(self._numbers, options.weight_scale)
        times = [] if columns.time is None else [row[columns.time] for row in table.sample]
        self._times = Times(options.time_format, times, notify)
        self._latest = 0
        self._told_of_order = False

    def convert(self, block: Block) -> Points:
        """With the rows' cells as the block has them."""
        self._begin(block)
        lengths, coordinates = self._coordinates(block)
        if self._table.is_grid and not self._columns.unpack:
            self._refuse_totals(block, coordinates.reshape(len(block.rows), -1))
        weights = self._weights(block)
        named, sound, skipped = self._finish(block)
        cells = block.rows
        if sound is not None:
            coordinates, lengths, weights = coordinates[sound.repeat(lengths)], lengths[sound], weights[sound]
            cells = cells if self._skipping else list(compress(cells, sound))
        starts = np.concatenate(([0], np.cumsum(lengths))).astype(np.int64)
        ids, streams, times, lines = named
        return Points(ids, streams, starts, coordinates, weights, lines, times, skipped, cells)

    def name(self, block: Block) -> Named:
        """In place of `convert`, for a table with no coordinates."""
        self._begin(block)
        return self._finish(block)[0]

    def _begin(self, block: Block) -> None:
        self._faults = {}
        # An empty row is no loss where ids do not count the rows, and in a sheet it is an empty line.
        harmless = self._columns.id is not None or self._table.unit == "row"
        for row, fault in sorted(block.faults.items()):
            if harmless and isinstance(fault, EmptyRow):
                self._faults[row] = fault
            else:
                self._fail(row, fault)

    def _fail(self, row: int, fault: BadRow) -> None:
        if not self._skipping and row not in self._faults:
            raise fault from None
        self._faults.setdefault(row, fault)

    def _finish(self, block: Block) -> tuple[Named, NDArray[np.bool_] | None, list[Skipped]]:
        """The names of the sound rows; and where there are others, which are sound and what is wrong."""
        count, columns, lines = len(block.rows), self._columns, block.lines
        if columns.id is None:
            first = self._rows_before + self.rows + 1
            ids = [f"{self._id_prefix}{row}" for row in range(first, first + count)]
        else:
            ids = self._texts(block, columns.id)
        if columns.stream is None:
            streams = [self._stream] * count
        else:
            # "é" has two spellings in Unicode, which must not become two models.
            streams = [unicodedata.normalize("NFC", it) for it in self._texts(block, columns.stream)]
        times = None if columns.time is None else self._read_times(block, columns.time)
        self.rows += count
        sound, skipped = None, []
        if self._faults:
            for row, fault in sorted(self._faults.items()) if self._skipping else ():
                column = fault.place.partition(", ")[2]
                cause = f"{column}: {fault}" if column else str(fault)
                skipped.append(Skipped(row, ids[row], streams[row], lines[row], cause))
            sound = np.ones(count, np.bool_)
            sound[list(self._faults)] = False
            ids, streams = list(compress(ids, sound)), list(compress(streams, sound))
            times, lines = None if times is None else times[sound], list(compress(lines, sound))
        if times is not None and len(times):
            self._check_order(times, lines)
        return Named(ids, streams, times, lines), sound, skipped

    def _read_times(self, block: Block, column: int) -> NDArray[np.int64]:
        times = np.empty(len(block.rows), np.int64)
        last: object = self
        for row, cells in enumerate(block.rows):
            same, last = cells[column] == last and times[row - 1] >= 0, cells[column]
            times[row] = times[row - 1] if same else self._cell(block, row, column, self._times.read, -1)
        return times

    def _check_order(self, times: NDArray[np.int64], lines: Sequence[int]) -> None:
        clock = np.maximum(np.maximum.accumulate(times), self._latest)
        self._latest = int(clock[-1])
        if not self._told_of_order and (times < clock).any():
            self._told_of_order = True
            self._notify(
                f"warning: the time in {self._table.unit} {lines[int((times < clock).argmax())]} is "
                "before an earlier row's. The clock never runs back, so sort the file by time."
            )

    def _coordinates(self, block: Block) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """How many each row has, and all of them."""
        columns, unpack = self._columns.coordinates, self._columns.unpack
        picked = list(map(itemgetter(*columns), block.rows))
        if unpack:
            picked = self._column(block, columns[0], unpack, [0.0])
            block = Block([[cell] * (columns[0] + 1) for cell in picked], block.lines)
        if len(columns) > 1:
            cells, lengths = list(chain.from_iterable(picked)), np.full(len(picked), len(columns))
        elif set(map(type, picked)) == {list}:
            cells, lengths = list(chain.from_iterable(picked)), np.array(list(map(len, picked)))
        else:
            cells, lengths = picked, np.full(len(picked), 1)
        values = self._numbers.read_plain(cells)
        if values is None or not lengths.all() or np.abs(values).max() > MAX_MAGNITUDE:
            readers = list(zip(columns, self._cell_readers, strict=True))
            points = [
                [value for column, read in readers for value in self._cell(block, row, column, read, [0.0])]
                for row in range(len(block.rows))
            ]
            values, lengths = np.array(list(chain.from_iterable(points))), np.array(list(map(len, points)))
        for row in np.flatnonzero(lengths > MAX_DIMENSIONS).tolist():
            cause = f"the point has {lengths[row]:,} coordinates; the most is {MAX_DIMENSIONS:,}"
            self._fail(row, BadRow(cause, self._place(block, row)))
        return lengths, values

    @cached_property
    def _cell_readers(self) -> list[Callable[[object], list[float]]]:
        """For each column of coordinates."""
        columns, sample = self._columns.coordinates, self._table.sample
        if self._is_places and len(columns) == 2:
            return [partial(self._read_degrees, hemispheres=it) for it in ("NS", "EW")]
        counts = (looks_counted([row[column] for row in sample]) for column in columns)
        return [partial(self._read_coordinates, counts=it) for it in counts]

    def _read_degrees(self, cell: object, hemispheres: str) -> list[float]:
        if isinstance(cell, list):
            raise ValueError("it holds an array. Write a record for each point")
        try:
            return self._read_coordinates(cell)
        except ValueError:
            if looks_like_an_angle(cell) and (degrees := angle(str(cell), hemispheres)) is not None:
                return [degrees]
            raise

    def _read_coordinates(self, cell: object, counts: bool = False) -> list[float]:
        if cell == []:
            raise ValueError("the array is empty")
        items = cell if isinstance(cell, list) else [cell]
        values = [self._numbers.read(item, counts=counts) for item in items]
        if (largest := max(values, key=abs)) and abs(largest) > MAX_MAGNITUDE:
            raise ValueError(f"{largest:g} is too large; the most is {MAX_MAGNITUDE:g}")
        return values

    def _weights(self, block: Block) -> NDArray[np.int64]:
        column = self._columns.weight
        if column is None:
            return np.ones(len(block.rows), np.int64)
        values = self.weights.read_plain([row[column] for row in block.rows])
        return np.array(self._column(block, column, self.weights.read, 1)) if values is None else values

    def _texts(self, block: Block, column: int) -> list[str]:
        texts = [row[column] for row in block.rows]
        try:
            if self._table.is_grid:
                texts = list(map(str.strip, texts))
            "".join(texts).encode()
            if all(texts) and max(map(len, texts)) <= MAX_NAME_BYTES // 4:
                return texts
        except (TypeError, UnicodeEncodeError):
            pass
        return self._column(block, column, self._read_text, "")

    def _read_text(self, cell: object) -> str:
        if cell is None:
            raise ValueError("the value is missing")
        if type(cell) is float and cell.is_integer() and abs(cell) < 2**53:
            cell = int(cell)  # as pandas keeps whole numbers, where one of them is missing
        if not isinstance(cell, str) and type(cell) not in (int, Decimal, UUID):
            raise ValueError(f"{quote(cell)} is neither text nor a whole number")
        text = str(cell).strip() if self._table.is_grid else str(cell)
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
                if self.rows + row > 1 and np.isclose(points[row], sums, rtol=1e-3).any():
                    cause = "this row holds the totals of those above. Delete it"
                    self._fail(row, BadRow(cause, self._place(block, row)))
        self._sums += points.sum(axis=0)

    def _place(self, block: Block, row: int) -> str:
        return f"{self._table.unit} {block.lines[row]}"

    def _column(self, block: Block, column: int, read: Callable[[Any], T], stand_in: T) -> list[T]:
        return [self._cell(block, row, column, read, stand_in) for row in range(len(block.rows))]

    def _cell(self, block: Block, row: int, column: int, read: Callable[[Any], T], stand_in: T) -> T:
        """`stand_in` is for a bad cell, whose row is then left out."""
        cell, table = block.rows[row][column], self._table
        try:
            return read(cell)
        except ValueError as error:
            cause = str(error)
            if table.names[column] and str(cell).strip() == table.names[column]:
                cause += ". The header is repeated here"
            elif table.is_grid and not self.rows + row and not any(table.names):
                cause += ". If this line is the header, give --header"
            place = (
                f"{self._place(block, row)}, {'column' if table.is_grid else 'field'} {table.label(column)}"
            )
            if isinstance(error, Unclear) and row not in self._faults:
                raise Fault(cause, place) from None
            self._fail(row, BadRow(cause, place))
            return stand_in
