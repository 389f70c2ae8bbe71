"""Where schemas come from: the user's files and the schema registry. The wire does no I/O of its own."""

import contextlib
import json
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coca_stream.errors import CocaError, SettingsError
from coca_stream.settings import ConnectionSettings, FormatSettings
from coca_stream.wire.avro_types import MAX_SCHEMA_BYTES, bad_schema
from coca_stream.wire.catalog import Catalog, SchemaFile, SchemaId, SchemaSource
from coca_stream.wire.events import EventDecoder, EventEncoder, Prefixes
from coca_stream.wire.points import PointDecoder, PointEncoder
from coca_stream.wire.reasons import Reason, SchemaUnavailable, Unreadable, quoted
from coca_stream.wire.schemas import confluent_prefix, load_schema, schema_text, single_object_prefix

if TYPE_CHECKING:
    from confluent_kafka.schema_registry import Schema

__all__ = ["Formats", "SchemaUnavailable", "open_formats"]

# The caller retries, and must stay responsive meanwhile.
_CLIENT_DEFAULTS = {"timeout": 3.0, "max.retries": 0}
_NUMERIC_PROPERTY = re.compile(r"timeout|cache\..*|max\.retries|retries\..*")
_SCHEMA_NOT_FOUND = 40403
_MAX_REFERENCES = 100


class _Refused(Exception):
    """The registry answered, and said no."""

    def __init__(self, status: int, code: object, message: str) -> None:
        super().__init__(f"HTTP {status}: {message}")
        self.status, self.code = status, code


class SchemaRegistry:
    """confluent-kafka's client, with each failure put down either to the record or to the registry."""

    def __init__(self, connection: ConnectionSettings, url: str) -> None:
        # Its import takes a good part of a second, which only those who use a registry should pay.
        from confluent_kafka.schema_registry import SchemaRegistryClient

        given = {key: value.get_secret_value() for key, value in connection.schema_registry.items()}
        hidden = [value for key, value in given.items() if re.search("password|secret|token$|user.info", key)]
        hidden += re.findall(r"(?://|^)([^/,][^,]*)@", url)
        self._secrets = [part for secret in hidden for part in (secret, secret.partition(":")[2]) if part]
        self.address = re.sub(r"(//|^)[^/,][^,]*@", r"\1", url)
        if not all(re.match(r"\s*https?://[^/\s]", each) for each in url.split(",")):
            raise SettingsError("schema_registry_url: should begin with http:// or https:// and a host")
        try:
            self._client = SchemaRegistryClient({**_CLIENT_DEFAULTS, **_typed(given), "url": url})
        except (ValueError, TypeError, OSError) as error:
            raise SettingsError(f"schema_registry: {self._masked(error)}") from None

    def schema(self, schema_id: SchemaId) -> list[str]:
        """The texts of the schemas that this one refers to, then its own."""
        denied = Unreadable(Reason.UNKNOWN_SCHEMA, f"the registry has no schema {schema_id}")
        if isinstance(schema_id, int) and not 0 < schema_id < 2**31:
            raise denied
        try:
            with self._asking():
                if isinstance(schema_id, uuid.UUID):
                    schema = self._client.get_schema_by_guid(str(schema_id))
                else:
                    schema = self._client.get_schema(schema_id)
        except _Refused as refusal:
            self._confirm(refusal)
            raise denied from None
        return self._with_references(schema, set())

    def _with_references(self, schema: "Schema", seen: set[tuple[object, object]]) -> list[str]:
        if (schema.schema_type or "AVRO") != "AVRO":
            raise bad_schema(f"it is {quoted(schema.schema_type)}, not Avro")
        if not isinstance(schema.schema_str, str):
            raise self._unavailable("its answer holds no schema")
        texts = []
        for reference in schema.references or ():
            if (reference.subject, reference.version) in seen:
                continue
            seen.add((reference.subject, reference.version))
            if len(seen) > _MAX_REFERENCES:
                raise Unreadable(Reason.TOO_LARGE, f"the schema has more than {_MAX_REFERENCES} references")
            try:
                with self._asking():
                    found = self._client.get_version(
                        str(reference.subject), reference.version or "latest", True
                    )
            except _Refused as refusal:
                self._confirm(refusal)
                raise bad_schema(f"the registry lacks its reference {quoted(reference.subject)}") from None
            texts += self._with_references(found.schema, seen)
        return [*texts, schema.schema_str]

    def _confirm(self, refusal: _Refused) -> None:
        """A wrong address gives 404 too, as does a registry that knows no GUIDs. Only the latter denies."""
        if refusal.code == _SCHEMA_NOT_FOUND:
            return
        try:
            with self._asking():
                is_registry = isinstance(self._client.get_subjects(limit=1), list)
        except _Refused:
            is_registry = False
        if not is_registry:
            raise self._unavailable(f"{refusal}; is schema_registry_url the root of a registry's API?")

    def id_of(self, name: str, topic: str) -> int:
        """The id of one of our own schemas under the topic's subject, where it is registered if it is new."""
        from confluent_kafka.schema_registry import Schema

        subject, schema = f"{topic}-value", Schema(schema_text(name), "AVRO")
        try:
            # Looking first lets credentials that may only read use schemas that were registered for them.
            with contextlib.suppress(_Refused), self._asking():
                if (found := self._client.lookup_schema(subject, schema).schema_id) is not None:
                    return int(found)
            with self._asking():
                return int(self._client.register_schema(subject, schema))
        except _Refused as refusal:
            self._confirm(refusal)
            raise CocaError(
                f"the schema registry at {self.address} does not take schemas/{name}.avsc under the subject "
                f"{subject} ({refusal}). Change the subject's compatibility, or set output_framing."
            ) from None

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        from confluent_kafka.schema_registry.error import SchemaRegistryError

        try:
            yield
        except SchemaRegistryError as error:
            status, message = error.http_status_code, quoted(self._masked(error.error_message), 300)
            if status in (400, 404, 409, 422):
                raise _Refused(status, error.error_code, message) from None
            if status in (401, 403):
                hint = "check the credentials in schema_registry, such as basic.auth.user.info"
                raise self._unavailable(f"it refuses us (HTTP {status}); {hint}") from None
            raise self._unavailable(f"HTTP {status}: {message}") from None
        except Exception as error:  # the client passes on whatever HTTP, TLS, OAuth and JSON raise
            raise self._unavailable(f"{type(error).__name__}: {self._masked(error)[:300]}") from None

    def _unavailable(self, cause: str) -> SchemaUnavailable:
        return SchemaUnavailable(f"the schema registry at {self.address} cannot be used: {cause}")

    def _masked(self, text: object) -> str:
        result = str(text)
        for secret in self._secrets:
            result = result.replace(secret, "***")
        return result


