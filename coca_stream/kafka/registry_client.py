"""confluent-kafka's registry client, with each failure put down either to the record or to the registry.

Only a denial from a working registry can be the record's fault. Anything else is `SchemaUnavailable`.
"""

import contextlib
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from confluent_kafka.schema_registry import RegisteredSchema, Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.registry_properties import USER_INFO, read_properties
from coca_stream.wire.avro_types import bad_schema
from coca_stream.wire.catalog import SchemaId
from coca_stream.wire.reasons import NotFound, Reason, SchemaUnavailable, Unreadable, quoted
from coca_stream.wire.schemas import schema_text

Answer = TypeVar("Answer")

_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema
_MAX_REFERENCES = 100
_MAX_VERSIONS = 20
_CONTEXT = re.compile(r":\.[^:]*:")  # as in ":.staging:orders-value"
_REMEDIES = {
    "Timeout": "if it is only slow, raise schema_registry's timeout",
    "CERTIFICATE_VERIFY_FAILED": "check the host's name, and schema_registry's ssl.ca.location",
    "CERTIFICATE_REQUIRED": "set schema_registry's ssl.certificate.location and ssl.key.location",
    "WRONG_VERSION_NUMBER": "it speaks no TLS, so schema_registry_url should start with http://",
    "RECORD_LAYER_FAILURE": "if it speaks no TLS, schema_registry_url should start with http://",
    "OAuthTokenError": "it is the server at bearer.auth.issuer.endpoint.url that fails",
}


class _Forbidden(SchemaUnavailable):
    """The credentials are good, but lack a right."""


class _Denied(Exception):
    """Something answered, and said no."""

    def __init__(self, error: SchemaRegistryError, message: str) -> None:
        super().__init__(message)
        self.not_found = self.surely_the_registry = error.error_code in _NOT_FOUND


