"""Names the framings of other registries, which are not read, in the rejections that they cause."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from coca_stream.wire.batch import Rejection
from coca_stream.wire.reasons import Reason

_UNREAD = (Reason.MALFORMED, Reason.UNKNOWN_SCHEMA, Reason.BAD_SCHEMA, Reason.TOO_LARGE)
_APICURIO_HEADERS = ("apicurio.value.globalId", "apicurio.value.contentId")
_APICURIO = (
    "Have its serializer write Confluent's framing, with apicurio.registry.headers.enabled=false, "
    "apicurio.registry.use-id=contentId and, before Apicurio 3, apicurio.registry.as-confluent=true"
)
_GLUE = (
    "No setting of Glue's serializer avoids it: set the writer's value.serializer, or Kafka Connect's "
    "value.converter, to Confluent's for Avro, or to a plain one for JSON with --input-framing json"
)


def with_vendor(
    rejection: Rejection, value: bytes | None, headers: Sequence[tuple[str, Any]] | None
) -> Rejection:
    """Only a record that could not be read is looked at, so no point is ever taken for one of these."""
    if rejection.reason not in _UNREAD or not value:
        return rejection
    if header := next((name for name, _ in headers or () if name in _APICURIO_HEADERS), None):
        framing, remedy = f"is in Apicurio's framing, with the header {header}", _APICURIO
    elif value.startswith(bytes(5)) and any(value[5:9]):  # no registry gives out the id 0
        framing, remedy = "seems to be in Apicurio's framing, with an id of 8 bytes", _APICURIO
    elif value.startswith((b"\3\0", b"\3\5")) and len(value) >= 18:  # a version, a codec and a UUID
        framing, remedy = "seems to be in AWS Glue's framing", _GLUE
    else:
        return rejection
    return replace(
        rejection, message=f"the record {framing}, which is not read. {remedy}. As it is, {rejection.message}"
    )
