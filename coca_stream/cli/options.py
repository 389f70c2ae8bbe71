"""Makes a command's flags from groups of settings."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from coca_stream.cli.console import say
from coca_stream.errors import SettingsError
from coca_stream.settings.sites import tables_with_files
from coca_stream.settings.sources import PROPERTY_TABLES, Sources, choices_of, is_list
from coca_stream.settings.validation import flag_of

if TYPE_CHECKING:
    from coca_stream.files.table import ReadOptions

Command = Callable[..., Any]

_HELPS = {"centers": "Existing centers: a file of their names, coordinates and capacities, or a JSON list."}


def with_settings(
    *groups: type[BaseModel],
    without: Collection[str] = (),
    helps: Mapping[str, str] = _HELPS,
    read_sites: bool = True,
) -> Callable[[Command], Command]:
    """Give a command `--config` and a flag for each setting of `groups`, but for those in `without`.

    The command receives them all as `settings: Sources`, and builds the groups that it needs. `helps`
    has the whole help of the flags that mean more, or something else, than their settings' descriptions say.
    Without `read_sites`, the command calls `with_site_files` itself.
    """
    fields = {n: f for group in groups for n, f in group.model_fields.items() if n not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(config: Path | None, **arguments: Any) -> Any:
            given = {name: arguments.pop(name) for name in fields}
            flags = {name: _value(name, value) for name, value in given.items() if value not in (None, ())}
            settings = Sources.gather(config, flags)
            if read_sites and "centers" in fields:
                settings = with_site_files(settings, arguments.get("reading"))
            return command(settings=settings, **arguments)

        decorated: Command = gather
        for name, field in reversed(fields.items()):
            decorated = _option(name, field, helps.get(name))(decorated)
        return click.option(
            "--config",
            envvar="COCA_CONFIG",
            type=click.Path(path_type=Path),
            metavar="FILE",
            help="A TOML file of settings. COCA_* variables beat it, and flags beat both.",
        )(decorated)

    return decorate


def with_site_files(settings: Sources, reading: "ReadOptions | None") -> Sources:
    """Reads the files that `centers` name. A command that reads no points keeps the notes, for its log."""
    if not (named := tables_with_files(settings.values)):
        return settings
    from coca_stream.files.sites import with_sites
    from coca_stream.files.table import ReadOptions

    notes: list[str] = []
    values = with_sites(settings.values, reading or ReadOptions(), say if reading else notes.append)
    files = (*settings.files, *(Path(each["file"]) for each in named.values()))
    return replace(settings, values=values, files=files, notes=tuple(notes))


def _option(name: str, field: FieldInfo, own_help: str | None) -> Callable[[Command], Command]:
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
    return click.option(
        *flags, name, multiple=repeatable, metavar=_metavar(name, field), help=own_help or help_text
    )


def _metavar(name: str, field: FieldInfo) -> str:
    if name in PROPERTY_TABLES:
        return "KEY=VALUE"
    if choices := choices_of(field):
        return "|".join(choices)
    if special := {
        "centers": "FILE|JSON",
        "streams": "JSON",
        "writer_schema": "FILE",
        "hold_for": "TIME",
    }.get(name):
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
