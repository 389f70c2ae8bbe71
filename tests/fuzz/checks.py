"""What must hold for any bytes. The fuzzer and the property tests both call these."""

import io
import json
import random
import uuid
from decimal import Decimal

import fastavro

from coca_stream.errors import InputError
from coca_stream.settings import FormatSettings
from coca_stream.wire.avro_types import parse_types
from coca_stream.wire.batch import Point, Rejection, Texts
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.datum import Cursor, DatumReader
from coca_stream.wire.events import CenterOpened, EventDecoder, EventEncoder, Prefixes, Rejected
from coca_stream.wire.framing import RecordReader
from coca_stream.wire.json_events import JsonEventEncoder
from coca_stream.wire.points import PointDecoder
from coca_stream.wire.reasons import Reason
from coca_stream.wire.requests import CommandEncoder
from coca_stream.wire.schemas import schema_text
from coca_stream.wire.shortcut import assignment_fields
from coca_stream.wire.vendors import with_vendor
from tests.fuzz import checkpoints, requests, writers
from tests.fuzz.shapes import Shaper
from tests.support import avro
from tests.support.avro import array, decimal, nullable, record

GUID = uuid.UUID(int=7)
COLUMNS = record(
    id="long",
    note=nullable("string"),
    coordinates=array(decimal(3)),
    tags=array(["int", "null"]),
    kind={"type": "enum", "name": "Kind", "symbols": ["A", "B"]},
    detail=nullable(record("Detail", hash={"type": "fixed", "name": "Hash", "size": 2}, seen="boolean")),
    stream=["int", "null"],
    __deleted=nullable("string"),
)
FLOATS = record(coordinates=array("float"), id="string", weight=nullable("long"))
REGISTERED = {1: avro.POINT, 2: avro.KSQL, 3: COLUMNS, 4: FLOATS, GUID: avro.POINT}

_ENCODER = EventEncoder(Prefixes())
_ASSIGNMENTS = DatumReader(parse_types([schema_text("assignment")]), "strict")
_EVENTS = EventDecoder(FormatSettings())


class Pair:
    """A batch decoder, and the plain reader that it must agree with."""

    def __init__(self, files=(), registry=None, **settings):
        formats = FormatSettings(**settings)
        self.source = avro.schema_source(files, registry)
        self.decoder = PointDecoder(formats, self.source)
        self.reference = RecordReader(formats, self.source)

    def check(self, values, header=None, keys=None):
        """Each record has the reference's outcome, and a rejection can be published. Gives the outcomes."""
        keys = keys or [None] * len(values)
        headers = [header and [("__value_schema_id", header)]] * len(values)
        batch = self.decoder.decode(values, headers, keys=keys)
        results = [batch.content(row) for row in range(len(values))]
        for value, key, result in zip(values, keys, results, strict=True):
            expected = self.reference.read(value, header or None, key)
            if isinstance(expected, Rejection):
                expected = with_vendor(expected, value, None)
            assert comparable(result) == comparable(expected)
            if isinstance(result, Rejection):
                check_rejection(result, value)
        self.reference.catalog.forget_faults()
        if self.source.registry:
            self.source.registry.asked.clear()
        return results


def comparable(outcome):
    if isinstance(outcome, Point):  # every NaN is equal here, and the two zeros are not
        return outcome.id, [x.hex() for x in outcome.coordinates.tolist()], outcome.stream, outcome.weight
    return repr(outcome) if isinstance(outcome, CenterCommand) else outcome


def check_rejection(rejection, value):
    event = Rejected(
        rejection.reason, rejection.message, rejection.point_id, rejection.stream, None, value, False, 0, 0
    )
    read = _EVENTS.rejected(_ENCODER.rejected(event)[1])
    assert Reason(read.reason)
    assert (read.message, read.point_id, read.stream) == (
        rejection.message,
        rejection.point_id,
        rejection.stream,
    )
    assert read.message.isprintable()


