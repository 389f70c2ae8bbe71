"""Items, geometries, keys, joined ids and unions, in Avro and in JSON alike."""

import base64
import itertools
import json
import struct
import uuid
from decimal import Decimal

import pytest

from coca_stream.errors import SettingsError
from coca_stream.settings import ModelSettings
from coca_stream.wire.batch import Release
from coca_stream.wire.reasons import SchemaUnavailable
from tests.fuzz.checks import Pair
from tests.support import avro
from tests.support.avro import array, confluent, decoder, nullable, outcomes, point, record

MODEL = ModelSettings(k=1, capacity=1, metric="haversine", streams={"flat": {"metric": "euclidean"}})
X, Y = 10.75, 59.91


def in_both(schema, rows, keys=(), **settings):
    """What the rows are, which must be the same in Avro and in JSON."""
    found = []
    texts = [json.dumps(row, default=lambda data: base64.b64encode(data).decode()).encode() for row in rows]
    for framing, values in (("auto", [confluent(1, row, schema) for row in rows]), ("json", texts)):
        reader = decoder(registry={1: schema, 2: KEY, 3: "long"}, input_framing=framing, **settings)
        reader.follow(MODEL)
        found.append(reader.decode(values, keys=keys))
    assert outcomes(found[0]) == outcomes(found[1])
    return found[0]


def test_items_of_arrays():
    schema = record(id="string", coordinates=array("double"), stops=array(record("Stop", kg=array("int"))))
    rows = [{"id": "a", "coordinates": each, "stops": [{"kg": []}, {"kg": [4]}]} for each in ([X, Y, 9], [X])]
    swapped = {"coordinate_fields": ["coordinates[1]", "COORDINATES[0]"]}
    assert outcomes(in_both(schema, rows, **swapped)) == [point("a", [Y, X]), "bad_coordinates"]
    assert in_both(schema, rows, weight_field="stops[1].kg[0]", **swapped).weights[0] == 4


@pytest.mark.parametrize(
    "item", ["double", nullable("float"), avro.decimal(1)], ids=["double", "null", "decimal"]
)
def test_items_of_one_array_are_compiled_and_our_own_points_keep_their_order(item):
    schema = record(id="string", weight="long", done="boolean", at=record("At", xy=array(item)))
    number = Decimal if isinstance(item, dict) else float
    places = {"a": [1, 2, 3], "short": [4], "none": [], "b": [5, 6], "left": [7]}
    rows = [
        {"id": name, "weight": 2, "done": name == "left", "at": {"xy": list(map(number, place))}}
        for name, place in places.items()
    ]
    values = [*(confluent(1, row, schema) for row in rows), avro.single_object(point("own"))]
    pair = Pair(registry={1: schema}, coordinate_fields=["at.xy[1]", "at.xy[0]"], release_when="done=true")
    a, short, none, b, left, own = pair.check(values)
    assert list(map(avro.plainly, (a, b, own))) == [
        point("a", [2, 1], weight=2),
        point("b", [6, 5], weight=2),
        point("own"),
    ]
    assert (short.reason, none.reason, left) == (
        "bad_coordinates",
        "bad_coordinates",
        Release("left", "default"),
    )
    batch = pair.decoder.decode_compiled(values[:5])
    assert batch.decoded.tolist() == [True, False, False, True, True]
    assert (batch.ids.tolist(), batch.weights.tolist()) == (["a", "", "", "b", "left"], [2, 0, 0, 2, 0])


def wkb(code, *numbers, order="<", srid=None):
    head = struct.pack(order + "BI", order == "<", code | (srid is not None) << 29)
    return (
        head
        + (b"" if srid is None else struct.pack(order + "i", srid))
        + struct.pack(order + "d" * len(numbers), *numbers)
    )


