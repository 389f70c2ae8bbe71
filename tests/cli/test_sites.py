"""`sites`, and `--centers FILE`."""

import csv
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from coca_stream.cli.main import main

TOWNS = np.array([[0, 0], [0, 100], [100, 0], [100, 100]])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, status=0, **options):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False, **options)
    assert result.exit_code == status, result.stderr
    return result


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def save(points, header="a,b"):
    np.savetxt("history.csv", points, delimiter=",", header=header, comments="", fmt="%.12g")


def steady(count=800):
    random = np.random.default_rng(0)
    return TOWNS[np.arange(count) % 4] + random.normal(size=(count, 2))


def advice(result):
    return shlex.split(result.stderr.splitlines()[-1])


def test_steady_points_get_sites_at_their_towns_and_the_advice_uses_them():
    save(steady())
    result = run("sites", "history.csv", "--k", "4", "-o", "my sites.csv")
    planned = np.loadtxt("my sites.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert np.abs(TOWNS[:, None] - planned[:, :2]).max(axis=2).min(axis=1).max() < 0.3
    assert planned[:, 2].tolist() == [223] * 4
    assert "Use the sites." in result.stderr
    decisions = rows(placed := run("cluster", "history.csv", *advice(result)))
    assert "warning" not in placed.stderr
    assert {row["opened"] for row in decisions} == {"false"}
    assert max(float(row["distance"]) for row in decisions) < 5


def test_drifting_points_are_better_left_to_paced():
    save(np.c_[np.arange(800), np.zeros(800)])
    result = run("sites", "history.csv", "--capacity", "45")
    assert len(rows(result)) == 20
    on_sites, on_paced = map(
        float, re.findall(r"^  (?:sites|paced).* (\S+)$", result.stderr.replace(",", ""), re.M)
    )
    assert on_sites > 10 * on_paced > 10
    assert "Use paced, and not these sites" in result.stderr
    assert "to 20 centers" in run("cluster", "history.csv", *advice(result)).stderr


def test_a_crowded_town_gets_more_sites():
    save(np.concatenate([steady(400), steady(1600)[::4]])[np.random.default_rng(0).permutation(800)])
    planned = rows(run("sites", "history.csv", "--k", "8"))
    assert sum(float(row["a"]) + float(row["b"]) < 30 for row in planned) >= 4


def test_points_that_leave_need_room_for_the_peak_alone():
    save(np.c_[steady(), 1_700_000_000 + 60 * np.arange(800)], "a,b,at")
    result = run("sites", "history.csv", "--k=4", "--time-column=at", "--hold-for=36m")
    assert {row["capacity"] for row in rows(result)} == {"10"}
    assert "--hold-for" in advice(result)
    assert "with --time-column" in run("sites", "history.csv", "--k=4", "--hold-for=1m", status=2).stderr


def test_weights_repeats_and_bad_points():
    Path("history.csv").write_text("id,lat,lon,kg\na,1,1,7\na,1,1,7\nb,95,1,1\nc,3,1,2\n")
    flags = "history.csv", "--id-column=id", "--weight-column=kg", "--metric=haversine"
    result = run("sites", *flags, "--k=1")
    assert rows(result) == [{"id": "site-1", "lat": "2.0", "lon": "1.0", "capacity": "15"}]
    for told in ("The first is at line 4", "left out: 1.", "The plan is not tested"):
        assert told in result.stderr
    assert "less than the heaviest point, 7" in run("sites", *flags, "--capacity=5", status=2).stderr
    assert (
        "they hold 8, but the history has a weight of 9"
        in run("sites", *flags, "--k=1", "--capacity=8").stderr
    )


def test_each_stream_gets_its_own_and_only_the_last_rows_count():
    save(np.c_[np.arange(100), np.arange(100) % 2], "a,group")
    result = run("sites", "history.csv", "--k=1", "--stream-column=group", "--sample=10")
    assert [(row["stream"], float(row["a"])) for row in rows(result)] == [("0", 94), ("1", 95)]
    assert "The first 90 points are left out" in result.stderr
    Path("sites.csv").write_text(result.stdout)
    placed = rows(
        run("cluster", "history.csv", "--stream-column=group", "--centers=sites.csv", "--max-centers=1")
    )
    assert [row["distance"] for row in placed[:2]] == ["94.0", "94.0"]


@pytest.mark.parametrize("name", ["sites.csv", "sites.jsonl", "sites.geojson", "sites.parquet"])
def test_each_format_is_read_back(name):
    save([[10.75, 59.91]] * 4, "longitude,latitude")
    run("sites", "history.csv", "--k=1", "--metric=haversine", "-o", name)
    placed = run(
        "cluster", "history.csv", "--metric=haversine", "--max-centers=1", env={"COCA_CENTERS": name}
    )
    assert max(float(row["distance"]) for row in rows(placed)) < 1e-6


def test_columns_of_ones_own_choice_keep_their_order():
    save([[1, 2, 3]] * 4, "a,label,weight")
    Path("sites.csv").write_text(run("sites", "history.csv", "--k=1", "--columns=weight,label").stdout)
    flags = "--columns=weight,label", "--centers=sites.csv", "--max-centers=1"
    assert rows(run("cluster", "history.csv", *flags))[0]["distance"] == "0.0"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "k: is required, as the number of sites"),
        (("--k=0",), "k: should be greater"),
        (("--k=1", "-o", "history.csv"), "is also the history"),
        (("--k=1", "-o", "sites.geojson"), "GeoJSON holds only places"),
    ],
)
def test_bad_flags(flags, cause):
    save(steady(8))
    assert cause in run("sites", "history.csv", *flags, status=2).stderr


def test_plan_takes_a_file_of_sites_and_a_missing_one_is_named():
    save(steady(40))
    assert "sites.csv: cannot be opened" in run("plan", "history.csv", "--centers=sites.csv", status=1).stderr
    Path("sites.csv").write_text("name,a,b,limit\nnorth,0,100,40\n")
    assert 'id = "north"' in run("plan", "history.csv", "--centers=sites.csv").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "metric", "verdict"),
    [
        ("paper/adult", "euclidean", "Use the sites."),
        ("geo/uber", "haversine", "Use the sites."),
        ("geo/walmart", "haversine", "Use paced, and not"),
    ],
)
def test_the_verdict_on_real_data(data_dir, file, metric, verdict):
    assert verdict in run("sites", f"{data_dir / file}.csv", "--k=40", "--metric", metric).stderr
