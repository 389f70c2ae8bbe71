"""Reads one record in JSON. This is the plain reference of `json_batches`."""

from collections.abc import Callable
from typing import Any

from coca_stream.settings.formats import FormatSettings
from coca_stream.wire.avro_types import Type
from coca_stream.wire.batch import Content, Point, Rejection
from coca_stream.wire.container import CONTAINER_MAGIC
from coca_stream.wire.datum import malformed
from coca_stream.wire.json_values import name_row, read_json
from coca_stream.wire.mapping import CommandMapping, FieldMapping, mapping_for
from coca_stream.wire.places import Context
from coca_stream.wire.reasons import Reason, Unreadable
from coca_stream.wire.schemas import SINGLE_OBJECT_MAGIC

_CONFLUENT_PREFIX = 5
_AVRO_HINT = "; it looks like Avro, and `produce`, `release` and `centers` need --input-framing json too"
_WITHOUT = {
    "stream_field": "is in the stream 'default'",
    "weight_field": "has the weight 1",
    "release_when": "is no release",
}


class JsonReader:
    def __init__(self, formats: FormatSettings, warn: Callable[[str], object] | None = None) -> None:
        self._formats, self._warn = formats, warn
        self._warned: set[str] = set()

    def read(self, value: bytes, context: Context) -> Content:
        # Confluent's serializer for JSON Schema puts an id first. The object says all that is needed.
        framed = value.startswith(b"\0") and value.startswith(b"{", _CONFLUENT_PREFIX)
        try:
            root, datum = read_json(value[_CONFLUENT_PREFIX:] if framed else value)
            if datum is None:
                return Rejection(
                    Reason.TOMBSTONE, "the record's value is null; a tombstone frees no capacity"
                )
            mapping = self.mapping(root, datum)
        except Unreadable as error:
            hint = _AVRO_HINT * value.startswith((SINGLE_OBJECT_MAGIC, CONTAINER_MAGIC, b"\0\0"))
            return Rejection(error.reason, f"the record cannot be read as JSON: {error}{hint}")
        content = mapping.content(datum, context)
        if isinstance(mapping, FieldMapping) and isinstance(content, Point):
            self.note(mapping)
        return content

    def mapping(self, root: Type, datum: Any) -> FieldMapping | CommandMapping:
        """Raises `Unreadable`."""
        if type(datum) is not dict:
            raise malformed("it is not an object")
        name_row(root, datum)
        return mapping_for(root, self._formats, partial=True, typed=False)

    def note(self, mapping: FieldMapping) -> None:
        """Many writers leave out what is null, so a point may lack a field. But its name may be misspelt."""
        for setting in mapping.lacking.keys() - self._warned:
            self._warned.add(setting)
            if self._warn:
                self._warn(
                    f"a JSON record {_WITHOUT[setting]}, as {mapping.lacking[setting]}, if that is wrong"
                )
