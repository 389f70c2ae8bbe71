"""However a table spells a place, its latitude comes first, or a message names the choices."""

import shlex
import struct
import sys

import pytest

from coca_stream.errors import CocaError
from coca_stream.files import geometry

PLACE = [[40.7, -73.9]]


def wkb(code, *numbers, order="<", srid=None):
    head = struct.pack(f"{order}BI", order == "<", code | (0x20000000 if srid else 0))
    head += struct.pack(f"{order}I", srid) if srid else b""
    return (head + struct.pack(f"{order}{len(numbers)}d", *numbers)).hex()


@pytest.mark.parametrize("geographic", [True, False, None])
@pytest.mark.parametrize(
    "names",
    [
        "latitud,longitud",
        "Latitudine,Longitudine",
        "reclat,reclong",
        "INTPTLAT,INTPTLONG",
        "decimalLatitude,decimalLongitude",
        "lat_dd,long_dd",
        "LAT1,LNG1",
        "Latitude (N),Longitude (E)",
        "Y_LAT,X_LON",
        "ylat,xlong",
        "xlat,xlon",
        "store_lat,lon",
        "latitude_cliente,longitude_cliente",
        "Breitengrad,Längengrad",
        "geogr. Breite,geogr. Länge",
        "szerokość geograficzna,długość geograficzna",
        "Enlem,Boylam",
        "Широта,Долгота",
        "緯度,経度",
        "门店纬度,门店经度",
        "위도,경도",
        "Vĩ độ,Kinh độ",
    ],
)
def test_a_latitude_and_a_longitude_are_found_by_their_names(read, names, geographic):
    latitude, longitude = names.split(",")
    result = read(f"mass,{longitude},{latitude},height\n20,-73.9,40.7,5\n", geographic=geographic)
    assert (result.points, result.reader.is_places, "warning" in result.notes) == (PLACE, True, False)


@pytest.mark.parametrize(
    "names", ["X,Y", "POINT_X,POINT_Y", "xcoord,ycoord", "Länge,Breite", "east,north", "long_accel,lat_accel"]
)
def test_axes_are_a_place_only_under_haversine(read, names):
    text = f"{names},z\n-73.9,40.7,5\n"
    assert read(text, geographic=True).points == PLACE
    plane, unknown = read(text), read(text, geographic=None)
    assert plane.points == unknown.points == [[-73.9, 40.7, 5]]
    assert "warning" not in plane.notes
    assert "the metric haversine needs --columns" in unknown.notes


def test_axes_that_are_asked_for_keep_their_order_with_a_warning(read):
    result = read("X,Y\n-73.9,40.7\n", geographic=True, columns=("X", "Y"))
    assert (result.points, "the longitude comes first" in result.notes) == ([[-73.9, 40.7]], True)


CELLS = [
    "POINT (-73.9 40.7)",
    "point(-73.9 40.7)",
    "POINT Z (-73.9 40.7 12)",
    "POINT (-73.9 40.7 12)",
    "POINTM(-73.9 40.7 3)",
    "POINT ZM (-73.9 40.7 12 3)",
    "SRID=4326;POINT(-73.9 40.7)",
    wkb(1, -73.9, 40.7),
    wkb(1, -73.9, 40.7, order=">").upper(),
    "\\x" + wkb(1, -73.9, 40.7, srid=4326),
    wkb(0xC0000001, -73.9, 40.7, 12, 3, srid=4269),
    wkb(1001, -73.9, 40.7, 12),
    '{""type"": ""Point"", ""coordinates"": [-73.9, 40.7]}',
    "(40.7, -73.9)",
    "40.7,-73.9",
    "40.7 -73.9",
    "40,7; -73,9",
    "(40.7°, −73.9°)",
    "40.7° N, 73.9° W",
    '40°42\'00""N 73°54\'00""W',
    "(40.7, -73.9, 12.0)",
    "1 Main St\nNew York (NY)\n(40.7, -73.9)",
]


