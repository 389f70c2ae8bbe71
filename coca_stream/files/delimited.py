"""CSV, TSV and their relatives, as a table."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Literal

from coca_stream.files.sniffing import cells, filled_width, find_delimiter, find_header, is_data, usual_width
from coca_stream.files.table import (
    SAMPLE_ROWS,
    BadRow,
    Block,
    EmptyRow,
    Fault,
    Notify,
    ReadOptions,
    Table,
    quote,
)
from coca_stream.files.text import MAX_LINE, Lines, as_western

_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)


def read_delimited(head: Lines, rest: Iterator[Lines], options: ReadOptions, notify: Notify) -> Table:
    # A column that nobody asked for may hold a whole polygon.
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))
    delimiter = options.delimiter
    if hint := _EXCEL_HINT.fullmatch(head.texts[0]):
        delimiter, head = delimiter or hint[1], Lines(head.first + 1, head.texts[1:])
    delimiter = delimiter or find_delimiter(head.texts[:SAMPLE_ROWS])

    return lay_out(_split(chain([head], rest), delimiter), options, notify, delimiter)


def lay_out(blocks: Iterator[Block], options: ReadOptions, notify: Notify, delimiter: str | None) -> Table:
    """Finds the header above the rows. A row with nothing in its cells is (). A sheet has no delimiter."""
    unit: Literal["line", "row"] = "line" if delimiter else "row"
    blocks = _without_empty_end(blocks)
    top = _top(blocks)
    filled = list(
        islice(((row, line) for row, line in zip(top.rows, top.lines, strict=True) if row), SAMPLE_ROWS)
    )
    sample = Block([list(map(str, row)) for row, _ in filled], [line for _, line in filled])
    header, start = find_header(sample, options)
    if title := sample.lines[: start if header is None else header]:
        skipped = f"{unit} {title[0]}" if len(title) == 1 else f"{unit}s {title[0]} to {title[-1]}"
        notify(f"Skipped {skipped}, above the table.")

    if header is None:
        rows = sample.rows[start:]
        names = [""] * min(usual_width(rows), max(map(filled_width, rows)))
        first = sample.lines[start]
        notify(f"Found no header: {unit} {first} is the first point. If it is one, give --header.")
        start = top.lines.index(first) if title or not delimiter else 0
    else:
        names = _names(sample.rows[header], sample.rows[start:], delimiter)
        start = top.lines.index(sample.lines[header]) + 1
    fitted = (
        _fit(block, len(names), header is not None, unit)
        for block in chain([Block(top.rows[start:], top.lines[start:])], blocks)
    )
    top = next(fitted)
    return Table(names, top.sample(), chain([top], fitted), unit, delimiter)


def _without_empty_end(blocks: Iterator[Block]) -> Iterator[Block]:
    """Holds empty rows back until one with cells follows."""
    held: list[int] = []
    for block in blocks:
        end = len(block.rows)
        while end and not block.rows[end - 1]:
            end -= 1
        if end and held:
            yield Block([()] * len(held), held)
            held = []
        if end:
            yield block if end == len(block.rows) else Block(block.rows[:end], block.lines[:end])
        held += block.lines[end:]


def _top(blocks: Iterator[Block]) -> Block:
    """The first rows, enough of them to reach the data."""
    top = Block([], [])
    for block in blocks:
        top = Block([*top.rows, *block.rows], [*top.lines, *block.lines])
        if sum(map(bool, top.rows)) >= SAMPLE_ROWS or any(map(is_data, top.rows[-1])):
            break
    if not top.rows:
        raise Fault("it holds no points")
    return top


def _names(header: Sequence[str], rows: Sequence[Sequence[str]], delimiter: str | None) -> list[str]:
    names = [as_western(cell).strip() for cell in header]
    if delimiter == " " and names[0] == "#":  # numpy.savetxt writes its header as a comment
        del names[0]
    names[0] = names[0].removeprefix("# ")
    return names[: max(map(filled_width, [names, *rows]))]


def _split(blocks: Iterator[Lines], delimiter: str) -> Iterator[Block]:
    """The rows, without the lines that are blank."""
    unfinished = Lines(0, [])
    for lines in blocks:
        joined = Lines(unfinished.first, unfinished.texts + lines.texts) if unfinished.texts else lines
        block, unfinished = _split_lines(joined, delimiter)
        if sum(map(len, unfinished.texts)) > MAX_LINE:
            break
        if not all(row and row[0].strip() for row in block.rows):
            blank = " " if delimiter == " " else " \t\xa0\f".replace(delimiter, "")
            kept = [i for i, line in enumerate(block.lines) if joined.texts[line - joined.first].strip(blank)]
            rows = [block.rows[i] if filled_width(block.rows[i]) else () for i in kept]
            block = Block(rows, [block.lines[i] for i in kept])
        if block.rows:
            yield block
    if unfinished.texts:
        raise Fault('a quote (") opens here and is never closed', f"line {unfinished.first}")


def _split_lines(lines: Lines, delimiter: str) -> tuple[Block, Lines]:
    """The whole rows, and the lines at the end that are still inside a quoted cell."""
    texts, first = lines.texts, lines.first
    try:
        rows = list(csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True))
        if len(rows) == len(texts):
            return Block(rows, range(first, first + len(rows))), Lines(0, [])
    except csv.Error:
        pass

    # Strict, since otherwise a stray quote swallows the rows up to the next one without a word.
    ended = (text + "\n" for text in texts)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    numbers: list[int] = []
    while (done := reader.line_num) < len(texts):
        try:
            rows.append(next(reader))
        except csv.Error as error:
            if "end of data" in str(error):
                return Block(rows, numbers), Lines(first + done, texts[done:])
            if reader.line_num > done + 1:
                cause = f'a quote (") opens here and runs on into line {first + reader.line_num - 1}'
                raise Fault(cause, f"line {first + done}") from error
            # Text after a closing quote, within one line: no row can be lost.
            rows.append(next(csv.reader([texts[done]], delimiter=delimiter, skipinitialspace=True)))
        numbers.append(first + done)
    return Block(rows, numbers), Lines(0, [])


def _fit(block: Block, width: int, has_header: bool, unit: str) -> Block:
    """A row with too few or too many cells is a bad one: its values may be under the wrong names."""
    if set(map(len, block.rows)) == {width}:
        return block
    rows, faults = list(block.rows), dict[int, BadRow]()
    for i, (row, line) in enumerate(zip(block.rows, block.lines, strict=True)):
        if not row:
            faults[i] = EmptyRow("all its cells are empty", f"{unit} {line}")
        elif unit == "line" and not filled_width(row) <= width <= len(row):
            expected = "the header has" if has_header else "the other rows have"
            cause = f"it has {cells(len(row))}, but {expected} {width}"
            if len(row) > width:
                cause += ". A cell that holds the delimiter, as a decimal comma may, needs quotes"
            elif len(row) == 1:
                cause += f". If {quote(row[0])} is a note, delete the line"
            faults[i] = BadRow(cause, f"{unit} {line}")
        if len(row) < width:
            rows[i] = [*row, *[""] * (width - len(row))]
    return Block(rows, block.lines, faults)
