import contextlib
import csv
import io
import os
import pty
import subprocess
import sys
from xml.etree import ElementTree

import numba
import numpy as np
import pytest
from click.testing import CliRunner

from coca_stream import Clusterer
from coca_stream.cli.main import main
from coca_stream.extras import how_to_get
from coca_stream.files import source

SETTINGS = ("--k", "3", "--capacity", "10")
COMMAND = (sys.executable, "-m", "coca_stream", "cluster")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cluster(text, *flags):
    result = CliRunner().invoke(main, ["cluster", "-", *flags], input=text, catch_exceptions=False)
    result.rows = list(csv.DictReader(io.StringIO(result.stdout)))
    result.centers = [int(row["center_id"]) for row in result.rows]
    return result


def table(points):
    return "".join(",".join(map(repr, point)) + "\n" for point in np.asarray(points).tolist())


def in_a_terminal(*arguments, stdout=None):
    """What the command writes to a terminal."""
    ours, theirs = pty.openpty()
    command, environment = [*COMMAND, *arguments, *SETTINGS], os.environ | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen(command, stdout=stdout or theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 1 << 16):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0, shown
    return shown.decode()


def svg_texts(path):
    return [it.text for it in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_the_decisions_are_those_of_clusterer_however_the_file_is_cut(monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 3000)
    points = np.random.default_rng(0).normal(size=(1000, 3))
    expected = Clusterer(k=3, capacity=10, seed=5).assign_many(points)
    result = cluster(table(points), *SETTINGS, "--seed", "5")
    assert result.stdout.startswith("point_id,stream,center_id,opened,distance\n1,default,0,true,0.0\n")
    assert [row["point_id"] for row in result.rows] == [str(n) for n in range(1, 1001)]
    assert result.centers == expected.center.tolist()
    assert [row["opened"] == "true" for row in result.rows] == expected.opened.tolist()
    assert [float(row["distance"]) for row in result.rows] == expected.distance.tolist()
    assert f"Assigned 1,000 points to {expected.opened.sum()} centers" in result.stderr
    assert (
        f"mean {expected.distance.mean():.3g}, RMS {np.mean(expected.distance**2) ** 0.5:.3g}"
        in result.stderr
    )
    assert "outgrew k × capacity" in result.stderr


def test_each_stream_has_its_own_model_and_settings(tmp_path):
    (tmp_path / "coca.toml").write_text(
        'k = 3\ncapacity = 10\n[streams.b]\nalgorithm = "paced"\ncapacity = 4\n'
    )
    points = np.random.default_rng(1).normal(size=(400, 2))
    text = "s,x,y\n" + "".join(
        f"{'ab'[i % 2]},{line}" for i, line in enumerate(table(points).splitlines(True))
    )
    result = cluster(text, "--config", "coca.toml", "--stream-column", "s")
    models = (
        Clusterer(k=3, capacity=10, stream="a"),
        Clusterer(k=3, capacity=4, algorithm="paced", stream="b"),
    )
    for start, model in enumerate(models):
        expected = model.assign_many(points[start::2])
        assert [float(row["distance"]) for row in result.rows[start::2]] == expected.distance.tolist()
    assert not set(result.centers[::2]) & set(result.centers[1::2])


def test_a_repeated_id_gets_its_first_center_and_takes_no_capacity():
    flags = ("--k", "1", "--capacity", "2", "--id-column", "id")
    result = cluster("id,x\n007,1\n007,1\n007,9\n7,1\n8,1\n", *flags)
    assert [(row["point_id"], row["center_id"], row["opened"]) for row in result.rows] == [
        ("007", "0", "true"),
        ("007", "0", "false"),
        ("007", "0", "false"),
        ("7", "0", "false"),
        ("8", "1", "true"),
    ]
    assert "Repeated ids: 2." in result.stderr
    assert "1 of them had other coordinates" in result.stderr


def test_sites_fill_up_and_the_next_point_is_told_why_it_has_no_center(tmp_path):
    sites = '[{"id": "a", "coordinates": [0], "capacity": 6}, {"id": "b", "coordinates": [9]}]'
    flags = ("--k", "2", "--capacity", "4", "--centers", sites, "--max-centers", "2", "--plot", "a.svg")
    result = cluster("x\n" + "1\n" * 11, *flags)
    assert (result.exit_code, result.centers) == (0, [0] * 6 + [1] * 4 + [-1])
    assert "Rejected as no_capacity: 1. The first is at line 12: no center has room" in result.stderr
    assert {"11 points, 2 centers", "point that found no room", "full center", "a", "b"} <= set(
        svg_texts("a.svg")
    )
    assert "center with room" not in svg_texts("a.svg")


def test_an_invalid_point_keeps_its_row_and_fails_the_command():
    result = cluster("a,b\n40,-120\n-120,40\n41,-120\n", *SETTINGS, "--metric", "haversine")
    assert (result.exit_code, result.centers) == (1, [0, -1, 1])
    assert (
        "at line 3: the latitude is -120.0, past ±90; latitude and longitude may be swapped" in result.stderr
    )


def test_results_that_would_surprise_are_explained():
    places = "lat,lon\n" + table(np.random.default_rng(0).normal(size=(60, 2)))
    plain = cluster(places, "--k", "3", "--capacity", "9000").stderr
    assert all(words in plain for words in ("in degrees", "k is a target", "using under 1% of"))
    chosen = cluster(places, "--k", "3", "--capacity", "20", "--metric", "haversine", "--algorithm", "paced")
    assert not any(words in chosen.stderr for words in ("in degrees", "k is a target"))


def test_a_bad_cell_far_down_says_that_the_output_is_partial(monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 1000)
    result = cluster("x\n" + "1\n" * 2000 + "oops\n", *SETTINGS)
    assert result.exit_code == 1
    assert "standard input, line 2002, column 'x': 'oops' is not a number" in result.stderr
    assert f"holds only the first {len(result.rows):,} rows" in result.stderr


def test_ctrl_c_says_that_the_output_is_partial(monkeypatch):
    def press_ctrl_c(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("coca_stream.offline.replay.Replay.decide", press_ctrl_c)
    result = cluster("x\n1\n", *SETTINGS)
    assert (result.exit_code, "The output is incomplete" in result.stderr) == (130, True)


@pytest.mark.parametrize("into_a_file", [True, False])
def test_a_terminal_gets_a_progress_bar_unless_a_pipe_may_print_there_too(tmp_path, into_a_file):
    (tmp_path / "a.csv").write_text("x\n1\n")
    with (tmp_path / "out.csv").open("w") as file:
        shown = in_a_terminal("a.csv", stdout=file if into_a_file else subprocess.PIPE)
    assert ("Clustering" in shown, "Assigned 1 point" in shown) == (into_a_file, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--k", "0"), "k: should be greater"),
        (("--columns", "x,"), "--columns: has an empty name"),
        (("--delimiter", "ab"), "--delimiter: should be one character"),
        (("--stream", "a", "--stream-column", "x"), "--stream: cannot be given with --stream-column"),
        (("--stream", "\udcff"), "--stream: should be 1 to 1,024 bytes"),
        (("--plot", "a.bmp"), "--plot: the file's name should end in"),
        (("--plot", "missing/a.png"), "--plot: there is no folder missing"),
    ],
)
def test_a_bad_flag_exits_with_2_before_any_work(flags, message):
    result = cluster("x\n1\n", *SETTINGS, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("path", ["missing.csv", "."])
def test_a_file_that_cannot_be_opened_is_named(path):
    result = CliRunner().invoke(main, ["cluster", path, *SETTINGS], catch_exceptions=False)
    assert (result.exit_code, result.stderr.startswith(f"error: {path}: cannot be opened")) == (1, True)


def test_a_missing_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = cluster("x\n1\n", *SETTINGS, "--plot", "a.png")
    assert (result.exit_code, result.stdout) == (1, "")
    assert f"--plot needs matplotlib. {how_to_get('plot')}" in result.stderr


def test_names_stay_text_in_a_plot():
    text = "s,$a_$,y\n$\\oops{$,1,2\n<b>\x1b東,3,4\n"
    assert cluster(text, *SETTINGS, "--stream-column", "s", "--plot", "a.svg").exit_code == 0
    rule = ": coca, k = 3, capacity 10"
    assert {"$a_$", "$\\oops{$" + rule, "<b>\ufffd東" + rule} <= set(svg_texts("a.svg"))


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([[1.0, 2.0, 3.0]], "principal component 1 of 3 (0% of the variance)"),
        ([[n * 1e99, -n * 1e99, 0] for n in range(9)], "principal component 1 of 3 (100% of the variance)"),
        ([[n % 13, n % 17] for n in range(200)] + [[900, 900]], "Closer, where most points are"),
    ],
)
def test_awkward_points_are_drawn(points, words):
    assert cluster(table(points), *SETTINGS, "--plot", "a.svg").exit_code == 0
    assert words in svg_texts("a.svg")


