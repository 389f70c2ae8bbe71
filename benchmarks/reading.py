"""The file reader's speed, and its memory on a file ten times as large: python -m benchmarks.reading

Each file is read in a process of its own. Speed is in CPU time, beside the plainest loop that the format's
own library allows; memory is the process's peak resident size. It needs the extra `test`.
"""

import argparse
import csv
import gzip
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path

import fastavro
import numpy as np

from coca_stream.files.reader import PointReader
from coca_stream.files.table import ReadOptions
from coca_stream.wire.schemas import load_schema

DIMENSIONS = 6
FORMATS = (
    "csv",
    "csv.gz",
    "decimal-comma.csv",
    "jsonl",
    "avro",
    "json",
    "geojson",
    "wkt.csv",
    "parquet",
    "xlsx",
)
MOST_MEMORY = 1.1


def generate(rows: int) -> Iterator[dict]:
    random = np.random.default_rng(0)
    for start in range(0, rows, 1000):
        for row, point in enumerate(random.normal(size=(1000, DIMENSIONS)).round(5).tolist(), start):
            yield {"id": f"order-{row}", "coordinates": point}


def write_table(path: Path, rows: int) -> None:
    names = ["id", *(f"x{i}" for i in range(DIMENSIONS))]
    cells = ([point["id"], *point["coordinates"]] for point in generate(rows))
    if path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        pq.write_table(pa.table(list(zip(*cells, strict=True)), names), path, row_group_size=50_000)
    else:
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in chain([names], cells):
            sheet.append(row)
        book.save(path)


def write_document(path: Path, rows: int) -> None:
    def feature(point: dict) -> dict:
        geometry = {"type": "Point", "coordinates": point["coordinates"][:2]}
        return {"type": "Feature", "properties": {"id": point["id"]}, "geometry": geometry}

    is_array = path.suffix == ".json"
    records = generate(rows) if is_array else map(feature, generate(rows))
    with path.open("w") as file:
        file.write("[" if is_array else '{"type": "FeatureCollection", "features": [')
        file.writelines("," * bool(row) + json.dumps(record) for row, record in enumerate(records))
        file.write("]" if is_array else "]}")


def write(path: Path, rows: int) -> None:
    if path.suffix in (".parquet", ".xlsx", ".json", ".geojson"):
        (write_document if "json" in path.suffix else write_table)(path, rows)
        return
    if path.suffix == ".avro":
        with path.open("wb") as file:
            fastavro.writer(file, load_schema("point"), generate(rows))
        return
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        if path.suffix == ".jsonl":
            file.writelines(json.dumps(point) + "\n" for point in generate(rows))
            return
        if "wkt" in path.name:
            file.write("id,geom\n")
            file.writelines(
                "{},POINT ({} {})\n".format(it["id"], *it["coordinates"]) for it in generate(rows)
            )
            return
        marks = str.maketrans(",.", ";,") if "decimal-comma" in path.name else {}
        file.write(",".join(["id", *(f"x{i}" for i in range(DIMENSIONS))]).translate(marks) + "\n")
        for point in generate(rows):
            file.write(",".join([point["id"], *map(str, point["coordinates"])]).translate(marks) + "\n")


def read(path: Path) -> int:
    return sum(map(len, PointReader(str(path), ReadOptions(id_column="id"))))


def read_plainly(path: Path) -> int:
    """No checks, no arrays and no guessing."""
    if path.suffix == ".parquet":
        import pyarrow.parquet as pq

        return sum(len(batch.to_pylist()) for batch in pq.ParquetFile(path).iter_batches(use_threads=False))
    if path.suffix == ".xlsx":
        from python_calamine import load_workbook

        return sum(1 for _ in load_workbook(path).get_sheet_by_index(0).iter_rows())
    if path.suffix in (".json", ".geojson"):
        import ijson

        with path.open("rb") as file:
            return sum(1 for _ in ijson.items(file, "item" if path.suffix == ".json" else "features.item"))
    if path.suffix == ".avro":
        with path.open("rb") as file:
            return sum(1 for _ in fastavro.reader(file))
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        if path.suffix == ".jsonl":
            return sum(1 for line in file if json.loads(line))
        next(file)
        if "wkt" in path.name:
            import shapely

            return sum(1 for row in csv.reader(file) if shapely.from_wkt(row[1]))
        if "decimal-comma" in path.name:
            rows = csv.reader(file, delimiter=";")
            return sum(1 for row in rows if [float(cell.replace(",", ".")) for cell in row[1:]])
        return sum(1 for row in csv.reader(file) if [float(cell) for cell in row[1:]])


def measure(reader: Callable[[Path], int], path: Path) -> tuple[float, float]:
    """Rows a second, and the peak memory in MB."""
    start = time.process_time()
    rows = reader(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return rows / (time.process_time() - start), peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000, help="in the larger file")
    parser.add_argument("formats", nargs="*", default=FORMATS, help=", ".join(FORMATS))
    arguments = parser.parse_args()
    rows = arguments.rows
    print(f"{'format':18} {'rows a second':>14} {'of the plain loop':>18} {'MB at a tenth':>14} {'MB':>6}")
    ratios = []
    # A child inherits its parent's peak, so the parent does nothing large itself.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for name in arguments.formats:
            small, large = Path(folder, f"small.{name}"), Path(folder, f"large.{name}")
            pool.submit(write, small, rows // 10).result()
            pool.submit(write, large, rows).result()
            _, base = pool.submit(measure, read, small).result()
            rate, peak = pool.submit(measure, read, large).result()
            plain, _ = pool.submit(measure, read_plainly, large).result()
            ratios += [] if name == "xlsx" else [peak / base]  # a sheet is held whole
            print(f"{name:18} {rate:14,.0f} {rate / plain:18.2f} {base:14.1f} {peak:6.1f}", flush=True)
    if max(ratios, default=0) > MOST_MEMORY:
        raise SystemExit(f"memory grew by more than {MOST_MEMORY} times")


if __name__ == "__main__":
    main()
