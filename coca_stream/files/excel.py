"""A sheet of an Excel workbook, as a table.

calamine holds a sheet whole, as the rectangle from its first cell to its last, and ends the process if that
does not fit in memory. So a workbook is measured before calamine sees it.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from coca_stream.files.delimited import lay_out
from coca_stream.files.names import fold
from coca_stream.files.source import READ_ERRORS, Source
from coca_stream.files.table import Block, Fault, Notify, ReadOptions, Table, choices, library, quote

_ZIP = b"PK\x03\x04"
MAGIC = (_ZIP, b"\xd0\xcf\x11\xe0")
MAX_BYTES = 1 << 28  # unpacked
MAX_CELLS = 10_000_000

_BATCH_CELLS = 1 << 15
_TAG = rb"<(?:[\w.-]+:)?"
# A cell that closes itself has a style at most, and calamine does not keep it.
_FILLED = re.compile(_TAG + rb"""c\s(?:[^<>]*?\s)??r\s*=\s*["']([A-Za-z]{1,9})(\d{1,18})[^<>]*+(?<!/)>""")
_UNNUMBERED = re.compile(_TAG + rb"c(?:>|\s(?!r=)(?![^<>]*?\sr=))")
_ROW = re.compile(_TAG + rb"""row\b(?:[^<>]*?\sr\s*=\s*["'](\d{1,18}))?""")
_CELL = re.compile(_TAG + rb"c[\s/>]")
_SHARED = re.compile(_TAG + rb"si[\s/>]")
_SHARING = re.compile(rb"""\st=["']s["'][^<>]*+>\s*""" + _TAG + rb"v>\s*(\d{1,9})")
_TOO_LARGE = "Save the sheet as CSV, which has no limit"


def read_sheet(source: Source, options: ReadOptions, notify: Notify) -> Table:
    with source.seekable(MAX_BYTES, "a workbook") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise Fault(f"the workbook has more than {MAX_BYTES >> 20} MiB. {_TOO_LARGE}")
    if content.startswith(_ZIP):
        _measure(content)
    calamine = library("python_calamine", "an Excel workbook")
    try:
        sheet = _choose(calamine, calamine.load_workbook(io.BytesIO(content)), options.sheet, notify)
    except calamine.PasswordError:
        raise Fault("the workbook has a password. Save it without one") from None
    except BaseException as error:
        if not isinstance(error, calamine.CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise Fault(f"it is no Excel workbook, or a damaged one ({error})") from None
    _refuse_past_limit(sheet.height, sheet.width)
    return replace(lay_out(_blocks(sheet, options.skip_lines), options, notify, None), sheet=sheet.name)


def _measure(content: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = {name.lower() for name in archive.namelist()}
            if "xl/workbook.xml" not in names or names & {"xl/workbook.bin", "content.xml"}:
                raise Fault(
                    "this is a zip archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV"
                )
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise Fault(f"the workbook unpacks to more than {MAX_BYTES >> 20} MiB. {_TOO_LARGE}")
            shared = [it for it in archive.infolist() if it.filename.lower().endswith("sharedstrings.xml")]
            lengths = [len(text) for part in shared for text in _SHARED.split(_unpack(archive, part))[1:]]
            for part in archive.infolist():
                if b"sheetData" in (xml := _unpack(archive, part)):
                    _refuse_past_limit(*_extent(xml))
                    _refuse_repeated_texts(xml, lengths)
    except Fault:
        raise
    except (zipfile.BadZipFile, RuntimeError, ValueError, *READ_ERRORS) as error:
        raise Fault(f"the workbook is damaged or cut short ({error})") from error


def _unpack(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bytes:
    with archive.open(part) as file:
        return file.read(part.file_size + 1)  # a part that is longer than it says fails its checksum


def _refuse_repeated_texts(xml: bytes, lengths: list[int]) -> None:
    """A text is stored once, but calamine copies it into each cell that refers to it."""
    if lengths and max(lengths) * xml.count(b"v>") // 2 > MAX_BYTES:
        numbers = (int(cell[1]) for cell in _SHARING.finditer(xml))
        if sum(lengths[it] for it in numbers if it < len(lengths)) > MAX_BYTES:
            raise Fault(f"a sheet has more than {MAX_BYTES >> 20} MiB of text. {_TOO_LARGE}")


def _extent(xml: bytes) -> tuple[int, int]:
    """At least the rows and the columns up to a sheet's last filled cell."""
    rows, columns = 0, set()
    for cell in _FILLED.finditer(xml):
        columns.add(cell[1])
        rows = max(rows, int(cell[2]))
    width = max(
        (sum(26**i * (it - 64) for i, it in enumerate(name.upper()[::-1])) for name in columns), default=0
    )
    if _UNNUMBERED.search(xml):  # such a cell follows the one before it
        number = start = longest = 0
        for row in _ROW.finditer(xml + b"<row>"):
            longest = max(longest, len(_CELL.findall(xml, start, row.start())))
            number, start = int(row[1] or number + 1), row.start()
            rows = max(rows, number)
        width += longest
    return rows, width


def _refuse_past_limit(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise Fault(
            f"a sheet spans {rows:,} rows and {columns:,} columns, and the most is {MAX_CELLS:,} cells. "
            "Delete any stray cell far from the table, or save the sheet as CSV"
        )


def _choose(calamine: Any, book: Any, asked: str | None, notify: Notify) -> Any:
    sheets = [it for it in book.sheets_metadata if it.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [it.name for it in sheets]
    if asked is not None:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        name = next((it for it in names if fold(it) == fold(asked)), by_number.get(asked.strip()))
        if name is None:
            raise Fault(f"it has no sheet {quote(asked)} (--sheet). {choices('--sheet', names)}")
        return book.get_sheet_by_name(name)
    names = [it.name for it in sheets if it.visible == calamine.SheetVisibleEnum.Visible]
    if len(sheets) == 1:
        return book.get_sheet_by_name(sheets[0].name)
    # A sheet of one row or one column is more often a note than the table.
    sizes = {it.name: min(it.height, it.width, 2) for it in map(book.get_sheet_by_name, names)}
    if not any(sizes.values()):
        raise Fault("it holds no points")
    names = [name for name, size in sizes.items() if size == max(sizes.values())]
    if len(names) > 1:
        raise Fault(f"it has {len(names)} sheets with a table. {choices('--sheet', names)}")
    notify(f"Sheet: {quote(names[0])}. Choose another with --sheet.")
    return book.get_sheet_by_name(names[0])


def _blocks(sheet: Any, skip: int) -> Iterator[Block]:
    if sheet.start is None:
        return
    rows, first = islice(sheet.iter_rows(), skip, None), skip + 1
    while batch := list(islice(rows, max(1000, _BATCH_CELLS // sheet.width))):
        yield Block(list(map(_cells, batch)), range(first, first + len(batch)))
        first += len(batch)


def _cells(row: list[Any]) -> list[Any] | tuple[()]:
    """Every number in a sheet is a float, even the id 7."""
    if all(type(cell) is str and not cell.strip() for cell in row):
        return ()
    return [int(it) if type(it) is float and it.is_integer() and abs(it) < 2**53 else it for it in row]
