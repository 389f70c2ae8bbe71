"""What `cluster` writes on request: the centers, the input's columns, and files in each format."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from coca_stream.files import source
from tests.support.tables import cluster, pick, read_table

SITES = [
    {"id": "1", "coordinates": [40.7, -73.9], "capacity": 2},
    {"id": "2", "coordinates": [40.8, -73.9], "capacity": 5},
    {"id": "+far", "coordinates": [10, 10]},
]
FIXED = "--k 1 --capacity 9 --metric haversine --max-centers 3 --max-distance 50 --centers " + json.dumps(
    SITES, separators=(",", ":")
)
DAY = "id,lat,lon,kg\n+41,40.7,-73.9,2\nb,40.7,-73.9,1\nc,40.8,-73.9,3\nd,0,5,1\nb,40.7,-73.9,1\n"
READ = "day.csv --id-column id --weight-column kg"
KM = pytest.approx(11.12, abs=0.01)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("day.csv").write_text(DAY)


@pytest.mark.parametrize("name", ["c.jsonl", "c.parquet"])
def test_the_table_has_full_open_and_empty_centers(name):
    cluster(f"{READ} {FIXED} --centers-output {name} --centers-output c.csv")
    assert [tuple(row.values()) for row in read_table(name)] == [
        (0, "default", "1", 40.7, -73.9, 2, 2, 1, 0, 0, "full"),
        (1, "default", "2", 40.8, -73.9, 5, 4, 2, pytest.approx(5.56, abs=0.01), KM, "open"),
        (2, "default", "+far", 10, 10, 9, 0, 0, None, None, "open"),
    ]
    header, *_, last = Path("c.csv").read_text().splitlines()
    assert header == "center_id,stream,name,lat,lon,capacity,load,points,mean_distance,max_distance,state"
    assert last == "2,default,'+far,10.0,10.0,9,0,0,,,open"


def test_the_table_agrees_with_the_decisions_where_points_leave(monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 9000)
    random = np.random.default_rng(0)
    times = 1_700_000_000 + np.sort(random.integers(0, 5000, 2000))
    places, weights = random.normal(size=(2000, 2)), random.integers(2, 5, 2000)
    places[:, 0] += np.arange(2000) / 200  # the points move on, so centers retire and close
    rows = (f"{t},{x},{y},{w}\n" for t, (x, y), w in zip(times, places, weights, strict=True))
    flags = "--k 3 --capacity 40 --min-weight 2 --algorithm paced --time-column t --hold-for 15m"
    cluster(
        f"- {flags} --weight-column w -o d.jsonl --centers-output c.jsonl", text="t,x,y,w\n" + "".join(rows)
    )
    owners, distances, opened = map(
        np.array, zip(*pick(read_table("d.jsonl"), "center_id distance opened"), strict=True)
    )
    centers = read_table("c.jsonl")
    assert pick(centers, "x y") == list(map(tuple, places[opened]))
    for center in centers:
        own = owners == center["center_id"]
        assert (center["points"], center["max_distance"]) == (own.sum(), distances[own].max())
        assert center["mean_distance"] == pytest.approx(distances[own].mean())
        assert center["load"] == weights[own & (times > times[-1] - 900)].sum()
        assert (center["state"] == "closed") == (center["load"] == 0)
        assert center["state"] == "retired" or (center["state"] == "full") == (center["load"] > 38)
    assert {"open", "full", "closed", "retired"} == {center["state"] for center in centers}


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("1,2\n", "", {"coordinate_1": 1, "coordinate_2": 2}),
        ("1,2\n", "--metric haversine", {"lat": 1, "lon": 2}),
        ("load,y\n1,2\n", "", {"input_load": 1, "y": 2}),
        (
            '{"s":"a","v":[7]}\n{"s":"b","v":[1,2]}\n',
            "--stream-column s --columns v",
            {"v_1": 7, "v_2": None},
        ),
    ],
)
def test_the_coordinates_get_headings(text, flags, expected):
    cluster(f"- --k 1 --capacity 9 {flags} --centers-output c.jsonl", text=text)
    assert dict(list(read_table("c.jsonl")[0].items())[3:5]) == expected


def test_geojson_is_for_places_alone():
    cluster(f"{READ} {FIXED} --centers-output c.geojson")
    first = json.loads(Path("c.geojson").read_text())["features"][0]
    assert first["geometry"] == {"type": "Point", "coordinates": [-73.9, 40.7]}
    assert (first["properties"]["name"], first["properties"]["state"]) == ("1", "full")
    result = cluster("- --k 1 --capacity 9 --centers-output x.geojson", text="a,b\n1,2\n", status=2)
    assert ("GeoJSON holds only places" in result.stderr, result.stdout) == (True, "")


@pytest.mark.parametrize("name", ["c.csv", "c.jsonl", "c.parquet", "c.geojson"])
def test_the_table_can_be_given_as_sites(name):
    first = cluster(f"{READ} {FIXED} --keep-columns --centers-output {name}")
    assert cluster(f"{READ} {FIXED} --keep-columns --centers {name}").rows == first.rows


@pytest.mark.parametrize("header", ["X,Y", "lon,lat"])
def test_a_table_from_a_file_with_the_longitude_first_is_read_back_in_place(header):
    flags, text = "- --k 1 --capacity 9 --metric haversine", f"{header}\n10.75,59.91\n"
    cluster(f"{flags} --centers-output c.csv", text=text)
    assert list(read_table("c.csv")[0].values())[3:5] == ["59.91", "10.75"]
    assert pick(cluster(f"{flags} --centers c.csv --max-centers 1", text=text).rows, "distance") == [("0.0",)]


def test_sites_that_no_point_could_reach_are_warned_of():
    warning = "the stream 'default' has given centers, but got no point"
    assert warning in cluster(f"{READ} {FIXED} --stream other").stderr
    assert warning not in cluster(f"{READ} {FIXED}").stderr


def test_each_row_has_its_own_columns_the_sites_name_and_the_reason():
    rows = cluster(f"{READ} {FIXED} --keep-columns").rows
    assert ",".join(rows[0]) == (
        "point_id,stream,center_id,opened,distance,center_name,repeat,reason,cause,id,lat,lon,kg"
    )
    assert pick(rows, "id lon center_id center_name repeat reason") == [
        ("'+41", "-73.9", "0", "1", "false", ""),
        ("b", "-73.9", "1", "2", "false", ""),
        ("c", "-73.9", "1", "2", "false", ""),
        ("d", "5", "-1", "", "false", "too_far"),
        ("b", "-73.9", "1", "2", "true", ""),
    ]
    assert "max_distance" in rows[3]["cause"]
    assert "For the given centers' names, give --keep-columns" in cluster(f"{READ} {FIXED}").stderr


def test_a_file_holds_what_would_be_printed_and_exact_text_can_be_had():
    printed = cluster(f"{READ} {FIXED}").stdout
    assert cluster(f"{READ} {FIXED} -o d.csv").stdout == ""
    assert Path("d.csv").read_text() == printed
    assert cluster(f"{READ} {FIXED} --exact-text").stdout == printed.replace("'+41", "+41") != printed


@pytest.mark.parametrize("name", ["d.jsonl", "d.parquet"])
def test_typed_values_survive_clashing_names_and_a_late_change_of_type(name, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 1000)
    records = [{"x": n, "distance": n, "code": n, "tags": ["a"]} for n in range(300)]
    records[-1]["code"] = "+late"
    text = "\n".join(map(json.dumps, records))
    cluster(f"- --k 1 --capacity 900 --columns x --keep-columns -o {name}", text=text)
    rows = read_table(name)
    assert pick(rows, "input_distance tags") == [(n, ["a"]) for n in range(300)]
    assert [row["code"] for row in rows[-2:]] == [298 if name == "d.jsonl" else "298", "+late"]


@pytest.mark.parametrize("chunk", [40, 1 << 18])
def test_a_skipped_row_keeps_its_place(chunk, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", chunk)
    bad = [n % 7 in (0, 1) or 250 < n < 280 for n in range(302)]
    text = "name,lat,lon\n" + "".join(f"n{n},{'' if it else 40.7},-73.9\n" for n, it in enumerate(bad))
    flags = "- --k 1 --capacity 900 --algorithm paced --skip-bad-rows --plot a.svg"
    plain, rows = cluster(flags, text=text).rows, cluster(f"{flags} --keep-columns", text=text).rows
    assert pick(plain, "point_id center_id") == [
        (str(n + 1), "-1" if it else "0") for n, it in enumerate(bad)
    ]
    assert pick(rows, "name reason") == [(f"n{n}", "bad_row" * it) for n, it in enumerate(bad)]
    assert "'lat'" in rows[0]["cause"]


@pytest.mark.parametrize("more", ["", "--releases"])
def test_a_repeat_with_another_weight_is_warned_of(more):
    flags = f"- --k 1 --capacity 9 --id-column id --weight-column kg {more}"
    result = cluster(flags, text="id,x,kg\na,1,2\na,1,8\na,1,2\na,1,1\n")
    assert "Repeated ids: 3." in result.stderr
    assert "2 of them had other coordinates or another weight" in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o ./day.csv", "--output: day.csv is also the input"),
        ("-o hard.csv", "--output: hard.csv is also the input"),
        ("--centers-output soft.csv", "--centers-output: soft.csv is also the input"),
        ("--state day.csv", "--state: day.csv is also the input"),
        ("--config a.toml --state-output a.toml", "a.toml is also a file of settings"),
        ("--centers sites.csv --centers-output sites.csv", "sites.csv is also a file of settings or sites"),
        ("-o a.csv --centers-output a.csv", "--centers-output: a.csv is also the file of --output"),
        ("--state a.csv --state-output b -o a.csv", "--output: a.csv is also the file of --state"),
        ("-o a.xlsx", "--output: the file's name should end in"),
        ("--centers-output none/a.csv", "--centers-output: there is no folder none"),
        ("--state none/a", "--state: there is no folder none"),
    ],
)
def test_a_bad_target_fails_before_any_work(flags, message):
    os.link("day.csv", "hard.csv")
    Path("soft.csv").symlink_to("day.csv")
    Path("sites.csv").write_text("name,lat,lon\na,1,2\n")
    Path("a.toml").write_text("k = 1")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = cluster(f"day.csv --k 1 --capacity 9 {flags}", status=2)
    assert (message in result.stderr, result.stdout) == (True, "")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["- -o day.csv < day.csv", "day.csv >> day.csv", "day.csv --centers-output a.csv > a.csv"]
)
def test_a_redirected_file_is_not_overwritten_either(line):
    command = f"{sys.executable} -m coca_stream cluster --k 1 --capacity 9 {line}"
    result = subprocess.run(command, shell=True, capture_output=True, text=True, check=False)
    assert (result.returncode, "would be overwritten" in result.stderr) == (2, True)
    assert Path("day.csv").read_text() == DAY
