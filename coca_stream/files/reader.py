"""The one reader of point files: CSV, TSV, JSON Lines and Avro, from a file or a pipe, in flat memory."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from coca_stream.errors import InputError
from coca_stream.files.columns import choose_columns
from coca_stream.files.delimited import read_delimited
from coca_stream.files.points import Converter, Points
from coca_stream.files.records import AVRO_MAGIC, is_json, read_avro, read_json_lines
from coca_stream.files.source import STANDARD_INPUT, Source, open_source
from coca_stream.files.table import Fault, Notify, ReadOptions, Table
from coca_stream.files.text import Lines, read_lines


class PointReader:
    """Iterates over the points of `path` ("-" for standard input), a batch at a time.

    A row is never dropped: one that cannot be read raises `InputError`. Where there is no column of ids, a
    point's id is `id_prefix` and its row's number, from 1. `notify` is told what had to be assumed.
    """

    def __init__(
        self,
        path: str,
        options: ReadOptions | None = None,
        *,
        id_prefix: str = "",
        notify: Notify = lambda note: None,
    ) -> None:
        self.name = name_of(path)
        self.progress: float | None = None  # the share of the file that is read; unknown for a pipe
        self.coordinate_names: list[str] = []  # known, as is `unit`, from the first batch on
        self.unit = "line"
        self._path = path
        self._options = options or ReadOptions()
        self._id_prefix = id_prefix
        self._notify = notify

    def __iter__(self) -> Iterator[Points]:
        with naming_faults(self._path), open_source(self._path) as source:
            yield from self._read(source)

    def _read(self, source: Source) -> Iterator[Points]:
        table = read_table(source, self._options, self._notify)
        if not table.sample:
            raise Fault("it holds no points, only a header")
        columns = choose_columns(table, self._options, self._notify)
        self.coordinate_names = [table.names[column] for column in columns.coordinates]
        self.unit = table.unit
        converter = Converter(table, columns, self._options, self._id_prefix, self._notify)
        for block in table.blocks:
            self.progress = source.position / source.size if source.size else None
            yield converter.convert(block)


@contextmanager
def naming_faults(path: str) -> Iterator[None]:
    """Puts the file's name, and the place in it, before the cause of a fault."""
    try:
        yield
    except (Fault, csv.Error) as fault:
        place = f", {fault.place}" if isinstance(fault, Fault) and fault.place else ""
        raise InputError(f"{name_of(path)}{place}: {fault}") from None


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
