import json
import os
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import numpy as np
import pytest

from coca_stream.errors import CocaError
from coca_stream.offline.cells import distinct_names
from coca_stream.offline.tables import check_table, table_writer, write_table
from tests.support.tables import read_table

NOON = datetime(2024, 5, 1, 12)


def through(path, *batches, exact=False):
    with table_writer(path, exact=exact) as write:
        for batch in batches:
            write({"it": batch, "row": np.arange(len(batch))})
    return [row["it"] for row in read_table(path)]


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.jsonl", "a.parquet"])
def test_only_csv_gets_the_apostrophe_and_only_unless_exact_text_is_wanted(tmp_path, name):
    texts = ["+4179", "=1", "007", "Zürich\r", 'a,"b"\t']
    assert through(tmp_path / name, texts, exact=True) == texts
    guarded = ["'+4179", "'=1", *texts[2:]]
    assert through(tmp_path / name, texts) == (guarded if name.endswith("sv") else texts)


def test_a_header_is_guarded_and_a_negative_number_is_not(tmp_path):
    write_table(tmp_path / "a.csv", {"=x": ["-73,9", -1e-05, " -.5", "-1+1"]})
    assert [row["'=x"] for row in read_table(tmp_path / "a.csv")] == ["-73,9", "-1e-05", " -.5", "'-1+1"]


@pytest.mark.parametrize(
    ("name", "expected"), [("a.csv", ["1.5", ""]), ("a.jsonl", [1.5, None]), ("a.parquet", [1.5, None])]
)
def test_nan_in_an_array_is_a_missing_value(tmp_path, name, expected):
    assert through(tmp_path / name, np.array([1.5, np.nan])) == expected


def test_typed_and_nested_values_in_csv_and_json(tmp_path):
    values = [True, None, NOON, Decimal("1.10"), b"\xff", UUID(int=1), {"a": [1, "é"]}, "\ud800"]
    shared = ["2024-05-01T12:00:00", "1.10", "/w==", str(UUID(int=1))]
    assert through(tmp_path / "a.csv", values) == ["true", "", *shared, '{"a":[1,"é"]}', "\\ud800"]
    assert through(tmp_path / "a.jsonl", values) == [True, None, *shared, {"a": [1, "é"]}, "\ud800"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([None, 1], [None, 1]),
        ([None, None], [None, None]),
        ([1, 2.5], [1.0, 2.5]),
        ([1, "a", None], ["1", "a", None]),
        ([1.5, True], ["1.5", "true"]),
        ([2**60 + 1, 0.5], [str(2**60 + 1), "0.5"]),
        ([1, 2**70], ["1", str(2**70)]),
        ([Decimal("100"), Decimal("0.25")], [Decimal("100.00"), Decimal("0.25")]),
        ([date(2024, 5, 1), NOON], [datetime(2024, 5, 1), NOON]),
        ([NOON, NOON.replace(tzinfo=UTC)], ["2024-05-01T12:00:00", "2024-05-01T12:00:00Z"]),
        ([[], [1], [2.5]], [[], [1.0], [2.5]]),
        ([[1], 2], ["[1]", "2"]),
        ([{}, {"a": 1}], ["{}", '{"a":1}']),
        (["a", "\ud800"], ["a", "\\ud800"]),
    ],
    ids=ascii,
)
def test_a_parquet_column_takes_a_type_that_loses_nothing_wherever_it_changes(tmp_path, values, expected):
    for batches in ([values], [[value] for value in values]):
        assert repr(through(tmp_path / "a.parquet", *batches)) == repr(expected)


def test_geojson_has_the_longitude_first_and_within_180(tmp_path):
    columns = {"name": ["=a", None], "lat": np.array([59.9, -17.0]), "lon": np.array([10.75, 190.0])}
    write_table(tmp_path / "a.geojson", columns, place=("lat", "lon"))
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert [it["geometry"]["coordinates"] for it in features] == [[10.75, 59.9], [-170, -17]]
    assert [it["properties"] for it in features] == [{"name": "=a"}, {"name": None}]


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.parquet"])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(KeyboardInterrupt), table_writer(tmp_path / name) as write:  # noqa: PT012
        write({"a": ["b"]})
        raise KeyboardInterrupt
    assert [(it.name, it.read_text()) for it in tmp_path.iterdir()] == [(name, "old")]


def test_a_file_keeps_its_mode_and_a_link_its_target(tmp_path):
    (tmp_path / "real.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to("real.csv")
    write_table(tmp_path / "link.csv", {"a": ["b"]})
    assert (tmp_path / "real.csv").read_text() == "a\nb\n"
    assert (tmp_path / "real.csv").stat().st_mode & 0o777 == 0o600


def test_a_bad_target_is_named(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "pipe.csv")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    for name, words in {
        "a.geojson": "should end in one of .csv",
        "none/a.csv": "there is no folder",
        "pipe.csv": "is no plain file",
        "a" * 300 + ".csv": "File name too long",
        "a.parquet": r"Parquet needs pyarrow.*\[files\]",
    }.items():
        with pytest.raises(CocaError, match=f"--output: .*{words}"):
            check_table(tmp_path / name, "--output")


def test_an_inputs_column_gets_another_name_only_where_it_must():
    given = ["Stream", "input_stream", "", "a", "A", "a_2", "b"]
    names = ["input_Stream_2", "input_stream", "column_3", "a", "A_3", "a_2", "b"]
    assert distinct_names(given, ["stream"]) == names