def check_against_fastavro(outcome, datum):
    """If a bare Point was accepted, unguarded fastavro reads the same from all of its bytes."""
    if isinstance(outcome, Point):
        stream = io.BytesIO(datum)
        expected = fastavro.schemaless_reader(stream, avro.POINT)
        assert stream.tell() == len(datum)
        assert repr(avro.plainly(outcome)) == repr(expected)


PAIRS = [
    Pair(input_framing="raw"),
    Pair(registry=REGISTERED),
    Pair([avro.DEBEZIUM], input_framing="raw", **avro.DEBEZIUM_FIELDS),
    Pair([COLUMNS], input_framing="raw"),
    Pair([avro.KSQL, FLOATS], REGISTERED),
]


def check_records(data):
    """Any bytes, under several settings, between two valid points that they must not disturb."""
    check_against_fastavro(PAIRS[0].check([data])[0], data)
    for pair in PAIRS[1:]:
        pair.check([_NEIGHBOUR, data, _NEIGHBOUR])
    PAIRS[1].check([data[5:]], header=data[:5])


REQUESTS = Pair(registry=requests.REGISTERED, release_when=requests.MARKS)
_COMMANDS = CommandEncoder()


def check_requests(data):
    """Any bytes among releases and points. A command that is accepted is whole, and can be written again."""
    release = avro.single_object({"id": "neighbour"}, requests.RELEASE)
    _, result, _ = REQUESTS.check([release, data, _NEIGHBOUR])
    if isinstance(result, CenterCommand):
        assert result.fault() is None
        assert comparable(REQUESTS.check([_COMMANDS.encode(result)])[0]) == comparable(result)


def check_schemas(data):
    """Any schema with any datum: the schema's text, a line feed, the datum."""
    text, _, datum = data.partition(b"\n")
    [inline] = PAIRS[1].check([avro.raw_container(text, datum)])
    if isinstance(inline, Rejection) and inline.reason in ("bad_schema", "too_large"):
        return
    # The same schema from a registry gets a compiled route.
    pair = Pair(registry={1: json.loads(text)}, input_framing="confluent")
    [registered] = pair.check([b"\0\0\0\0\1" + datum])
    if isinstance(registered, Point):
        assert comparable(registered) == comparable(inline)


def check_shapes(data):
    check_schemas(Shaper(data).case())


JSON_PAIRS = [Pair(input_framing="json", **settings) for settings in writers.SETTINGS]


def check_json(data):
    """Any bytes, between two points. They come after the seeds, whose shapes they may share."""
    for pair in JSON_PAIRS:
        before, _, after = pair.check([writers.NEIGHBOUR, data, writers.NEIGHBOUR])
        assert before.id == after.id == "neighbour"


KEYED = [
    Pair([FLOATS, writers.KEY], id_field="@key"),
    Pair([FLOATS], {1: writers.KEY}, id_field="@key.n,id", stream_field="@key.region"),
    Pair([FLOATS], id_field="@key", key_framing="binary"),
]
_KEYED_VALUE = avro.single_object({"coordinates": [1.0], "id": "f", "weight": None}, FLOATS)


def check_keys(data):
    for pair in KEYED:
        pair.check([_KEYED_VALUE] * 2, keys=[data, b"neighbour"])


_GEOMETRY = record(id="string", place="bytes")
GEOMETRIES = Pair([_GEOMETRY], input_framing="raw", coordinate_fields=["place"])


def check_geometries(data):
    """Any bytes as WKB, and as the text of WKT or of WKB."""
    GEOMETRIES.check([avro.bare({"id": "a", "place": data}, _GEOMETRY)])
    JSON_PAIRS[-1].check([json.dumps({"id": "a", "geometry": data.decode("latin-1")}).encode()])


def check_events(data):
    if fields := assignment_fields(data, 0):
        assert repr(fields) == repr(tuple(_ASSIGNMENTS.read(Cursor(data)).values()))
    for read in (_EVENTS.assignment, _EVENTS.center, _EVENTS.rejected, _EVENTS.change):
        try:
            event = read(data)
        except InputError:
            continue
        assert event.source_partition < 2**31


