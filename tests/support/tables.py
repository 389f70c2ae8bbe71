"""Runs `cluster` in this process, and reads the tables that it writes."""

import csv
import io
import json
from pathlib import Path

from click.testing import CliRunner
from pyarrow import parquet

from coca_stream.cli.main import main


def cluster(line, *more, text=None, status=0):
    """`line` is the arguments that have no spaces in them. The result also has the `rows` it printed."""
    result = CliRunner().invoke(main, ["cluster", *line.split(), *more], input=text, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    result.rows = list(csv.DictReader(io.StringIO(result.stdout)))
    return result


def read_table(path):
    path = Path(path)
    if path.suffix == ".parquet":
        return parquet.read_table(path).to_pylist()
    with path.open(encoding="utf-8", newline="") as file:
        if path.suffix == ".jsonl":
            return list(map(json.loads, file))
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ","))


def pick(rows, names):
    return [tuple(row[name] for name in names.split()) for row in rows]