POSTGIS = record(
    id="string", stream="string", geom=nullable(record("Geometry", wkb="bytes", srid=nullable("int")))
)
POINTS = {"xy": (1, 0, 0), "z": (1001, 1, 0), "m": (2001, 0, 1), "zm": (3001, 1, 1)}
POINTS |= {"ez": (1 | 1 << 31, 1, 0), "em": (1 | 1 << 30, 0, 1), "ezm": (1 | 3 << 30, 1, 1)}


def geometries(schema, *places):
    rows = [{"id": "a", "stream": stream, "geom": each} for each in places for stream in ("default", "flat")]
    return in_both(schema, rows, coordinate_fields=["geom"])


@pytest.mark.parametrize("kind", POINTS)
def test_a_postgis_point_has_latitude_first_under_haversine_alone(kind):
    code, z, m = POINTS[kind]
    forms = itertools.product("<>", (None, 4326), (None, 4258))
    places = [{"wkb": wkb(code, X, Y, *[7] * z, *[8] * m, order=o, srid=a), "srid": b} for o, a, b in forms]
    assert (
        outcomes(geometries(POSTGIS, *places))
        == [point("a", [Y, X]), point("a", [X, Y, *[7] * z], "flat")] * 8
    )


@pytest.mark.parametrize(
    ("data", "srid", "cause"),
    [
        (wkb(3, 0), 4326, "'Polygon', not a point"),
        (wkb(1004, 0, order=">"), None, "'MultiPoint', not a point"),
        (wkb(1, *[float("nan")] * 2), None, "empty point"),
        (wkb(1, X), None, "damaged"),
        (b"\x07abcdef", None, "not WKB"),
        (wkb(1, 5.0, 6.0), 3857, "SRID 3857"),
        (wkb(1, 5.0, 6.0, srid=25833), None, "SRID 25833"),
    ],
    ids=["polygon", "many", "empty", "cut", "junk", "mercator", "utm"],
)
def test_another_geometry_or_a_projection_is_named(data, srid, cause):
    batch = geometries(POSTGIS, {"wkb": data, "srid": srid})
    assert (batch.rejections[0].reason, cause in batch.rejections[0].message) == ("bad_coordinates", True)
    assert batch.valid[1] == ("SRID" in cause)


@pytest.mark.parametrize(
    ("kind", "place"),
    [
        ("bytes", wkb(1, X, Y)),
        ("string", wkb(1, X, Y, srid=4326).hex().upper()),
        ("string", "\\x" + wkb(1, X, Y).hex()),
        ("string", json.dumps({"type": "Point", "coordinates": [X, Y]})),
        ("string", f"POINT({X} {Y})"),
        ("string", f"SRID=4326;Point M ( {X}  {Y} 3 )"),
        (record("G", type="string", coordinates=array("double")), {"type": "Point", "coordinates": [X, Y]}),
    ],
    ids=["wkb", "hex", "bytea", "geojson-text", "wkt", "ewkt", "geojson"],
)
def test_other_forms_of_a_point(kind, place):
    batch = geometries(record(id="string", stream="string", geom=kind), place)
    assert outcomes(batch) == [point("a", [Y, X]), point("a", [X, Y], "flat")]


@pytest.mark.parametrize("name", ["EPSG:3857", "urn:ogc:def:crs:EPSG::3857", "/def/crs/EPSG/0/3857"])
def test_projected_geojson_is_named(name):
    place = {"type": "Point", "crs": {"type": "name", "properties": {"name": name}}, "coordinates": [5, 6]}
    batch = geometries(record(id="string", stream="string", geom="string"), json.dumps(place))
    assert "SRID 3857" in batch.rejections[0].message
    assert outcomes(batch)[1] == point("a", [5, 6], "flat")


def test_only_a_geometry_depends_on_the_metric():
    reader = decoder(input_framing="json", coordinate_fields=["at"])
    reader.follow(MODEL)
    reader.decode([b'{"id":1,"at":["1",2]}'])
    assert not reader.follows_metric
    reader.decode([b'{"id":1,"at":{"type":"Point","coordinates":[1,2]}}'])
    assert reader.follows_metric


