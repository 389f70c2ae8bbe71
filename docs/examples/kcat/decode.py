"""Turns the output of `kcat -f '%R%s'` into JSON Lines. Argument: the schema file."""

import io
import json
import sys

from fastavro import schemaless_reader
from fastavro.schema import load_schema

HEADER = 10  # of Avro's single-object encoding: two marker bytes and the schema's fingerprint

schema = load_schema(sys.argv[1])
while length := sys.stdin.buffer.read(4):
    value = sys.stdin.buffer.read(int.from_bytes(length, "big"))
    print(json.dumps(schemaless_reader(io.BytesIO(value[HEADER:]), schema), default=bytes.hex))
