"""Reads a record's key, where the id or the stream is in it."""

import contextlib
import uuid
from typing import Any

from coca_stream.clustering.settings import MAX_NAME_BYTES
from coca_stream.settings.formats import FormatSettings, name_in_key
from coca_stream.wire.avro_types import Type
from coca_stream.wire.catalog import CONFLUENT_PREFIX_LENGTHS, Catalog
from coca_stream.wire.datum import Cursor, malformed
from coca_stream.wire.json_values import read_json
from coca_stream.wire.places import Context, InKey, joined, text_at
from coca_stream.wire.reasons import Unreadable
from coca_stream.wire.schemas import SINGLE_OBJECT_MAGIC
from coca_stream.wire.values import ANY, CONTROL, BadValue, is_utf8

KEY_ID_HEADER = "__key_schema_id"
_PREFIX_LENGTHS = {**CONFLUENT_PREFIX_LENGTHS, SINGLE_OBJECT_MAGIC[:1]: 10}
_WHOLE = InKey("")
_CHOICES = "; if that is not how it is written, set key_framing to text, json, avro or binary"


class KeyReader:
    def __init__(self, formats: FormatSettings, catalog: Catalog) -> None:
        self._framing, self._catalog = formats.key_framing, catalog
        names = list(map(name_in_key, formats.id_fields))
        self.hold_ids = None not in names  # whether the key alone gives the id
        self._id = joined([InKey(name or "") for name in names])

    def read(self, key: bytes) -> tuple[Type, Any]:
        """The key's type and datum. Raises `BadValue` or `SchemaUnavailable`."""
        framing = self._framing_of(key)
        try:
            if framing == "text":
                return ANY, key.decode(errors="surrogateescape")
            if framing == "json":
                return read_json(key)
            return self._avro(key) if framing == "avro" else (ANY, _binary(key))
        except Unreadable as error:
            hint = _CHOICES * (self._framing == "auto")
            raise BadValue(f"is in the key, which cannot be read as {framing}: {error}{hint}") from None

    def plain_id(self, key: bytes | None) -> str:
        """The id in a key that is plainly valid, and needs no registry. Else it is empty."""
        if key is None:
            return ""
        framing = self._framing_of(key)
        if framing == "text" and self._id == _WHOLE:
            return key.decode() if len(key) <= MAX_NAME_BYTES and is_utf8(key) else ""
        if framing == "avro":
            prefix, catalog = self._prefix(key), self._catalog
            if prefix not in catalog.given_keys and prefix not in catalog.learned_keys:
                return ""
        with contextlib.suppress(BadValue):
            read = self.read(key)
            return text_at(self._id, None, Context(lambda: read), "id")
        return ""

    def _framing_of(self, key: bytes) -> str:
        if self._framing != "auto":
            return self._framing
        if not CONTROL.search(key) and is_utf8(key):
            return "json" if key[:1] in (b"{", b'"') else "text"
        if key[:1] == b"{" and is_utf8(key):  # laid out on several lines
            return "json"
        # A registry's id begins with a zero too, as a UUID seldom does.
        is_avro = key.startswith((b"\0\0", SINGLE_OBJECT_MAGIC)) or b"" in self._catalog.given_keys
        return "binary" if len(key) == 16 and not is_avro else "avro"

    def _prefix(self, key: bytes) -> bytes:
        """Empty for a bare datum, which may begin as a prefix does."""
        prefix, given = key[: _PREFIX_LENGTHS.get(key[:1], 0)], self._catalog.given_keys
        return b"" if prefix not in given and b"" in given else prefix

    def _avro(self, key: bytes) -> tuple[Type, Any]:
        prefix = self._prefix(key)
        if prefix[:1] not in CONFLUENT_PREFIX_LENGTHS and prefix not in self._catalog.given_keys:
            raise malformed("its schema is not known; give its file as writer_schema")
        reader = self._catalog.key_reader(prefix)
        return reader.type, reader.read(Cursor(key, len(prefix)))


def _binary(key: bytes) -> int | str:
    """As Kafka's own serializers write an integer, and ksqlDB's format KAFKA."""
    if len(key) == 16:
        return str(uuid.UUID(bytes=key))
    if len(key) not in (2, 4, 8):
        raise malformed(f"it has {len(key):,} bytes, and an integer has 2, 4 or 8, and a UUID 16")
    return int.from_bytes(key, "big", signed=True)
