"""Parquet and GeoParquet."""

import io
import json
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.files.test_places import PLACE, wkb

POINT = bytes.fromhex(wkb(1, -73.9, 40.7))


def parquet(columns, geo=None, **options):
    table, file = pa.table(columns), io.BytesIO()
    if geo is not None:
        described = {"version": "1.1.0", "primary_column": "g", "columns": {"g": {"encoding": "WKB"} | geo}}
        table = table.replace_schema_metadata({"geo": json.dumps(described)})
    pq.write_table(table, file, **options)
    return file.getvalue()


@pytest.mark.parametrize("piped", [False, True])
def test_typed_columns(read, piped):
    columns = {
        "id": [7.0],
        "city": pa.array(["Bern"]).dictionary_encode(),
        "at": pa.array([{"lon": -73.9, "lat": 40.7}], pa.struct({"lon": pa.float32(), "lat": pa.float64()})),
        "kg": [Decimal("2.00")],
        "seen": pa.array([1_711_904_700_000_000_001], pa.timestamp("ns", "UTC")),
    }
    roles = {"id_column": "id", "stream_column": "city", "weight_column": "kg", "time_column": "seen"}
    result = read(parquet(columns, compression="zstd"), piped=piped, **roles)
    assert result[:4] == (["7"], ["Bern"], PLACE, [2])
    assert "2024-03-31 17:05:00 UTC" in result.notes


def test_many_row_groups_and_a_gap_far_down(read, refusal):
    content = parquet({"__index_level_0__": range(20_001), "x": [*range(20_000), None]}, row_group_size=3000)
    assert refusal(content).startswith(", record 20001, field 'x': the value is missing")
    assert read(content, skip_bad_rows=True).points == [[n] for n in range(20_000)]


def test_a_list_is_a_point(read):
    assert read(parquet({"n": [1], "embedding": [[1.5, 2, 3]]})).points == [[1.5, 2, 3]]


@pytest.mark.parametrize(
    ("cell", "geo"),
    [
        (POINT, {}),
        (POINT, {"crs": {"type": "GeographicCRS", "id": {"authority": "OGC", "code": "CRS84"}}}),
        ({"x": -73.9, "y": 40.7, "z": 3.0}, {"encoding": "point"}),
    ],
    ids=["wkb", "projjson", "native"],
)
def test_geoparquet_gives_places_under_any_metric(read, cell, geo):
    assert read(parquet({"docks": [12], "g": [cell]}, geo)).points == PLACE


def test_a_projected_system_and_other_shapes_are_refused_by_name(read, refusal):
    content = parquet(
        {"g": [POINT]}, {"crs": {"type": "ProjectedCRS", "id": {"authority": "EPSG", "code": 2056}}}
    )
    assert read(content).points == [[-73.9, 40.7]]
    assert "SRID 2056 is not in degrees" in refusal(content, geographic=True)
    line = parquet({"n": [1], "g": [[{"x": 1, "y": 2}]]}, {"encoding": "linestring"})
    assert "it is a LineString" in refusal(line)


def test_wkb_needs_no_description(read):
    assert read(parquet({"docks": [12], "g": [POINT]}), geographic=True).points == PLACE


def test_a_damaged_or_empty_file(refusal):
    assert "the Parquet file is damaged or cut short" in refusal(parquet({"x": [1]})[:-20])
    assert "it holds no points" in refusal(parquet({"x": pa.array([], pa.int64())}))
