"""CSV, TSV and their relatives, as a table."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain

from coca_stream.files.numbers import looks_numeric
from coca_stream.files.sniffing import cells, filled_width, find_delimiter, find_header, usual_width
from coca_stream.files.table import SAMPLE_ROWS, Block, Fault, Notify, ReadOptions, Table, quote
from coca_stream.files.text import MAX_LINE, Lines, as_western

_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)


def read_delimited(head: Lines, rest: Iterator[Lines], options: ReadOptions, notify: Notify) -> Table:
    # A column that nobody asked for may hold a whole polygon.
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))
    delimiter = options.delimiter
    if hint := _EXCEL_HINT.fullmatch(head.texts[0]):
        delimiter, head = delimiter or hint[1], Lines(head.first + 1, head.texts[1:])
    delimiter = delimiter or find_delimiter(head.texts[:SAMPLE_ROWS])

    blocks = _split(chain([head], rest), delimiter)
    top = _top(blocks)
    sample = Block(top.rows[:SAMPLE_ROWS], top.lines[:SAMPLE_ROWS])
    header, start = find_header(sample, options)
    if title := top.lines[: start if header is None else header]:
        skipped = f"line {title[0]}" if len(title) == 1 else f"lines {title[0]} to {title[-1]}"
        notify(f"Skipped {skipped}, above the table.")

    if header is None:
        rows = sample.rows[start:]
        names = [""] * min(usual_width(rows), max(map(filled_width, rows)))
        notify(f"Found no header: line {top.lines[start]} is the first point. If it is one, give --header.")
    else:
        names = _names(top.rows[header], sample.rows[start:], delimiter)
    top = _fit(Block(top.rows[start:], top.lines[start:]), len(names), header is not None)
    others = (_fit(block, len(names), header is not None) for block in blocks)
    return Table(names, top.rows[:SAMPLE_ROWS], chain([top], others), delimiter=delimiter)


def _top(blocks: Iterator[Block]) -> Block:
    """The first rows, enough of them to reach the data."""
    top = Block([], [])
    for block in blocks:
        top = Block([*top.rows, *block.rows], [*top.lines, *block.lines])
        if len(top.rows) >= SAMPLE_ROWS or any(map(looks_numeric, top.rows[-1])):
            break
    if not top.rows:
        raise Fault("it holds no points")
    return top


def _names(header: Sequence[str], rows: Sequence[Sequence[str]], delimiter: str) -> list[str]:
    names = [as_western(cell).strip() for cell in header]
    if delimiter == " " and names[0] == "#":  # numpy.savetxt writes its header as a comment
        del names[0]
    names[0] = names[0].removeprefix("# ")
    return names[: max(map(filled_width, [names, *rows]))]


def _split(blocks: Iterator[Lines], delimiter: str) -> Iterator[Block]:
    """The rows that are not blank."""
    unfinished = Lines(0, [])
    for lines in blocks:
        joined = Lines(unfinished.first, unfinished.texts + lines.texts) if unfinished.texts else lines
        block, unfinished = _split_lines(joined, delimiter)
        if sum(map(len, unfinished.texts)) > MAX_LINE:
            break
        if not all(row and row[0].strip() for row in block.rows):
            kept = [i for i, row in enumerate(block.rows) if filled_width(row)]
            block = Block([block.rows[i] for i in kept], [block.lines[i] for i in kept])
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


def _fit(block: Block, width: int, has_header: bool) -> Block:
    """Refuses a row with too few or too many cells: its values may be under the wrong names."""
    if set(map(len, block.rows)) != {width}:
        for row, line in zip(block.rows, block.lines, strict=True):
            if not filled_width(row) <= width <= len(row):
                expected = "the header has" if has_header else "the other rows have"
                cause = f"it has {cells(len(row))}, but {expected} {width}"
                if len(row) > width:
                    cause += ". A cell that holds the delimiter, as a decimal comma may, needs quotes"
                elif len(row) == 1:
                    cause += f". If {quote(row[0])} is a note, delete the line"
                raise Fault(cause, f"line {line}")
    return block
