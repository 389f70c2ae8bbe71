"""Where schemas come from: the user's files and the schema registry. The wire does no I/O of its own."""

import contextlib
import json
from collections.abc import Callable
from pathlib import Path

from pydantic import SecretStr

from coca_stream.errors import SettingsError
from coca_stream.kafka.registry_properties import refuse_stray_address
from coca_stream.settings import ConnectionSettings, FormatSettings, ModelSettings
from coca_stream.wire.avro_types import MAX_SCHEMA_BYTES, load_json
from coca_stream.wire.catalog import Catalog, SchemaFile, SchemaSource, WriterSchema
from coca_stream.wire.events import EventDecoder, EventEncoder, Prefixes
from coca_stream.wire.points import PointDecoder, PointEncoder
from coca_stream.wire.reasons import NotFound, SchemaUnavailable, Unreadable
from coca_stream.wire.requests import CommandEncoder, ReleaseEncoder
from coca_stream.wire.schemas import confluent_prefix, load_schema, single_object_prefix

__all__ = ["Formats", "SchemaUnavailable", "open_formats"]

Warn = Callable[[str], object] | None


class Formats:
    """Makes the encoders and decoders of one deployment. Only the encoders ask the registry at once."""

    def __init__(self, connection: ConnectionSettings, formats: FormatSettings, warn: Warn = None) -> None:
        url = connection.schema_registry_url.get_secret_value() if connection.schema_registry_url else ""
        if formats.output_framing == "confluent" and not url:
            raise SettingsError("output_framing: confluent needs schema_registry_url")
        self._registry = None
        if url:
            # The client's import takes a good part of a second, which only a registry's users should pay.
            from coca_stream.kafka.registry_client import SchemaRegistry

            properties, kafka = (
                {key: each.get_secret_value() for key, each in table.items() if isinstance(each, SecretStr)}
                for table in (connection.schema_registry, connection.kafka)
            )
            self._registry = SchemaRegistry(url, properties, connection.topics.points, kafka)
        else:
            refuse_stray_address(connection.schema_registry)
        files = [_read_file(path) for path in formats.writer_schema]
        self._source = SchemaSource(files, self._registry, self._check_mapping, warn)
        self._mapping_trusted = formats.input_framing not in ("auto", "confluent")
        self._has_points: Callable[[], bool] | None = None
        self._formats = formats
        self._topics, self._changes = connection.topics, connection.changes
        if self._source.files:
            Catalog(formats, self._source)  # refuses now a file that can hold no point

    def point_decoder(self, model: ModelSettings | None = None) -> PointDecoder:
        """The `model` says in which order a geometry gives its coordinates."""
        decoder = PointDecoder(self._formats, self._source)
        decoder.follow(model)
        return decoder

    def own_decoder(self) -> PointDecoder:
        """Reads what the encoders here write, also where the service would not."""
        as_json = self._formats.input_framing == "json"
        return PointDecoder(FormatSettings(input_framing="json" if as_json else "auto"), self._source)

    def event_decoder(self) -> EventDecoder:
        return EventDecoder(self._formats)

    def point_encoder(self) -> PointEncoder:
        """Raises `SchemaUnavailable`."""
        if self._formats.input_framing == "json":
            from coca_stream.wire.json_requests import JsonPointEncoder

            return JsonPointEncoder()
        return PointEncoder(self._prefix("point", self._topics.points))

    def release_encoder(self) -> ReleaseEncoder:
        """Raises `SchemaUnavailable`, or `SettingsError` if the input takes no framing that we can write."""
        if self._formats.input_framing == "json":
            from coca_stream.wire.json_requests import JsonReleaseEncoder

            return JsonReleaseEncoder()
        return ReleaseEncoder(self._naming_prefix("release"))

    def command_encoder(self) -> CommandEncoder:
        """Raises as `release_encoder` does."""
        if self._formats.input_framing == "json":
            from coca_stream.wire.json_requests import JsonCommandEncoder

            return JsonCommandEncoder()
        return CommandEncoder(self._naming_prefix("center_command"))

    def event_encoder(self, *, changes: bool = False) -> EventEncoder:
        """Only with `changes` is their schema registered. Raises `SchemaUnavailable`."""
        if self._formats.output_framing == "json":
            from coca_stream.wire.json_events import JsonEventEncoder

            return JsonEventEncoder()
        topics = self._topics.assignments, self._topics.centers, self._topics.rejected
        prefixes = Prefixes(*map(self._prefix, Prefixes._fields, topics))
        return EventEncoder(prefixes, self._prefix("change", self._changes) if changes else b"")

    def trust_mapping(self) -> None:
        """From now on, a schema that holds no point only has its records rejected."""
        self._mapping_trusted = True

    def doubt_mapping(self, has_points: Callable[[], bool]) -> None:
        """Raise `SettingsError` if the input's subject fits no point, unless the deployment `has_points()`.

        Where the subject is not there yet, or the registry is down, the decoders raise it, in place of their
        first rejection for a bad schema.
        """
        self._has_points = has_points
        with contextlib.suppress(SchemaUnavailable):
            self._check_mapping()

    def _check_mapping(self) -> None:
        if self._mapping_trusted or self._registry is None or self._has_points is None:
            return
        faults = []
        for texts in self._registry.input_versions():
            try:
                WriterSchema("the input's schema", texts(), self._formats)
            except NotFound:  # a reference, which may yet come
                return
            except Unreadable as fault:
                faults.append(fault)
            else:
                self.trust_mapping()
                return
        if faults and not self._has_points():
            raise SettingsError(
                f"every record of the registry's subject {self._registry.input_subject} would be rejected, "
                f"as {faults[0]}. If the points do not use that subject, set input_framing or delete it"
            )
        if faults:
            self.trust_mapping()

    def _naming_prefix(self, name: str) -> bytes:
        """A bare datum is always a point, so the input's other records name their schema even under raw."""
        schema, reads = load_schema(name), self._formats.input_framing
        prefers = self._formats.output_framing in ("auto", "confluent", "json")
        if self._registry and (reads == "confluent" or (reads == "auto" and prefers)):
            # The subject that Confluent's TopicRecordNameStrategy gives.
            record = f"{schema['namespace']}.{schema['name']}"
            return confluent_prefix(self._registry.id_of(name, self._topics.points, record))
        if reads not in ("auto", "single-object"):
            raise SettingsError(
                f"input_framing: a {schema['name']} is sent as a single object or with a registry's id, "
                f"and the service would read neither under {reads}; set it to auto"
            )
        return single_object_prefix(schema)

    def _prefix(self, name: str, topic: str) -> bytes:
        framing: str = self._formats.output_framing
        if framing == "json":  # for the events alone, so a point goes as the input takes it
            framing = self._formats.input_framing
        if self._registry and framing in ("auto", "confluent"):
            return confluent_prefix(self._registry.id_of(name, topic))
        return b"" if framing == "raw" else single_object_prefix(load_schema(name))


def open_formats(connection: ConnectionSettings, formats: FormatSettings, warn: Warn = None) -> Formats:
    """Reads the schema files, and asks the registry nothing yet. Raises `SettingsError`."""
    return Formats(connection, formats, warn)


def _read_file(path: Path) -> SchemaFile:
    """A schema, or a registry's answer for one version of a subject, which also gives the schema's id."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SCHEMA_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"writer_schema: cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_SCHEMA_BYTES:
        raise SettingsError(f"writer_schema: {path} is longer than {MAX_SCHEMA_BYTES:,} bytes")
    try:
        # A stray byte can only be in a doc or a default, which play no part: names are ASCII.
        document = load_json(data.decode(json.detect_encoding(data), errors="replace"))
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"writer_schema: {path} is not JSON: {error}") from None
    match document:
        case {"schema": str(text), "id": int(schema_id)} if 0 <= schema_id < 2**32:
            return SchemaFile(path.name, text, schema_id)
        case {"schema": str(text)}:
            return SchemaFile(path.name, text)
    return SchemaFile(path.name, json.dumps(document, separators=(",", ":"), ensure_ascii=False))
