import struct
import uuid

import avro.schema
import pytest

from coca_stream.errors import SettingsError
from coca_stream.wire.reasons import DecodingPaused, SchemaUnavailable
from coca_stream.wire.schemas import single_object_prefix
from tests.support.avro import (
    KSQL,
    POINT,
    KnownSchemas,
    array,
    bare,
    confluent,
    container,
    decimal,
    decoder,
    long,
    outcomes,
    point,
    record,
    single_object,
    sized,
    zstandard_container,
)

GUID = uuid.UUID("5f0c2a52-7d0e-4a44-9d6b-0e1f2a3b4c5d")
REGISTERED = {7: POINT, GUID: POINT}
HEADER = "__value_schema_id"
P = point("é-1", [1.5, -2.0, 1e100], "north", 300)

# By name: the framing, the value and the headers.
RECORDS = {
    "raw": ("raw", bare(P), None),
    "single object": ("single-object", single_object(P), None),
    "id": ("confluent", confluent(7, P), [("trace", b"1")]),
    "GUID": ("confluent", b"\x01" + GUID.bytes + bare(P), None),
    "id in the header": ("confluent", bare(P), [(HEADER, b"\0\0\0\0\x07")]),
    "GUID in the header": ("confluent", bare(P), [("trace", None), (HEADER, b"\x01" + GUID.bytes)]),
    "zstandard": ("container", zstandard_container(P), None),
    **{c: ("container", container([P], codec=c), None) for c in ("null", "deflate", "bzip2", "xz", "snappy")},
}


def test_every_framing_is_recognised_within_one_batch():
    _, values, headers = zip(*RECORDS.values(), strict=True)
    reader = decoder(registry=REGISTERED)
    for _ in ("while the schemas are new", "once they are known"):
        assert outcomes(reader.decode(values, headers)) == [P] * len(values)


@pytest.mark.parametrize("forced", ["raw", "single-object", "confluent", "container"])
def test_a_forced_framing_refuses_the_others(forced):
    reader = decoder(registry=REGISTERED, input_framing=forced)
    for name, (framing, value, headers) in RECORDS.items():
        accepted = framing == forced or (forced == "raw" and "header" in name)
        assert outcomes(reader.decode([value], [headers])) == [P if accepted else "malformed"], name


@pytest.mark.parametrize("name", [name for name, each in RECORDS.items() if each[0] != "container"])
def test_our_point_is_read_by_the_kernel(name):
    _, value, headers = RECORDS[name]
    reader = decoder(registry=REGISTERED)
    reader.decode([value], [headers])
    schema_ids = [headers[-1][1]] if "header" in name else []
    assert outcomes(reader.decode_compiled([value], schema_ids)) == [P]


@pytest.mark.parametrize("schema", [POINT, KSQL])
def test_the_fingerprint_is_the_one_that_apache_avro_computes(schema):
    assert single_object_prefix(schema) == b"\xc3\x01" + avro.schema.make_avsc_object(schema).fingerprint()


def test_a_confluent_record_is_never_read_as_a_bare_one_with_an_empty_id():
    rejection = decoder().decode([confluent(7, P)]).rejections[0]
    assert rejection.reason == "unknown_schema"
    assert "schema 7" in rejection.message
    assert "schema_registry_url" in rejection.message


@pytest.mark.parametrize("registry", [None, REGISTERED])
def test_a_bare_point_with_an_empty_id_is_not_taken_for_confluents(registry):
    assert outcomes(decoder(registry=registry).decode([bare(point(id=""))])) == ["bad_id"]


@pytest.mark.parametrize("header", [b"", b"\x00\x07", b"\x02\0\0\0\x07", single_object_prefix(POINT)])
def test_a_damaged_header_is_not_ignored(header):
    assert outcomes(decoder(registry=REGISTERED).decode([bare(P)], [[(HEADER, header)]])) == ["malformed"]


def test_the_last_header_counts():
    headers = [(HEADER, b"\0\0\0\0\x09"), (HEADER, b"\0\0\0\0\x07")]
    batch = decoder(registry=REGISTERED).decode([bare(P)] * 2, [headers, headers[::-1]])
    assert outcomes(batch) == [P, "unknown_schema"]


