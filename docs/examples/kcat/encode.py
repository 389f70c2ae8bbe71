"""Turns one JSON object on standard input into a bare Avro datum. Argument: the schema file."""

import json
import sys

from fastavro import schemaless_writer
from fastavro.schema import load_schema

schemaless_writer(sys.stdout.buffer, load_schema(sys.argv[1]), json.load(sys.stdin))
