"""The schemas that records may be written with, by the bytes that name them."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, TypeVar

from fastavro.schema import SchemaParseException

from coca_stream.errors import SettingsError
from coca_stream.settings.formats import FormatSettings
from coca_stream.wire.avro_types import outline, parse_types
from coca_stream.wire.batch import Content
from coca_stream.wire.datum import Cursor, DatumReader
from coca_stream.wire.denials import Denials
from coca_stream.wire.mapping import UnionMapping, mapping_for
from coca_stream.wire.places import Context
from coca_stream.wire.reasons import DenialInDoubt, NotFound, Reason, Unreadable, quoted
from coca_stream.wire.schemas import confluent_prefix, load_schema, schema_text, single_object_prefix

SchemaId = int | uuid.UUID
Kept = TypeVar("Kept", "WriterSchema", DatumReader)
CONFLUENT_PREFIX_LENGTHS = {b"\x00": 5, b"\x01": 17}  # a first byte, then an id or a GUID
_ALONE = Context()
_KEPT_SCHEMAS = 256
_KEPT_INLINE = 16
_MAX_KEPT_INLINE_BYTES = 1 << 16


class Registry(Protocol):
    def schema(self, schema_id: SchemaId) -> Sequence[str]:
        """The texts of the schemas that this one refers to, then its own.

        Raises `NotFound` if the registry denies it, another `Unreadable` if it is of no use, and
        `SchemaUnavailable` if there is no answer.
        """


@dataclass(frozen=True)
class SchemaFile:
    """A writer's schema that the user gave. One that has a registry's id is never tried on a bare datum."""

    name: str
    text: str
    schema_id: int | None = None


@dataclass(frozen=True)
class SchemaSource:
    """Where the schemas that are not our own come from."""

    files: Sequence[SchemaFile] = ()
    registry: Registry | None = None
    # Called before a record is rejected for a registry's schema that holds no point. It may raise instead.
    on_bad_schema: Callable[[], None] | None = None
    # Told once of each field that a setting names and a JSON record lacks, as it may be misspelt.
    warn: Callable[[str], object] | None = None


class WriterSchema:
    """Reads records that were written with one schema. Raises `Unreadable` if it is of no use."""

    def __init__(self, name: str, texts: Sequence[str | bytes], formats: FormatSettings) -> None:
        self.name = name
        self.reader = DatumReader(parse_types(texts))
        root = self.reader.type
        self.mapping = (UnionMapping if len(root.choices) > 1 else mapping_for)(root, formats)

    def content(self, cursor: Cursor, context: Context = _ALONE) -> Content:
        """Raises `Unreadable` unless the rest of the bytes are exactly one datum of this schema."""
        if isinstance(self.mapping, UnionMapping):
            branch = Cursor(cursor.data, cursor.position).long()
            return self.mapping.content(branch, self.reader.read(cursor), context)
        return self.mapping.content(self.reader.read(cursor), context)


def is_confluent_prefix(prefix: bytes) -> bool:
    return CONFLUENT_PREFIX_LENGTHS.get(prefix[:1]) == len(prefix)


def confluent_id(prefix: bytes) -> SchemaId | None:
    """The id or GUID that `prefix` holds, if it is exactly a Confluent prefix."""
    if not is_confluent_prefix(prefix):
        return None
    return uuid.UUID(bytes=prefix[1:]) if prefix[0] else int.from_bytes(prefix[1:], "big")


class Catalog:
    """Our own schemas, the user's files, and a bounded number from the registry and containers."""

    def __init__(self, formats: FormatSettings, source: SchemaSource) -> None:
        self._formats = formats
        self._registry, self._on_bad_schema = source.registry, source.on_bad_schema
        self.own = WriterSchema("coca_stream.Point", [schema_text("point")], formats)
        self.given = {single_object_prefix(load_schema("point")): self.own}
        for name in ("release", "center_command"):
            own = load_schema(name)
            schema = WriterSchema(f"coca_stream.{own['name']}", [schema_text(name)], formats)
            self.given[single_object_prefix(own)] = schema
        self.learned: dict[bytes, WriterSchema] = {}
        self.given_keys: dict[bytes, DatumReader] = {}  # the empty prefix has the schema of a bare key
        self.learned_keys: dict[bytes, DatumReader] = {}
        self.version = 0  # rises whenever a schema is learned
        self._faults: dict[tuple[bytes, bool], tuple[Reason, str]] = {}
        self._doubted: set[bytes] = set()
        self.denials = Denials()

        bare: list[WriterSchema] = []
        files = self._add_keys(source) if formats.reads_keys else source.files
        for file in files:
            schema = self._add(file)
            if file.schema_id is None and schema.mapping.holds_points and schema not in (self.own, *bare):
                bare.append(schema)
        # Forcing `raw` is the remedy where a bare datum fits both a file and our own Point.
        self.bare = bare if bare and formats.input_framing == "raw" else [self.own, *bare]

    def _add_keys(self, source: SchemaSource) -> Sequence[SchemaFile]:
        """A file that holds no point is a key's, if the values have another schema. Gives the rest."""
        keys = [file for file in source.files if not _holds_points(file, self._formats)]
        rest = [file for file in source.files if file not in keys]
        if not (rest or source.registry or self._formats.input_framing in ("json", "container")):
            return source.files
        for file in keys:
            try:
                reader = DatumReader(parse_types([file.text]))
                self.given_keys[single_object_prefix(outline(reader.type))] = reader
            except (Unreadable, SchemaParseException, ValueError) as error:
                raise SettingsError(f"writer_schema: {file.name}: {quoted(str(error), 200)}") from None
            prefix = b"" if file.schema_id is None else confluent_prefix(file.schema_id)
            self.given_keys.setdefault(prefix, reader)
        return rest

    def _add(self, file: SchemaFile) -> WriterSchema:
        try:
            schema = WriterSchema(file.name, [file.text], self._formats)
        except Unreadable as error:
            raise SettingsError(f"writer_schema: {file.name}: {error}") from None
        if file.schema_id is not None:
            self._claim(confluent_prefix(file.schema_id), schema, "id")
        try:
            prefix = single_object_prefix(outline(schema.reader.type))
        except (SchemaParseException, ValueError) as error:
            raise SettingsError(f"writer_schema: {file.name}: {quoted(str(error), 200)}") from None
        return self._claim(prefix, schema, "fingerprint")

    def _claim(self, prefix: bytes, schema: WriterSchema, what: str) -> WriterSchema:
        first = self.given.setdefault(prefix, schema)
        # A fingerprint leaves out logical types, so two scales of a decimal would share one.
        if outline(first.reader.type) != outline(schema.reader.type):
            raise SettingsError(f"writer_schema: {first.name} and {schema.name} differ, but have one {what}")
        return first

    def registered(self, prefix: bytes) -> WriterSchema:
        """The schema that a Confluent prefix names. Raises `Unreadable` or `SchemaUnavailable`."""
        if is_confluent_prefix(prefix) and (schema := self.given.get(prefix) or self.learned.get(prefix)):
            return schema
        name = f"schema {confluent_id(prefix)}"
        return self._learn(prefix, self.learned, lambda texts: WriterSchema(name, texts, self._formats))

    def key_reader(self, prefix: bytes) -> DatumReader:
        """As `registered`, for a key."""
        known = self.given_keys.get(prefix) or self.learned_keys.get(prefix)
        return known or self._learn(prefix, self.learned_keys, lambda texts: DatumReader(parse_types(texts)))

    def _learn(self, prefix: bytes, kept: dict[bytes, Kept], make: Callable[[Sequence[str]], Kept]) -> Kept:
        schema_id, is_value = confluent_id(prefix), kept is not self.learned_keys
        if schema_id is None:
            raise Unreadable(Reason.MALFORMED, "its schema id is cut off or damaged")
        if fault := self._faults.get((prefix, is_value)):
            raise Unreadable(*fault)
        if prefix in self._doubted:
            raise DenialInDoubt(f"the registry may not know the schema {schema_id} yet")
        if self._registry is None:
            raise Unreadable(
                Reason.UNKNOWN_SCHEMA, f"it names the schema {schema_id}, and schema_registry_url is not set"
            )
        try:
            schema = make(self._registry.schema(schema_id))
        except Unreadable as error:
            if isinstance(error, NotFound) and not self.denials.believe(prefix, error.wait):
                self._doubted.add(prefix)
                raise DenialInDoubt(str(error)) from None
            if error.reason == Reason.BAD_SCHEMA and is_value and self._on_bad_schema:
                self._on_bad_schema()
            self._faults[prefix, is_value] = error.reason, str(error)
            raise
        if len(kept) == _KEPT_SCHEMAS:
            del kept[next(iter(kept))]
        kept[prefix] = schema
        self.version += 1
        return schema

    def forget_faults(self) -> None:
        """A denial holds only for records that were already written: the id may be registered later."""
        self._faults.clear()
        self._doubted.clear()

    def inline(self, text: bytes) -> WriterSchema:
        """The schema in a container's header."""
        return (_kept_inline if len(text) <= _MAX_KEPT_INLINE_BYTES else _inline)(text, self._formats)


def _holds_points(file: SchemaFile, formats: FormatSettings) -> bool:
    try:
        return WriterSchema(file.name, [file.text], formats).mapping.holds_points
    except Unreadable:
        return False


def _inline(text: bytes, formats: FormatSettings) -> WriterSchema:
    return WriterSchema("its own schema", [text], formats)


_kept_inline = lru_cache(_KEPT_INLINE)(_inline)
