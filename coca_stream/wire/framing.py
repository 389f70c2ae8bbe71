"""Reads one record in any framing. This is the plain reference of the compiled decoder.

A schema id in a header, a container's magic and a known fingerprint settle the framing. Otherwise every
reading that the bytes allow is tried, and a record that has two different meanings is refused.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

from coca_stream.settings.formats import FormatSettings
from coca_stream.wire.batch import Content, Point, Rejection, Release
from coca_stream.wire.catalog import CONFLUENT_PREFIX_LENGTHS, Catalog, SchemaSource, WriterSchema
from coca_stream.wire.container import CONTAINER_MAGIC, open_container
from coca_stream.wire.datum import Cursor
from coca_stream.wire.json_records import JsonReader
from coca_stream.wire.keys import KeyReader
from coca_stream.wire.places import Context
from coca_stream.wire.reasons import Reason, Unreadable
from coca_stream.wire.schemas import SINGLE_OBJECT_MAGIC

SCHEMA_ID_HEADER = "__value_schema_id"
_SINGLE_OBJECT_PREFIX = 10


class _Reading(NamedTuple):
    """What a record is, if it is taken `how`."""

    how: str
    outcome: Content
    fits: bool  # whether the bytes are a datum of the schema, be it a valid point or not


class RecordReader:
    def __init__(self, formats: FormatSettings, source: SchemaSource) -> None:
        self.catalog = Catalog(formats, source)
        self._framing = formats.input_framing
        self.reads_headers = self._allows("confluent")
        self.keys = KeyReader(formats, self.catalog) if formats.reads_keys else None
        self.json = JsonReader(formats, source.warn) if self._framing == "json" else None
        self.context = Context()

    def _allows(self, framing: str) -> bool:
        return self._framing in ("auto", framing)

    def sure_prefixes(self) -> dict[bytes, WriterSchema]:
        """Prefixes after which a valid point or release is what `read` gives, with no rival reading."""
        catalog = self.catalog
        # No bare Point begins like any other framing: its id would be empty, or of negative length.
        rivals = self._framing == "auto" and catalog.bare != [catalog.own]
        sure = {}
        for prefix, schema in (catalog.learned | catalog.given).items():
            single_object = prefix.startswith(SINGLE_OBJECT_MAGIC)
            if self._allows("single-object") if single_object else self._allows("confluent") and not rivals:
                sure[prefix] = schema
        if self._allows("raw") and len(catalog.bare) == 1:
            sure[b""] = catalog.bare[0]
        return sure

    def read(self, value: bytes | None, header: bytes | None = None, key: bytes | None = None) -> Content:
        """`header` is the value of the schema id header. Raises only `SchemaUnavailable`."""
        if value is None:
            return Rejection(Reason.TOMBSTONE, "the record has no value; a tombstone frees no capacity")
        context = self.context
        if self.keys and key is not None:
            context = Context(partial(self.keys.read, key), context.on_earth)
        if header is not None and self.reads_headers:
            return _attempt(
                "with the schema id in its header", self._confluent, value, 0, header, context
            ).outcome
        if not value:
            return Rejection(Reason.MALFORMED, "the record's value is empty")
        if self.json:
            return self.json.read(value, context)

        readings = []
        if value.startswith(CONTAINER_MAGIC) and self._allows("container"):
            return _attempt("as a container file", self._container, value, context).outcome
        if value.startswith(SINGLE_OBJECT_MAGIC) and self._allows("single-object"):
            readings.append(_attempt("as a single object", self._single_object, value, context))
            if value[:_SINGLE_OBJECT_PREFIX] in self.catalog.given:
                return readings[0].outcome
        elif (length := CONFLUENT_PREFIX_LENGTHS.get(value[:1])) and self._allows("confluent"):
            readings.append(
                _attempt("in Confluent's framing", self._confluent, value, length, value[:length], context)
            )
        if self._allows("raw"):
            # The user's schemas come first, as theirs is the fault worth reporting.
            for schema in reversed(self.catalog.bare):
                readings.append(
                    _attempt(f"as a bare datum of {schema.name}", schema.content, Cursor(value), context)
                )
        if not readings:
            cause = f"the record is not in the {self._framing} framing, which input_framing demands"
            return Rejection(Reason.MALFORMED, cause + _hint(value))
        return _choose(readings, value)

    def _confluent(self, value: bytes, start: int, prefix: bytes, context: Context) -> Content:
        return self.catalog.registered(prefix).content(Cursor(value, start), context)

    def _single_object(self, value: bytes, context: Context) -> Content:
        cursor = Cursor(value)
        prefix = cursor.take(_SINGLE_OBJECT_PREFIX)
        if prefix not in self.catalog.given:
            cause = f"no schema has the fingerprint {prefix[2:].hex()}; give its file as writer_schema"
            raise Unreadable(Reason.UNKNOWN_SCHEMA, cause)
        return self.catalog.given[prefix].content(cursor, context)

    def _container(self, value: bytes, context: Context) -> Content:
        text, datum = open_container(value)
        return self.catalog.inline(text).content(Cursor(datum, record_size=len(value)), context)


def _attempt(how: str, read: Callable[..., Content], *arguments: object) -> _Reading:
    try:
        return _Reading(how, read(*arguments), True)
    except Unreadable as error:
        return _Reading(how, Rejection(error.reason, f"the record cannot be read {how}: {error}"), False)


def _choose(readings: list[_Reading], value: bytes) -> Content:
    fitting = [reading for reading in readings if reading.fits]
    if not fitting:
        rejection = cast(Rejection, readings[0].outcome)
        return Rejection(rejection.reason, rejection.message + _hint(value))
    rivals = {meaning: reading for reading in fitting if (meaning := _meaning(reading.outcome))}
    if len(rivals) > 1:
        first, second, *_ = rivals.values()
        cause = f"the record says one thing {first.how} and another {second.how}; set input_framing, "
        return Rejection(Reason.AMBIGUOUS, cause + "or send it in a framing that names its schema")
    return next(iter(rivals.values()), fitting[0]).outcome


def _meaning(outcome: Content) -> object:
    """Equal for readings that agree. None where the bytes fit by chance, and do not even give an id."""
    if isinstance(outcome, Point):
        return outcome.id, outcome.coordinates.tobytes(), outcome.stream, outcome.weight
    if isinstance(outcome, Release) and outcome.otherwise:
        outcome = outcome.otherwise
    if not isinstance(outcome, Rejection):
        return outcome
    return (
        (outcome.reason, outcome.point_id) if outcome.point_id or outcome.reason == Reason.DELETED else None
    )


def _hint(value: bytes) -> str:
    start = value[:64].removeprefix(b"\xef\xbb\xbf").lstrip()
    return (
        "; it looks like JSON, for which the service needs --input-framing json"
        if start[:1] in (b"{", b"[")
        else ""
    )
