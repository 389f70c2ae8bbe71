"""docs/cluster.md."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from openpyxl import load_workbook

from tests.support.manual import ROOT, blocks, shell
from tests.support.tables import cluster, pick, read_table


@pytest.fixture(autouse=True)
def _among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(heading):
    for line in "".join(blocks("cluster.md", "sh", heading)).replace("\\\n", "").splitlines():
        cluster("", *shlex.split(line.removeprefix("coca-stream cluster")))


def shown(first_column):
    """The rows of the page's table that starts so, with its header."""
    page = (ROOT / "docs/cluster.md").read_text(encoding="utf-8")
    header, _, *rows = re.search(rf"^\| {first_column} \|.*?\n\n", page, re.M | re.S)[0].strip().splitlines()
    return [tuple(cell.strip() for cell in line.split("|")[1:-1]) for line in (header, *rows)]


@pytest.mark.slow
def test_the_examples_run_and_give_what_is_shown(tmp_path):
    shell("".join(blocks("cluster.md", "sh")), tmp_path)
    orders, decisions = blocks("cluster.md", "csv")
    assert (tmp_path / "orders.csv").read_text(encoding="utf-8").startswith(orders)
    assert (tmp_path / "decisions.csv").read_text(encoding="utf-8").startswith(decisions)
    assert (tmp_path / "orders.png").read_bytes().startswith(b"\x89PNG")


def test_two_spreadsheets_give_who_serves_whom_and_the_next_day_goes_on():
    assert [tuple(map(str, row)) for row in load_workbook("staff.xlsx").active.values] == shown("Desk")
    run("Who serves whom")
    assert [row["center_name"] for row in read_table("monday.csv")] == ["North", "West", "North", "South"]
    header, *rows = shown("Customer")
    assert pick(read_table("tuesday.csv"), " ".join(header)) == rows
    assert pick(read_table("desks.csv"), "name load state") == [
        ("North", "2", "full"),
        ("West", "2", "full"),
        ("South", "3", "full"),
    ]


def test_geojson_gives_a_map_of_centers():
    run("A map of centers")
    stops, centers = (
        json.loads(Path(f"{it}.geojson").read_text())["features"] for it in ("stops", "centers")
    )
    openers = [
        stop for stop, row in zip(stops, read_table("stops.csv"), strict=True) if row["opened"] == "true"
    ]
    assert [it["geometry"] for it in centers] == [it["geometry"] for it in openers]
    assert sum(it["properties"]["load"] for it in centers) == len(stops) == 40
    assert Path("stops.png").read_bytes().startswith(b"\x89PNG")
