"""Writes a table to a file, in the format that the file's name gives."""

import codecs
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO, cast

from coca_stream.errors import CocaError, SettingsError
from coca_stream.extras import how_to_get
from coca_stream.offline.cells import Columns, as_json, values_of
from coca_stream.offline.output import CsvWriter
from coca_stream.offline.targets import check_writable, replacing

FORMATS = (".csv", ".tsv", ".jsonl", ".ndjson", ".parquet")
GEOJSON = ".geojson"

Write = Callable[[Columns], None]
"""Takes some rows. Every call has the same columns."""


def is_geojson(path: Path) -> bool:
    return path.suffix.lower() == GEOJSON


def check_table(path: Path, flag: str, *, geojson: bool = False) -> None:
    """Refuse now what would otherwise fail after all the work. `geojson` is whether that is a choice."""
    formats = (*FORMATS, GEOJSON) if geojson else FORMATS
    if path.suffix.lower() not in formats:
        raise SettingsError(f"{flag}: the file's name should end in one of {', '.join(formats)}")
    check_writable(path, flag)
    if path.suffix.lower() == ".parquet":
        try:
            import pyarrow.parquet  # noqa: F401
        except ImportError:
            raise CocaError(f"{flag}: Parquet needs pyarrow. {how_to_get('files')}") from None


@contextmanager
def table_writer(path: Path, *, exact: bool = False) -> Iterator[Write]:
    """The file appears when the block has ended well. `exact` leaves the apostrophes out of CSV."""
    kind = path.suffix.lower()
    with replacing(path) as file:
        if kind == ".parquet":
            from coca_stream.offline.parquet import parquet_writer

            with parquet_writer(file, path.resolve().parent) as write:
                yield write
        elif kind in (".csv", ".tsv"):
            text = cast(TextIO, codecs.getwriter("utf-8")(file))
            yield CsvWriter(text, exact=exact, delimiter="," if kind == ".csv" else "\t").write
        else:
            yield lambda columns: file.writelines(as_json(row) + b"\n" for row in _rows(columns))


def write_table(
    path: Path, columns: Columns, *, exact: bool = False, place: tuple[str, str] | None = None
) -> None:
    """GeoJSON needs `place`: the names of the columns of latitude and longitude."""
    if not is_geojson(path):
        with table_writer(path, exact=exact) as write:
            write(columns)
    elif place is None:
        raise CocaError(f"cannot write {path}: GeoJSON holds only places, with a latitude and a longitude")
    else:
        with replacing(path) as file:
            _write_features(file, columns, *place)


def _rows(columns: Columns) -> Iterator[dict[str, Any]]:
    rows = zip(*map(values_of, columns.values()), strict=True)
    return (dict(zip(columns, row, strict=True)) for row in rows)


def _write_features(file: BinaryIO, columns: Columns, latitude: str, longitude: str) -> None:
    file.write(b'{"type":"FeatureCollection","features":[')
    for number, row in enumerate(_rows(columns)):
        point = {"type": "Point", "coordinates": [math.remainder(row.pop(longitude), 360), row.pop(latitude)]}
        feature = as_json({"type": "Feature", "geometry": point, "properties": row})
        file.write((b",\n" if number else b"\n") + feature)
    file.write(b"\n]}\n")
