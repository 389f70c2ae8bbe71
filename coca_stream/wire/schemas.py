"""The project's own schemas, and the bytes that name a schema at the start of a record."""

import json
from pathlib import Path
from typing import Any

from fastavro.schema import fingerprint, to_parsing_canonical_form

SINGLE_OBJECT_MAGIC = b"\xc3\x01"

_PACKAGE = Path(__file__).resolve().parents[1]
_FOLDER = _PACKAGE / "schemas" if (_PACKAGE / "schemas").is_dir() else _PACKAGE.parent / "schemas"


def schema_text(name: str) -> str:
    """The text of schemas/`name`.avsc, from the wheel or from a checkout."""
    return (_FOLDER / f"{name}.avsc").read_text(encoding="utf-8")


def load_schema(name: str) -> dict[str, Any]:
    """schemas/`name`.avsc as JSON: a new copy at each call, not yet parsed by fastavro."""
    schema: dict[str, Any] = json.loads(schema_text(name))
    return schema


def single_object_prefix(schema: Any) -> bytes:
    """What Avro's single-object encoding puts before a datum of `schema`."""
    return SINGLE_OBJECT_MAGIC + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))


def confluent_prefix(schema_id: int) -> bytes:
    """What the Confluent wire format puts before a datum of the registry's schema `schema_id`."""
    return b"\x00" + schema_id.to_bytes(4, "big")
