"""Turns one JSON object on standard input into an Avro single object. Argument: the schema file."""

import json
import sys

from fastavro import schemaless_writer
from fastavro.schema import fingerprint, load_schema, to_parsing_canonical_form

schema = load_schema(sys.argv[1])
# The header names the schema, which is how a release is told from a point.
header = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))
sys.stdout.buffer.write(header)
schemaless_writer(sys.stdout.buffer, schema, json.load(sys.stdin))
