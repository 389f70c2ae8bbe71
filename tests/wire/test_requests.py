"""Releases and commands in the input, and changes in the output."""

import dataclasses
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coca_stream.errors import SettingsError
from coca_stream.settings import ConnectionSettings, FormatSettings, Sources
from coca_stream.wire.batch import Point, Release, Texts
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.events import Change, ChangeKind, EventDecoder, EventEncoder, Prefixes, Relation
from coca_stream.wire.requests import CommandEncoder, ReleaseEncoder
from coca_stream.wire.schemas import confluent_prefix, load_schema, single_object_prefix
from tests.fuzz import checks
from tests.fuzz.requests import COMMAND, RELEASE, STATUS, order, request_seeds
from tests.support import avro
from tests.support.avro import nullable
from tests.wire.test_properties import LONGS, damaged

HEADER = [("__value_schema_id", confluent_prefix(1))]
FRAMINGS = {
    "single-object": lambda datum, schema: (avro.single_object(datum, schema), None),
    "confluent": lambda datum, schema: (avro.confluent(1, datum, schema), None),
    "header": lambda datum, schema: (avro.bare(datum, schema), HEADER),
    "container": lambda datum, schema: (avro.container([datum], schema), None),
}


def contents(batch):
    return [batch.content(row) for row in range(len(batch))]


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize(
    ("schema", "datum", "expected"),
    [
        (RELEASE, {"id": "a", "stream": "oslo"}, Release("a", "oslo")),
        (
            COMMAND,
            {"action": "retire", "stream": "oslo", "name": "n"},
            CenterCommand("retire", "oslo", name="n"),
        ),
    ],
)
def test_any_framing_that_names_its_schema_will_do_beside_a_mapped_writer(framing, schema, datum, expected):
    value, header = FRAMINGS[framing](datum, schema)
    decoder = avro.decoder(registry={1: schema}, release_when="status=done", **avro.DEBEZIUM_FIELDS)
    point = avro.single_object(avro.point())
    batch = decoder.decode([point, value, point], [None, header, None])
    assert batch.content(1) == expected
    assert (batch.streams.text(1), batch.weights.tolist(), batch.rejections) == ("oslo", [1, 0, 1], {})
    assert (batch.valid.tolist(), batch.coordinates.tolist()) == ([True, False, True], [1.0, 2.0] * 2)


@pytest.mark.parametrize("framing", ["auto", "raw"])
def test_a_bare_datum_is_no_release_even_if_that_schema_is_given(framing):
    batch = avro.decoder([RELEASE], input_framing=framing).decode([avro.bare({"id": "a"}, RELEASE)])
    assert (batch.releases, avro.outcomes(batch)) == (None, ["malformed"])


@given(st.lists(st.tuples(st.text(min_size=1, max_size=200), st.text(max_size=9)), min_size=1))
def test_the_kernel_reads_the_releases_that_we_write_as_fastavro_does(names):
    values = ReleaseEncoder().encode(*zip(*names, strict=True))
    assert values == [avro.single_object({"id": id, "stream": stream}, RELEASE) for id, stream in names]
    assert contents(checks.PAIRS[1].decoder.decode_compiled(values)) == [Release(*each) for each in names]


def test_a_release_without_an_id_is_refused():
    batch = avro.decoder().decode(ReleaseEncoder().encode(["", "x" * 1025], "ss"))
    assert (batch.releases, avro.outcomes(batch)) == (None, ["bad_id"] * 2)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (CenterCommand("add", name="n"), "needs a name and coordinates"),
        (CenterCommand("add", coordinates=(1.0,)), "needs a name and coordinates"),
        (CenterCommand("add", center_id=0, name="n", coordinates=(1.0,)), "takes no center_id"),
        (CenterCommand("pause"), "either a center_id or a name"),
        (CenterCommand("pause", center_id=0, name="n"), "either a center_id or a name"),
        (CenterCommand("pause", name=""), "the name is empty"),
        (CenterCommand("resize", center_id=0), "needs a capacity"),
        (CenterCommand("resize", center_id=0, coordinates=(1.0,), capacity=1), "never moves"),
        (CenterCommand("retire", center_id=0, capacity=0), "takes no capacity"),
    ],
)
def test_a_command_that_makes_no_sense(command, cause):
    [rejection] = contents(avro.decoder().decode([CommandEncoder().encode(command)]))
    assert (rejection.reason, rejection.stream, cause in rejection.message) == (
        "bad_command",
        "default",
        True,
    )


