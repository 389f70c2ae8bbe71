"""A table's columns, and their values as plain Python, as JSON and as text."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = Sequence[Any] | NDArray[Any]
"""An array of numbers or flags, in which NaN is a missing value; or any values, with None for that."""

Columns = Mapping[str, Column]


def values_of(column: Column) -> Sequence[Any]:
    if not isinstance(column, np.ndarray):
        return column
    if column.dtype.kind == "f" and (missing := np.isnan(column)).any():
        column = np.where(missing, np.array(None), column)
    values: list[Any] = column.tolist()
    return values


def as_json(value: object) -> bytes:
    """Times become ISO 8601, bytes Base64, and a number that is not finite null."""
    from msgspec import json as fast
    from msgspec import to_builtins

    try:
        return fast.encode(value, enc_hook=str)
    except UnicodeEncodeError:  # half of a surrogate pair, which JSON can hold only as an escape
        plain = json.dumps(to_builtins(value, enc_hook=str, builtin_types=()))
        return json.dumps(json.loads(plain, parse_constant=lambda _: None), separators=(",", ":")).encode()


def as_text(value: object) -> str:
    """Whatever is no text is written as in JSON, but with no quotes around it."""
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if value is None or type(value) in (int, float):
        return "" if value is None else repr(value)
    text = as_json(value).decode()
    return json.loads(text) if text.startswith('"') else text


def as_texts(column: Sequence[Any]) -> Sequence[str]:
    if _is_text(column):
        return column
    filled = ["" if value is None else value for value in column]
    return filled if _is_text(filled) else list(map(as_text, filled))


def _is_text(column: Sequence[Any]) -> bool:
    try:
        "".join(column).encode()
    except (TypeError, UnicodeEncodeError):
        return False
    return True


def distinct_names(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """Names for an input's columns beside those `taken`. Databases tell no capitals from small letters."""
    names = as_texts(names)
    ours = {name.casefold() for name in taken}
    used, theirs = set(ours), {name.casefold() for name in names}
    found = []
    for number, given in enumerate(names, 1):
        name = first = f"input_{given}" if given.casefold() in ours else given or f"column_{number}"
        copy = 1
        while name.casefold() in used or (name != given and name.casefold() in theirs):
            copy += 1
            name = f"{first}_{copy}"
        used.add(name.casefold())
        found.append(name)
    return found
