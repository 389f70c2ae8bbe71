"""Words what pydantic finds wrong with a setting, so that it names the setting and quotes no secret."""

import difflib
from collections.abc import Iterable

from pydantic import BaseModel
from pydantic_core import ErrorDetails


def unknown(key: str, known: Iterable[str], *, keyword: bool = False) -> str:
    """A Python `keyword`'s errors stand on one line between semicolons, so its hint is in brackets."""
    close = difflib.get_close_matches(key, known, n=1)
    fault, hint = (
        ("no such setting", " (did you mean {}?)") if keyword else ("is no setting", "; did you mean {}?")
    )
    return fault + "".join(map(hint.format, close))


def describe(group: type[BaseModel], detail: ErrorDetails, *, keyword: bool = False) -> str:
    message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if not (place := detail["loc"]):
        return message  # a check across settings, which names them itself
    name = ".".join(map(str, place))
    if detail["type"] == "extra_forbidden":
        return f"{name}: {unknown(name, group.model_fields, keyword=keyword)}"
    if detail["type"] == "missing":
        return f"{name}: is required"
    field = group.model_fields.get(str(place[0]))
    if field is None or "SecretStr" in str(field.annotation):
        return f"{name}: {message}"
    return f"{name}: {message} (got {repr(detail['input'])[:80]})"
