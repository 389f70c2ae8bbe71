"""Turns the values that other writers use into a point's text and numbers."""

import binascii
import math
import re
import uuid
from typing import Any

from coca_stream.wire.avro_types import Type
from coca_stream.wire.reasons import quoted

_MAX_DECIMAL_BYTES = 128
_MAX_SCALE = 1000
_MAX_NUMERAL = 400
_NUMERAL = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)\.?([0-9]*)(?:[eE]([+-]?[0-9]{1,3}))?")
_AS_BYTES = ("bytes", "fixed")
_BASE64 = re.compile(r"(?:[0-9a-zA-Z+/]{4})*(?:[0-9a-zA-Z+/]{4}|[0-9a-zA-Z+/]{3}=|[0-9a-zA-Z+/]{2}==)")
_DECIMAL_HINT = "; if it is a decimal in Base64, set decimal.format=NUMERIC on Kafka Connect's converter"

CONTROL = re.compile(rb"[\0-\x1f\x7f]")
ANY = Type("any")  # of a JSON value that is no object; its `children` are the types of an array's items
Exact = tuple[int, int]  # digits and scale: the number is digits / 10 ** scale


class BadValue(ValueError):
    """Its message ends a sentence that begins with the field's name."""


def can_be_text(type_: Type) -> bool:
    def fits(choice: Type) -> bool:
        plain = choice.kind in ("string", "enum", "int", "long", ANY.kind, *_AS_BYTES)
        return plain or _is_variable_decimal(choice)

    kinds = {choice.kind for choice in type_.choices}
    return _told_apart(type_) and all(map(fits, type_.choices)) and ("enum" not in kinds or len(kinds) == 1)


def can_be_number(type_: Type) -> bool:
    def fits(choice: Type) -> bool:
        plain = choice.kind in ("double", "float", "int", "long", "string")
        return plain or choice.scale is not None or _is_variable_decimal(choice)

    return _told_apart(type_) and all(map(fits, type_.choices))


def _told_apart(type_: Type) -> bool:
    """Whether the value that fastavro gives shows which branch of a union it came from."""
    kinds = ["bytes" if choice.kind == "fixed" else choice.kind for choice in type_.choices]
    return 0 < len(kinds) == len(set(kinds))


def _is_variable_decimal(type_: Type) -> bool:
    """Debezium's record for a NUMERIC column that has no fixed scale."""
    kinds = {name: field.kind for name, field in type_.fields.items()}
    return kinds.keys() == {"scale", "value"} and (kinds["scale"], kinds["value"]) in (
        ("int", "bytes"),
        (ANY.kind, "bytes"),
        (ANY.kind, ANY.kind),
    )


def _bytes_branch(type_: Type) -> Type:
    return next((choice for choice in type_.choices if choice.kind in _AS_BYTES), ANY)


def from_base64(text: str) -> bytes:
    try:
        return binascii.a2b_base64(text, strict_mode=True)
    except ValueError:
        raise BadValue(f"is {quoted(text)}, not Base64") from None


def to_text(value: Any, type_: Type) -> str:
    """A number is written in decimal and a UUID in its usual form. Plain bytes are UTF-8, or a UUID."""
    if isinstance(value, str):
        return value
    if type(value) is int:
        symbols = type_.choices[0].symbols
        return symbols[value] if symbols else str(value)
    if isinstance(value, bytes):
        branch = _bytes_branch(type_)
        if (branch.uuid and len(value) == 16) or (branch.scale is None and is_uuid(value)):
            return str(uuid.UUID(bytes=value))
        if branch.scale is None:
            return value.decode(errors="surrogateescape")
    elif not _is_decimal(value):
        raise BadValue(f"is {_described(value)}, neither text nor an integer")
    digits, scale = _exact(value, type_)
    if scale <= 0:
        return str(digits * 10**-scale)
    whole, fraction = divmod(abs(digits), 10**scale)
    return f"{'-' * (digits < 0)}{whole}.{fraction:0{scale}d}"


def to_double(value: Any, type_: Type) -> float:
    """The nearest double."""
    if isinstance(value, float):
        return value
    digits, scale = _exact(value, type_)
    numerator, denominator = _ratio(digits, scale)
    try:
        return numerator / denominator
    except OverflowError:
        return math.inf if digits > 0 else -math.inf


def to_long(value: Any, type_: Type) -> int:
    """A whole number of 64 bits. Nothing is rounded."""
    if type(value) is int and -(2**63) <= value < 2**63:
        return value
    if isinstance(value, float) and not math.isfinite(value):
        raise BadValue(f"is {value}, not a whole number")
    numerator, denominator = (
        value.as_integer_ratio() if isinstance(value, float) else _ratio(*_exact(value, type_))
    )
    whole, rest = divmod(numerator, denominator)
    if rest:
        raise BadValue(f"is {to_double(value, type_)}, not a whole number")
    if not -(2**63) <= whole < 2**63:
        raise BadValue(f"is {to_double(value, type_)}, which is out of range")
    return whole


def _ratio(digits: int, scale: int) -> tuple[int, int]:
    return (digits, 10**scale) if scale >= 0 else (digits * 10**-scale, 1)


def _exact(value: Any, type_: Type) -> Exact:
    if value is None:
        raise BadValue("is null")
    if type(value) is int:
        return value, 0
    if isinstance(value, str):
        if len(value) > _MAX_NUMERAL or not (numeral := _NUMERAL.fullmatch(value)):
            packed = type_ is ANY and len(value) <= _MAX_NUMERAL and _BASE64.fullmatch(value)
            raise BadValue(f"is {quoted(value)}, not a number{_DECIMAL_HINT if packed else ''}")
        sign, whole, fraction, exponent = numeral.groups()
        return int(sign + whole + fraction), len(fraction) - int(exponent or 0)
    if _is_decimal(value):
        data, scale = value["value"], value["scale"]
        data = from_base64(data) if isinstance(data, str) else data
    elif isinstance(value, bytes) and (scale := _bytes_branch(type_).scale) is not None:
        data = value
    else:
        raise BadValue(f"is {_described(value)}, not a number")
    if not 0 < len(data) <= _MAX_DECIMAL_BYTES:
        raise BadValue(f"is a decimal of {len(data):,} bytes, and 1 to {_MAX_DECIMAL_BYTES} are allowed")
    if abs(scale) > _MAX_SCALE:
        raise BadValue(f"is a decimal whose scale is beyond {_MAX_SCALE:,}")
    return int.from_bytes(data, "big", signed=True), scale


def _is_decimal(value: Any) -> bool:
    return (
        type(value) is dict and type(value.get("scale")) is int and type(value.get("value")) in (bytes, str)
    )


def is_uuid(data: bytes) -> bool:
    """Sixteen bytes that are no text, padded or not. The few UUIDs that are UTF-8 have control characters."""
    if len(data) != 16:
        return False
    text = data.rstrip(b"\0")
    return not text or not is_utf8(text) or CONTROL.search(text.translate(None, b"\t\n\r")) is not None


def is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data


def _described(value: Any) -> str:
    words: dict[type, str] = {dict: "an object", list: "an array", bytes: "bytes"}
    return words.get(type(value)) or str(value).lower()