def _typed(properties: dict[str, str]) -> dict[str, Any]:
    """Settings are text, and the client wants some of them as numbers."""
    typed: dict[str, Any] = dict(properties)
    for key in filter(_NUMERIC_PROPERTY.fullmatch, properties):
        if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", properties[key]):
            raise ValueError(f"{key} should be a number")
        typed[key] = float(properties[key])
    return typed


class Formats:
    """Makes the encoders and decoders of one deployment. Only the encoders ask the registry at once."""

    def __init__(self, connection: ConnectionSettings, formats: FormatSettings) -> None:
        url = connection.schema_registry_url.get_secret_value() if connection.schema_registry_url else ""
        if formats.output_framing == "confluent" and not url:
            raise SettingsError("output_framing: confluent needs schema_registry_url")
        self._registry = SchemaRegistry(connection, url) if url else None
        self._source = SchemaSource([_read_file(path) for path in formats.writer_schema], self._registry)
        self._formats = formats
        self._topics = connection.topics
        if self._source.files:
            Catalog(formats, self._source)  # refuses now a file that can hold no point

    def point_decoder(self) -> PointDecoder:
        return PointDecoder(self._formats, self._source)

    def event_decoder(self) -> EventDecoder:
        return EventDecoder(self._formats)

    def point_encoder(self) -> PointEncoder:
        """Raises `SchemaUnavailable`."""
        return PointEncoder(self._prefix("point", self._topics.points))

    def event_encoder(self) -> EventEncoder:
        """Raises `SchemaUnavailable`."""
        topics = self._topics.assignments, self._topics.centers, self._topics.rejected
        return EventEncoder(Prefixes(*map(self._prefix, Prefixes._fields, topics)))

    def _prefix(self, name: str, topic: str) -> bytes:
        framing = self._formats.output_framing
        if self._registry and framing in ("auto", "confluent"):
            return confluent_prefix(self._registry.id_of(name, topic))
        return b"" if framing == "raw" else single_object_prefix(load_schema(name))


def open_formats(connection: ConnectionSettings, formats: FormatSettings) -> Formats:
    """Reads the schema files, and asks the registry nothing yet. Raises `SettingsError`."""
    return Formats(connection, formats)


def _read_file(path: Path) -> SchemaFile:
    """A schema, or a registry's answer for one version of a subject, which also gives the schema's id."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SCHEMA_BYTES + 1)
        if len(data) > MAX_SCHEMA_BYTES:
            raise SettingsError(f"writer_schema: {path} is longer than {MAX_SCHEMA_BYTES:,} bytes")
        document = json.loads(data)  # which knows byte-order marks and UTF-16
    except OSError as error:
        raise SettingsError(f"writer_schema: cannot read {path}: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise SettingsError(f"writer_schema: {path} is not JSON: {error}") from None
    match document:
        case {"schema": str(text), "id": int(schema_id)} if 0 <= schema_id < 2**32:
            return SchemaFile(path.name, text, schema_id)
        case {"schema": str(text)}:
            return SchemaFile(path.name, text)
    return SchemaFile(path.name, json.dumps(document, separators=(",", ":"), ensure_ascii=False))
