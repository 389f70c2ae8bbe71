"""Files that name points: a list with an id on each line, or any table with a column of ids."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from coca_stream.files.columns import choose_id_columns
from coca_stream.files.converter import Converter
from coca_stream.files.delimited import read_delimited
from coca_stream.files.names import names_a_column
from coca_stream.files.points import Named
from coca_stream.files.reader import naming_faults, read_table
from coca_stream.files.source import open_source
from coca_stream.files.table import Block, Fault, Notify, ReadOptions, Table, quote
from coca_stream.files.text import Lines

_DELIMITER = re.compile(r"[,;\t]")
_LIKE_A_HEADER = re.compile(r"(?i:(.*[ _.-])?ids?)|.*[a-z]I[dD]")


def read_ids(path: str, options: ReadOptions, notify: Notify = lambda note: None) -> Iterator[Named]:
    """The ids in `path` ("-" for standard input), a batch at a time. Raises `InputError` as `PointReader`."""
    with naming_faults(path), open_source(path) as source:
        table = read_table(source, options, notify, _read_text)
        converter = Converter(table, choose_id_columns(table, options, notify), options, "", notify)
        batches = (converter.name(block) for block in table.blocks if block.rows)
        yield from (named for named in batches if named.ids)


def _read_text(head: Lines, rest: Iterator[Lines], options: ReadOptions, notify: Notify) -> Table:
    """Ids are rarely numbers, by which a header is told from the rows. So it is told by its names alone."""
    top = next((text.strip() for text in head.texts if text.strip()), "")
    cells = [cell.strip(' "') for cell in _DELIMITER.split(top)]
    if options.id_column is None and options.header is not False and names_a_column("id", cells):
        options = replace(options, id_column="id")
    if options.id_column and len(cells) == 1 and names_a_column(options.id_column, cells):
        options = replace(options, delimiter=options.delimiter or ",")  # an id may hold spaces
    if any(not name.strip().isdecimal() for name in options.named_columns):
        return read_delimited(head, rest, options, notify)
    if options.named_columns or options.delimiter or options.header:
        if options.header is None:
            raise Fault("its first line may be a header or a point's. Give --header or --no-header")
        return read_delimited(head, rest, options, notify)
    if options.header is None and (len(cells) > 1 or _LIKE_A_HEADER.fullmatch(cells[0])):
        raise Fault(
            f"{quote(top)} does not look like one id. Name the ids' column with --id-column, or give "
            "--no-header to take each whole line as an id"
        )
    blocks = filter(lambda block: block.rows, map(_whole_lines, chain([head], rest)))
    return Table([""], [], blocks, delimiter="\n")


def _whole_lines(lines: Lines) -> Block:
    kept = {number: text.strip() for number, text in enumerate(lines.texts, lines.first) if text.strip()}
    return Block([[_unquoted(text)] for text in kept.values()], list(kept))


def _unquoted(text: str) -> str:
    """A spreadsheet, and jq, put a line in quotes."""
    return text[1:-1].replace('""', '"') if len(text) > 1 and text[0] == text[-1] == '"' else text
