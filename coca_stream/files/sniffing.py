"""Works out, from the first lines of delimited text, its delimiter and where its header and data are."""

import csv
from collections import Counter
from collections.abc import Sequence

from coca_stream.files.geometry import geometry_of, holds_point
from coca_stream.files.names import names_a_column
from coca_stream.files.numbers import looks_missing, looks_numeric
from coca_stream.files.table import Block, Fault, ReadOptions

Row = Sequence[str]

# In a tie the earlier wins: "1,5;2,5" splits evenly at its commas too.
_DELIMITERS = "\t;|,"
_JUDGED_COLUMNS = 64  # more would say no more, and take long in a file of embeddings


def is_data(cell: object) -> bool:
    return looks_numeric(cell) or holds_point(cell)


def find_delimiter(lines: list[str]) -> str:
    """The one that lays bare some numbers, and gives the most lines the same number of cells."""

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if any(row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or 2 * widths.total() < len(rows[len(rows) // 2 :]):
            return False, 0
        width, count = widths.most_common(1)[0]
        return any(is_data(cell) for row in rows if len(row) == width for cell in row), count

    filled = list(filter(None, map(str.strip, lines)))
    if all(geometry_of(line) and line.find(")") == len(line) - 1 for line in filled[1:] or filled):
        return ","  # one column of WKT, whose semicolon and spaces part no cells
    best = max(_DELIMITERS, key=merit)
    if merit(best)[1]:
        return best
    return " " if merit(" ")[0] else ","


def filled_width(row: Row) -> int:
    """The number of cells, less the empty ones at the end."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def usual_width(rows: Sequence[Row]) -> int:
    """The number of cells in a row of data. Titles are at the top, so the lower half counts first."""
    lower, everywhere = Counter(map(len, rows[len(rows) // 2 :])), Counter(map(len, rows))
    return max(lower, key=lambda width: (lower[width], everywhere[width]))


def find_header(sample: Block, options: ReadOptions) -> tuple[int | None, int]:
    """The index of the header, if there is one, and that of the first row of data."""
    rows = sample.rows
    if options.header is not None:
        return (0, 1) if options.header else (None, 0)
    if wanted := [name for name in options.named_columns if not name.strip().isdecimal()]:
        for index, row in enumerate(rows):
            if all(names_a_column(name, row) for name in wanted):
                return index, index + 1
    if list(rows[0]) == ["", *map(str, range(len(rows[0]) - 1))]:  # pandas, for columns without names
        return 0, 1

    width = usual_width(rows)
    lower = [row for row in rows[len(rows) // 2 :] if len(row) == width]
    judged = range(min(width, _JUDGED_COLUMNS))
    numeric = [i for i in judged if 2 * sum(is_data(row[i]) for row in lower) >= len(lower)]
    used = [i for i in judged if any(row[i].strip() for row in lower)]
    if not numeric:
        return 0, 1

    def numbers_in(row: Row) -> int:
        return sum(is_data(row[i]) for i in numeric if i < len(row))

    def has_names(row: Row) -> bool:
        return not numbers_in(row) and not all(looks_missing(row[i]) for i in numeric if i < len(row))

    # The first row that could be the header is taken, so that a row of bad cells under it is never lost.
    above = rows[: next((i for i, row in enumerate(rows) if numbers_in(row) == len(numeric)), None)]
    fitting = [i for i, row in enumerate(above) if len(row) > used[-1] and has_names(row)]
    whole = [i for i in fitting if all(rows[i][column].strip() for column in used[1:] or used)]
    if fitting:
        header = whole[0] if whole else fitting[-1]
        return header, header + 1

    start = next((i for i, row in enumerate(rows) if not row[0].startswith("#")), 0)
    start = min(start, len(above))
    if start < len(above) and not numbers_in(rows[start]) and len(rows[start]) != width:
        raise Fault(
            f"it has {cells(len(rows[start]))}, but the rows below have {width}. If it is a title, give "
            f"--skip-lines {sample.lines[start]}. If the numbers have decimal commas, give --delimiter ';'",
            f"line {sample.lines[start]}",
        )
    return None, start


def cells(count: int) -> str:
    return "1 cell" if count == 1 else f"{count} cells"