KEY = record("Key", region=nullable("string"), n="long")
ROW, AT = record(coordinates=array("double")), {"coordinates": [1.0, 2.0]}
UUID = uuid.UUID("0198c0de-1234-7abc-9def-0123456789ab")


def ids(*keys, id_field="@key", **settings):
    batch = in_both(ROW, [AT] * len(keys), keys, id_field=id_field, **settings)
    return [each if isinstance(each, str) else each["id"] for each in outcomes(batch)]


def test_the_id_in_the_key():
    key = {"region": "eu", "n": 7}
    wrapped = {"schema": {"type": "struct"}, "payload": key}
    columns = [confluent(2, key, KEY), *(json.dumps(each, indent=1).encode() for each in (key, wrapped))]
    assert ids("é 1".encode(), b'"a"', b"17", confluent(3, 17, "long"), b'{"ID":17}') == [
        "é 1",
        "a",
        *["17"] * 3,
    ]
    assert ids(*columns, b'{"n":7,"region":"eu"}', UUID.bytes) == [*["7|eu"] * 4, str(UUID)]
    assert ids(*columns, id_field=["@key.REGION", "@key.n"]) == ["eu|7"] * 3
    assert ids(b'"a"', b"{", key_framing="text") == ['"a"', "{"]
    assert ids(struct.pack(">q", -5), struct.pack(">i", 6), bytes(16), key_framing="binary") == [
        "-5",
        "6",
        str(uuid.UUID(int=0)),
    ]


def test_a_key_that_gives_no_id():
    null = confluent(2, {"region": None, "n": 7}, KEY)
    assert set(ids(None, b"", b"\xff", b"{", b"{}", b"x" * 1025, null, confluent(2, 1, "long"))) == {"bad_id"}
    assert ids(b"text", id_field="@key.n") == ["bad_id"]
    assert "key_framing" in in_both(ROW, [AT], [struct.pack(">q", 5)], id_field="@key").rejections[0].message


def test_keys_beside_our_own_points_a_header_and_a_registry_that_is_down():
    registry = avro.KnownSchemas({1: ROW, 2: KEY})
    reader = decoder(registry=registry, id_field="@key.n")
    values = [confluent(1, AT, ROW), avro.single_object(point("own"))]
    keys, headers = (
        [avro.bare({"region": "", "n": 7}, KEY), b'{"n":1}'],
        [[("__key_schema_id", b"\0\0\0\0\2")], None],
    )
    assert outcomes(reader.decode(values[:1], keys=keys[1:])) == [point("1")]
    registry.down = True
    with pytest.raises(SchemaUnavailable):
        reader.decode(values, headers, keys=keys)
    registry.down = False
    assert outcomes(reader.decode(values, headers, keys=keys)) == [point("7"), point("own")]
    assert reader.decode_compiled(values, (), [b'{"n":1}'] * 2).valid.tolist() == [True, False]


def test_a_keys_schema_in_a_file_and_a_delete_that_has_only_its_key():
    key = {"region": "eu", "n": 7}
    pair = Pair(
        [avro.DEBEZIUM, KEY], id_field="@key.n", stream_field="@key.region", coordinate_fields=["lat"]
    )
    values = [avro.single_object(avro.change("d"), avro.DEBEZIUM)] * 2
    left = pair.check(values, keys=[avro.bare(key, KEY), avro.single_object(key, KEY)])
    assert [each[:2] for each in left] == [("7", "eu")] * 2
    with pytest.raises(SettingsError, match="no field 'lat'"):
        decoder([ROW], id_field="@key", coordinate_fields=["lat"])


def test_a_delete_with_no_old_row_releases_nothing_where_the_stream_is_a_column():
    mapping = {"id_field": "@key", "stream_field": "order_id", "coordinate_fields": ["lat"]}
    batch = in_both(avro.DEBEZIUM, [avro.change("d")], [b"7"], **mapping)
    assert (batch.releases, outcomes(batch)) == (None, ["deleted"])
    reader = decoder(input_framing="json", **mapping)
    assert reader.decode([json.dumps(avro.change("d")).encode()], keys=[b"7"]).releases is None


