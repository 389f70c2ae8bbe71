"""GeoJSON, and JSON with its records in an array."""

import json

import pytest

from coca_stream.files import documents, source

PLACES = [[40.7, -73.9], [40.8, -73.9]]
ROWS = [{"name": name, "lat": lat, "lon": lon} for name, (lat, lon) in zip("ab", PLACES, strict=True)]


def feature(position, properties, **members):
    geometry = position and {"type": "Point", "coordinates": position}
    return {"type": "Feature", **members, "properties": properties, "geometry": geometry}


def collection(features, **members):
    return {"type": "FeatureCollection", **members, "features": features}


def crs(name):
    return {"type": "name", "properties": {"name": name}}


FEATURES = [feature([it["lon"], it["lat"], 12], {"name": it["name"], "docks": 5}) for it in ROWS]
SAVED_AS = {
    "one line": json.dumps(collection(FEATURES, bbox=[-73.9, 40.7, -73.9, 40.8])),
    "pretty": json.dumps(collection(FEATURES, crs=crs("urn:ogc:def:crs:OGC:1.3:CRS84")), indent=1),
    "sorted": json.dumps(collection(FEATURES, links=[{"x": 1, "y": 2}]), sort_keys=True),
    "utf-16": json.dumps(collection(FEATURES), indent=1).encode("utf-16"),
    "a feature to a line": "".join(json.dumps(it) + "\n" for it in FEATURES),
    "a sequence": "".join(f"\x1e{json.dumps(it)}\n" for it in FEATURES),
    "a pretty sequence": "".join(f"\x1e{json.dumps(it, indent=1)}\n" for it in FEATURES),
    "a collection to a line": "".join(json.dumps(collection([it])) + "\n" for it in FEATURES),
    "features in an array": json.dumps(FEATURES),
    "an array": json.dumps(ROWS),
    "a pretty array": json.dumps(ROWS, indent=2),
    "objects in turn": "\n".join(json.dumps(it, indent=2) for it in ROWS),
    "wrapped": json.dumps({"count": 2, "data": {"stations": ROWS}}),
    "beside other arrays": json.dumps({"fields": [{"id": "lat", "size": 8}], "rows": ROWS, "more": [{}]}),
    "beside a center": json.dumps({"center": {"lat": 1, "lon": 2}, "shops": ROWS}, indent=1),
    "lines with arrays": "".join(json.dumps(it | {"stops": ROWS}) + "\n" for it in ROWS),
}


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_places(read, way, piped):
    result = read(SAVED_AS[way], id_column="name", piped=piped)
    assert (result.ids, result.points, result.reader.is_places) == (["a", "b"], PLACES, True)


@pytest.mark.parametrize("indent", [None, 1])
def test_a_lone_feature_and_bare_geometries(read, indent):
    geometries = [it["geometry"] for it in FEATURES]
    assert read(json.dumps(FEATURES[0], indent=indent)).points == PLACES[:1]
    assert read(json.dumps(geometries[0], indent=indent)).points == PLACES[:1]
    assert read(json.dumps(geometries, indent=indent)).points == PLACES
    assert read(json.dumps(PLACES, indent=indent)).points == PLACES


def test_properties_are_columns_and_a_features_id_yields_to_one_of_them(read):
    text = json.dumps(collection([feature([2, 1], {"id": 1.5, "load": {"kg": 3}, "lat": 5, "lon": 6}, id=7)]))
    result = read(text, id_column="id", weight_column="properties.load.kg", keep_cells=True)
    assert (result.ids, result.points, result.weights) == (["1.5"], [[1, 2]], [3])
    assert result.reader.column_names == ["feature.id", "id", "load.kg", "lat", "lon", "geometry"]
    assert result.cells == [[7, 1.5, 3, 5, 6, {"type": "Point", "coordinates": [2, 1]}]]
    assert read(json.dumps(feature([2, 1], None, id=7)), id_column="id").ids == ["7"]


