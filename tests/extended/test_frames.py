"""`Clusterer` and `cap` take pandas and Polars as they take arrays."""

import subprocess
import sys
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from coca_stream import Clusterer, InputError, cap

POINTS = np.random.default_rng(0).integers(0, 50, (60, 2))
WEIGHTS = np.arange(60) % 3 + 1
COLUMNS = {"x": POINTS[:, 0].tolist(), "y": POINTS[:, 1].tolist(), "kg": WEIGHTS.tolist()}
PANDAS = ("int64", "float32", "Int64", "Float64", "int32[pyarrow]", "double[pyarrow]", "object", "category")
FRAMES = {
    **{f"pandas {kind}": pd.DataFrame(COLUMNS, index=range(60, 0, -1)).astype(kind) for kind in PANDAS},
    "pandas mixed": pd.DataFrame(COLUMNS).astype({"x": "Int64", "y": "double[pyarrow]"}),
    **{
        f"polars {kind}": pl.DataFrame(COLUMNS).cast(kind)
        for kind in (pl.UInt8, pl.Float32, pl.Decimal(9, 2))
    },
}
LIBRARIES = pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])


def model():
    return Clusterer(k=3, capacity=9)


def test_a_frame_gives_what_its_array_gives():
    expected, offline = model().assign_many(POINTS, WEIGHTS), cap(POINTS, 4, 40, weights=WEIGHTS)
    for name, frame in FRAMES.items():
        placed = model().assign_many(frame[["x", "y"]], frame["kg"])
        assert all(map(np.array_equal, placed, expected)), name
        assert np.array_equal(cap(frame[["x", "y"]], 4, 40, weights=frame["kg"]).labels, offline.labels), name
        assert len(model().assign_many(frame[["x", "y"]][:0], frame["kg"][:0]).center) == 0, name


def test_a_row_is_a_point():
    pandas, polars = FRAMES["pandas mixed"][["x", "y"]], FRAMES["polars UInt8"][["x", "y"]]
    for row in (pandas.iloc[1], pandas.iloc[[1]], polars.row(1), polars[1], pl.Series(POINTS[1])):
        own = Clusterer(k=3, capacity=9, center_commands=True)
        own.add_center(row)
        assert own.assign(row, FRAMES["pandas Int64"]["kg"].iloc[1]).distance == 0
        assert own.open_centers()[1][0].tolist() == POINTS[1].tolist()
    with pytest.raises(InputError, match="a point is a flat list"):
        model().assign(polars)


def test_a_column_of_lists_holds_whole_points():
    lists, expected = POINTS.tolist(), model().assign_many(POINTS).distance
    arrow = pd.Series(lists, dtype=pd.ArrowDtype(pa.list_(pa.int64())))
    for series in (pd.Series(lists), arrow, pl.Series(lists), pl.Series(POINTS)):
        for points in (series, series.to_frame()):
            assert np.array_equal(model().assign_many(points).distance, expected)


@pytest.mark.parametrize(
    "frame",
    [
        *(pd.DataFrame({"x": 1, "y": pd.array([1, None], kind)}) for kind in (*PANDAS[1:], "boolean")),
        pl.DataFrame({"x": 1, "y": [1, None]}),
        pl.DataFrame({"x": 1, "y": [Decimal(1), None]}),
    ],
)
def test_a_missing_value_is_located_and_nothing_is_assigned(frame):
    own = model()
    with pytest.raises(InputError, match=r"column 'y' must have no missing value, but one is at row 1"):
        own.assign_many(frame)
    with pytest.raises(InputError, match=r"weights must have no missing value, but one is at row 1"):
        own.assign_many([[1], [2]], frame["y"])
    assert own.totals.points == 0


@LIBRARIES
@pytest.mark.parametrize("cell", ["7", date(2024, 5, 1), {"a": "b"}], ids=["text", "date", "object"])
def test_a_column_of_no_numbers_is_named(library, cell):
    frame = library.DataFrame({"x": [1.0], "city": [cell]})
    for call in (model().assign_many, lambda points: cap(points, 1)):
        with pytest.raises(InputError, match="in the column 'city' must be"):
            call(frame)


def test_other_faults_are_named():
    with pytest.raises(InputError, match="'city' is the text 'Oslo'"):
        model().assign(pd.DataFrame({"x": [1.0], "city": ["Oslo"]}).iloc[0])
    with pytest.raises(InputError, match="column 'at' must be"):
        model().assign_many(pd.DataFrame({"at": pd.to_datetime(["2024-05-01"], utc=True)}))
    with pytest.raises(InputError, match="collect"):
        model().assign_many(pl.DataFrame(COLUMNS).lazy())


def test_neither_library_is_imported():
    code = "import sys, coca_stream as c; c.Clusterer(k=1, capacity=1).assign(range(2)); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"numpy", "pandas", "polars"} & set(loaded.split()) == {"numpy"}
