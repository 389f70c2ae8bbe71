"""A table gives the same points however it was saved, or a message that says where and why not."""

import bz2
import csv
import gzip
import io
import lzma

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from coca_stream.errors import SettingsError
from coca_stream.files import source

CLEAN = "id,city,x,y,load\n007,Zürich,47.25,8.5,3\n7,São Paulo,-23.5,1046.75,1200\na9,Oslo,0.125,10,2\n"
ROLES = {"id_column": "id", "stream_column": "city", "weight_column": "load"}
EXPECTED = (
    ["007", "7", "a9"],
    ["Zürich", "São Paulo", "Oslo"],
    [[47.25, 8.5], [-23.5, 1046.75], [0.125, 10.0]],
    [3, 1200, 2],
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]

SAVED_AS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-le without a mark": CLEAN.encode("utf-16-le"),
    "utf-16-be without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line ending": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "points between thousands": EUROPEAN.replace("1046", "1.046").replace("1200", "1.200"),
    "spaces between thousands": EUROPEAN.replace("1046", "1\xa0046").encode("cp1252"),
    "commas between thousands": CLEAN.replace("1046.75", '"1,046.75"').replace("1200", '"1,200"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("47.25", "4.725E+01").replace("1200", "1.2e3"),
    "a title": "Depots, 2024\n\n" + CLEAN,
    "a padded title": "Depots,,,,\nRows,3,,,\n,,,,\n" + CLEAN,
    "groups above the names": ",,place,,\n" + CLEAN,
    "a hint for Excel": "sep=;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\na9", "\n\n  \n,,,,\na9") + ",,,,\n\n",
    "names in capitals": " ID , City ,X,Y ,LOAD\n" + BODY,
    "spaces": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "a space after a quote": CLEAN.replace("Oslo", '"Oslo" '),
    "a last, empty column": CLEAN.replace("\n", ",\n"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "all at once": gzip.compress(("Depots\n" + EUROPEAN).replace("\n", "\r\n").encode("utf-16"), mtime=0),
}


@pytest.mark.parametrize("columns", [(), ("x", "y")])
@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_points(read, way, columns):
    assert read(SAVED_AS[way], columns=columns, **ROLES)[:4] == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,2\n3,4.25\n",
        "1.5,2\n3,4.25\n",
        "1,5;2\n3;4,25\n",
        "x;y\n1,500;2\n3;4,250\n",
        "Sites\n\nx;y\n1,5;2\n3;4,25\n",
        "Sites,\nx,y\n1.5,2\n3,4.25\n",
        '"1,5",2\n3,"4,25"\n',
        "1.5 2\n  3   4.25 \n",
        "# x y\n1.5 2\n3 4.25\n",
        "# made by a script\n1.5,2\n3,4.25\n",
        ",x,y\n0,1.5,2\n1,3,4.25\n",
        ",0,1\n0,1.5,2\n1,3,4.25\n",
        "a,1.5,2\nb,3,4.25\n",
        "x,y,tags\n1.5,2,a;1\n3,4.25,b;2\n",
        'x,y,note\n1.5,2,"two\nlines"\n3,4.25,5" pipe\n',
    ],
)
def test_the_layout_is_found_with_no_help(read, text):
    result = read(text)
    assert (result.ids, result.points) == (["1", "2"], [[1.5, 2], [3, 4.25]])


def test_what_was_assumed_is_said(read):
    assert "Skipped lines 1 to 2" in read("Sites\nMay\nx,y\n1,2\n").notes
    assert "no header: line 1 is the first point" in read("1,2\n3,4\n").notes
    assert "Windows-1252: 'Zürich'" in read(CLEAN.encode("cp1252"), **ROLES).notes
    assert "Read '1.200' with a decimal point" in read("x;y\n1.200;5\n").notes
    assert "decimal point" not in read("x;y\n1.200;5.5\n").notes
    assert read(CLEAN, columns=("x", "y"), **ROLES).notes == ""