def test_names_stay_text_in_a_terminal(tmp_path):
    (tmp_path / "a.csv").write_text("id,[/bold]\x1b]0;x\x07\n\x1b[31mred,1\n")
    shown = in_a_terminal("a.csv", "--id-column", "id")
    assert "\x1b" not in shown
    assert "\\x1b[31mred,default,0,true" in shown
    assert "Coordinates: '[/bold]\\x1b]0;x\\x07'" in shown


@pytest.mark.parametrize(
    ("stream", "status", "shown"),
    [
        ("stdin", 1, "standard input: it is closed"),
        ("stdout", 1, "cannot write the output: it is closed"),
        ("stderr", 0, "point_id,stream,center_id,opened,distance\n1,default,0,true,0.0\n"),
    ],
)
def test_a_closed_standard_stream_gives_no_traceback(monkeypatch, capsys, stream, status, shown):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"x\n1\n")))
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, None)
        with pytest.raises(SystemExit) as ended:
            main(["cluster", "-", *SETTINGS])
    output, notes = capsys.readouterr()
    assert ended.value.code == status
    assert shown in notes if status else output == shown


def test_compiling_is_announced_once(monkeypatch):
    def compile_twice(*_):
        for _ in range(2):
            numba.njit(lambda: 0)()

    cluster("x\n1\n", *SETTINGS)
    assert "Compiling" not in cluster("x\n1\n", *SETTINGS).stderr
    monkeypatch.setattr("coca_stream.cli.cluster_run.summarise", compile_twice)
    assert cluster("x\n1\n", *SETTINGS).stderr.count("Compiling") == 1


@pytest.mark.parametrize("command", ["cluster", "plan", "produce", "subscribe"])
def test_help_loads_nothing_heavy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "coca_stream", command, "--help"]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert loaded & {"click", "numpy", "numba", "confluent_kafka", "fastavro", "matplotlib"} == {"click"}


def test_output_is_utf8_in_any_locale_and_a_closed_pipe_ends_it_quietly(tmp_path):
    (tmp_path / "a.csv").write_bytes(("id,x\n" + "".join(f"é{n},{n}\n" for n in range(60_000))).encode())
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*COMMAND, "a.csv", *SETTINGS, "--id-column", "id", "--columns", "x"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment
    ) as process:
        process.stdout.readline()
        assert process.stdout.readline().decode() == "é0,default,0,true,0.0\n"
        process.stdout.close()
        notes = [line for line in process.stderr if not line.startswith(b"Compiling")]
        assert (notes, process.wait()) == ([], 141)
