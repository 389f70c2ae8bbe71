"""`cluster --state`: files in turn give what one long file gives."""

import itertools
import json
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import fastavro
import pytest

from coca_stream.errors import StateError
from coca_stream.files import source
from coca_stream.offline.saved_run import SavedRun
from tests.support.tables import cluster, pick, read_table

SETTINGS = "--k 2 --capacity 3"
RULES = ("coca", "paced", "paced", "lib", "lib-h", "coch")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("one.csv").write_text("id,x,kg\na,1,2\nb,5,1\n")
    Path("two.csv").write_text("id,x,kg\nb,5,1\nc,1,1\n")


def some_case(draw):
    """Flags, and rows with repeats, faults, several streams and times out of order."""
    sites = [{"id": f"s{n}", "coordinates": [n % 2, 0], "capacity": 4 + n} for n in range(3)]
    flags = f"--k {draw.randint(1, 4)} --capacity {draw.randint(4, 12)} --algorithm {draw.choice(RULES)}"
    for flag in (
        "--id-column id",
        "--stream-column s",
        "--weight-column w --min-weight 2",
        f"--time-column t --hold-for {draw.randint(5, 60)}s",
        f"--remembered-ids {draw.choice([0, 7, 40])}",
        f"--centers {json.dumps(sites, separators=(',', ':'))}",
        f"--max-centers {draw.randint(3, 20)}",
        "--max-distance 1.5",
        "--metric haversine --max-distance 200",
    ):
        flags += f" {flag}" * (draw.random() < 0.5)
    rows, time = [], 1_700_000_000
    for _ in range(draw.randint(30, 250)):
        time += draw.choice([0, 0, 1, 1, 2, 4, -2])
        x = "" if draw.random() < 0.03 else round(draw.gauss(0, 1), 1)
        name, stream = (
            f"p{draw.randrange(150)}" * draw.choice([1, 1, 30]),
            draw.choice(["default"] * 3 + ["b"]),
        )
        rows.append(f"{name},{stream},{x},{draw.randint(0, 2)},{draw.randint(2, 4)},{time}\n")
    return flags + " --columns x,y", rows


@pytest.mark.slow_except(*map(str, range(15)))
@pytest.mark.parametrize("seed", range(100))
def test_files_in_turn_give_what_one_long_file_gives(seed):
    draw = random.Random(seed)
    flags, rows = some_case(draw)
    sound = [number for number, row in enumerate(rows) if ",," not in row]  # a file needs a point
    cuts = [0, *sorted(draw.sample(sound[1:], draw.randint(1, 3))), len(rows)]
    always, header = "- --skip-bad-rows --keep-columns --centers-output", "id,s,x,y,w,t\n"
    whole = cluster(f"{always} whole.csv {flags}", text=header + "".join(rows))
    parts = [
        cluster(
            f"{always} parts.csv --state state {flags if not start or draw.random() < 0.5 else ''}",
            text=header + "".join(rows[start:end]),
        )
        for start, end in itertools.pairwise(cuts)
    ]
    assert [row for part in parts for row in part.rows] == whole.rows
    assert Path("parts.csv").read_text() == Path("whole.csv").read_text()


def test_the_next_day_needs_no_flags_and_is_told_what_it_inherits():
    cluster(f"one.csv {SETTINGS} --id-column id --weight-column kg --weight-scale 1.5 --columns x --state s")
    result = cluster("two.csv --state s --centers-output c.csv")
    assert (
        "As for the last file: --columns x --id-column id --weight-column kg --weight-scale 1.5"
        in result.stderr
    )
    assert "Assigned 1 point (3 with the earlier files)" in result.stderr
    assert pick(read_table("c.csv"), "x load state") == [
        ("1.0", "3", "full"),
        ("5.0", "2", "open"),
        ("1.0", "2", "open"),
    ]
    result = cluster("- --state s --columns y --id-column= --weight-column=", text="y\n5\n")
    assert pick(result.rows, "point_id") == [("5",)]
    assert "the coordinates are y, but were x in the last file" in result.stderr


def test_points_held_yesterday_leave_today_and_count_in_the_peak():
    flags = "--k 1 --capacity 9 --algorithm paced --time-column t --hold-for 1h --state s"
    cluster(f"- {flags}", text="t,x\n2024-05-01T23:10Z,1\n2024-05-01T23:50Z,1\n2024-05-01T23:55Z,1\n")
    text = "t,x\n2024-05-02T00:20Z,1\n2024-05-02T00:56Z,1\n2024-05-02T00:57Z,1\n2024-05-02T02:00Z,1\n"
    notes = cluster("- --state s --plot a.svg", text=text).stderr
    assert "6 left again, and 1 are still held" in notes
    assert "held at once was 3, at 2024-05-02 00:20:00" in notes
    assert "at the peak, 2024-05-02 00:20:00" in Path("a.svg").read_text()


def test_a_file_given_twice_takes_no_room_twice():
    first = cluster(f"one.csv {SETTINGS} --id-column id --state with-ids").rows
    again = cluster("one.csv --state with-ids")
    assert (pick(again.rows, "center_id"), "Repeated ids: 2" in again.stderr) == (
        pick(first, "center_id"),
        True,
    )
    cluster(f"one.csv {SETTINGS} --state s")
    cluster("two.csv --state s")
    assert "one.csv is in the state already" in cluster("one.csv --state s", status=1).stderr
    assert cluster("- --state s", text=Path("one.csv").read_text()).rows[0]["point_id"] == "5"


