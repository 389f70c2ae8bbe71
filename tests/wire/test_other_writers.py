import math
import uuid
from decimal import Decimal

import pytest

from coca_stream.errors import SettingsError
from tests.support.avro import (
    DEBEZIUM,
    DEBEZIUM_FIELDS,
    KSQL,
    array,
    bare,
    change,
    confluent,
    container,
    decimal,
    decoder,
    long,
    nullable,
    outcomes,
    plainly,
    point,
    raw_container,
    record,
    single_object,
    sized,
)

UUID = uuid.UUID("123e4567-e89b-12d3-a456-426614174000")
VARIABLE_DECIMAL = record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")
FIXED_DECIMAL = {**decimal(2, 9), "type": "fixed", "name": "Money", "size": 4}
ORDER = {"order_id": 1001, "lat": Decimal("40.712776"), "lon": Decimal("-74.005974")}


def read(schema, datum, **settings):
    """The outcome, which must be the same from a container, from the registry, and from a known route."""
    reader = decoder(registry={1: schema}, **settings)
    first = reader.decode([container([datum], schema), confluent(1, datum, schema)])
    again = reader.decode([confluent(1, datum, schema)])
    assert outcomes(first) == outcomes(again) * 2
    return again.outcome(0)


def test_ksqldb():
    full = {"ID": "a", "COORDINATES": [1.0, 2.0], "STREAM": "north", "WEIGHT": 3}
    assert plainly(read(KSQL, full)) == point(stream="north", weight=3)
    assert plainly(read(KSQL, full | {"STREAM": None, "WEIGHT": None})) == point()
    assert read(KSQL, full | {"ID": None}).message == "the id is null"
    for coordinates in (None, [1.0, None], []):
        refusal = read(KSQL, full | {"COORDINATES": coordinates})
        assert (refusal.reason, refusal.point_id, refusal.stream) == ("bad_coordinates", "a", "north")


@pytest.mark.parametrize(
    ("schema", "value", "expected"),
    [
        ("float", 0.1, 0.10000000149011612),
        ("int", -7, -7.0),
        ("long", 2**53 + 1, 2.0**53),
        (decimal(6), Decimal("-74.005974"), -74.005974),
        (decimal(20), Decimal("0.12345678901234567891"), 0.12345678901234568),
        (decimal(1), Decimal("900719925474099.7"), 900719925474099.7),  # rounding twice gives ….625
        (decimal(0, 400), Decimal(10**300), 1e300),
        (FIXED_DECIMAL, Decimal("-12.34"), -12.34),
        (VARIABLE_DECIMAL, {"scale": 2, "value": b"\xfb\x2e"}, -12.34),
        (VARIABLE_DECIMAL, {"scale": -400, "value": b"\x01"}, math.inf),
        ("string", "-1.25e2", -125.0),
        ("string", ".5", 0.5),
        (["null", "int", "double"], 3, 3.0),
        (["double", "null"], 2.5, 2.5),
    ],
)
def test_a_coordinate_is_the_nearest_double(schema, value, expected):
    assert read(record(id="string", coordinates=array(schema)), point(coordinates=[value])).coordinates == [
        expected
    ]
    outcome = read(record(id="string", x=schema), {"id": "a", "x": value}, coordinate_fields=["x"])
    assert outcome.coordinates == [expected]


@pytest.mark.parametrize("text", ["", "1,5", "nan", "1_0", "٣", " 1", ".", "1e", "9" * 500])
def test_text_that_is_no_plain_number_is_refused(text):
    refusal = read(record(id="string", coordinates="string"), {"id": "a", "coordinates": text})
    assert refusal.reason == "bad_coordinates"
    assert "not a number" in refusal.message


@pytest.mark.parametrize(
    ("schema", "value", "expected"),
    [
        ("long", -(2**63), "-9223372036854775808"),
        ("int", 0, "0"),
        ("string", "007", "007"),
        ({"type": "string", "logicalType": "uuid"}, UUID, str(UUID)),
        ({"type": "fixed", "name": "U", "size": 16, "logicalType": "uuid"}, UUID.bytes, str(UUID)),
        ("bytes", "é".encode(), "é"),
        (decimal(0), Decimal(10**30), "1" + "0" * 30),
        (decimal(2), Decimal("-0.05"), "-0.05"),
        (VARIABLE_DECIMAL, {"scale": 0, "value": b"\x2a"}, "42"),
        ({"type": "enum", "name": "Zone", "symbols": ["NORTH", "SOUTH"]}, "SOUTH", "SOUTH"),
        (["null", "string", "long"], 5, "5"),
    ],
)
def test_ids_and_streams_become_text(schema, value, expected):
    assert read(record(id=schema, coordinates="int"), {"id": value, "coordinates": 1}).id == expected
    with_stream = record(id="int", coordinates="int", stream=schema)
    assert read(with_stream, {"id": 1, "coordinates": 1, "stream": value}).stream == expected


@pytest.mark.parametrize(
    ("schema", "value", "expected"),
    [
        ("double", 3.0, 3),
        (decimal(2), Decimal("3.00"), 3),
        ("string", "3", 3),
        ("long", -1, -1),  # its range is the engine's to judge
        ("double", 2.5, "bad_weight"),
        ("double", math.nan, "bad_weight"),
        ("double", 1e19, "bad_weight"),
        (decimal(20), Decimal("3.00000000000000000001"), "bad_weight"),
    ],
)
def test_a_weight_is_never_rounded(schema, value, expected):
    outcome = read(record(id="string", coordinates=array("double"), weight=schema), point(weight=value))
    assert plainly(outcome) == (expected if isinstance(expected, str) else point(weight=expected))


