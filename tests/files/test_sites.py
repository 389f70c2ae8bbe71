import json
from pathlib import Path

import pytest

from coca_stream.errors import InputError, SettingsError
from coca_stream.files.sites import with_sites
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ModelSettings, Sources, validate

NORTH, SOUTH = ("north", (40.8, -73.9), 5), ("south", (40.7, -73.9), 1200)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(text, keys=None, reading=None, notes=None, **given):
    Path("sites.csv").write_text(text, encoding="utf-8")
    given = (
        {"centers": {"file": "sites.csv", **keys} if keys else "sites.csv", "metric": "haversine"}
        | {"algorithm": "paced"}
        | given
    )
    notify = ([] if notes is None else notes).append
    return validate(ModelSettings, with_sites(given, reading or ReadOptions(), notify))


def sites(settings, stream="default"):
    return [(it.id, it.coordinates, it.capacity) for it in settings.for_stream(stream).centers]


def feature(name, place, capacity):
    point = {"type": "Point", "coordinates": place[::-1]}
    return {"type": "Feature", "geometry": point, "properties": {"name": name, "capacity": capacity}}


@pytest.mark.parametrize(
    "text",
    [
        "id,lat,lon,capacity\nnorth,40.8,-73.9,5\nsouth,40.7,-73.9,1200\n",
        'Staff ID,Name,Longitude,Latitude,Max customers\n1,north,-73.9,40.8,5\n2,south,-73.9,40.7,"1,200"\n',
        "Depot;Kapazität;Lat;Lon\nnorth;5;40,8;-73,9\nsouth;1.200;40,7;-73,9\n",
        '{"name": "north", "coordinates": [40.8, -73.9], "limit": 5}\n'
        '{"name": "south", "coordinates": [40.7, -73.9], "limit": 1200.0}\n',
        json.dumps({"type": "FeatureCollection", "features": [feature(*NORTH), feature(*SOUTH)]}),
    ],
    ids=["plain", "staff", "german", "json-lines", "geojson"],
)
def test_a_file_as_people_have_it(text):
    settings = model(text, {"decimal": "point"} if "Staff" in text else None)
    assert sites(settings) == [NORTH, SOUTH]
    assert (settings.k, settings.capacity) == (2, 1200)


def test_what_is_given_beats_what_follows_from_the_file_and_an_empty_cell_has_no_capacity():
    settings = model("id,lat,lon,capacity\n007,1,2,\n7,3,4,5\n", k=9, capacity=3)
    assert sites(settings) == [("007", (1, 2), None), ("7", (3, 4), 5)]
    assert (settings.k, settings.capacity) == (9, 3)
    with pytest.raises(SettingsError, match="capacity: is required"):
        model("id,lat,lon,capacity\n007,1,2,\n7,3,4,5\n")


def test_the_papers_rules_need_k_unless_they_open_no_center():
    assert model("lat,lon,capacity\n1,2,3\n4,5,6\n", algorithm="coca", max_centers="2").k == 1
    with pytest.raises(SettingsError, match="k: is required"):
        model("lat,lon,capacity\n1,2,3\n4,5,6\n", algorithm="coca", max_centers=3)


def test_the_capacity_is_no_coordinate_and_the_points_columns_set_the_order():
    text, notes = "b,a,capacity\n1,2,3\n", []
    assert sites(model(text, metric="euclidean", notes=notes)) == [("1", (1, 2), 3)]
    assert notes == [
        "Sites: 1 from sites.csv. Names: the row numbers. Coordinates: 'b', 'a'. Capacities: 'capacity'."
    ]
    assert sites(model(text, reading=ReadOptions(columns=("a", "b")), metric="euclidean"))[0][1] == (2, 1)


def test_keys_name_the_columns():
    keys = {"id_column": "who", "capacity_column": "how many", "columns": ["q", "p"], "skip_lines": 1}
    assert sites(model("Staff\nid,who,p,q,How many,limit\n1,north,-73.9,40.8,5,9\n", keys)) == [NORTH]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,lat,lon,capacity\na,1,2,0\n", "line 2, column 'capacity': the capacity '0' is not a whole"),
        ("id,lat,lon,capacity\na,1,2,2.5\n", "the capacity '2.5' is not a whole"),
        ("id,lat,lon,capacity\na,1,2,lots\n", "line 2, column 'capacity': 'lots' is not a number"),
        ("id,lat,lon,capacity\na,1,2,1\nb,,2,1\n", "sites.csv, line 3, column 'lat'"),
        ("id,lat,lon\na,1,2\nb,1,2\na,3,4\n", "line 4: the name 'a' is in line 2 too"),
        ("lat,lon,max kg,max orders\n1,2,3,4\n", "'max kg' and 'max orders' could each be the capacity"),
        ("id,place\na,here\n", "such a flag is a key"),
        ("id,lat,lon\n", "only a header"),
        ("center_id,name,lat,lon,capacity,state\n0,,1,2,3,closed\n", "all its centers are closed"),
    ],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        model(text, capacity=9)


def test_a_key_that_does_not_exist_is_named():
    with pytest.raises(SettingsError, match=r"centers\.capacity_colum: .*did you mean capacity_column"):
        model("lat,lon\n1,2\n", {"capacity_colum": "x"})


def test_the_table_of_centers():
    text = (
        "center_id,stream,name,weight,label,capacity,load,points,mean_distance,max_distance,state\n"
        "0,default,'+41,1,2,5,5,5,1,1,full\n1,default,2,3,4,5,0,0,,,open\n"
        "2,default,,5,6,9,1,1,0,0,open\n3,default,,7,8,9,0,1,0,0,closed\n"
    )
    assert sites(model(text, metric="euclidean")) == [
        ("+41", (1, 2), 5),
        ("2", (3, 4), 5),
        ("center-2", (5, 6), 9),
    ]


def test_each_stream_gets_its_own():
    text = "city,id,lat,lon\nOslo,a,1,2\nBern,a,3,4\nOslo,b,5,6\n"
    settings = model(text, reading=ReadOptions(stream_column="city"), capacity=9, streams={"Bern": {"k": 7}})
    assert [name for name, _, _ in sites(settings, "Oslo")] == ["a", "b"]
    assert (sites(settings, "Bern"), settings.for_stream("Bern").k) == ([("a", (3, 4), None)], 7)
    assert sites(settings) == []
    assert len(sites(model("lat,lon\n1,2\n", reading=ReadOptions(stream="Rome"), capacity=9), "Rome")) == 1
    with pytest.raises(SettingsError, match="'Bern' has sites in a file, and others as well"):
        model(text.replace("city", "stream"), streams={"Bern": {"centers": [{"id": "x"}]}})


def test_a_settings_file_names_files_beside_itself(tmp_path):
    (folder := tmp_path / "etc").mkdir()
    (folder / "all.csv").write_text("stream,id,x\nOslo,a,1\nBern,b,2\n")
    (folder / "own.csv").write_text("id,x\nc,3\n")
    (folder / "coca.toml").write_text(
        'k = 1\ncapacity = 4\ncenters = "own.csv"\n[streams.Bern]\ncenters = { file = "all.csv" }\n'
    )
    given = Sources.gather(folder / "coca.toml", environment={}).values
    settings = validate(ModelSettings, with_sites(given, ReadOptions(), print))
    assert [sites(settings, name) for name in ("default", "Bern", "Oslo")] == [
        [("c", (3,), None)],
        [("b", (2,), None)],
        [],
    ]