@pytest.mark.parametrize("first", [0, -1, -98, -40])
def test_a_bare_datum_may_begin_like_another_framing(first):
    schema = record(id="long", coordinates=array("double"))
    value = bare({"id": first, "coordinates": [1.0, 2.0]}, schema)
    assert value[:1] in (b"\x00", b"\x01", b"\xc3", b"O")
    assert outcomes(decoder([schema], REGISTERED).decode([value])) == [point(str(first))]


def test_bytes_that_are_a_point_in_two_framings_are_refused_until_one_is_forced():
    as_bare = record(id="long", pad={"type": "fixed", "name": "Pad", "size": 6}, coordinates="double")
    as_confluent = record(id="string", coordinates="double")
    value = confluent(7, {"id": "a", "coordinates": 1.0}, as_confluent)
    for framing, expected in [
        ("auto", "ambiguous"),
        ("raw", point("0", [1])),
        ("confluent", point("a", [1])),
    ]:
        reader = decoder([as_bare], {7: as_confluent}, input_framing=framing)
        assert outcomes(reader.decode([value] * 3)) == [expected] * 3


def test_a_bare_datum_that_fits_two_schemas_differently_is_refused():
    one, other = (
        record("A", id="string", x="double", y="double"),
        record("B", id="string", y="double", x="double"),
    )
    reader = decoder([one, other], coordinate_fields=("x", "y"))
    rows = [{"id": "a", "x": 1.0, "y": 2.0}, {"id": "a", "x": 2.0, "y": 2.0}]
    values = [bare(rows[0], one), bare(rows[1], one), single_object(rows[0], other)]
    assert outcomes(reader.decode(values)) == ["ambiguous", point("a", [2, 2]), point("a", [1, 2])]


def test_two_files_that_no_fingerprint_tells_apart_are_refused_at_start():
    files = [record(id="string", coordinates=decimal(scale)) for scale in (2, 3)]
    with pytest.raises(SettingsError, match=r"0\.avsc and 1\.avsc differ"):
        decoder(files)


def test_blocks_that_declare_their_size_are_read():
    block = long(-1) + long(8) + struct.pack("<d", 1.0)
    value = sized(b"a") + block + long(1) + struct.pack("<d", 2.0) + long(0) + sized(b"default") + long(1)
    assert outcomes(decoder().decode([value])) == [point()]


def test_json_is_named_in_its_refusal():
    assert "looks like JSON" in decoder().decode([b' {"id": "a"}']).rejections[0].message


def test_a_registry_that_is_down_rejects_nothing_and_is_not_needed_for_known_schemas():
    registry = KnownSchemas({7: POINT, 8: POINT})
    reader = decoder(registry=registry)
    reader.decode([confluent(7, P)])
    registry.down = True
    assert outcomes(reader.decode([confluent(7, P), bare(P), b"junk"])) == [P, P, "malformed"]
    with pytest.raises(SchemaUnavailable):
        reader.decode([bare(P), confluent(8, P)])
    registry.down = False
    assert outcomes(reader.decode([bare(P), confluent(8, P)])) == [P, P]
    assert registry.asked == [7, 8]


def test_a_denied_id_is_asked_for_once_a_batch_and_may_be_registered_later():
    registry = KnownSchemas({})
    reader = decoder(registry=registry)
    values = [confluent(7, point(str(index))) for index in range(50)]
    assert outcomes(reader.decode(values)) == ["unknown_schema"] * 50
    assert registry.asked == [7]
    registry.schemas[7] = POINT
    assert reader.decode(values).valid.all()


def test_a_flood_of_unknown_ids_is_read_in_slices_that_repeat_no_work():
    registry = KnownSchemas({})
    reader = decoder(registry=registry)
    values = [confluent(index, P) for index in range(40)] + [bare(P)]
    for _ in range(40):
        with pytest.raises(DecodingPaused):
            reader.decode(values, time_limit=-1)
    assert outcomes(reader.decode(values, time_limit=-1)) == ["unknown_schema"] * 40 + [P]
    assert registry.asked == list(range(40))


def test_more_schemas_than_are_kept_are_all_read():
    reader = decoder(registry=dict.fromkeys(range(300), record(id="long", coordinates="int")))
    values = [struct.pack(">bI", 0, index) + long(index) + long(1) for index in range(300)]
    for _ in range(2):
        assert outcomes(reader.decode(values)) == [point(str(index), [1]) for index in range(300)]