def test_no_two_keys_of_several_fields_collide():
    parts = ["".join(each) for size in range(3) for each in itertools.product("a|\\", repeat=size)]
    rows = [AT | {"x": x, "y": y} for x in parts for y in parts]
    batch = in_both(record(x="string", y="string", coordinates=array("double")), rows, id_field="x, y")
    assert batch.valid.all()
    assert len(set(batch.ids.tolist())) == len(rows)


@pytest.mark.parametrize(
    "kind", ["bytes", {"type": "fixed", "name": "U", "size": 16}], ids=["bytes", "fixed"]
)
def test_sixteen_bytes_are_a_uuid_unless_they_are_text(kind):
    schema = record(id=kind, coordinates=array("double"))
    uuids = [UUID, uuid.UUID("01234567-1234-47c3-a941-0123456f7071"), uuid.UUID(int=1), uuid.UUID(int=0)]
    texts = ["sixteen letters!", "Bestellü-123456", "eu\t0123456789012", "padded".ljust(16, "\0")]
    names = [each.bytes for each in uuids] + [each.encode() for each in texts]
    values = [avro.container([AT | {"id": each}], schema) for each in names]
    assert outcomes(decoder().decode(values)) == [point(str(each)) for each in uuids + texts]


@pytest.mark.parametrize(
    "kind", [{"type": "bytes"}, {"type": "fixed", "name": "U", "size": 16}], ids=["bytes", "fixed"]
)
def test_the_logical_type_makes_a_uuid_of_any_sixteen_bytes(kind):
    schema = record(id=kind | {"logicalType": "uuid"}, coordinates=array("double"))
    value = confluent(1, AT | {"id": b"0123456789abcdef"}, schema)
    assert outcomes(decoder(registry={1: schema}).decode([value])) == [
        point("30313233-3435-3637-3839-616263646566")
    ]


EVENTS = [
    "null",
    record("Ping", at="long"),
    record("Placed", id="string", coordinates=array("double")),
    record("Ended", id="string", status="string"),
    avro.load_schema("release"),
]


def test_each_branch_of_a_union_is_mapped_on_its_own():
    data = [None, ("Ping", {"at": 1}), ("Placed", AT | {"id": "a"})]
    data += [("Ended", {"id": "a", "status": each}) for each in ("late", "done")]
    data += [("coca_stream.Release", {"id": "a", "stream": "default"})]
    pair = Pair(registry={1: EVENTS}, release_when="status=done")
    found = pair.check([confluent(1, each, EVENTS) for each in data])
    assert [avro.plainly(each) for each in found[:4]] == ["bad_schema", "bad_schema", point(), "bad_schema"]
    assert found[4:] == [Release("a", "default")] * 2
    assert "no field 'coordinates'" in found[3].message


@pytest.mark.parametrize("setting", ["id_field", "stream_field", "weight_field"])
def test_a_field_that_no_branch_has(setting):
    with pytest.raises(SettingsError, match=f"no field 'nope'; set {setting}"):
        decoder([EVENTS], **{setting: "nope"})


@pytest.mark.parametrize(
    ("prefix", "header", "words"),
    [
        (b"\0\2", "apicurio.value.globalId", ("Apicurio", "headers.enabled=false")),
        (struct.pack(">bq", 0, 12), "other", ("Apicurio", "as-confluent=true")),
        (b"\3\0" + UUID.bytes, "other", ("Glue", "value.converter")),
        (b"\3\5" + UUID.bytes, "other", ("Glue", "value.converter")),
    ],
    ids=["header", "long", "glue", "zlib"],
)
def test_another_registrys_framing_is_named(prefix, header, words):
    values = [prefix + avro.bare(point()), avro.bare(point())]
    batch = decoder(registry={}).decode(values, [[(header, bytes(8))]] * 2)
    assert all(word in batch.rejections[0].message for word in words)
    assert outcomes(batch)[1] == point()