_NEIGHBOUR = avro.single_object(avro.point("neighbour", [3.0, 4.0, 5.0], "other", 2))
_COLUMNS_ROW = {
    "id": -12,
    "note": "é",
    "coordinates": [Decimal("1.500"), Decimal("-40000.125")],
    "tags": [1, None],
    "kind": "B",
    "detail": {"hash": b"ab", "seen": True},
    "stream": 5,
    "__deleted": "false",
}
_ORDER = {"order_id": 9, "lat": Decimal("40.7"), "lon": Decimal("-74.0")}
SAMPLES = [
    (avro.POINT, avro.point("é€😀", [1.5, -2.0], "north", 300)),
    (avro.KSQL, {"ID": "a", "COORDINATES": [1.0, 2.0], "STREAM": None, "WEIGHT": 2}),
    (COLUMNS, _COLUMNS_ROW),
    (FLOATS, {"coordinates": [0.1, 2.0], "id": "f", "weight": None}),
    (avro.DEBEZIUM, avro.change("u", _ORDER, _ORDER)),
    (
        record(
            id={"type": "fixed", "name": "U", "size": 16, "logicalType": "uuid"},
            coordinates=array(["null", "string", record("V", scale="int", value="bytes")]),
            weight="double",
            extra={"type": "map", "values": nullable("Row")},
        ),
        {
            "id": bytes(16),
            "coordinates": ["1.5e3", {"scale": 1, "value": b"\x0f"}],
            "weight": 2.0,
            "extra": {},
        },
    ),
]


def record_seeds():
    seeds = [avro.bare(datum, schema) for schema, datum in SAMPLES]
    seeds += [avro.confluent(index, datum, schema) for index, (schema, datum) in enumerate(SAMPLES[:4], 1)]
    seeds += [avro.single_object(datum, schema) for schema, datum in SAMPLES[:2]]
    small = record(id="string", coordinates=array("double"))
    seeds += [avro.container([avro.point()], small, c) for c in ("null", "deflate", "bzip2", "xz", "snappy")]
    return [*seeds, b"\x01" + GUID.bytes + seeds[0], avro.zstandard_container(avro.point(), small)]


def schema_seeds():
    samples = SAMPLES + requests.SAMPLES[:5]
    return [json.dumps(schema).encode() + b"\n" + avro.bare(datum, schema) for schema, datum in samples]


def event_seeds():
    numbers = [2**40], [True], [0.5], [1], [300], [False], 2**31 - 1, [2**62 - 1]
    return [
        seed
        for encoder in (_ENCODER, JsonEventEncoder())
        for seed in (
            encoder.assignments(Texts.of("é"), Texts.of("s"), *numbers)[1][0],
            encoder.center(CenterOpened(5, "s", None, "a", (1.0, 2.0), 9, "forced", 1, 2))[1],
            encoder.rejected(Rejected("bad_id", "why", "a", None, b"k", None, False, 1, 2))[1],
            encoder.changes([1], Texts.of("s"), [5], Texts.of("é"), [1], [9], [300], 1, [2], [2], 7)[1][0],
        )
    ]


TARGETS = {
    "records": (check_records, record_seeds),
    "schemas": (check_schemas, schema_seeds),
    "shapes": (check_shapes, lambda: [random.Random(seed).randbytes(80) for seed in range(400)]),
    "requests": (check_requests, requests.request_seeds),
    "json": (check_json, lambda: writers.RECORDS),
    "keys": (check_keys, lambda: writers.KEYS),
    "geometries": (check_geometries, lambda: writers.GEOMETRIES),
    "events": (check_events, event_seeds),
    "checkpoints": (checkpoints.check_checkpoints, checkpoints.checkpoint_seeds),
    "sealed": (checkpoints.check_sealed, checkpoints.checkpoint_seeds),
}
