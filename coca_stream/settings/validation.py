"""Turns what pydantic finds into messages that name the setting and quote no secret."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from coca_stream.clustering.wording import describe, unknown
from coca_stream.errors import SettingsError

__all__ = ["Group", "flag_of", "unknown", "validate", "variable_of"]

Group = TypeVar("Group", bound=BaseModel)


def flag_of(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def variable_of(setting: str) -> str:
    return "COCA_" + setting.upper()


def validate(group: type[Group], values: Mapping[str, Any], within: str = "") -> Group:
    """Build `group`, or raise a `SettingsError` with one line for each bad setting."""
    try:
        return group.model_validate(values)
    except ValidationError as error:
        lines = [within + describe(group, detail) + _ways_to_give(detail) for detail in error.errors()]
        raise SettingsError("\n".join(lines)) from None


def _ways_to_give(detail: ErrorDetails) -> str:
    if detail["type"] != "missing" or len(detail["loc"]) != 1:
        return ""
    name = str(detail["loc"][0])
    return f"; give {flag_of(name)}, {variable_of(name)} or a key in the --config file"