@pytest.mark.parametrize(
    "save", [json.dumps, lambda rows: "\n".join(map(json.dumps, rows))], ids=["array", "lines"]
)
def test_a_property_that_first_shows_far_down(read, save):
    text = save([feature([2, 1], {})] * 300 + [feature([2, 1], {"kg": 2})])
    assert read(text, keep_cells=True).cells[-1][1:] == [2]
    assert read(text, weight_column="kg", skip_bad_rows=True)[:4] == (["301"], ["default"], [[1, 2]], [2])
    assert "left out: ['kg']" in read(text, keep_cells=True, piped=True).notes


def test_lines_above_a_document_can_be_skipped(read):
    assert read("// shops\n" + json.dumps(ROWS, indent=1), skip_lines=1).points == PLACES


def test_a_projected_collection_is_a_plane(read, refusal):
    text = json.dumps(collection(FEATURES, crs=crs("urn:ogc:def:crs:EPSG::3857")))
    assert read(text).points == [[-73.9, 40.7], [-73.9, 40.8]]
    assert "SRID 3857 is not in degrees" in refusal(text, geographic=True, skip_bad_rows=True)
    last = json.dumps({"features": FEATURES, "crs": crs("EPSG:2056")})
    assert "SRID 2056 is not in degrees" in refusal(last, geographic=True)


def test_a_feature_without_a_point_is_a_bad_row(read, refusal):
    line = FEATURES[0] | {"geometry": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}}
    text = json.dumps(collection([feature(None, {}), line, None, feature([True, 1], {}), FEATURES[1]]))
    assert "--skip-bad-rows" in refusal(text)
    result = read(text, skip_bad_rows=True)
    assert (result.ids, result.points) == (["5"], PLACES[1:])
    causes = ["value is missing", "it is a LineString", "not one point", "no position"]
    assert all(cause in row.cause for cause, row in zip(causes, result.skipped, strict=True))
    assert "it is a LineString" in refusal(json.dumps(line, indent=1))


@pytest.mark.parametrize("copies", [1, 700])
def test_several_arrays_of_rows_need_a_choice(read, refusal, monkeypatch, copies):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 2000)
    text = json.dumps({"customers": ROWS * copies, "our depots": ROWS[:1] * copies}, indent=1)
    assert refusal(text).endswith("Choose one:\n  --sheet customers\n  --sheet 'our depots'")
    assert read(text, sheet="customers").points == PLACES * copies
    assert read(text, sheet="Our depots").points == PLACES[:1] * copies
    assert "no array 'staff'" in refusal(text, sheet="staff")


@pytest.mark.parametrize(
    "wrap",
    [list, collection, lambda rows: {"tags": [{"a": "b"}] * 1500, "rows": rows}],
    ids=["array", "collection", "object"],
)
def test_a_document_is_never_held_whole(read, monkeypatch, wrap):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 5003)
    monkeypatch.setattr(documents, "MAX_LINE", 100_000)
    monkeypatch.setattr(documents, "_LONGEST_FIRST_LINE", 10_000)
    result = read(json.dumps(wrap([feature([n / 100, 1], {"n": n}) for n in range(3000)])), id_column="n")
    assert (result.ids, result.points) == ([str(n) for n in range(3000)], [[1, n / 100] for n in range(3000)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(ROWS)[:-9], ": the JSON is damaged or cut short"),
        ('[{"x": 1},\n {"x": NaN}]', "NaN"),
        ('[{"x": 1e99999999999999999999}]', "too many digits"),
        ('[{"x": 1' + "0" * 400 + "}]", "is not a finite number"),
        ('[{"x": 1' + "0" * 5000 + "}]", "digits"),
        ("[" * 200_000, ": the JSON is nested more than 100 deep"),
        ('[\n{"x": 1, "n": "Zürich"}]'.encode("cp1252"), ", line 2: the text is not UTF-8"),
        ("[]", ": it holds no points"),
        (json.dumps(collection([])), ": it holds no points"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_fault_is_named(refusal, text, message):
    assert message in refusal(text)
