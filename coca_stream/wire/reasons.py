"""Why a record cannot be read as a point, and why reading may have to wait."""

from enum import StrEnum

from coca_stream.errors import CocaError, InputError


class Reason(StrEnum):
    """The stable codes of the rejections that the wire decides."""

    TOMBSTONE = "tombstone"
    DELETED = "deleted"
    MALFORMED = "malformed"
    AMBIGUOUS = "ambiguous"
    UNKNOWN_SCHEMA = "unknown_schema"
    BAD_SCHEMA = "bad_schema"
    TOO_LARGE = "too_large"
    BAD_ID = "bad_id"
    BAD_STREAM = "bad_stream"
    BAD_COORDINATES = "bad_coordinates"
    BAD_WEIGHT = "bad_weight"
    BAD_COMMAND = "bad_command"


class Unreadable(InputError):
    """The record or its schema is at fault: trying again gives the same answer."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class NotFound(Unreadable):
    """The registry lacks a schema. That is the record's fault only once it has lasted `wait` seconds."""

    def __init__(self, reason: Reason, message: str, wait: float) -> None:
        super().__init__(reason, message)
        self.wait = wait


class SchemaUnavailable(CocaError):
    """The registry is down or refuses us. No record is at fault: try again."""


class DecodingPaused(SchemaUnavailable):
    """The time for one call is up. Its work is kept: call again, at once, with the same records."""


class DenialInDoubt(SchemaUnavailable):
    """The registry has denied a schema, but not yet for long enough. Other records can be read meanwhile."""


def quoted(value: object, limit: int = 80) -> str:
    """Text from a record or a schema, made short and printable for a message."""
    text = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= limit else text[:limit] + "…"
