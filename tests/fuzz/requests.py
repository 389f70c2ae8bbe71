"""Schemas and seeds for fuzzing releases, commands and the rows that `release_when` marks."""

from decimal import Decimal

from coca_stream.wire.schemas import load_schema
from tests.support import avro
from tests.support.avro import array, nullable, record

RELEASE, COMMAND = load_schema("release"), load_schema("center_command")
STATUS = {"type": "enum", "name": "Status", "symbols": ["new", "delivered", "cancelled"]}
MARKS = "status=delivered,cancelled,é,true,-3"


def order(status):
    return record(id="long", status=status, coordinates=nullable(array("double")), stream="string")


# Another version of each of our schemas, and a row with each type of field that can mark it.
SAMPLES = [
    (RELEASE, {"id": "é€", "stream": "north"}),
    (COMMAND, {"action": "add", "name": "depot", "coordinates": [1.0, 2.0], "capacity": 300}),
    (COMMAND, {"action": "pause", "center_id": 2**40}),
    (record("coca_stream.Release", why=nullable("string"), id="long"), {"why": "late", "id": 7}),
    (
        record("coca_stream.CenterCommand", action="string", name="string", capacity=avro.decimal(1)),
        {"action": "resize", "name": "a", "capacity": Decimal("5.0")},
    ),
    *(
        (order(kind), {"id": 7, "status": value, "coordinates": [1.0], "stream": "s"})
        for kind, value in [(nullable("string"), "é"), (STATUS, "cancelled"), ("boolean", True), ("int", -3)]
    ),
]
REGISTERED = {index: schema for index, (schema, _) in enumerate(SAMPLES, 1)}


def request_seeds():
    seeds = [avro.confluent(index, datum, schema) for index, (schema, datum) in enumerate(SAMPLES, 1)]
    return seeds + [avro.single_object(datum, schema) for schema, datum in SAMPLES[:3]]