def test_settings_map_fields_in_any_case_order_and_depth():
    schema = record(Place=nullable(record("Place", Y="float", X="int")), KEY="long", city="string", kg="int")
    fields = {"id_field": "key", "stream_field": "CITY", "weight_field": "kg"}
    fields["coordinate_fields"] = ["place.x", "place.y"]
    datum = {"Place": {"Y": 2.0, "X": 1}, "KEY": 5, "city": "Oslo", "kg": 4}
    assert plainly(read(schema, datum, **fields)) == point("5", [1, 2], "Oslo", 4)
    assert read(schema, datum | {"Place": None}, **fields).reason == "bad_coordinates"


def test_arrays_and_numbers_are_joined_in_the_order_given():
    schema = record(id="long", v=array("int"), z="double")
    outcome = read(schema, {"id": 9, "v": [1, 2], "z": 3.0}, coordinate_fields=["z", "v", "id"])
    assert plainly(outcome) == point("9", [3, 1, 2, 9])


def test_an_empty_setting_leaves_a_field_unread():
    schema = record(id="string", coordinates=array("double"), stream="string", weight="double")
    assert plainly(read(schema, point(stream="x", weight=72.5), stream_field="", weight_field="")) == point()


def test_our_own_point_is_read_whatever_is_mapped():
    assert outcomes(decoder([DEBEZIUM], **DEBEZIUM_FIELDS).decode([single_object(point())])) == [point()]


def test_an_exact_name_beats_one_in_another_case():
    assert read(record(ID="int", id="int", coordinates="int"), {"ID": 1, "id": 2, "coordinates": 0}).id == "2"


@pytest.mark.parametrize(
    ("schema", "settings", "cause"),
    [
        (record(key="long", coordinates="int"), {}, "no field 'id'; set id_field to one of 'key'"),
        (record(id="long", lat="double"), {}, "set coordinate_fields to one of 'id', 'lat'"),
        (record(id="long", coordinates="int"), {"weight_field": "kg"}, "no field 'kg'"),
        (record(id="double", coordinates="int"), {}, r"'id' \(double\)"),
        (record(id="long", coordinates="bytes"), {}, r"'coordinates' \(bytes\)"),
        (record(id="long", coordinates=array(array("int"))), {}, r"'coordinates' \(array\)"),
        (record(Id="long", ID="long", coordinates="int"), {}, "both 'Id' and 'ID'"),
        (record(id="Missing"), {}, "'Missing' is not defined"),
        ("string", {}, "not a record"),
    ],
)
def test_a_schema_that_holds_no_point_is_refused_with_the_cause(schema, settings, cause):
    with pytest.raises(SettingsError, match=rf"writer_schema: 0\.avsc: .*{cause}"):
        decoder([schema], **settings)
    assert outcomes(decoder(**settings).decode([raw_container(schema, b"")])) == ["bad_schema"]


def test_what_is_wrong_in_an_unused_field_does_not_matter():
    when = {"type": "long", "logicalType": "timestamp-millis"}
    schema = record(id="int", coordinates="int", when=when, note="string")
    schema["fields"][2]["default"] = "soon"
    value = raw_container(schema, long(1) + long(2) + long(2**62) + sized(b"\xff"))
    assert outcomes(decoder().decode([value])) == [point("1", [2])]


@pytest.mark.parametrize("name", ["union", "array", "request", "error_union"])
def test_a_type_named_like_one_of_fastavros_own_is_just_a_name(name):
    schema = record(id="int", coordinates="int", first=record(name, n="int"), second=name)
    assert outcomes(decoder().decode([raw_container(schema, long(1) * 4)])) == [point("1", [1])]


@pytest.mark.parametrize(("op", "before"), [("c", None), ("r", None), ("u", ORDER | {"order_id": 5})])
def test_debezium_gives_the_new_row(op, before):
    outcome = read(DEBEZIUM, change(op, before, ORDER), **DEBEZIUM_FIELDS)
    assert plainly(outcome) == point("1001", [40.712776, -74.005974])


def test_debeziums_delete_truncate_and_tombstone_are_no_points():
    delete = read(DEBEZIUM, change("d", before=ORDER), **DEBEZIUM_FIELDS)
    assert (delete.reason, delete.point_id, delete.stream) == ("deleted", "1001", "default")
    assert read(DEBEZIUM, change("t"), **DEBEZIUM_FIELDS).reason == "deleted"
    batch = decoder().decode([None, None], [None, [("__value_schema_id", b"\0\0\0\0\1")]])
    assert outcomes(batch) == ["tombstone"] * 2


@pytest.mark.parametrize(("kind", "yes", "no"), [("string", "true", "false"), ("boolean", True, False)])
def test_a_flattened_delete_is_no_point(kind, yes, no):
    schema = record(id="string", coordinates=array("double"), __deleted=nullable(kind))
    results = [plainly(read(schema, point() | {"__deleted": marker})) for marker in (yes, no, None)]
    assert results == ["deleted", point(), point()]


@pytest.mark.parametrize(
    ("schema", "datum", "settings"),
    [
        (KSQL, {"ID": "a", "COORDINATES": [1.0], "STREAM": None, "WEIGHT": 3}, {}),
        (DEBEZIUM, change("u", ORDER, ORDER), DEBEZIUM_FIELDS),
        (nullable(record(id="int", coordinates=array("float"))), {"id": 1, "coordinates": [1.0]}, {}),
    ],
)
def test_the_common_writers_are_read_by_the_kernel(schema, datum, settings):
    reader = decoder([schema], input_framing="raw", **settings)
    assert reader.decode_compiled([bare(datum, schema)]).valid.all()