def test_a_state_saved_elsewhere_lets_a_day_be_run_again():
    cluster(f"one.csv {SETTINGS} --state-output s1")
    assert cluster("two.csv --state s1 --state-output s2").rows == cluster("two.csv --state s1").rows
    assert "--state: there is no file s0" in cluster("two.csv --state s0 --state-output s2", status=2).stderr


def test_settings_change_as_far_as_a_services_may():
    site = '{"id":"a","coordinates":[1]}'
    cluster(f"one.csv {SETTINGS} --columns x --centers [{site}] --state s")
    result = cluster("two.csv --state s --seed 4 --centers []", status=2)
    assert "seed: was 0 for the stream 'default', and cannot change to 4" in result.stderr
    assert "centers: 'a' of the stream 'default' is open for good" in result.stderr
    assert (result.stdout, "reset" in result.stderr) == ("", False)
    more = f'[{site},{{"id":"b","coordinates":[9]}}]'
    cluster(f"two.csv --state s --capacity 7 --releases --centers {more} --centers-output c.csv")
    assert [it for it in pick(read_table("c.csv"), "name capacity") if it[0]] == [("a", "3"), ("b", "7")]
    assert cluster("- --state s --keep-columns", text="x\n9\n").rows[0]["center_name"] == "b"


def fail_to_sync(_):
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize("fault", ["bad cell", "invalid point", "full disk", "bad plot"])
def test_a_failed_run_leaves_the_old_state(fault, monkeypatch):
    cluster(f"- {SETTINGS} --state s", text="x\n1\n")
    before, flags, text = Path("s").read_bytes(), "", "x\n" + "2\n" * 900
    if fault == "bad cell":
        monkeypatch.setattr(source, "_CHUNK_BYTES", 1000)
        flags, text = "-o d.csv", text + "oops\n"
    elif fault == "invalid point":
        text = "x,y\n1,2\n"
    else:
        monkeypatch.setattr(os, "fsync", fail_to_sync)
        flags = "--plot a.svg" * (fault == "bad plot")
    assert "Saved" not in cluster(f"- --state s {flags}", text=text, status=1).stderr
    assert Path("s").read_bytes() == before
    assert {path.name for path in Path().iterdir()} <= {"one.csv", "two.csv", "s", "s.lock"}


@pytest.mark.slow_except("SIGKILL")
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM], ids=lambda it: it.name)
def test_a_second_run_is_turned_away_until_the_first_has_ended_however(stop):
    cluster(f"one.csv {SETTINGS} --state s")
    before = Path("s").read_bytes()
    command, pipe = [sys.executable, "-m", "coca_stream", "cluster", "-", "--state", "s"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as first:
        first.stdin.write(b"x,kg\n" + b"1,1\n" * 500)
        first.stdin.flush()
        assert first.stdout.readline().startswith(b"point_id")
        assert "another run is using this state" in cluster("two.csv --state s", status=1).stderr
        first.send_signal(stop)
        assert first.wait() != 0
    assert Path("s").read_bytes() == before
    assert cluster("two.csv --state s").rows[0]["point_id"] == "3"


def test_a_foreign_file_is_named_and_left_alone():
    with Path("other.avro").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "A", "fields": []}, [{}])
    Path("empty").touch()
    for name in ("two.csv", "other.avro", "empty"):
        before = Path(name).read_bytes()
        assert "is no state that `cluster` saved" in cluster(f"one.csv --state {name}", status=3).stderr
        assert Path(name).read_bytes() == before


def test_no_damage_goes_unnoticed():
    cluster(f"one.csv {SETTINGS} --id-column id --releases --state s")
    sound = Path("s").read_bytes()
    records = range(sound.index(b"head") - 1, len(sound), 7)
    flipped = [sound[:at] + bytes([sound[at] ^ 1 << at % 8]) + sound[at + 1 :] for at in records]
    for damaged in [*flipped, *(sound[:end] for end in range(4, len(sound), 23))]:
        Path("s").write_bytes(damaged)
        with pytest.raises(StateError, match=r"the state is damaged|a later release"):
            SavedRun.read(Path("s"))


def test_skip_bad_rows_lets_a_state_go_past_invalid_points_unless_there_are_no_others():
    flags = f"- {SETTINGS} --metric haversine --skip-bad-rows --state s"
    assert "was not saved" in cluster(flags, text="lat,lon\n120,1\n,2\n130,1\n", status=1).stderr
    assert not Path("s").exists()
    assert "Saved the new state" in cluster(flags, text="lat,lon\n120,1\n,2\n40,1\n").stderr


def test_a_longer_file_of_sites_is_read_as_the_first_was():
    sites = "name,city,X,Y,limit\nquay,oslo,10.75,59.91,1\n"
    Path("sites.csv").write_text(sites)
    flags = "--metric haversine --stream-column city --capacity 7 --max-centers 1"
    day = "city,X,Y\noslo,10.7,59.9\n"
    cluster(f"- {flags} --centers sites.csv --state s", text=day)
    Path("sites.csv").write_text(sites + "hill,oslo,10.67,59.96,1\n")
    result = cluster("- --centers sites.csv --max-centers 2 --state s --keep-columns", text=day)
    assert pick(result.rows, "center_name") == [("hill",)]
    assert SavedRun.read(Path("s")).settings["capacity"] == 7
