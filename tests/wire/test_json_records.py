"""Records in JSON: what they are read as, and that the quick reader agrees with the plain one."""

import base64
import json
import tomllib
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coca_stream.settings import FormatSettings, ModelSettings
from coca_stream.wire.batch import Point, Release, Texts
from coca_stream.wire.catalog import SchemaSource
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.json_requests import JsonCommandEncoder, JsonPointEncoder, JsonReleaseEncoder
from coca_stream.wire.json_values import MAX_JSON_BYTES
from coca_stream.wire.points import PointDecoder
from tests.fuzz import writers
from tests.fuzz.checks import JSON_PAIRS, Pair, check_json, comparable
from tests.support.avro import decoder, plainly, point, single_object
from tests.support.manual import blocks
from tests.support.mix import Mix
from tests.support.oracle import in_json

GOOD = b'{"id":"a","coordinates":[1,2],"stream":"default","weight":1,"x":0}'
PLAIN = Pair(input_framing="json")


def read(*records, **settings):
    values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in records]
    results = Pair(input_framing="json", **settings).check(values)
    return [plainly(each) if isinstance(each, Point) else getattr(each, "reason", each) for each in results]


def with_(old, new):
    assert old in GOOD
    return GOOD.replace(old, new)


BAD = {
    "NaN-weight": (with_(b":1,", b":NaN,"), "bad_weight", "nan"),
    "infinite-weight": (with_(b":1,", b":1e999,"), "bad_weight", "inf"),
    "true-weight": (with_(b":1,", b":true,"), "bad_weight", "is true, not a number"),
    "huge-weight": (with_(b":1,", b":9223372036854775808,"), "bad_weight", "out of range"),
    "endless-weight": (with_(b":1,", b":" + b"9" * 900_000 + b","), "bad_weight", "inf"),
    "fraction": (with_(b":1,", b":1.5,"), "bad_weight", "not a whole number"),
    "false-coordinate": (with_(b"[1,", b"[false,"), "bad_coordinates", "is false, not a number"),
    "null-coordinate": (with_(b"[1,", b"[null,"), "bad_coordinates", "is null"),
    "nested-coordinate": (with_(b"[1,", b"[[1],"), "bad_coordinates", "is an array"),
    "no-coordinate": (with_(b"[1,2]", b"[]"), "bad_coordinates", "no coordinates"),
    "many-coordinates": (with_(b"[1,", b"[" + b"1," * 4096), "bad_coordinates", "more than 4,096"),
    "no-coordinates": (b'{"id":"a"}', "bad_coordinates", "coca_stream.Release"),
    "no-id": (b'{"ref":"a"}', "bad_id", "set id_field to one of 'ref'"),
    "true-id": (with_(b'"a"', b"true"), "bad_id", "is true"),
    "fraction-id": (with_(b'"a"', b"1.5"), "bad_id", "is 1.5"),
    "empty-id": (with_(b'"a"', b'""'), "bad_id", "is empty"),
    "long-id": (with_(b'"a"', ('"' + "😀" * 257 + '"').encode()), "bad_id", "1,028 bytes"),
    "surrogate-id": (with_(b'"a"', b'"\\ud800"'), "bad_id", "not UTF-8"),
    "surrogate-stream": (with_(b'"default"', b'"\\udc80"'), "bad_stream", "not UTF-8"),
    "object-stream": (with_(b'"default"', b"{}"), "bad_stream", "is an object"),
    "latin-1": (with_(b":0", b':"\xe9"'), "malformed", "not UTF-8 at byte"),
    "utf-16": (GOOD.decode().encode("utf-16"), "malformed", "not UTF-8"),
    "twice": (with_(b'"x":0', b'"id":"b"'), "malformed", "'id' twice"),
    "twice-escaped": (with_(b'"x":0', b'"\\u0069d":"b"'), "malformed", "'id' twice"),
    "twice-inside": (with_(b":0", b':{"y":1,"y":1}'), "malformed", "'y' twice"),
    "two-cases": (b'{"ID":1,"Id":2,"coordinates":[1]}', "bad_schema", "both 'ID' and 'Id'"),
    "deep": (with_(b":0", b":" + b"[" * 64 + b"]" * 64), "too_large", "more than 64 deep"),
    "bottomless": (b'{"a":' * 200_000, "too_large", "more than 64 deep"),
    "many-values": (with_(b":0", b":[" + b"{}," * 100_000 + b"0]"), "too_large", "100,000 values"),
    "large": (GOOD + b" " * MAX_JSON_BYTES, "too_large", "1,048,576"),
    "open-string": (b'["' + b'\\"[' * 300_000, "malformed", "unterminated string"),
    "cut": (GOOD[:-1], "malformed", "expecting"),
    "two": (GOOD + b"\n" + GOOD, "malformed", "one object"),
    "array": (b"[1,2]", "malformed", "not an object"),
    "null": (b"null", "tombstone", "null"),
    "avro": (single_object(point()), "malformed", "--input-framing json"),
    "unknown-type": (with_(b'"x":0', b'"type":"coca_stream.release"'), "malformed", "is none of"),
    "bad-command": (
        b'{"type":"coca_stream.CenterCommand","action":"pause","center_id":true}',
        "bad_command",
        "true",
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_record_gets_one_rejection_and_disturbs_no_other(name):
    value, reason, cause = BAD[name]
    for values in ([GOOD, value, GOOD], [GOOD, GOOD, value, value, GOOD]):  # whichever gives the shape
        results = PLAIN.check(values)
        assert [plainly(each) for each in results] == [point() if each is GOOD else reason for each in values]
    assert cause in results[2].message


@pytest.mark.parametrize(
    "number", ["NaN", "-Infinity", "1e999", "9" * 400, "9" * 5000], ids=lambda n: n[:9] + str(len(n))
)
def test_a_coordinate_that_is_not_finite_is_left_for_the_partition_to_reject(number):
    [found] = read(with_(b"[1,", f"[{number},".encode()))
    assert repr(found["coordinates"][0]) in ("nan", "inf", "-inf")


def test_no_record_borrows_from_its_neighbour():
    assert read(GOOD[:20], GOOD[20:], GOOD + b",", b'{"id":"', GOOD) == ["malformed"] * 4 + [point()]


def test_what_writers_may_vary():
    records = [
        b'\xef\xbb\xbf {\n "COORDINATES": ["1", 2e0], "Id": "a", "weight": 1.0, "stream": null }\r\n',
        with_(b":0", b':[NaN, "\\ud800", ' + b"[" * 62 + b"]" * 63),
        b"\0\0\0\0\7" + GOOD,
    ]
    assert read(*records) == [point()] * 3
    assert read({"id": 2**70, "coordinates": 5, "stream": 3}) == [point(str(2**70), [5.0], "3")]
    assert read({"id": "a", "geo.x": 1, "geo.y": 2}, coordinate_fields=["geo.x", "geo.y"]) == [point()]


@pytest.mark.parametrize("row", range(3))
def test_plain_records_need_no_plain_reader(row):
    pair, value = JSON_PAIRS[(0, 0, 1)[row]], writers.RECORDS[(0, 1, 3)[row]]
    assert pair.decoder.decode_compiled([value, None, value]).valid.tolist() == [True, False, True]


def test_our_own_records_are_read_as_they_are_whatever_is_mapped():
    command = CenterCommand("add", "s", None, "n", (0.1, 2.0), 7)
    values = JsonPointEncoder().encode(Texts.of("é"), Texts.of("s"), [0, 2], [0.1, 5e-324], [3])
    values += [*JsonReleaseEncoder().encode("é", "s"), JsonCommandEncoder().encode(command)]
    for settings in writers.SETTINGS:
        assert read(*values, **settings) == [point("é", [0.1, 5e-324], "s", 3), Release("é", "s"), command]


@pytest.mark.parametrize("name", [b'"type"', b'"\\u0074ype"'], ids=["plain", "escaped"])
def test_a_release_with_coordinates_is_no_point(name):
    order, release = (
        with_(b'"x":0', name + b":" + kind) for kind in (b'"order"', b'"coca\\u005fstream.Release"')
    )
    assert read(order, order, release) == [point(), point(), Release("a", "default")]


def test_a_users_own_type_or_action_changes_no_point_and_no_center():
    add = {"action": "add", "name": "a", "coordinates": [1, 2]}
    rows = [point() | {"type": kind} for kind in ("release", "Point", 5, None, {})]
    assert read(*rows, add | {"id": "a"}) == [point()] * 6
    assert read(add, id_field="name") == [point()]
    assert read(add, {"id": "a", "type": "release"}) == ["bad_id", "bad_coordinates"]


def test_a_name_with_a_comma_or_a_bracket_is_one_field():
    row = {"Id, old": "a", "at[0]": 1, "at[1]": 2, "@weight": 1}
    names = {"id_field": "id, old", "coordinate_fields": ["AT[0]", "at[1]"], "weight_field": "@weight"}
    assert read(row, **names) == [point()]


def test_features_and_whole_weights_with_a_point_need_no_plain_reader():
    def feature(stream, kind="Point", weight=2.0):
        place = {"type": kind, "coordinates": [1, 2, 3, 4]}
        row = {
            "type": "Feature",
            "id": "a",
            "geometry": place,
            "properties": {"in": stream},
            "weight": weight,
        }
        return json.dumps(row).encode()

    reader = decoder(input_framing="json", coordinate_fields=["geometry"], stream_field="properties.in")
    reader.follow(ModelSettings(k=1, capacity=1, streams={"earth": {"metric": "haversine"}}))
    batch = reader.decode_compiled(
        [feature("earth"), feature("s"), feature("s", "Line"), feature("s", weight=2.5)]
    )
    assert batch.valid.tolist() == [True, True, False, False]
    assert [plainly(batch.content(row)) for row in (0, 1)] == [
        point("a", [2, 1], "earth", 2),
        point("a", [1, 2, 3], "s", 2),
    ]


def test_a_named_field_that_is_absent_is_null_and_is_warned_of_once():
    warnings = []
    formats = FormatSettings(input_framing="json", stream_field="cty")
    batch = PointDecoder(formats, SchemaSource(warn=warnings.append)).decode([GOOD, GOOD, b" " + GOOD])
    assert batch.streams.tolist() == ["default"] * 3
    (warning,) = warnings
    assert "no field 'cty'" in warning


def test_rows_that_are_releases():
    rows = [
        {"id": "a", "coordinates": [1, 2], "done": each} for each in (True, 7, "yes", False, None, 7.5, {})
    ]
    rows += [{"id": "a", "done": "yes"}, {"id": "a", "coordinates": [1, 2]}]
    release = Release("a", "default")
    assert read(*rows, release_when="done=true,7,yes") == [*[release] * 3, *[point()] * 4, release, point()]


def test_debezium_with_and_without_connects_schema():
    def packed(number):
        return base64.b64encode(int(Decimal(number) * 100).to_bytes(3, "big", signed=True)).decode()

    number = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    fields = [{"field": "order_id", "type": "int64"}, number | {"field": "lat"}, number | {"field": "lon"}]
    schema = {"type": "struct", "fields": [{"field": row, "fields": fields} for row in ("before", "after")]}
    row = {"order_id": 5, "lat": packed("59.91"), "lon": packed("-0.5")}
    insert, delete = {"before": None, "after": row, "op": "c"}, {"before": row, "after": None, "op": "d"}
    numeric = insert | {"after": row | {"lat": 59.91, "lon": {"scale": 2, "value": packed("-0.5")}}}
    wrapped = [{"schema": schema, "payload": each} for each in (insert, delete, None)]
    settings = tomllib.loads(blocks("writers.md", "toml", "Debezium")[0])
    del settings["points_topic"]
    flat = {"order_id": 5, "lat": 1, "lon": 2, "__deleted": "true"}
    first, left, tombstone, plain, *others = read(*wrapped, numeric, delete, flat, **settings)
    assert first == plain == point("5", [59.91, -0.5])
    assert [each[:2] for each in (left, *others)] == [("5", "default")] * 3
    assert (left.otherwise.reason, tombstone) == ("deleted", "tombstone")
    [unscaled] = Pair(input_framing="json", **settings).check([json.dumps(insert).encode()])
    assert "decimal.format=NUMERIC" in unscaled.message


def test_avro_names_the_setting_for_json():
    assert "--input-framing json" in decoder().decode([GOOD]).rejections[0].message


@given(
    st.text(min_size=1, max_size=5),
    st.lists(st.floats(), min_size=1, max_size=4),
    st.integers(-5, 2**63 - 1),
    st.booleans(),
)
def test_a_point_is_the_same_in_json_and_in_avro(name, coordinates, weight, escaped):
    datum = point(name, coordinates, name[1:], weight)
    [found] = PLAIN.check([json.dumps(datum, ensure_ascii=escaped).encode()])
    assert comparable(found) == comparable(AVRO.decode([single_object(datum)]).content(0))


AVRO = decoder()


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_input_is_the_same_in_json_and_in_avro(seed):
    values = [value for _, _, value, _ in Mix({"a": 0, "é": 0}, seed).records(1500) if value != b"{}"]
    avro = AVRO.decode(values)
    found = PLAIN.check(list(map(in_json, values)))
    assert list(map(comparable, found)) == [comparable(avro.content(row)) for row in range(len(values))]


PIECES = [
    b"null",
    b"true",
    b"-0",
    b"1e999",
    b"2.0",
    b'""',
    b'"7"',
    b"[]",
    b"{}",
    b"[1]",
    b"\\",
    b'"',
    b",",
    b"\xff",
]


@given(st.sampled_from(writers.RECORDS), st.integers(0, 250), st.integers(0, 8), st.sampled_from(PIECES))
def test_a_record_with_a_piece_changed(seed, colon, length, piece):
    at = seed.find(b":", colon % len(seed)) + 2
    check_json(seed)
    check_json(seed[:at] + piece + seed[at + length :])
