"""`coca-stream reset`."""

import sys

import click

from coca_stream.cli.options import with_settings
from coca_stream.cli.terminal import printable
from coca_stream.errors import CocaError
from coca_stream.settings import ConnectionSettings, FormatSettings, Sources


@click.command("reset", short_help="Get out of a state that the service refuses.")
@click.argument("what", type=click.Choice(["models", "input", "topics", "clock"]))
@click.option("--partition", type=int, multiple=True, metavar="N", help="Only this partition; repeatable.")
@click.option("--yes", is_flag=True, help="Accept the cost without being asked.")
@with_settings(ConnectionSettings)
def command(settings: Sources, what: str, partition: tuple[int, ...], yes: bool) -> None:
    """Say what a remedy costs, then take it if you agree. Stop all workers first.

    \b
    models  forget the models and remembered ids, and go on after the last published outcome
    input   keep the models, and go on although input was deleted or its topic created again
    topics  accept partitions added to the input, and make the other topics fit
    clock   let points expire again, after a record with a timestamp far ahead
    """
    from coca_stream.admin.reset import Reset
    from coca_stream.kafka.connection import Connection
    from coca_stream.kafka.range_reader import Reader
    from coca_stream.wire.events import EventDecoder

    connection = Connection(settings.build(ConnectionSettings))
    with Reader(connection, patience=30) as reader:
        reset = Reset(connection, reader, EventDecoder(settings.build(FormatSettings)), partition)
        plan = {"models": reset.models, "input": reset.input, "topics": reset.topics, "clock": reset.clock}[
            what
        ]
        if not (steps := list(plan())):
            click.echo(f"Nothing to do: `reset {what}` would change nothing.")
            return
        for step in steps:
            click.echo(printable(step.cost))
        if not (yes or (sys.stdin.isatty() and click.confirm("Go ahead?"))):
            raise CocaError("nothing was changed. To accept that cost, run the command again with --yes")
        reset.take_over()
        for step in list(plan()):
            step.apply()
    click.echo("Done. Start the service again.")
