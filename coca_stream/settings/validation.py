"""Turns what pydantic finds into messages that name the setting and quote no secret."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from coca_stream.errors import SettingsError

Group = TypeVar("Group", bound=BaseModel)


def flag_of(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def variable_of(setting: str) -> str:
    return "COCA_" + setting.upper()


def unknown(key: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(key, known, n=1)
    return "is no setting" + (f"; did you mean {close[0]}?" if close else "")


def validate(group: type[Group], values: Mapping[str, Any], within: str = "") -> Group:
    """Build `group`, or raise a `SettingsError` with one line for each bad setting."""
    try:
        return group.model_validate(values)
    except ValidationError as error:
        lines = [within + _describe(group, detail) for detail in error.errors()]
        raise SettingsError("\n".join(lines)) from None


def _describe(group: type[BaseModel], detail: ErrorDetails) -> str:
    message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if not (place := detail["loc"]):
        return message  # a check across settings, which names them itself
    name = ".".join(map(str, place))
    if detail["type"] == "extra_forbidden":
        return f"{name}: {unknown(name, group.model_fields)}"
    if detail["type"] == "missing":
        ways = f"; give {flag_of(name)}, {variable_of(name)} or a key in the --config file"
        return f"{name}: is required{ways if len(place) == 1 else ''}"
    if "SecretStr" in str(group.model_fields[str(place[0])].annotation):
        return f"{name}: {message}"
    return f"{name}: {message} (got {repr(detail['input'])[:80]})"
