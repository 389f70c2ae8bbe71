"""confluent-kafka's registry client, with each failure put down either to the record or to the registry.

Only a denial from a working registry is the record's fault. Anything else is `SchemaUnavailable`.
"""

import contextlib
import re
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar
from urllib.parse import unquote

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from coca_stream.errors import CocaError, SettingsError
from coca_stream.wire.avro_types import bad_schema
from coca_stream.wire.catalog import SchemaId
from coca_stream.wire.reasons import Reason, SchemaUnavailable, Unreadable, quoted
from coca_stream.wire.schemas import schema_text

Answer = TypeVar("Answer")

# The caller retries, and must stay responsive meanwhile.
_DEFAULTS = {"timeout": 3.0, "max.retries": 0}
_NUMERIC_PROPERTY = re.compile(r"timeout|cache\..*|max\.retries|retries\..*")
_SECRET_PROPERTY = re.compile(r"password|secret|token$|user\.info|proxy")
_USER_INFO = "basic.auth.user.info"
_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema
_MAX_REFERENCES = 100


class _Denied(Exception):
    """Something answered, and said no."""

    def __init__(self, error: SchemaRegistryError, message: str) -> None:
        super().__init__(message)
        self.surely_the_registry = error.error_code in _NOT_FOUND


class SchemaRegistry:
    def __init__(self, url: str, properties: dict[str, str], input_topic: str) -> None:
        """Raises `SettingsError`. Nothing is asked yet."""
        self._input_subject = f"{input_topic}-value"
        # Credentials leave the address, as the HTTP client logs it.
        self.address, user_info = _without_credentials(url)
        if user_info is not None:
            if _USER_INFO in properties:
                raise SettingsError(f"schema_registry_url: holds credentials, and {_USER_INFO} is set too")
            properties = {**properties, _USER_INFO: user_info}
        hidden = [value for key, value in properties.items() if _SECRET_PROPERTY.search(key)]
        self._secrets = [part for secret in hidden for part in (secret, secret.partition(":")[2]) if part]
        try:
            self._client = SchemaRegistryClient({**_DEFAULTS, **_typed(properties), "url": self.address})
        except OSError as error:
            raise SettingsError(f"schema_registry: a certificate or a key cannot be used: {error}") from None
        except (ValueError, TypeError) as error:
            raise SettingsError(f"schema_registry: {self._masked(error)}") from None

    def schema(self, schema_id: SchemaId) -> list[str]:
        """The texts of the schemas that this one refers to, then its own."""
        requests = []
        if isinstance(schema_id, uuid.UUID):
            requests = [partial(self._client.get_schema_by_guid, str(schema_id))]
        elif schema_id < 2**31:  # an id is a signed int, and a larger one is no request at all
            # Ids are unique only within a context, which Confluent's registry finds by the subject.
            # A producer may also have used another subject, and a registry may then deny the pair.
            requests = [partial(self._client.get_schema, schema_id, s) for s in (self._input_subject, None)]
        for request in requests:
            with contextlib.suppress(_Denied):
                return self._with_references(self._ask(request), set())
        raise Unreadable(Reason.UNKNOWN_SCHEMA, f"the registry has no schema {schema_id}")

    def _with_references(self, schema: Schema, seen: set[tuple[object, object]]) -> list[str]:
        if (schema.schema_type or "AVRO") != "AVRO":
            raise bad_schema(f"it is {quoted(schema.schema_type)}, not Avro")
        if not isinstance(schema.schema_str, str):
            raise self._unavailable("its answer holds no schema")
        texts = []
        for reference in schema.references or ():
            if (reference.subject, reference.version) not in seen:
                seen.add((reference.subject, reference.version))
                if len(seen) > _MAX_REFERENCES:
                    raise Unreadable(
                        Reason.TOO_LARGE, f"the schema has more than {_MAX_REFERENCES} references"
                    )
                texts += self._with_references(self._referred(reference), seen)
        return [*texts, schema.schema_str]

    def _referred(self, reference: SchemaReference) -> Schema:
        subject, version = str(reference.subject), reference.version or -1
        try:
            return self._ask(lambda: self._client.get_version(subject, version, deleted=True)).schema
        except _Denied:
            raise bad_schema(f"the registry lacks its reference {quoted(subject)}") from None

    def id_of(self, name: str, topic: str) -> int:
        """The id of one of our own schemas under the topic's subject, where it is registered if it is new."""
        subject, schema = f"{topic}-value", Schema(schema_text(name), "AVRO")
        # Looking first lets credentials that may only read use schemas that were registered for them.
        with contextlib.suppress(_Denied):
            return self._id(self._ask(lambda: self._client.lookup_schema(subject, schema)).schema_id)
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
                message = (
                    f"it refuses us (HTTP {status}); check schema_registry's {_USER_INFO} and its rights"
                )
            raise self._unavailable(message) from None
        except Exception as error:  # the client passes on whatever HTTP, TLS, OAuth and JSON raise
            raise self._unavailable(f"{type(error).__name__}: {self._masked(error)[:300]}") from None

    def _unavailable(self, cause: str) -> SchemaUnavailable:
        return SchemaUnavailable(f"the schema registry at {self.address} cannot be used: {cause}")

    def _masked(self, text: object) -> str:
        result = str(text)
        for secret in self._secrets:
            result = result.replace(secret, "***")
        return result


def _without_credentials(urls: str) -> tuple[str, str | None]:
    """The addresses, which commas separate, and the first one's `user:password`."""
    addresses, credentials = [], []
    for url in re.split(r",(?=\s*https?://)", urls):
        parts = re.fullmatch(r"(https?://)(?:(.*)@)?([^/,\s@][^,\s@]*)", url.strip())
        if parts is None:
            raise SettingsError("schema_registry_url: should be http:// or https://, then a host")
        addresses.append(parts[1] + parts[3])
        credentials.append(parts[2] and unquote(parts[2]))
    return ",".join(addresses), credentials[0]


def _typed(properties: dict[str, str]) -> dict[str, Any]:
    """Settings are text, and the client wants some of them as numbers."""
    typed: dict[str, Any] = dict(properties)
    for key in filter(_NUMERIC_PROPERTY.fullmatch, properties):
        if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", properties[key]):
            raise ValueError(f"{key} should be a number")
        typed[key] = float(properties[key])
    return typed