@pytest.mark.parametrize(
    ("kind", "marked", "others"),
    [
        (nullable("string"), ["delivered", "é", "true"], [None, "", "Delivered", "deliverex", "delivered!"]),
        (STATUS, ["delivered", "cancelled"], ["new"]),
        ("boolean", [True], [False]),
        ("long", [-3], [3, 0, 1]),
    ],
)
def test_the_kernel_tells_marked_rows_from_points(kind, marked, others):
    schema = order(kind)
    rows = [{"id": 7, "status": each, "coordinates": [1.0], "stream": "s"} for each in marked + others]
    pair = checks.Pair([schema], release_when="STATUS = delivered, cancelled,é,true,-3")
    values = [avro.single_object(row, schema) for row in rows]
    assert pair.decoder.decode_compiled(values).decoded.all()
    assert list(map(type, pair.check(values))) == [Release] * len(marked) + [Point] * len(others)
    assert pair.check([avro.single_object(rows[0] | {"coordinates": None}, schema)]) == [Release("7", "s")]


@pytest.mark.parametrize("text", ["status", "=done", "status=", "status=a,,b", "status!=new", "status==done"])
def test_a_release_when_that_is_no_field_and_values(text):
    with pytest.raises(SettingsError, match=r"release_when.*FIELD=VALUE"):
        Sources.gather(flags={"release_when": text}).build(FormatSettings)


def test_a_writer_that_lacks_the_marks_field_is_refused():
    with pytest.raises(SettingsError, match="no field 'state'; set release_when to one of 'id', 'status'"):
        avro.decoder([order("string")], release_when="state=done")


def test_a_deleted_row_is_a_release_that_keeps_its_rejection():
    row = {"order_id": 5, "lat": Decimal(1), "lon": None}
    values = [avro.single_object(avro.change("d", before=each), avro.DEBEZIUM) for each in (row, None)]
    batch = avro.decoder([avro.DEBEZIUM], **avro.DEBEZIUM_FIELDS).decode(values)
    assert (batch.releases.tolist(), batch.content(0)[:2]) == ([True, False], ("5", "default"))
    assert avro.outcomes(batch) == ["deleted"] * 2


def test_every_small_damage_to_a_request():
    for seed in request_seeds():
        checks.check_requests(seed)
        checks.REQUESTS.check(list(damaged(seed)))


CHANGES = st.tuples(
    st.sampled_from(ChangeKind),
    st.text(),
    LONGS,
    st.text(),
    LONGS,
    LONGS,
    LONGS,
    LONGS,
    st.sampled_from(Relation),
)


@given(st.lists(CHANGES, min_size=1), st.booleans())
def test_changes_are_written_as_fastavro_writes_them_and_read_back(rows, registered):
    schema = load_schema("change")
    prefix = confluent_prefix(9) if registered else single_object_prefix(schema)
    kind, streams, center, ids, *numbers, offsets, relation = zip(*rows, strict=True)
    keys, values = EventEncoder(Prefixes(), prefix).changes(
        kind, Texts.of(streams), center, Texts.of(ids), *numbers, 3, offsets, relation, 2**62
    )
    expected = [
        Change(
            row[0].name.lower(), *row[1:3], row[3] or None, *row[4:7], 3, row[7], row[8].name.lower(), number
        )
        for number, row in enumerate(rows, 2**62)
    ]
    assert keys == [str(each).encode() for each in center]
    assert values == [prefix + avro.bare(dataclasses.asdict(each), schema) for each in expected]
    assert list(map(EventDecoder(FormatSettings()).change, values)) == expected


def test_the_topic_of_changes_has_a_name_of_its_own():
    assert ConnectionSettings(name="a").changes == "a.changes"
    assert ConnectionSettings(points_topic="coca.changes").topics.points == "coca.changes"  # as ever allowed
    with pytest.raises(ValueError, match=r"changes_topic: coca.state is also"):
        ConnectionSettings(changes_topic="coca.state")
