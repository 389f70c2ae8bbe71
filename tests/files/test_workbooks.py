"""Excel."""

import io
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest

from coca_stream.files import excel

TABLE = [["id", "lat", "lon", "kg"], [1007, 40.7, -73.9, 2], ["007", "40.8", -73.9, 3.0]]
EXPECTED = (["1007", "007"], ["default"] * 2, [[40.7, -73.9], [40.8, -73.9]], [2, 3])
ROLES = {"id_column": "id", "weight_column": "kg"}


def workbook(hidden=(), **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def edited(content, change, without="?"):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new:
        for name in (it for it in old.namelist() if without not in it):
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return file.getvalue()


@pytest.mark.parametrize("piped", [False, True])
def test_a_sheet_is_read_like_a_table(read, piped):
    assert read(workbook(a=TABLE), piped=piped, **ROLES)[:5] == (*EXPECTED, [2, 3])


def test_a_title_margins_and_empty_rows_keep_the_rows_numbers(read, refusal):
    rows = [[], [None, "Customers", 2024], [], *([None, *row] for row in TABLE[:2]), [], [None, *TABLE[2]]]
    result = read(workbook(a=rows), **ROLES)
    assert (result[:5], "Skipped row 2" in result.notes) == ((*EXPECTED, [5, 7]), True)
    assert read(workbook(a=rows))[:3:2] == (["1", "3"], EXPECTED[2])
    assert read(workbook(a=rows), skip_lines=3, header=True).points == EXPECTED[2]
    assert refusal(workbook(a=[*rows, [None, 9, None, 1]])).startswith(
        ", row 8, column 'lat': the cell is empty"
    )


def test_cells_keep_their_types_and_a_date_is_a_time(read):
    when = datetime(2024, 3, 31, 17, 5)
    content = workbook(a=[["x", "seen", "note"], [1.5, when, None], [2, when.date(), True]])
    result = read(content, keep_cells=True)
    assert (result.points, result.cells) == ([[1.5], [2]], [[1.5, when, None], [2, when.date(), True]])
    assert "2024-03-31 17:05:00 UTC" in read(content, time_column="seen").notes


def test_a_row_of_totals_is_no_point(refusal):
    assert "holds the totals" in refusal(workbook(a=[["name", "x"], ["a", 1.5], ["b", 2], ["Total", 3.5]]))


def test_one_table_among_the_sheets_is_found_and_two_need_a_choice(read, refusal):
    result = read(workbook(["old"], notes=[["Read me"]], old=TABLE[:2], empty=[], customers=TABLE))
    assert (result.points, "Sheet: 'customers'" in result.notes) == (EXPECTED[2], True)
    two = workbook(**{"customers": TABLE, "sales staff": TABLE[:2]})
    assert refusal(two).endswith("Choose one:\n  --sheet customers\n  --sheet 'sales staff'")
    assert read(two, sheet="Sales Staff").points == read(two, sheet="2").points == EXPECTED[2][:1]
    assert "no sheet 'staff'" in refusal(two, sheet="staff")
    assert "holds no points" in refusal(workbook(a=[]))
    assert "--sheet does not apply" in refusal("x\n1\n", sheet="a")


def last_row(cells):
    return lambda xml: xml.replace(b"</sheetData>", b'<row r="1048576">' + cells + b"</row></sheetData>")


@pytest.mark.parametrize(
    "cells",
    [
        b'<c r="XFD1048576"><v>1</v></c>',
        b"<c t='n' r='xfd1048576'><v>1</v></c>",
        b"<c/>" * 16_000 + b"<c><v>1</v></c>",
    ],
    ids=["plain", "spelled otherwise", "unnumbered"],
)
def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_built(refusal, monkeypatch, cells):
    monkeypatch.delattr(excel, "library")
    assert "the most is 10,000,000 cells" in refusal(edited(workbook(a=TABLE), last_row(cells)))


def test_a_style_far_away_and_cells_without_numbers_do_no_harm(read):
    assert read(edited(workbook(a=TABLE), last_row(b'<c r="XFD1048576" s="0"/>'))).points == EXPECTED[2]
    assert read(edited(workbook(a=TABLE), lambda xml: re.sub(rb' r="\w+"', b"", xml))).points == EXPECTED[2]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(excel, "MAX_BYTES", 1 << 20)
    assert "unpacks to more than 1 MiB" in refusal(
        edited(workbook(a=TABLE), lambda xml: xml + b" " * (1 << 20))
    )
    assert "at most 1 MiB" in refusal(b"PK\x03\x04" + bytes(1 << 20), piped=True)


def test_a_long_text_may_be_shared_by_few_cells_but_not_by_many(read, refusal, monkeypatch):
    monkeypatch.setattr(excel, "MAX_BYTES", 1 << 20)

    def sharing(long_ones):
        rows = (b'<row><c><v>1</v></c><c t="s"><v>%d</v></c></row>' % (i < long_ones) for i in range(100))
        file = io.BytesIO(
            edited(
                workbook(a=[[1]]), lambda xml: re.sub(b"<row.*</row>", b"".join(rows), xml), "sharedStrings"
            )
        )
        with zipfile.ZipFile(file, "a") as archive:
            archive.writestr(
                "xl/sharedStrings.xml", f"<sst><si><t>a</t></si><si><t>{'b' * 30_000}</t></si></sst>"
            )
        return file.getvalue()

    assert read(sharing(1)).points == [[1]] * 100
    assert "more than 1 MiB of text" in refusal(sharing(100))


def test_what_is_no_workbook_is_named(refusal):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("points.csv", "x\n1\n")
    assert "a zip archive, but no .xlsx workbook" in refusal(file.getvalue())
    assert "damaged" in refusal(workbook(a=TABLE)[:-30])
    assert "damaged" in refusal(workbook(a=TABLE)[:40] + workbook(a=TABLE)[50:])
    assert "damaged" in refusal(b"\xd0\xcf\x11\xe0" + bytes(600))
