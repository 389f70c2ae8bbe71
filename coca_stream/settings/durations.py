"""A length of time as a setting: `90s`, `30m`, `1h30m`."""

import re
from datetime import timedelta
from fractions import Fraction
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

MILLISECOND = timedelta(milliseconds=1)
LONGEST_MS = 36_500 * 86_400_000

_UNITS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_PART = r"([0-9]{1,15}(?:\.[0-9]{1,15})?) ?(ms|[dhms]) ?"


def parse_duration(given: object) -> timedelta | None:
    """Raises `ValueError`. A bare number is refused: Kafka's users would mean ms, and others seconds."""
    text = given.strip().lower() if isinstance(given, str) else ""
    if given is None or text == "none":
        return None
    if isinstance(given, timedelta):
        length = Fraction(given // timedelta(microseconds=1), 1000)
    elif re.fullmatch(f"(?:{_PART})+", text):
        length = sum((Fraction(count) * _UNITS[unit] for count, unit in re.findall(_PART, text)), Fraction())
    else:
        raise ValueError("should be a time with its unit (ms, s, m, h or d), such as 90s, 30m or 24h")
    if length.denominator != 1 or not 1 <= length <= LONGEST_MS:
        raise ValueError("should be a whole number of milliseconds, from 1ms to 36500d")
    return int(length) * MILLISECOND


def duration_text(length: timedelta | None) -> str | None:
    """In the largest unit that divides it."""
    if length is None:
        return None
    count = length // MILLISECOND
    return next(f"{count // size}{unit}" for unit, size in _UNITS.items() if count % size == 0)


Duration = Annotated[
    timedelta | None, BeforeValidator(parse_duration), PlainSerializer(duration_text, when_used="json")
]