class SchemaRegistry:
    def __init__(
        self, url: str, properties: dict[str, str], input_topic: str, kafka: Mapping[str, str] | None = None
    ) -> None:
        """`kafka` has the brokers' properties. Raises `SettingsError`. Nothing is asked yet."""
        self.input_subject = f"{input_topic}-value"
        self._properties = read_properties(url, properties, kafka or {})
        self.address: str = self._properties.client["url"]
        try:
            self._client = SchemaRegistryClient(self._properties.client)
        except OSError as error:
            raise SettingsError(f"schema_registry: a certificate or a key cannot be used: {error}") from None
        except (ValueError, TypeError) as error:
            raise SettingsError(f"schema_registry: {self._masked(error)}") from None

    def schema(self, schema_id: SchemaId) -> list[str]:
        """The texts of the schemas that this one refers to, then its own."""
        if isinstance(schema_id, int) and schema_id >= 2**31:  # an id is a signed int
            raise Unreadable(Reason.UNKNOWN_SCHEMA, f"the registry has no schema {schema_id}")
        # Ids are unique only within a context, which Confluent's registry finds by the subject.
        # A producer may also have used another subject, and a registry may then deny the pair.
        for subject in (self.input_subject, None) if isinstance(schema_id, int) else (None,):
            with contextlib.suppress(_Denied):
                if isinstance(schema_id, uuid.UUID):
                    schema = self._ask(partial(self._client.get_schema_by_guid, str(schema_id)))
                else:
                    schema = self._ask(partial(self._client.get_schema, schema_id, subject))
                context = self._context_of(schema_id, subject) if schema.references else ""
                return self._with_references(schema, context, {})
        raise self._not_found(Reason.UNKNOWN_SCHEMA, f"the registry has no schema {schema_id}")

    def input_versions(self) -> Iterator[Callable[[], list[str]]]:
        """The last versions of the input's subject, newest first, each as a call that is like `schema`.

        There are none if the subject does not exist, or if we may not read it.
        """
        with contextlib.suppress(_Denied, _Forbidden):
            latest = self._ask(lambda: self._client.get_version(self.input_subject, "latest"))
            yield partial(self._texts, latest, self.input_subject, {})
            subject = latest.subject or self.input_subject
            newest = latest.version if isinstance(latest.version, int) else 1
            for number in range(newest - 1, 0, -1)[: _MAX_VERSIONS - 1]:
                with contextlib.suppress(_Denied):
                    version = self._ask(partial(self._client.get_version, subject, number))
                    yield partial(self._texts, version, subject, {})

    def _context_of(self, schema_id: SchemaId, subject: str | None) -> str:
        """The schema's context. Only new registries give it with the schema, and the client drops it."""

        def ask() -> str:
            if isinstance(schema_id, int):
                versions = self._client.get_schema_versions(schema_id, subject, deleted=True)
                return _context_in(versions[0].subject) if versions else ""
            # The client has no method for this. The first is the one whose schema the registry gives.
            places = self._client._rest_client.get(f"schemas/guids/{schema_id}/ids")
            return _context_in(f":{places[0]['context']}:") if places else ""

        try:
            return self._ask(ask)
        except _Denied as denial:
            if denial.not_found:
                raise
            return ""  # a registry that lacks the route has no contexts

    def _with_references(self, schema: Schema, context: str, seen: dict[object, object]) -> list[str]:
        """As Confluent's AbstractSchemaProvider: depth first, and the first reference of a name stands."""
        if (schema.schema_type or "AVRO") != "AVRO":
            raise bad_schema(f"it is {quoted(schema.schema_type)}, not Avro")
        if not isinstance(schema.schema_str, str):
            raise self._unavailable("its answer holds no schema")
        texts = []
        for reference in schema.references or ():
            subject, number = str(reference.subject), reference.version or -1
            if not _CONTEXT.match(subject):
                subject = context + subject
            if str(reference.name) in seen or (subject, number) in seen.values():
                continue
            seen[str(reference.name)] = subject, number
            if len(seen) > _MAX_REFERENCES:
                raise Unreadable(Reason.TOO_LARGE, f"the schema has more than {_MAX_REFERENCES} references")
            try:
                version = self._ask(partial(self._client.get_version, subject, number, deleted=True))
            except _Denied:
                cause = bad_schema(f"the registry lacks its reference {quoted(subject)}")
                raise self._not_found(cause.reason, str(cause)) from None
            texts += self._texts(version, subject, seen)
        return [*texts, schema.schema_str]

    def _texts(self, version: RegisteredSchema, asked_for: str, seen: dict[object, object]) -> list[str]:
        """A subject that is not in the default context is found in another, which the answer then names."""
        context = _context_in(version.subject) or _context_in(asked_for)
        return self._with_references(version.schema, context, seen)

    def _not_found(self, reason: Reason, message: str) -> NotFound:
        return NotFound(reason, message, self._properties.not_found_wait)

    def id_of(self, name: str, topic: str, suffix: str = "value") -> int:
        """The id of one of our own schemas under the subject TOPIC-SUFFIX, where it is registered if new."""
        subject, schema = f"{topic}-{suffix}", Schema(schema_text(name), "AVRO")
        # Looking first lets credentials that may only read use schemas that were registered for them.
        with contextlib.suppress(_Denied):
            return self._id(self._ask(lambda: self._client.lookup_schema(subject, schema)).schema_id)
        if not self._properties.may_register:
            raise SettingsError(
                f"schema_registry: auto.register.schemas is false, and the subject {subject} lacks "
                f"schemas/{name}.avsc. Register it there, or set output_framing."
            )
        try:
            return self._id(self._ask(lambda: self._client.register_schema(subject, schema)))
        except _Denied as denial:
            raise CocaError(
                f"the schema registry at {self.address} does not take schemas/{name}.avsc under the subject "
                f"{subject} ({denial}). Change the subject's compatibility or mode, or set output_framing."
            ) from None

    def _id(self, answer: object) -> int:
        if not isinstance(answer, int) or not 0 <= answer < 2**31:
            raise self._unavailable("its answer holds no schema id")
        return answer

    def _ask(self, request: Callable[[], Answer]) -> Answer:
        """Raises `_Denied` only if it is a registry that denies."""
        try:
            return self._send(request)
        except _Denied as denial:
            if denial.surely_the_registry:
                raise
            # A wrong address gives a plain 404, and so does a gateway with nothing behind it.
            # But so does a registry that knows no GUIDs: see whether one is there, and ask again.
            with contextlib.suppress(_Denied):
                if isinstance(self._send(lambda: self._client.get_subjects(limit=1)), list):
                    denial.surely_the_registry = True
            if not denial.surely_the_registry:
                raise self._unavailable(f"{denial}; is schema_registry_url the root of its API?") from None
        return self._send(request)

    def _send(self, request: Callable[[], Answer]) -> Answer:
        try:
            return request()
        except SchemaRegistryError as error:
            status = error.http_status_code
            message = f"HTTP {status}: {quoted(self._masked(error.error_message), 300)}"
            if status in (400, 404, 409, 422):
                raise _Denied(error, message) from None
            if status in (401, 403):
                uses_token = "bearer.auth.credentials.source" in self._properties.client
                credentials = "bearer.auth properties" if uses_token else USER_INFO
                message = f"it refuses us (HTTP {status}); check schema_registry's {credentials}"
            if status == 403:
                raise _Forbidden(str(self._unavailable(f"{message} and their rights"))) from None
            if 300 <= status < 400:
                message += "; it redirects, so set schema_registry_url to the address that it leads to"
            raise self._unavailable(message) from None
        except Exception as error:  # the client passes on whatever HTTP, TLS, OAuth and JSON raise
            message = f"{type(error).__name__}: {self._masked(error)[:300]}"
            remedies = [remedy for sign, remedy in _REMEDIES.items() if sign in message]
            raise self._unavailable("; ".join([message, *remedies[-1:]])) from None

    def _unavailable(self, cause: str) -> SchemaUnavailable:
        return SchemaUnavailable(f"the schema registry at {self.address} cannot be used: {cause}")

    def _masked(self, text: object) -> str:
        result = str(text)
        for secret in self._properties.secrets:
            result = result.replace(secret, "***")
        return result


def _context_in(subject: object) -> str:
    """What qualifies the subject's name; empty in the default context."""
    found = _CONTEXT.match(str(subject))
    return found[0] if found and found[0] != ":.:" else ""
