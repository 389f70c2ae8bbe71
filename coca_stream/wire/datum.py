"""Reads one datum with fastavro, after a walk that proves it safe.

Left alone, fastavro ignores trailing bytes, takes a negative index for a branch counted from the end,
recurses without bound, and expands five bytes into millions of empty items.
"""

import io
from typing import Any

import fastavro

from coca_stream.wire.avro_types import MAX_DEPTH, Type, outline
from coca_stream.wire.reasons import Reason, Unreadable

MAX_VALUES = 100_000
FREE_VALUES = 64  # for nulls and records, which take no bytes
_VALUES_PER_BYTE = 2  # which keeps the memory for a batch in proportion, however it was compressed
_WIDTHS = {"null": 0, "float": 4, "double": 8}


def malformed(cause: str) -> Unreadable:
    return Unreadable(Reason.MALFORMED, cause)


class Cursor:
    """A position in untrusted bytes. Every step is checked against their end."""

    def __init__(self, data: bytes, position: int = 0, record_size: int | None = None) -> None:
        """`record_size` is what compressed bytes took in Kafka: it sets the work that is allowed."""
        self.data = data
        self.position = position
        size = len(data) if record_size is None else record_size
        self._compressed = size < len(data)
        self._allowed = self._left = min(MAX_VALUES, FREE_VALUES + _VALUES_PER_BYTE * size)

    def long(self) -> int:
        value = 0
        for shift, byte in enumerate(self.data[self.position : self.position + 10]):
            value |= (byte & 0x7F) << (7 * shift)
            if byte < 0x80 and value < 2**64:
                self.position += shift + 1
                return (value >> 1) ^ -(value & 1)
        if len(self.data) - self.position < 10:
            raise malformed("it ends too soon")
        raise malformed(f"the number at byte {self.position} is longer than 64 bits")

    def skip(self, length: int) -> None:
        if length < 0:
            raise malformed(f"a length before byte {self.position} is negative")
        if length > len(self.data) - self.position:
            raise malformed("it ends too soon")
        self.position += length

    def take(self, length: int) -> bytes:
        self.skip(length)
        return self.data[self.position - length : self.position]

    def walk(self, type_: Type, depth: int = 0) -> None:
        """Pass over one value of `type_`."""
        if depth > MAX_DEPTH:
            raise Unreadable(Reason.TOO_LARGE, f"it is nested more than {MAX_DEPTH} deep")
        self._spend(1)
        if type_.kind == "union":
            type_ = type_.children[self._index(len(type_.children), "union's branch")]
        kind = type_.kind
        if kind in ("string", "bytes"):
            self.skip(self.long())
        elif kind == "long":
            self.long()
        elif kind in _WIDTHS or kind == "fixed":
            self.skip(_WIDTHS.get(kind, type_.size))
        elif kind == "record":
            for field in type_.fields.values():
                self.walk(field, depth + 1)
        elif kind in ("array", "map"):
            self._walk_blocks(type_, depth + 1)
        elif kind == "int":
            if not -(2**31) <= self.long() < 2**31:
                raise malformed(f"the int before byte {self.position} is longer than 32 bits")
        elif kind == "enum":
            self._index(len(type_.symbols), "enum's symbol")
        elif self.take(1) > b"\x01":
            raise malformed(f"the boolean before byte {self.position} is neither 0 nor 1")

    def _walk_blocks(self, type_: Type, depth: int) -> None:
        item = type_.children[0]
        while count := self.long():
            size = self.long() if count < 0 else None
            start, count = self.position, abs(count)
            if type_.kind == "array" and item.kind in _WIDTHS:
                self.skip(count * _WIDTHS[item.kind])
                self._spend(count)
            else:
                for _ in range(count):
                    if type_.kind == "map":
                        self.skip(self.long())
                    self.walk(item, depth)
            if size not in (None, self.position - start):
                raise malformed(f"the block at byte {start} is not as long as it declares")

    def _index(self, count: int, what: str) -> int:
        index = self.long()
        if not 0 <= index < count:
            raise malformed(f"the {what} {index}, before byte {self.position}, does not exist")
        return index

    def _spend(self, values: int) -> None:
        self._left -= values
        if self._left < 0:
            message = f"it holds more than {self._allowed:,} values, the limit for a record of its size"
            if self._compressed:
                message += "; send it without a codec"
            raise Unreadable(Reason.TOO_LARGE, message)


class DatumReader:
    """Reads values of one type. A decimal stays bytes, and an enum its index."""

    def __init__(self, type_: Type, unicode_errors: str = "surrogateescape") -> None:
        """By default bad UTF-8 becomes lone surrogates, so that it matters only in a field that is used."""
        self.type = type_
        self._unicode_errors = unicode_errors
        try:
            # With no logical types, defaults or writer's names, fastavro reads just what was walked.
            self._schema = fastavro.parse_schema(outline(type_, anonymous=True))
        except RecursionError:
            raise Unreadable(Reason.TOO_LARGE, "the schema's references are nested too deep") from None

    def next(self, cursor: Cursor) -> Any:
        """The value at `cursor`, which moves past it."""
        start = cursor.position
        cursor.walk(self.type)
        return self._build(cursor.data[start : cursor.position])

    def read(self, cursor: Cursor) -> Any:
        """The value that fills all that is left of `cursor`."""
        start = cursor.position
        cursor.walk(self.type)
        if extra := len(cursor.data) - cursor.position:
            raise malformed(f"the datum ends {extra:,} byte{'s' * (extra > 1)} before the record does")
        return self._build(cursor.data[start:])

    def _build(self, datum: bytes) -> Any:
        return fastavro.schemaless_reader(
            io.BytesIO(datum), self._schema, None, handle_unicode_errors=self._unicode_errors
        )
