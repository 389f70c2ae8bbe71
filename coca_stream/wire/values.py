"""Turns the values that other writers use into a point's text and numbers."""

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

Exact = tuple[int, int]  # digits and scale: the number is digits / 10 ** scale


class BadValue(ValueError):
    """Its message ends a sentence that begins with the field's name."""


def can_be_text(type_: Type) -> bool:
    def fits(choice: Type) -> bool:
        return choice.kind in ("string", "enum", "int", "long", *_AS_BYTES) or _is_variable_decimal(choice)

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
    return {name: field.kind for name, field in type_.fields.items()} == {"scale": "int", "value": "bytes"}


def _bytes_branch(type_: Type) -> Type:
    return next(choice for choice in type_.choices if choice.kind in _AS_BYTES)


def to_text(value: Any, type_: Type) -> str:
    """A number is written in decimal and a UUID in its usual form. Plain bytes must be UTF-8."""
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        symbols = type_.choices[0].symbols
        return symbols[value] if symbols else str(value)
    if isinstance(value, bytes):
        branch = _bytes_branch(type_)
        if branch.uuid:
            return str(uuid.UUID(bytes=value))
        if branch.scale is None:
            return value.decode(errors="surrogateescape")
    digits, scale = _exact(value, type_)
    if scale <= 0:
        return str(digits * 10**-scale)
    whole, fraction = divmod(abs(digits), 10**scale)
    return f"{'-' * (digits < 0)}{whole}.{fraction:0{scale}d}"


def to_double(value: Any, type_: Type) -> float:
    """The nearest double."""
    if isinstance(value, float | int):
        return float(value)
    digits, scale = _exact(value, type_)
    numerator, denominator = _ratio(digits, scale)
    try:
        return numerator / denominator
    except OverflowError:
        return math.inf if digits > 0 else -math.inf


def to_long(value: Any, type_: Type) -> int:
    """A whole number of 64 bits. Nothing is rounded."""
    if isinstance(value, int):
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
    if isinstance(value, str):
        if len(value) > _MAX_NUMERAL or not (numeral := _NUMERAL.fullmatch(value)):
            raise BadValue(f"is {quoted(value)}, not a number")
        sign, whole, fraction, exponent = numeral.groups()
        return int(sign + whole + fraction), len(fraction) - int(exponent or 0)
    if isinstance(value, dict):
        data, scale = value["value"], value["scale"]
    else:
        data, scale = value, _bytes_branch(type_).scale
    if not 0 < len(data) <= _MAX_DECIMAL_BYTES:
        raise BadValue(f"is a decimal of {len(data):,} bytes, and 1 to {_MAX_DECIMAL_BYTES} are allowed")
    if abs(scale) > _MAX_SCALE:
        raise BadValue(f"is a decimal whose scale is beyond {_MAX_SCALE:,}")
    return int.from_bytes(data, "big", signed=True), scale
