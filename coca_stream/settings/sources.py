"""Gathers settings. A flag beats an environment variable, which beats the TOML file."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from coca_stream.errors import SettingsError
from coca_stream.settings.connection import ConnectionSettings, dotted
from coca_stream.settings.formats import FormatSettings
from coca_stream.settings.model import ModelSettings
from coca_stream.settings.service import LogSettings, ServiceSettings, TopicSettings
from coca_stream.settings.toml import read_toml
from coca_stream.settings.validation import Group, unknown, validate, variable_of

__all__ = ["FIELDS", "GROUPS", "PROPERTY_TABLES", "Sources", "choices_of", "is_list", "validate"]

GROUPS: tuple[type[BaseModel], ...] = (
    ModelSettings,
    ConnectionSettings,
    FormatSettings,
    TopicSettings,
    ServiceSettings,
    LogSettings,
)
FIELDS = {name: field for group in GROUPS for name, field in group.model_fields.items()}
PROPERTY_TABLES = ("kafka", "schema_registry")


def is_list(field: FieldInfo) -> bool:
    return any(get_origin(kind) is tuple for kind in (field.annotation, *get_args(field.annotation)))


def choices_of(field: FieldInfo) -> tuple[str, ...]:
    return get_args(field.annotation) if get_origin(field.annotation) is Literal else ()


@dataclass(frozen=True, repr=False)
class Sources:
    """What the user gave, by the setting's name, not yet validated."""

    values: Mapping[str, Any]

    @classmethod
    def gather(
        cls,
        config: Path | None = None,
        flags: Mapping[str, Any] | None = None,
        environment: Mapping[str, str] = os.environ,
    ) -> Self:
        from_file = _from_file(config) if config else {}
        values: dict[str, Any] = {}
        for layer in (from_file, _from_environment(environment), flags or {}):
            for name, given in layer.items():
                value = _parse(name, given)
                if name in PROPERTY_TABLES and isinstance(value, dict):
                    value = values.get(name, {}) | dict(dotted(value))
                values[name] = value
        return cls(values)

    def build(self, group: type[Group], **overrides: Any) -> Group:
        """One group of settings. Raises `SettingsError`."""
        own = {name: value for name, value in self.values.items() if name in group.model_fields}
        return validate(group, own | overrides)


def _from_file(path: Path) -> dict[str, Any]:
    table = read_toml(path)
    if strangers := [f"{key}: {unknown(key, FIELDS)} (in {path})" for key in table if key not in FIELDS]:
        raise SettingsError("\n".join(strangers))
    if schemas := table.get("writer_schema"):
        listed = schemas if isinstance(schemas, list) else [schemas]
        table["writer_schema"] = [path.parent / str(schema) for schema in listed]
    return table


def _from_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    variables = {variable_of(name): name for name in FIELDS}
    values: dict[str, Any] = {name: environment[v] for v, name in variables.items() if environment.get(v)}
    for table in PROPERTY_TABLES:
        prefix = variable_of(table) + "_"
        properties = {
            variable.removeprefix(prefix).strip("_").lower().replace("_", "."): value
            for variable, value in environment.items()
            if variable.startswith(prefix) and variable not in variables
        }
        if properties:
            values[table] = _parse(table, values.get(table, {})) | properties
    return values


def _parse(name: str, value: Any) -> Any:
    """Read the text form of a list (JSON, or items between commas) or of a table (JSON)."""
    field = FIELDS[name]
    table = get_origin(field.annotation) is dict
    if isinstance(value, str):
        if choices_of(field):
            return value.strip().lower()
        if table or (is_list(field) and value.lstrip().startswith("[")):
            try:
                value = json.loads(value)
            except (ValueError, RecursionError) as error:
                raise SettingsError(f"{name}: is not valid JSON: {error}") from None
        elif is_list(field):
            return [item.strip() for item in value.split(",")]
    if table and not isinstance(value, dict):
        raise SettingsError(f"{name}: should be a table")
    return value
