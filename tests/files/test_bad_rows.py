"""Rows that give no point, weights with fractions, and what is odd but stops nothing."""

from decimal import Decimal

import pytest

from coca_stream.files import source

SKIP = {"skip_bad_rows": True}


@pytest.mark.parametrize("row", [",", '"",""', " , ", "1,", "n/a,2", "1", "1,2,3", "1e999,2", "x,y"])
def test_a_bad_row_stops_or_keeps_its_place(read, refusal, row):
    text = f"x,y\n1,2\n{row}\n3,4\n5,6\n"
    assert refusal(text).startswith(", line 3")
    assert refusal(text).endswith("give --skip-bad-rows.")
    result = read(text, keep_cells=True, **SKIP)
    assert (result.ids, result.points, result.lines) == (["1", "3", "4"], [[1, 2], [3, 4], [5, 6]], [2, 4, 5])
    assert [it[:4] for it in result.skipped] == [(1, "2", "default", 3)]
    assert [len(it) for it in result.cells] == [2] * 4


def test_empty_lines_and_empty_rows_at_the_end_are_no_rows(read):
    result = read("x,y\n\n1,2\n \t\n3,4\n,\n\n,\n", **SKIP)
    assert (result.ids, result.skipped) == (["1", "2"], [])


@pytest.mark.parametrize(
    ("text", "ids"), [("x\ty\n\t\n1\t2\n", ["2"]), ('x\n1\n""\n2\n', ["1", "3"]), (",\n1,2\n", ["2"])]
)
def test_an_empty_row_counts_in_any_layout(read, text, ids):
    assert read(text, **SKIP).ids == ids


def test_an_empty_row_is_harmless_where_the_file_has_ids(read):
    result = read("id,x\na,1\n,\nb,2\n", id_column="id", keep_cells=True)
    assert (result.ids, result.cells, result.skipped) == (["a", "b"], [["a", "1"], ["b", "2"]], [])


def test_bad_rows_that_fill_whole_blocks_are_counted(read, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 64)
    result = read("x,y\n" + "1,2\n" * 250 + ",\n" * 100 + "?,2\n" * 100 + "3,4\n", rows_before=1000, **SKIP)
    assert (result.ids[-2:], result.reader.rows, len(result.skipped)) == (["1250", "1451"], 451, 200)
    assert (
        "skipped 200 bad rows. The first 3:\n  line 252: all its cells are empty\n  line 253" in result.notes
    )


def test_any_cell_can_spoil_a_row_and_the_others_stay_in_step(read):
    rows = [
        "a,s,1,2024-01-01,1",
        ",s,1,2024-01-02,2",
        "c,,1,2024-01-03,3",
        "d,s,0,2024-01-04,4",
        "e,s,1,no,5",
    ]
    text = "\n".join(["id,s,w,t,x", *rows, "f,s,1,no,6", "g,u,7,2024-01-07,7"])
    result = read(text, id_column="id", stream_column="s", weight_column="w", time_column="t", **SKIP)
    assert result[:4] == (["a", "g"], ["s", "u"], [[1], [7]], [1, 7])
    assert [it[1:3] for it in result.skipped] == [("", "s"), ("c", ""), ("d", "s"), ("e", "s"), ("f", "s")]
    assert "sort the file" not in result.notes


def test_a_line_that_is_no_json_is_a_bad_row(read):
    assert read('{"x": 1}\n{"x": \n7\n{"x": [2, 3]}\n', **SKIP)[:3:2] == (["1", "4"], [[1], [2, 3]])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("x,kg\n1,1\n1,2.5\n", {"weight_column": "kg"}, "give --weight-scale 10, say"),
        ("x\ty\n1\t2.5\n1,5\t2\n", {}, "--decimal"),
        ("x,t\n1,01/01/2024\n1,01/02/2024\n", {"time_column": "t"}, "--time-format"),
        ("lat,lon,n\n,,1\n,,2\n", {}, "No other row gave a point either"),
    ],
)
def test_a_fault_of_the_whole_file_is_never_skipped(refusal, text, options, cause):
    assert cause in refusal(text, **options, **SKIP)


@pytest.mark.parametrize(
    ("cell", "scale", "weight", "rounded"),
    [
        ("2.5", "10", 25, False),
        ("0.07", "100", 7, False),
        ("1.15", "100", 115, False),
        ("2.51", "10", 26, True),
        ("1e-300", "10", 1, True),
        ("1.0000000000000000001", "1", 2, True),
        ("1500", "0.001", 2, True),
        ("900719925474099.1", "10", 2**53 - 1, False),
    ],
)
@pytest.mark.parametrize("form", ["x,kg\n1.5,%s\n", '{"x": 1, "kg": %s}', '[{"x": 1, "kg": %s}]'])
def test_a_weight_is_scaled_exactly_and_rounded_up(read, form, cell, scale, weight, rounded):
    result = read(form % cell, weight_column="kg", weight_scale=Decimal(scale))
    assert (result.weights, "Weights rounded up: 1" in result.notes) == ([weight], rounded)


@pytest.mark.parametrize("cell", ["0", "-0.01", "1e15"])
def test_a_scaled_weight_keeps_to_the_limits(refusal, cell):
    assert "× 10 is not from 1" in refusal(
        f"x,kg\n1.5,{cell}\n", weight_column="kg", weight_scale=Decimal(10)
    )


def test_points_at_zero_are_counted_under_haversine(read):
    text = "lat,lon\n40.7,0\n0,0\n0,5\n0.0,-0\n"
    assert "2 points are at 0, 0, first in line 3" in read(text, geographic=True).notes
    assert "0, 0" not in read(text).notes


@pytest.mark.parametrize(
    ("other", "warned"), [("BERN", True), ("Bern ", True), ("B\xa0ern", True), ("Berne", False)]
)
def test_streams_that_look_alike_stay_apart_with_a_warning(read, other, warned):
    result = read(f'{{"s": "Bern", "x": 1}}\n{{"s": "{other}", "x": 1}}\n', stream_column="s")
    assert (result.streams, f"'Bern' and {other!r}" in result.notes) == (["Bern", other], warned)
