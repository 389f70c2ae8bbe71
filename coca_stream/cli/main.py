"""The `coca-stream` command: finds the subcommand, and turns errors into messages and exit statuses."""

import importlib
import sys

import click

from coca_stream.cli.interrupts import Interrupted, interruptible
from coca_stream.cli.terminal import printable_lines
from coca_stream.errors import CocaError

COMMANDS = (
    "demo",
    "run",
    "produce",
    "release",
    "centers",
    "subscribe",
    "serve",
    "status",
    "verify",
    "cluster",
    "plan",
    "sites",
    "broker",
    "reset",
    "compile",
)


class _Commands(click.Group):
    """Imports a subcommand's module only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"coca_stream.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            with interruptible(by_sigterm=False):  # a command with something to tidy up asks for that
                return super().invoke(ctx)
        except CocaError as error:
            click.echo(f"error: {printable_lines(str(error))}", err=True)
            sys.exit(error.exit_status)
        except KeyboardInterrupt as stop:
            sys.exit(stop.exit_status if isinstance(stop, Interrupted) else 130)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="coca-stream")
def main() -> None:
    """Assign each point on a Kafka topic to a center of limited capacity, at once and for good."""
