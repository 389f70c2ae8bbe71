"""Files that name the points to release."""

import pytest

from coca_stream.errors import InputError
from coca_stream.files.ids import read_ids
from coca_stream.files.table import ReadOptions


@pytest.fixture
def ids(tmp_path):
    def ids(text, **options):
        (tmp_path / "ids").write_bytes(text.encode())
        batches = read_ids(str(tmp_path / "ids"), ReadOptions(**options))
        return [f"{s}/{i}" for batch in batches for s, i in zip(batch.streams, batch.ids, strict=True)]

    return ids


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("\ufeffa 1\r\n\r\n 007 \r\n1.10", {}, ["default/a 1", "default/007", "default/1.10"]),
        ('"a"\n"b""c"\n', {"stream": "s"}, ["s/a", 's/b"c']),
        ("ID\na 1\nb 2\n", {}, ["default/a 1", "default/b 2"]),
        ("id\n", {}, []),
        ("id\n7\n", {"header": False}, ["default/id", "default/7"]),
        ("a,b\n", {"header": False}, ["default/a,b"]),
        ("order_id\n7\n", {"header": True}, ["default/7"]),
        ("lat;id\n1,5;a\n", {}, ["default/a"]),
        ("city,order\noslo,a\n", {"id_column": "order", "stream_column": "city"}, ["oslo/a"]),
        ("x,a\ny,b\n", {"id_column": "2", "header": False}, ["default/a", "default/b"]),
        ('{"id": 7, "coordinates": [1], "stream": "s"}\n', {}, ["s/7"]),
        ('{"point_id": "a", "n": 1}\n', {"id_column": "point_id"}, ["default/a"]),
    ],
)
def test_lists_and_tables(ids, text, options, expected):
    assert ids(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("order_id\n7\n", {}, "does not look like one id"),
        ("lat,lon\n1,2\n", {}, "Name the ids' column with --id-column"),
        ("x,a\ny,b\n", {"id_column": "2"}, "Give --header or --no-header"),
        ("id,x\na,1\n,2\n", {}, "line 3, column 'id': the cell is empty"),
        ("a\n" + "b" * 1025, {}, "line 2.* the most is 1,024"),
    ],
)
def test_an_unclear_file_is_refused(ids, text, options, cause):
    with pytest.raises(InputError, match=cause):
        ids(text, **options)