def test_options_settle_what_the_file_leaves_open(read):
    assert read("2019,2020\n1,2\n", header=True).points == [[1, 2]]
    assert read("Sites\n1,2\n", skip_lines=1)[2:5] == ([[1, 2]], [1], [2])
    assert read("x\n1,5\n2,5\n", delimiter=";").points == [[1.5], [2.5]]
    assert read("x\ty\n1,234\t2\n", decimal=",").points == [[1.234, 2]]
    assert read("x\ty\n1,234\t2\n", decimal=".").points == [[1234, 2]]
    assert read("id,x\nЯлти,1\n".encode("cp1251"), id_column="id", encoding="cp1251").ids == ["Ялти"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n\n3,\n", ", line 4, column 'y': the cell is empty"),
        ("x,y\n1,2\n3,abc\n", ", line 3, column 'y': 'abc' is not a number"),
        ("x,y\nn/a,n/a\n3,4\n", ", line 2, column 'x': 'n/a' is not a number"),
        ("x,y\nkm,km\n3,4\n5,6\n", ", line 2, column 'x': 'km' is not a number"),
        ("nan,nan\n3,4\n5,6\n", ", line 1, column 1: 'nan' is not a number"),
        ("x,y\n1,inf\n3,4\n", ", line 2, column 'y': 'inf' is not a number"),
        ("x,y\n1,1e999\n", ", line 2, column 'y': '1e999' is not a finite number"),
        ("x,y\n1,-1.1e100\n", ", line 2, column 'y': -1.1e+100 is too large"),
        ("x,y\n1,2\n3,1_0\n", ", line 3, column 'y': '1_0' is not a number"),
        ("x,y\n1,$5\n2,$6\n", ", line 2, column 'y': '$5' is not a number"),
        ("x,y\n1,2\nx,y\n3,4\n", ", line 3, column 'x': 'x' is not a number. The header is repeated"),
        ("x,2020\n1,2\n3,4\n", ", line 1, column 1: 'x' is not a number. If this line is the header"),
        ("x,y,z\n1,2,3\n4,5\n6,7,8\n", ", line 3: it has 2 cells, but the header has 3"),
        ("x,y\n1,2\n3,4\n5,6\nEnd\n", ", line 5: it has 1 cell, but the header has 2. If 'End' is a note"),
        ("x,y\n1,2\n3,4,5\n6,7\n", ", line 3: it has 3 cells, but the header has 2"),
        ("1,2\n3,4,5\n6,7\n8,9\n", ", line 2: it has 3 cells, but the other rows have 2"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", ", line 1: it has 2 cells, but the rows below have 4"),
        ("x\n1,5\n2,5\n", ", line 1: it has 1 cell, but the rows below have 2"),
        ("x\ty\n1,234\t2\n", ", line 2, column 'x': '1,234' may be 1234 or 1.234"),
        ("x;y\n1,5;2.345\n", ", line 2, column 'y': '2.345' may be 2345 or 2.345"),
        ('lat,lon\n40.70,2\n40.71,"1,004"\n', ", line 3, column 'lon': '1,004' may be 1004 or 1.004"),
        ('x,n\n1.234,2\n2.345,"1,004"\n', ", line 3, column 'n': '1,004' may be 1004 or 1.004"),
        ("x;y\n1,5;2.5\n", ", line 2, column 'y': '2.5' has a decimal point"),
        ('x,note\n1,"a\n2,b\n', ', line 2: a quote (") opens here and is never closed'),
        ('x,note\n1,"a\n2,b\n3,"c"\n', ', line 2: a quote (") opens here and runs on into line 4'),
        ('x,note\n1,"a\nb"\n?,c\n', ", line 4, column 'x': '?' is not a number"),
        ("name,x\na,1.5\nb,2\nTotal,3.5\n", ", line 4: this row holds the totals"),
        ("x,y\n", ": it holds no points, only a header"),
        ("", ": it holds no points"),
        ("\n,,\n", ": it holds no points"),
        ("a,b\nc,d\n", ": found no column of coordinates among 'a', 'b'"),
        (b"PK\x03\x04rest", ": the workbook is damaged"),
        (bytes(range(256)), ": this is not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], ": it is damaged or cut short"),
        (CLEAN.encode("utf-16")[:-1], ", line 4: this is not utf-16 text"),
    ],
)
def test_a_fault_is_named_with_its_place(refusal, text, message):
    assert refusal(text).startswith(message)


@pytest.mark.parametrize(
    ("text", "points", "weights"),
    [
        ('lat,lon,kg\n40.70,-73.90,2\n40.71,-73.90,"1,004"\n', [[40.7, -73.9], [40.71, -73.9]], [2, 1004]),
        ("lat;lon;kg\n40,70;-73,90;1.004\n", [[40.7, -73.9]], [1004]),
        ('lat,lon,kg\n40.701,-73.901,"1,004"\n', [[40.701, -73.901]], [1004]),
        ("lat\tlon\tkg\n40,701\t3,901\t7\n", [[40.701, 3.901]], [7]),
        ('x,id,kg\n3,9.95,"1,004"\n', [[3]], [1004]),
        ('x,n,kg\n1.5,2,1\n2.5,"1,004",1\n', [[1.5, 2], [2.5, 1004]], [1, 1]),
        ('x,id,kg\n1.234,"1,5",1\n', [[1.234]], [1]),
    ],
)
def test_the_other_columns_show_the_decimal_mark(read, text, points, weights):
    assert read(text, weight_column="kg")[2:4] == (points, weights)


def test_a_point_may_be_called_total(read):
    assert read("name,x\nShell,1.5\nEsso,2\nTotal,7\n").points == [[1.5], [2], [7]]


@pytest.mark.parametrize(("name", "page"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932")])
def test_another_code_page_is_never_guessed_but_matters_only_where_it_is_used(read, refusal, name, page):
    content = f"name,x\n{name},1\n".encode(page)
    assert f"{page} gives '{name}'" in refusal(content, id_column="name")
    assert read(content).points == [[1]]


@pytest.mark.parametrize("name", ["klingon", "hex"])
def test_an_unknown_encoding_is_a_bad_setting(read, name):
    with pytest.raises(SettingsError, match="--encoding"):
        read(CLEAN, encoding=name)


def test_a_decimal_comma_may_first_show_far_down(read):
    assert read("x;y\n" + "1;2\n" * 70_000 + "1,5;2\n").points[-2:] == [[1, 2], [1.5, 2]]


def test_a_fault_far_down_has_its_own_line(refusal):
    assert refusal("Title\nx,y\n" + "1.5,2\r\n" * 70_000 + "1,oops\n").startswith(", line 70003, column 'y'")


names = st.text(st.sampled_from('ab7é,;"\n\t 東'), min_size=1).map(str.strip).filter(bool)
numbers = st.floats(-1e100, 1e100)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(st.tuples(names, numbers, numbers), min_size=1, max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    delimiter=st.sampled_from(",;\t"),
    chunk=st.integers(4, 60),
)
def test_what_csv_writes_is_read_back_wherever_the_chunks_end(read, rows, encoding, delimiter, chunk):
    rows = [("first", 0.5, 1.5)] * 200 + rows
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("id", "x", "y"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "_CHUNK_BYTES", chunk)
        result = read(text.getvalue().encode(encoding), id_column="id")
    assert [(name, *point) for name, point in zip(result.ids, result.points, strict=True)] == rows