@pytest.mark.parametrize("cell", CELLS)
def test_a_place_in_one_cell(read, cell):
    result = read(f'name,docks,where\na,12,"{cell}"\n', geographic=True)
    assert (result.points, result.reader.coordinate_names) == (PLACE, ["lat", "lon"])
    assert read(f'docks,where\n12,"{cell}"\n', geographic=True, columns=("where",)).points == PLACE


@pytest.mark.parametrize(
    "text",
    [
        "WKT\nPOINT (-73.9 40.7)\n",
        "POINT (-73.9 40.7)\n",
        "Stations\n\nname;at\na;(40.7, -73.9)\n",
        "name\tat\na\t40.7,-73.9\n",
        'n,lon_lat\n1,"-73.9, 40.7"\n',
        'n,latlng\n1,"[40.7, -73.9]"\n',
        '{"n": 1, "lngLat": [-73.9, 40.7]}',
        '{"n": 1, "at": {"type": "Point", "coordinates": [-73.9, 40.7]}}',
        '{"n": 1, "geometry": {"x": -73.9, "y": 40.7}}',
        '{"n": [1, 2], "shop": {"gps": {"longitud": -73.9, "latitud": 40.7}}}',
        "n,lat,lon\n1,40°42\u2032N,73.9 W\n",
        'X,Y,Latitude,Longitude,Location\n1176352,1900927,40.7,-73.9,"(40.7, -73.9)"\n',
        'area,lat,lon\n"POLYGON ((0 0, 1 0, 1 1, 0 0))",40.7,-73.9\n',
        "lat,lon,lat_error,lon_error\n40.7,-73.9,40.7,-73.9\n",
    ],
)
def test_other_layouts_of_a_place(read, text):
    result = read(text, geographic=True)
    assert (result.points, "warning" in result.notes) == (PLACE, False)


@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("pickup_lat,pickup_lon,dropoff_lat,dropoff_lon,fare\n40.7,-73.9,1.5,2.5,9\n", [1.5, 2.5]),
        ('"lat, from","lon, from","lat, to","lon, to"\n40.7,-73.9,1.5,2.5\n', [1.5, 2.5]),
        ("Start Lat,End Lat,Start Lon,End Lon\n40.7,1.5,-73.9,2.5\n", [1.5, 2.5]),
        ("lat_inicio,lng_inicio,lat_destino,lng_destino\n40.7,-73.9,1.5,2.5\n", [1.5, 2.5]),
        ("x1,y1,x2,y2\n-73.9,40.7,2.5,1.5\n", [1.5, 2.5]),
        ("from,to\nPOINT (-73.9 40.7),POINT (2.5 1.5)\n", [1.5, 2.5]),
        ('{"a": {"lat": 40.7, "lng": -73.9}, "b": {"lat": 1.5, "lng": 2.5}}', [1.5, 2.5]),
        ('at\n"[40.7, -73.9]"\n', [-73.9, 40.7]),
        ('geometry\n"c(40.7, -73.9)"\n', [-73.9, 40.7]),
        ('at\n"(-120.5, 40.7)"\n', None),
    ],
)
def test_an_open_choice_stops_and_each_flag_that_it_shows_works(read, refusal, text, other):
    flags = [
        shlex.split(it.partition("; if not")[0])[0]
        for it in refusal(text, geographic=True).split("--columns ")[1:]
    ]
    points = [read(text, geographic=True, columns=tuple(it.split(","))).points[0] for it in flags]
    assert sorted(points) == sorted([PLACE[0], other] if other else [[40.7, -120.5], [-120.5, 40.7]])


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("a,b\n40.7,-73.9\n", "--columns b,a"),
        ('{"at": [40.7, -73.9]}', "--columns 'at[1],at[0]'"),
        ("lat,lon,lat2,lon2\n40.7,-73.9,1.5,2.5\n", "--columns lat2,lon2"),
        ("lat,lon,to\n40.7,-73.9,POINT (2.5 1.5)\n", "--columns to"),
    ],
)
def test_a_guess_is_a_warning_that_names_the_other_choice(read, text, flag):
    result = read(text, geographic=True)
    assert result.points == PLACE
    assert any(note.startswith("warning") and flag in note for note in result.notes.splitlines())


