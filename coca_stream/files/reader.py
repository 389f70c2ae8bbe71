"""The one reader of point files: in any format, from a file or a pipe."""

import csv
import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from coca_stream.errors import InputError, SettingsError
from coca_stream.files import avro, documents, excel, parquet
from coca_stream.files.columns import choose_columns
from coca_stream.files.converter import Converter
from coca_stream.files.delimited import read_delimited
from coca_stream.files.doubts import Doubts
from coca_stream.files.json_lines import is_json, read_json_lines
from coca_stream.files.names import fold, names_a_column
from coca_stream.files.points import Points
from coca_stream.files.records import Survey, as_table
from coca_stream.files.source import STANDARD_INPUT, Source, is_file, open_source
from coca_stream.files.table import SAMPLE_ROWS, BadRow, Fault, Notify, ReadOptions, Table, quote
from coca_stream.files.text import Lines, as_western, blank_first_lines, lines_of, read_text

_BINARY = {avro.MAGIC: avro.read_avro, parquet.MAGIC: parquet.read_parquet}


class PointReader:
    """Iterates over the points of `path` ("-" for standard input), a batch at a time.

    A row that cannot be read raises `InputError`, or with `skip_bad_rows` is listed in its batch. Where there
    is no column of ids, a point's id is `id_prefix` and its row's number, from `rows_before` + 1. `notify` is
    told what had to be assumed. `choose` gets the columns' names, and gives the options to go on with.
    """

    def __init__(
        self,
        path: str,
        options: ReadOptions | None = None,
        *,
        id_prefix: str = "",
        notify: Notify = lambda note: None,
        keep_cells: bool = False,
        rows_before: int = 0,
        choose: Callable[[list[str]], ReadOptions] | None = None,
    ) -> None:
        self.name = name_of(path)
        self.progress: float | None = None  # the share of the file that is read; unknown for a pipe
        self.rows = 0  # so far, with the skipped ones
        # These are known from the first batch on.
        self.column_names: list[str] = []
        self.coordinate_names: list[str] = []
        self.is_places = False  # whether the coordinates are known to be a latitude and a longitude
        self.unit = "line"
        self.sheet = ""  # the part of the file that is read, where it may have several
        self._path = path
        self._options = options or ReadOptions()
        self._id_prefix, self._rows_before = id_prefix, rows_before
        self._notify = notify
        self._keep_cells = keep_cells
        self._choose = choose

    def __iter__(self) -> Iterator[Points]:
        with (
            naming_faults(self._path, skippable=not (self._choose or self._options.skip_bad_rows)),
            open_source(self._path) as source,
        ):
            yield from self._read(source)

    def _read(self, source: Source) -> Iterator[Points]:
        table = read_table(source, self._options, self._notify, survey=self._survey, typed=self._keep_cells)
        if not table.sample:
            faults = next(table.blocks).faults
            raise faults[0] if faults else Fault("it holds no points, only a header")
        options = self._choose(table.names) if self._choose else self._options
        columns = choose_columns(table, options, self._notify)
        if options.weight_scale and columns.weight is None:
            raise SettingsError("--weight-scale: needs --weight-column")
        if scale := options.weight_scale:
            self._notify(
                f"Weights count {scale:f} for each 1 in the file. Capacities must be in that unit too."
            )
        self.column_names, self.unit = table.names, table.unit
        self.sheet = table.sheet or fold(options.sheet or "")
        self.coordinate_names = list(columns.names)
        self.is_places = bool(options.geographic) or columns.is_places
        converter = Converter(table, columns, options, self._id_prefix, self._notify, self._rows_before)
        on_earth = self.is_places and options.geographic is not False
        doubts = Doubts(table.unit, on_earth=on_earth, has_streams=columns.stream is not None)
        for block in table.blocks:
            self.progress = source.position / source.size if source.size else None
            points = converter.convert(block)
            self.rows = converter.rows
            doubts.add(points)
            yield replace(points, cells=_presentable(table, points.cells or []) if self._keep_cells else None)
        if doubts.skipped == self.rows:
            first = doubts.first_skipped[0]
            raise Fault(f"{first.cause}. No other row gave a point either", f"{table.unit} {first.line}")
        for note in doubts.notes():
            self._notify(note)
        if rounded := converter.weights.rounded:
            self._notify(f"Weights rounded up: {rounded:,}. A larger --weight-scale wastes less capacity.")
        if self._keep_cells and table.late_fields:
            self._notify(
                f"warning: these fields first show after {SAMPLE_ROWS} records, and are left out: "
                f"{quote(list(table.late_fields))}. Give a file in place of the pipe."
            )

    def _survey(self, names: list[str]) -> list[str]:
        """The fields that only later records have. It costs a pass, so only where they matter."""
        options = self._options
        missing = not all(names_a_column(name, names) for name in options.named_columns)
        if not (is_file(self._path) and (self._keep_cells or options.skip_bad_rows or missing)):
            return []
        with open_source(self._path) as source:
            table = read_table(source, options, lambda note: None)
            with suppress(Fault):  # it is met again, after the rows before it
                deque(table.blocks, maxlen=0)
            return list(table.late_fields or ())


def _presentable(table: Table, rows: Sequence[Sequence[Any]]) -> list[Sequence[Any]]:
    width = len(table.names)
    if table.late_fields is not None:  # JSON's fractions were kept exact for ids and weights
        rows = json.loads(json.dumps(rows, default=float))
    elif table.unit == "row":
        rows = [[None if it == "" else it for it in row] for row in rows]
    return [
        [as_western(it) if isinstance(it, str) and not it.isascii() else it for it in row[:width]]
        for row in rows
    ]


@contextmanager
def naming_faults(path: str, *, skippable: bool = False) -> Iterator[None]:
    """Puts the file's name, and the place in it, before the cause of a fault."""
    try:
        yield
    except (Fault, csv.Error) as fault:
        place = f", {fault.place}" if isinstance(fault, Fault) and fault.place else ""
        way_on = "\nTo go on without such rows, give --skip-bad-rows."
        way_on *= skippable and isinstance(fault, BadRow)
        raise InputError(f"{name_of(path)}{place}: {fault}{way_on}") from None


def name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def read_table(
    source: Source,
    options: ReadOptions,
    notify: Notify,
    read_rows: Callable[[Lines, Iterator[Lines], ReadOptions, Notify], Table] = read_delimited,
    *,
    survey: Survey = lambda names: [],
    typed: bool = False,
) -> Table:
    """The format is told from the content, as a pipe has no name and a name may be wrong.

    Unless `typed`, a number in JSON Lines is its text, which is faster.
    """
    if any(map(source.starts_with, excel.MAGIC)):
        return excel.read_sheet(source, options, notify)
    read_binary = next((read for magic, read in _BINARY.items() if source.starts_with(magic)), None)
    pieces = blank_first_lines(read_text(source, options.encoding), options.skip_lines)
    if not read_binary and options.delimiter is None:
        start = documents.start_of(pieces)
        pieces = chain([start], pieces)
        if documents.is_document(start, options.sheet):
            return as_table(documents.read_document(pieces, options.sheet, notify), "record", survey)
    if options.sheet is not None:
        raise Fault("it is no workbook and no JSON document, so --sheet does not apply")
    if read_binary:
        return read_binary(source)
    blocks = lines_of(source, pieces, options.skip_lines)
    head = next(blocks, None)
    if head is None:
        raise Fault("it holds no points")
    if options.delimiter is None and is_json(head):
        return read_json_lines(head, blocks, survey, typed)
    return read_rows(head, blocks, options, notify)
