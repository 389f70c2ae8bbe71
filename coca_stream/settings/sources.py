"""Gathers settings. A flag beats an environment variable, which beats the TOML file."""

import json
import os
import re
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
from coca_stream.settings.sites import file_of, look_in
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
# As NAME=value, what Kubernetes sets in a pod for each Service, which may be named coca-kafka or coca-http.
_SERVICE_LINK = re.compile(
    r"\w+_(SERVICE_(HOST|PORT(_\w+)?)=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?=)"
)


def is_list(field: FieldInfo) -> bool:
    return any(get_origin(kind) is tuple for kind in (field.annotation, *get_args(field.annotation)))


def choices_of(field: FieldInfo) -> tuple[str, ...]:
    return get_args(field.annotation) if get_origin(field.annotation) is Literal else ()


@dataclass(frozen=True, repr=False)
class Sources:
    """What the user gave, by the setting's name, not yet validated."""

    values: Mapping[str, Any]
    from_variables: frozenset[str] = frozenset()  # the settings among them that a variable gave
    files: tuple[Path, ...] = ()  # that they were read from
    notes: tuple[str, ...] = ()  # on how the files of sites were read

    @classmethod
    def gather(
        cls,
        config: Path | None = None,
        flags: Mapping[str, Any] | None = None,
        environment: Mapping[str, str] = os.environ,
    ) -> Self:
        from_file = _from_file(config) if config else {}
        from_environment = _from_environment(environment)
        values: dict[str, Any] = {}
        for layer in (from_file, from_environment, flags or {}):
            for name, given in layer.items():
                value = _parse(name, given, variable_of(name) if layer is from_environment else name)
                if name in PROPERTY_TABLES and isinstance(value, dict):
                    value = values.get(name, {}) | dict(dotted(value))
                values[name] = value
        from_variables = frozenset(from_environment.keys() - {*(flags or ()), *PROPERTY_TABLES})
        return cls(values, from_variables, (config,) if config else ())

    def build(self, group: type[Group], **overrides: Any) -> Group:
        """One group of settings. Raises `SettingsError`."""
        own = {name: value for name, value in self.values.items() if name in group.model_fields}
        try:
            return validate(group, own | overrides)
        except SettingsError as error:
            raise SettingsError("\n".join(map(self._with_origin, str(error).split("\n")))) from None

    def _with_origin(self, fault: str) -> str:
        name, *words = re.findall(r"[\w.]*\w", fault) or [""]
        name = name.partition(".")[0]
        variables = [variable_of(name)] if name in self.from_variables else []
        if name in PROPERTY_TABLES and isinstance(table := self.values.get(name), dict):
            variables = variables_behind(name, {key: table[key] for key in words if key in table})
        return fault + "".join(f" (from {variable})" for variable in variables)


def variables_behind(table: str, properties: Mapping[str, object]) -> list[str]:
    """The variables of this process that give a table these properties."""
    return [
        variable
        for variable, key in _property_variables(table, os.environ).items()
        if properties.get(key) == os.environ[variable]
    ]


def _from_file(path: Path) -> dict[str, Any]:
    table = read_toml(path)
    if strangers := [f"{key}: {unknown(key, FIELDS)} (in {path})" for key in table if key not in FIELDS]:
        raise SettingsError("\n".join(strangers))
    if schemas := table.get("writer_schema"):
        listed = schemas if isinstance(schemas, list) else [schemas]
        table["writer_schema"] = [path.parent / str(schema) for schema in listed]
    look_in(path.parent, table)
    return table


def _from_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    environment = {
        name: text for name, text in environment.items() if not _SERVICE_LINK.match(f"{name}={text}")
    }
    values: dict[str, Any] = {name: text for name in FIELDS if (text := environment.get(variable_of(name)))}
    for table in PROPERTY_TABLES:
        if variables := _property_variables(table, environment):
            properties = {key: environment[variable] for variable, key in variables.items()}
            values[table] = _parse(table, values.get(table, {}), variable_of(table)) | properties
    return values


def _property_variables(table: str, environment: Mapping[str, str]) -> dict[str, str]:
    """Each variable that sets a property of the table, and that property."""
    prefix, settings = variable_of(table) + "_", set(map(variable_of, FIELDS))
    return {
        variable: variable.removeprefix(prefix).strip("_").lower().replace("_", ".")
        for variable in environment
        if variable.startswith(prefix) and variable not in settings
    }


def _parse(name: str, value: Any, source: str) -> Any:
    """Read the text form of a list (JSON, or items between commas) or of a table (JSON).

    `centers` may also name a file.
    """
    origin = "" if source == name else f" (from {source})"
    field = FIELDS[name]
    table = get_origin(field.annotation) is dict
    if isinstance(value, str):
        if choices_of(field):
            return value.strip().lower()
        if name == "centers" and file_of(value):
            return value
        if table or name == "centers" or (is_list(field) and value.lstrip().startswith("[")):
            try:
                value = json.loads(value)
            except (ValueError, RecursionError) as error:
                raise SettingsError(f"{name}: is not valid JSON: {error}{origin}") from None
        elif is_list(field):
            return [item.strip() for item in value.split(",")]
    if table and not isinstance(value, dict):
        raise SettingsError(f"{name}: should be a table{origin}")
    return value
