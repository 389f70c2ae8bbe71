import re
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

from coca_stream import Clusterer
from coca_stream.cli.main import main

POINTS = np.random.default_rng(0).normal(size=(1500, 2))


@pytest.fixture(autouse=True)
def _with_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("points.csv", POINTS, delimiter=",")


def run(command, *flags):
    return CliRunner().invoke(main, [command, "points.csv", *flags], catch_exceptions=False)


def trials(result):
    """(mark, algorithm, k, centers, mean distance) of each row of the table."""
    rows = re.findall(r"^# ([>*]*) +([a-z-]+) +(\d+) .*?([\d,]+) +\d+% +(\S+)", result.stdout, re.MULTILINE)
    return [(mark, rule, int(k), int(n.replace(",", "")), float(mean)) for mark, rule, k, n, mean in rows]


def test_the_output_is_a_settings_file_that_gives_the_suggested_row(tmp_path):
    result = run("plan", "--capacity", "20", "--plot", "plan.svg")
    assert {rule for _, rule, *_ in trials(result)} == {"coca", "coch", "paced"}
    [(_, rule, k, centers, mean)] = [row for row in trials(result) if ">" in row[0]]
    settings = tomllib.loads(result.stdout)
    assert (settings["algorithm"], settings["k"], settings["capacity"]) == (rule, k, 20)
    placed = Clusterer(**settings).assign_many(POINTS)
    assert (centers, mean) == (placed.opened.sum(), pytest.approx(placed.distance.mean(), rel=0.01))

    (tmp_path / "coca.toml").write_text(result.stdout, encoding="utf-8")
    assert f"to {centers} centers" in run("cluster", "--config", "coca.toml").stderr
    assert "centers opened" in (tmp_path / "plan.svg").read_text(encoding="utf-8")


def test_the_given_settings_come_first_and_all_are_carried_into_the_suggestion(tmp_path):
    (tmp_path / "old.toml").write_text(
        'k = 4\ncapacity = 500\nalgorithm = "lib"\nmetric = "minkowski"\np = 0.5\n'
        'centers = [{id = "a\\"\\u009b é", coordinates = [0, 1e-7]}]\n'
        '[streams."x.y"]\ncapacity = 3\n[kafka]\nsasl.password = "secret"\n',
        encoding="utf-8",
    )
    result = run("plan", "--config", "old.toml")
    assert trials(result)[0][1:3] == ("lib", 4)
    settings = tomllib.loads(result.stdout)
    assert settings["centers"] == [{"id": 'a"\x9b é', "coordinates": [0, 1e-7]}]
    assert (settings["p"], settings["streams"]) == (0.5, {"x.y": {"capacity": 3}})
    assert "secret" not in result.output
    assert "\x9b" not in result.output


def test_chosen_values_are_tried_in_every_combination_on_the_first_rows():
    result = run(
        "plan", "--capacity", "20", "--try", "k=2,9", "--try", "algorithm=lib,paced", "--sample", "300"
    )
    assert "The first 300 rows" in result.stdout
    assert [row[1:4] for row in trials(result)] == [
        (rule, k, Clusterer(k=k, capacity=20, algorithm=rule).assign_many(POINTS[:300]).opened.sum())
        for k in (2, 9)
        for rule in ("lib", "paced")
    ]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ((), 2, "capacity: is required"),
        (("--capacity", "5", "--try", "fil=1"), 2, "--try: fil is no setting; did you mean fill?"),
        (("--capacity", "5", "--try", "k"), 2, "--try: write it as k=A,B"),
        (("--capacity", "5", "--try", "k=1,x"), 2, "k: should be a valid integer"),
        (("--capacity", "5", "--dimensions", "3"), 1, "at line 1: this stream's points have 3 coordinates"),
    ],
)
def test_a_mistake_is_named(flags, status, message):
    result = run("plan", *flags)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr
