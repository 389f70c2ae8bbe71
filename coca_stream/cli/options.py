"""Makes a command's flags from groups of settings."""

import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from coca_stream.errors import SettingsError
from coca_stream.settings.sources import PROPERTY_TABLES, Sources, choices_of, is_list
from coca_stream.settings.validation import flag_of

Command = Callable[..., Any]


def with_settings(*groups: type[BaseModel], without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command `--config` and a flag for each setting of `groups`, but for those in `without`.

    The command receives them all as `settings: Sources`, and builds the groups that it needs.
    """
    fields = {n: f for group in groups for n, f in group.model_fields.items() if n not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(config: Path | None, **arguments: Any) -> Any:
            given = {name: arguments.pop(name) for name in fields}
            flags = {name: _value(name, value) for name, value in given.items() if value not in (None, ())}
            return command(settings=Sources.gather(config, flags), **arguments)

        decorated: Command = gather
        for name, field in reversed(fields.items()):
            decorated = _option(name, field)(decorated)
        return click.option(
            "--config",
            envvar="COCA_CONFIG",
            type=click.Path(path_type=Path),
            metavar="FILE",
            help="A TOML file of settings. COCA_* variables beat it, and flags beat both.",
        )(decorated)

    return decorate


def _option(name: str, field: FieldInfo) -> Callable[[Command], Command]:
    flags = [flag_of(name), "-X"] if name == "kafka" else [flag_of(name)]
    help_text = field.description or ""
    if field.annotation is bool:
        both = f"{flags[0]}/--no-{flags[0].removeprefix('--')}"
        return click.option(both, name, default=None, help=help_text)
    if field.is_required():
        help_text += "  [required]"
    elif isinstance(field.default, str | int | float):
        help_text += f"  [default: {field.default}]"
    repeatable = name in PROPERTY_TABLES or name == "writer_schema"
    return click.option(*flags, name, multiple=repeatable, metavar=_metavar(name, field), help=help_text)


def _metavar(name: str, field: FieldInfo) -> str:
    if name in PROPERTY_TABLES:
        return "KEY=VALUE"
    if choices := choices_of(field):
        return "|".join(choices)
    if special := {"centers": "JSON", "streams": "JSON", "writer_schema": "FILE", "hold_for": "TIME"}.get(
        name
    ):
        return special
    if is_list(field):
        return "A,B,…"
    return "N" if any(kind in str(field.annotation) for kind in ("int", "float")) else "TEXT"


def _value(name: str, given: Any) -> Any:
    if name not in PROPERTY_TABLES:
        return given
    if not all("=" in pair for pair in given):
        raise SettingsError(f"{name}: a property is written as KEY=VALUE")
    return dict(pair.split("=", 1) for pair in given)
