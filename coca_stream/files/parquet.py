"""Parquet and GeoParquet, a batch of rows at a time. A nested field is the column `outer.inner`."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from coca_stream.files.geometry import UNNAMED_SYSTEM, WGS84
from coca_stream.files.records import as_table
from coca_stream.files.source import Source
from coca_stream.files.table import SAMPLE_ROWS, Block, Fault, Table, library

MAGIC = b"PAR1\x15"
MAX_PIPED_BYTES = 1 << 32

_BATCH_CELLS = 1 << 15
# GeoParquet's other encodings than WKB, by GeoJSON's names.
_NATIVE = {"point": "Point", "linestring": "LineString", "polygon": "Polygon"}
_NATIVE |= {f"multi{name}": f"Multi{kind}" for name, kind in _NATIVE.items()}


def read_parquet(source: Source) -> Table:
    geo: dict[str, Any] = {}
    table = as_table(_batches(source, geo), "record")
    srids = {
        table.names.index(name): srid for name, srid in geo.get("srids", {}).items() if name in table.names
    }
    if geo.get("primary") in table.names:
        table = replace(table, roles={"geometry": table.names.index(geo["primary"])})
    return replace(table, srids=srids)


def _batches(source: Source, geo: dict[str, Any]) -> Iterator[Block]:
    """Fills `geo` before the first."""
    arrow, parquet = library("pyarrow", "Parquet"), library("pyarrow.parquet", "Parquet")
    count = 0
    with source.seekable(MAX_PIPED_BYTES, "a Parquet file") as stream:
        try:
            file = parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
            described = json.loads((file.metadata.metadata or {}).get(b"geo", b"{}"))
            geometries = described.get("columns", {})
            geo["primary"] = described.get("primary_column")
            geo["srids"] = _typed_srids(file.schema) | {
                name: _srid(it.get("crs", WGS84)) for name, it in geometries.items()
            }
            kinds = {name: _NATIVE.get(it.get("encoding")) for name, it in geometries.items()}
            rows = max(SAMPLE_ROWS, _BATCH_CELLS // max(1, file.metadata.num_columns))
            for batch in file.iter_batches(rows, use_threads=False):
                columns = dict(_columns(arrow, batch.schema.names, batch.columns, kinds))
                records = [
                    dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
                ]
                yield Block(records, range(count + 1, count + len(records) + 1))
                count += len(records)
        except (arrow.ArrowException, OSError, ValueError, OverflowError, AttributeError) as error:
            cause = f"the Parquet file is damaged or cut short ({str(error).strip()})"
            raise Fault(cause, f"record {count + 1}" if count else "") from error


def _columns(
    arrow: Any, names: list[str], arrays: list[Any], kinds: dict[str, str | None]
) -> Iterator[tuple[str, list[Any]]]:
    for name, array in zip(names, arrays, strict=True):
        kind = array.type
        if geometry := kinds.get(name):
            positions = ([it["x"], it["y"]] if isinstance(it, dict) else it for it in array.to_pylist())
            yield name, [it and {"type": geometry, "coordinates": it} for it in positions]
        elif arrow.types.is_struct(kind) and kind.get_field_index("coordinates") < 0:
            yield from _columns(arrow, [f"{name}.{it.name}" for it in kind], array.flatten(), {})
        elif arrow.types.is_float32(kind):  # 0.1 is to stay 0.1, and not become 0.10000000149
            yield name, array.cast(arrow.string()).cast(arrow.float64()).to_pylist()
        elif arrow.types.is_timestamp(kind):  # Python has no nanoseconds
            yield name, array.cast(arrow.timestamp("us", kind.tz), safe=False).to_pylist()
        else:
            yield name, array.to_pylist()


def _typed_srids(schema: Any) -> dict[str, int]:
    """Of the columns that have Parquet's own types for geometries."""
    types = {column.name: json.loads(column.logical_type.to_json()) for column in schema}
    return {
        name: _srid(it.get("crs") or WGS84)
        for name, it in types.items()
        if it.get("Type") in ("Geometry", "Geography")
    }


def _srid(crs: Any) -> int:
    """From PROJJSON or a name. GeoParquet has null for a system that is unknown, which gives 0."""
    if isinstance(crs, str) and crs.startswith("{"):
        crs = json.loads(crs)
    if isinstance(crs, dict):
        crs = WGS84 if crs.get("type") == "GeographicCRS" else crs.get("id", {}).get("code", "?")
    code = str(crs or 0).rpartition(":")[2]
    return int(code) if code.isdecimal() else WGS84 if code == "CRS84" else UNNAMED_SYSTEM
