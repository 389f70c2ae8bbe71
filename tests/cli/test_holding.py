"""`cluster` and `plan` where points leave by a file's times."""

import csv
import io
import json
import re
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from coca_stream.cli.main import main
from coca_stream.files import source

HOLD = ("--time-column", "time", "--hold-for", "10m")
DEPOTS = json.dumps([{"id": "west", "coordinates": [-1, 0]}, {"id": "east", "coordinates": [1, 0]}])
FIXED = ("--centers", DEPOTS, "--max-centers", "2")
START = datetime(2024, 5, 1, tzinfo=UTC)

_RANDOM = np.random.default_rng(0)
SECONDS = np.sort(_RANDOM.normal(20_000, 3000, 1500).astype(int))
PLACES = _RANDOM.normal(size=(1500, 2)).round(3)
HELD = [np.count_nonzero(SECONDS[: row + 1] > time - 600) for row, time in enumerate(SECONDS)]
PEAK = f"{START + timedelta(seconds=int(SECONDS[np.argmax(HELD)])):%Y-%m-%d %H:%M:%S} UTC"


def write(seconds, places):
    with Path("points.csv").open("w", encoding="utf-8") as file:
        file.write("time,x,y\n")
        for time, (x, y) in zip(seconds, places, strict=True):
            file.write(f"{(START + timedelta(seconds=int(time))).isoformat()},{x},{y}\n")


@pytest.fixture(autouse=True)
def _with_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(SECONDS, PLACES)


def run(command, *flags):
    return CliRunner().invoke(main, [command, "points.csv", *flags], catch_exceptions=False)


def centers(result):
    return [int(row["center_id"]) for row in csv.DictReader(io.StringIO(result.stdout))]


def test_room_comes_back_exactly_when_the_time_is_up():
    write([0, 1, 599, 600, 600], [(-1, 0)] * 5)
    result = run("cluster", "--k", "1", "--capacity", "1", *FIXED, *HOLD)
    assert result.stdout.startswith("point_id,stream,center_id,opened,distance\n")
    assert (centers(result), result.exit_code) == ([0, 1, -1, 0, -1], 0)
    assert "1 left again, and 2 are still held" in result.stderr
    assert "warning" not in result.stderr


@pytest.mark.parametrize("block", [2000, None])
def test_the_summary_and_the_plot_show_the_peak_however_the_file_is_read(tmp_path, monkeypatch, block):
    if block:
        monkeypatch.setattr(source, "_CHUNK_BYTES", block)
    result = run("cluster", "--k", "1", "--capacity", "100", *FIXED, *HOLD, "--plot", "plot.svg")
    assert f"{1500 - HELD[-1]:,} left again" in result.stderr
    assert f"held at once was {max(HELD)}, at {PEAK}: {max(HELD) / 200:.0%} of" in result.stderr
    drawn = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert f"{max(HELD)} points, 2 centers at the peak, {PEAK}" in drawn
    assert "weight held" in drawn


def test_rows_out_of_time_order_are_named_and_held_from_the_latest_time():
    write([0, 700, 10, 20, 1000, 1300], [(-1, 0)] * 6)
    result = run("cluster", "--k", "1", "--capacity", "1", *FIXED, *HOLD)
    assert centers(result) == [0, 0, 1, -1, -1, 0]
    assert "rows out of time order: 2. The first is at line 4." in result.stderr
    assert "rows out of time order: 2." in run("plan", "--capacity", "5", *HOLD).stderr


@pytest.mark.parametrize("command", ["cluster", "plan"])
def test_a_holding_time_needs_times(command):
    result = run(command, "--k", "1", "--capacity", "5", "--hold-for", "10m")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "--time-column" in result.stderr


def test_a_point_that_is_too_far_is_no_fault_of_the_file():
    write([0, 1], [(-1, 0), (9, 0)])
    result = run("cluster", "--k", "1", "--capacity", "5", *FIXED, "--time-column=time", "--max-distance=2")
    assert (centers(result), result.exit_code) == ([0, -1], 0)
    assert "Rejected as too_far: 1." in result.stderr


@pytest.mark.parametrize("flags", [(), ("--capacity", "20"), FIXED, ("--budget", "6")])
def test_a_plan_holds_the_peak_and_is_a_settings_file(tmp_path, flags):
    result = run("plan", *HOLD, *flags, "--plot", "plan.svg")
    assert f"at most {max(HELD)} at once, at {PEAK}" in result.stdout
    settings = tomllib.loads(result.stdout)
    assert settings["hold_for"] == "10m"
    assert f"{-(-max(HELD) // settings['capacity'])} of {settings['capacity']};" in result.stdout

    (tmp_path / "coca.toml").write_text(result.stdout, encoding="utf-8")
    replayed = run("cluster", "--config", "coca.toml", "--time-column", "time")
    assert min(centers(replayed)) >= 0
    most = int(re.findall(r"(?:to|at most) (\d+) (?:centers|of them)", replayed.stderr)[-1])
    assert re.search(rf"^# >.* {most} +\d+% ", result.stdout, re.MULTILINE)
    assert max(HELD) <= most * settings["capacity"] < 4 * max(HELD)
    assert "--budget" not in flags or most <= 6


def test_a_sample_is_cut_with_its_times():
    assert f"at most {max(HELD[:300])} at once" in run("plan", *HOLD, "--sample", "300").stdout


@pytest.mark.parametrize("command", ["cluster", "plan"])
@pytest.mark.parametrize(
    ("flags", "warned"), [((), True), (("--max-centers", "2"), False), (("--algorithm", "paced"), False)]
)
def test_centers_under_coca_get_a_warning(command, flags, warned):
    tries = ("--try", "k=1,2") if command == "plan" else ("--k", "1")
    result = run(command, *tries, "--capacity", "900", "--time-column=time", "--centers", DEPOTS, *flags)
    assert ("set max_centers to 2; " in result.stderr) is warned
