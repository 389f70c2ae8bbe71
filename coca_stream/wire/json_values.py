"""One JSON text as a datum and a type, so that it is mapped as Avro is. It is read strictly, and bounded."""

import json
import math
import re
from collections import Counter
from itertools import accumulate
from typing import Any

from coca_stream.wire.avro_types import MAX_DEPTH, Type
from coca_stream.wire.datum import MAX_VALUES, malformed
from coca_stream.wire.reasons import Reason, Unreadable, quoted
from coca_stream.wire.values import ANY, BadValue, from_base64

MAX_JSON_BYTES = 1 << 20
OWN_NAMESPACE = "coca_stream."
_MAX_DIGITS = 600  # Python takes quadratic time for more, and may be set to refuse them
_NO_PUNCTUATION = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^",\[\]{}]++', re.DOTALL)
_BYTES = Type("bytes")


def read_json(data: bytes) -> tuple[Type, Any]:
    """Raises `Unreadable`. Of Kafka Connect's envelope, it gives the payload."""
    datum = parse(data)
    if is_connect_envelope(datum):
        datum = _with_bytes(datum["payload"], datum["schema"])
    return type_of(datum), datum


def parse(data: bytes) -> Any:
    """NaN and Infinity are read, as Python writes them, so that a rejection can name their point."""
    if len(data) > MAX_JSON_BYTES:
        raise Unreadable(Reason.TOO_LARGE, f"it has {len(data):,} bytes, and the limit is {MAX_JSON_BYTES:,}")
    try:
        text = data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise malformed(f"it is not UTF-8 at byte {error.start}") from None
    if text.count("[") + text.count("{") > MAX_DEPTH or len(text) > MAX_VALUES:
        _check_bounds(_NO_PUNCTUATION.sub("", text))
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        if cause == "Extra data":
            cause = "a record holds one object, and more follows"
        raise malformed(f"{cause[0].lower()}{cause[1:]} at character {error.pos}") from None


def _check_bounds(punctuation: str) -> None:
    steps = (1 if bracket in "[{" else -1 for bracket in punctuation.replace(",", ""))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)):
        raise Unreadable(Reason.TOO_LARGE, f"it is nested more than {MAX_DEPTH} deep")
    if sum(map(punctuation.count, ",[{")) > MAX_VALUES:  # one of them comes before each value
        raise Unreadable(Reason.TOO_LARGE, f"it holds more than {MAX_VALUES:,} values")


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(datum := dict(members)) < len(members):
        ((name, _),) = Counter(name for name, _ in members).most_common(1)
        raise malformed(f"it has the field {quoted(name)} twice")
    return datum


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _MAX_DIGITS else -math.inf if digits[0] == "-" else math.inf


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_int=_integer)


def type_of(datum: Any) -> Type:
    """An object is a record. What any other value may be is judged when it is used."""
    if type(datum) is dict:
        return Type("record", fields={name: type_of(value) for name, value in datum.items()})
    if type(datum) is list and not {dict, list}.isdisjoint(map(type, datum)):
        return Type(ANY.kind, children=[type_of(item) for item in datum])
    return _BYTES if type(datum) is bytes else ANY


def name_row(root: Type, datum: dict[str, Any]) -> None:
    """Give `root` what a schema would say of it: our own record's name, or the row of Debezium's envelope."""
    if type(name := datum.get("type")) is str and name.startswith(OWN_NAMESPACE):
        if name.removeprefix(OWN_NAMESPACE) not in ("Point", "Release", "CenterCommand"):
            raise malformed(f"its type {quoted(name)} is none of coca_stream.Point, .Release, .CenterCommand")
        root.name = name
        return
    if rows := envelope_rows(root):
        before, after = (datum[row] for row in rows)
        if dict in (type(before), type(after)) or before is after is None:
            row = root.fields[rows[type(after) is dict]]
            root.fields |= dict.fromkeys(rows, Type("record") if row is ANY else row)


def envelope_rows(root: Type) -> tuple[str, str] | None:
    """The names of the old row and the new one, if `root` has the fields of Debezium's envelope."""
    before, after, op = map(root.field_named, ("before", "after", "op"))
    return (before, after) if before and after and op else None


def is_connect_envelope(datum: Any) -> bool:
    return type(datum) is dict and datum.keys() == {"schema", "payload"}


def _with_bytes(datum: Any, schema: Any) -> Any:
    """Only Connect's schema tells Base64 from text, and gives a decimal's scale."""
    if type(schema) is not dict:
        return datum
    if type(datum) is list:
        return [_with_bytes(item, schema.get("items")) for item in datum]
    if type(datum) is dict:
        if type(fields := schema.get("fields")) is list:  # once, however many items have this schema
            fields = schema["fields"] = {
                str(each.get("field")): each for each in fields if type(each) is dict
            }
        if type(fields) is dict:
            return {name: _with_bytes(value, fields.get(name)) for name, value in datum.items()}
    if type(datum) is not str or schema.get("type") != "bytes":
        return datum
    try:
        data = from_base64(datum)
    except BadValue:  # it matters only in a field that is used
        return datum
    match schema:
        case {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": str(scale)}}:
            return {"scale": int(scale) if re.fullmatch("-?[0-9]{1,9}", scale) else None, "value": data}
    return data
