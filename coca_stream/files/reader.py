"""The one reader of point files: CSV, TSV, JSON Lines and Avro, from a file or a pipe, in flat memory."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from coca_stream.errors import InputError, SettingsError
from coca_stream.files.columns import choose_columns, is_place
from coca_stream.files.converter import Converter
from coca_stream.files.delimited import read_delimited
from coca_stream.files.doubts import Doubts
from coca_stream.files.points import Points
from coca_stream.files.records import AVRO_MAGIC, is_json, read_avro, read_json_lines
from coca_stream.files.source import STANDARD_INPUT, Source, open_source
from coca_stream.files.table import BadRow, Fault, Notify, ReadOptions, Table
from coca_stream.files.text import Lines, as_western, read_lines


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
        self._path = path
        self._options = options or ReadOptions()
        self._id_prefix, self._rows_before = id_prefix, rows_before
        self._notify = notify
        self._keep_cells = keep_cells
        self._choose = choose

    def __iter__(self) -> Iterator[Points]:
        with naming_faults(self._path, skippable=not self._choose), open_source(self._path) as source:
            yield from self._read(source)

    def _read(self, source: Source) -> Iterator[Points]:
        table = read_table(source, self._options, self._notify)
        if not table.sample:
            raise Fault("it holds no points, only a header")
        options = self._choose(table.names) if self._choose else self._options
        columns = choose_columns(table, options, self._notify)
        if options.weight_scale and columns.weight is None:
            raise SettingsError("--weight-scale: needs --weight-column")
        self.column_names, self.unit = table.names, table.unit
        self.coordinate_names = [table.names[column] for column in columns.coordinates]
        self.is_places = bool(options.geographic) or is_place(self.coordinate_names)
        converter = Converter(table, columns, options, self._notify, self._id_prefix, self._rows_before)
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
        for warning in doubts.warnings():
            self._notify(warning)
        if rounded := converter.weights.rounded:
            self._notify(f"Weights rounded up: {rounded:,}. A larger --weight-scale wastes less capacity.")


def _presentable(table: Table, rows: Sequence[Sequence[Any]]) -> list[Sequence[Any]]:
    width = len(table.names)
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
    read_text: Callable[[Lines, Iterator[Lines], ReadOptions, Notify], Table] = read_delimited,
) -> Table:
    """The format is told from the content, as a pipe has no name and a name may be wrong."""
    if source.starts_with(AVRO_MAGIC):
        return read_avro(source)
    blocks = read_lines(source, options.encoding, options.skip_lines)
    head = next(blocks, None)
    if head is None:
        raise Fault("it holds no points")
    if options.delimiter is None and is_json(head):
        return read_json_lines(head, blocks)
    return read_text(head, blocks, options, notify)