@pytest.mark.parametrize(
    ("text", "in_doubt"),
    [
        ('at\n"(40.7, -73.9)"\n', True),
        ('at\n"(40.7, -120.5)"\n', False),
        ('at\n"40.7 N, 73.9 W"\n', False),
        ('lat_lon\n"(40.7, -73.9)"\n', False),
    ],
)
def test_a_pair_that_is_a_place_either_way_round_names_the_other_way(read, text, in_doubt):
    assert ("[1]," in read(text, geographic=True).notes) == in_doubt


@pytest.mark.parametrize(
    "text", ['\ufeff<?xml version="1.0"?>\n<kml>1,2</kml>', "<gpx>", "\n<!DOCTYPE html>\n<p>1\n2", "<HTML>"]
)
def test_markup_is_refused_by_name(refusal, text):
    assert "XML or a web page" in refusal(text)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ('"LINESTRING (0 0, 1 1)"', "it is a LineString"),
        ("MULTIPOINT ((1 2))", "it is a MultiPoint"),
        ("GEOMETRYCOLLECTION (" * 50_000, "it is a GeometryCollection"),
        (wkb(3, 0, 0), "it is a Polygon"),
        ("SRID=3857;POINT(10 20)", "SRID 3857 is not in degrees"),
        (wkb(1, 10, 20, srid=27700), "SRID 27700 is not in degrees"),
        ("POINT (583000 4507000)", "583000, 4507000 is no longitude and latitude"),
        ("POINT (1e999 2)", "is no longitude and latitude"),
        ("POINT EMPTY", "the point is empty"),
        ("POINT (1)", "damaged point"),
        (wkb(1, 10), "damaged point"),
    ],
    ids=lambda value: value[:24],
)
@pytest.mark.parametrize("above", ["", "5,POINT (1 2)\n"])
def test_what_is_no_place_is_refused_by_name(refusal, cell, cause, above):
    message = refusal(f"docks,geom\n{above}12,{cell}\n", geographic=True)
    assert "column 'geom'" in message
    assert cause in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X,Y,n\n583000,4507000,1\n", "'X' and 'Y' are no longitude and latitude in degrees"),
        ('{"lat": [1, 2], "lon": [3, 4]}', "Write a record for each point"),
        ("a,b,c\n1,2,3\n", "The numeric columns are 'a', 'b', 'c'"),
        ("lat,lon\n73.9W,40.7N\n1,2\n", "'73.9W' is not a number"),
    ],
)
def test_haversine_takes_no_other_numbers(refusal, text, cause):
    assert cause in refusal(text, geographic=True)


def test_without_haversine_the_srid_tells_a_place_from_a_point_on_a_plane(read, refusal):
    assert read("n,g\n1,SRID=4326;POINT(-73.9 40.7)\n", delimiter=",").points == PLACE
    assert read("n,g\n1,POINT(-73.9 40.7)\n").points == [[-73.9, 40.7]]
    assert read("n,g\n1,SRID=3857;POINT(10 20)\n", geographic=None).points == [[10, 20]]
    assert "Give --metric" in refusal("n,g\n1,POINT(-73.9 40.7)\n", geographic=None)
    assert "the first point is in SRID 3857" in refusal("g\nSRID=3857;POINT(1 2)\nSRID=4326;POINT(1 2)\n")


def test_other_pairs_of_numbers_leave_a_table_of_features_alone(read):
    assert read('a,b,size\n1,2,"(3.5, 4)"\n').points == [[1, 2]]
    assert read('x,y,location\n1,2,"(3.5, 4.5)"\n').points == [[1, 2]]
    assert read('n,location\n1,"(3.5, 4.5)"\n').points == read('n,v\na,"[3.5, 4.5]"\n').points == [[3.5, 4.5]]
    assert read("late,long,flat\n300,400,500\n").points == [[300, 400, 500]]


def test_without_the_extra_the_error_says_how_to_get_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    geometry._parser.cache_clear()
    with pytest.raises(CocaError, match=r"needs the extra `files`.*pip install"):
        read("g\nPOINT (1 2)\n")
    assert read("lat,lon,g\n40.7,-73.9,POINT (-73.9 40.7)\n").points == PLACE
