"""Avro records as other producers write them, made with fastavro and by hand."""

import io
import json
import struct

import cramjam
import fastavro

from coca_stream.settings import FormatSettings
from coca_stream.wire.batch import Point
from coca_stream.wire.catalog import SchemaFile, SchemaSource
from coca_stream.wire.points import PointDecoder
from coca_stream.wire.reasons import Reason, SchemaUnavailable, Unreadable
from coca_stream.wire.schemas import load_schema, single_object_prefix

POINT = load_schema("point")
SYNC = bytes(range(16))


def record(name="Row", /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": t} for k, t in fields.items()]}


def array(items):
    return {"type": "array", "items": items}


def nullable(schema):
    return ["null", schema]


def decimal(scale, precision=38):
    return {"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale}


KSQL = record(
    "io.confluent.ksql.avro_schemas.KsqlDataSourceSchema",
    ID=nullable("string"),
    COORDINATES=nullable(array(nullable("double"))),
    STREAM=nullable("string"),
    WEIGHT=nullable("int"),
)
DEBEZIUM = record(
    "shop.public.orders.Envelope",
    before=nullable(record("Value", order_id="long", lat=nullable(decimal(6)), lon=nullable(decimal(6)))),
    after=nullable("Value"),
    source=record("io.debezium.connector.postgresql.Source", connector="string", lsn=nullable("long")),
    op="string",
    ts_ms=nullable("long"),
)
DEBEZIUM_FIELDS = {"id_field": "order_id", "coordinate_fields": ("lat", "lon")}


def change(op, before=None, after=None):
    source = {"connector": "postgresql", "lsn": 7}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": 1}


def point(id="a", coordinates=(1.0, 2.0), stream="default", weight=1):
    return {"id": id, "coordinates": list(coordinates), "stream": stream, "weight": weight}


def bare(datum, schema=POINT):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, datum)
    return out.getvalue()


def single_object(datum, schema=POINT):
    return single_object_prefix(schema) + bare(datum, schema)


def confluent(schema_id, datum, schema=POINT):
    return struct.pack(">bI", 0, schema_id) + bare(datum, schema)


def container(data, schema=POINT, codec="null"):
    out = io.BytesIO()
    fastavro.writer(out, schema, data, codec=codec, sync_marker=SYNC)
    return out.getvalue()


def long(value):
    return bare(value, "long")


def sized(data):
    return long(len(data)) + data


def raw_container(schema, block, codec="null", count=1):
    """A container whose schema (JSON, or its text) and block may be anything."""
    text = schema if isinstance(schema, bytes) else json.dumps(schema).encode()
    metadata = bare({"avro.schema": text, "avro.codec": codec.encode()}, {"type": "map", "values": "bytes"})
    return b"Obj\x01" + metadata + SYNC + long(count) + sized(block) + SYNC


def zstandard_container(datum, schema=POINT):
    return raw_container(schema, bytes(cramjam.zstd.compress(bare(datum, schema))), "zstandard")


class KnownSchemas:
    """Stands in for the registry behind the wire's `Registry` protocol, and counts the questions."""

    def __init__(self, schemas):
        self.schemas = dict(schemas)
        self.asked = []
        self.down = False

    def schema(self, schema_id):
        if self.down:
            raise SchemaUnavailable("down")
        self.asked.append(schema_id)
        if schema_id not in self.schemas:
            raise Unreadable(Reason.UNKNOWN_SCHEMA, f"no schema {schema_id}")
        return [json.dumps(self.schemas[schema_id])]


def schema_source(files=(), registry=None):
    named = [SchemaFile(f"{index}.avsc", json.dumps(schema)) for index, schema in enumerate(files)]
    return SchemaSource(named, KnownSchemas(registry) if isinstance(registry, dict) else registry)


def decoder(files=(), registry=None, **settings):
    return PointDecoder(FormatSettings(**settings), schema_source(files, registry))


def plainly(outcome):
    """A point as the dict that `point` makes, and a refusal as its reason."""
    if isinstance(outcome, Point):
        return point(outcome.id, outcome.coordinates.tolist(), outcome.stream, outcome.weight)
    return outcome.reason


def outcomes(batch):
    return [plainly(batch.outcome(row)) for row in range(len(batch))]
