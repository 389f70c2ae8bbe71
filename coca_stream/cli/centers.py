"""`coca-stream centers`."""

import re
from collections.abc import Callable
from typing import Any

import click

from coca_stream.cli.options import Command, with_settings
from coca_stream.settings import ConnectionSettings, FormatSettings, Sources

_UNUSED = FormatSettings.model_fields.keys() - {"input_framing", "output_framing"}
_SETTINGS = with_settings(ConnectionSettings, FormatSettings, without=_UNUSED)
_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
_CENTER = (
    click.argument("center"),
    click.option(
        "--by",
        type=click.Choice(["name", "id"]),
        help="What CENTER is. Without it, a number is looked up among the centers' names and ids.",
    ),
)


@click.group(short_help="List centers, or add, resize, pause, resume or retire one.")
def command() -> None:
    """List the centers, or change one. A change needs a service that runs with --center-commands.

    Each change waits for its outcome, and prints it. The exit status is 1 if it was rejected, and 4 if no
    outcome came in time.
    """


def _change(*own: Callable[[Command], Command]) -> Callable[[Command], click.Command]:
    shared = (
        click.option("--stream", metavar="NAME", help="The center's stream.  [default: default]"),
        click.option(
            "--wait",
            type=click.FloatRange(0, 86_400),
            default=30,
            metavar="SECONDS",
            help="How long to wait for the outcome.  [default: 30]",
        ),
        _JSON,
        _SETTINGS,
    )

    def decorate(function: Command) -> click.Command:
        for parameter in reversed((*own, *shared)):
            function = parameter(function)
        made: click.Command = command.command()(function)
        return made

    return decorate


def _send(action: str, **arguments: Any) -> None:
    from coca_stream.cli.center_commands import send

    send(action, **arguments)


@command.command("list")
@click.option("--stream", "only", multiple=True, metavar="NAME", help="List only this stream; repeatable.")
@_JSON
@with_settings(ConnectionSettings)
def list_centers(settings: Sources, only: tuple[str, ...], as_json: bool) -> None:
    """Show the centers that are not closed, whether or not the service runs."""
    from coca_stream.cli.center_commands import show

    show(settings, only, as_json)


def _numbers(_: click.Context, __: click.Parameter, text: str) -> list[float]:
    try:
        return [float(each) for each in re.split(r"\s*,\s*", text.strip())]
    except ValueError:
        raise click.BadParameter("should be numbers with commas between them, such as 40.76,-73.96") from None


@_change(
    click.argument("center", metavar="NAME"),
    click.option(
        "--coordinates", required=True, callback=_numbers, metavar="X,Y,…", help="Where it is, for good."
    ),
    click.option("--capacity", type=int, metavar="N", help="Its capacity.  [default: the stream's]"),
)
def add(**arguments: Any) -> None:
    """Open an empty center. A name that is in use is rejected."""
    _send("add", by="name", **arguments)


@_change(*_CENTER, click.option("--capacity", type=int, required=True, metavar="N", help="The new capacity."))
def resize(**arguments: Any) -> None:
    """Give a center another capacity. One below its load evicts nobody."""
    _send("resize", **arguments)


@_change(*_CENTER)
def pause(**arguments: Any) -> None:
    """Have a center take no new points, until it is resumed."""
    _send("pause", **arguments)


@_change(*_CENTER)
def resume(**arguments: Any) -> None:
    """Have a paused center take points again."""
    _send("resume", **arguments)


@_change(*_CENTER)
def retire(**arguments: Any) -> None:
    """Have a center take no point ever again. It closes once it is empty."""
    _send("retire", **arguments)
