"""`coca-stream subscribe`."""

import base64
import json
from typing import Any

import click

from coca_stream.cli.console import data_output, require_reader, say
from coca_stream.cli.interrupts import interruptible
from coca_stream.cli.options import with_settings
from coca_stream.settings import ConnectionSettings, FormatSettings, Sources

_UNUSED = {
    "points_topic",
    "state_topic",
    *(FormatSettings.model_fields.keys() - {"input_framing", "output_framing"}),
}


@click.command()
@click.argument("events", type=click.Choice(["assignments", "centers", "rejected", "changes"]))
@click.option("--from-beginning", is_flag=True, help="Start at the oldest event, not at the next to come.")
@click.option(
    "--until-idle",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Exit once it has caught up and nothing came for this long.",
)
@click.option(
    "--group", metavar="NAME", help="A consumer group, in which to resume after the last event printed."
)
@click.option("--skip-unreadable", is_flag=True, help="Warn of a record that is no event, and go on.")
@with_settings(ConnectionSettings, FormatSettings, without=_UNUSED)
@interruptible()  # so that a group is left at once
def command(events: Any, skip_unreadable: bool, settings: Sources, **options: Any) -> None:
    """Print committed events as JSON Lines.

    It runs until Ctrl-C, or with --until-idle until it has caught up.
    """
    from coca_stream.client.subscriber import Subscriber, UnreadableEvent

    with data_output() as output, Subscriber(events, notify=say, **options, **settings.values) as subscriber:
        if not (options["from_beginning"] or options["group"]):
            say(f"Showing new events of {subscriber.topic}. For the earlier ones, give --from-beginning.")
        while not subscriber.finished:
            try:
                output.write("".join(map(as_json_line, subscriber.poll(0.5))))
            except UnreadableEvent as error:
                if not skip_unreadable:
                    raise UnreadableEvent(
                        f"{error}\nTo pass over such records, give --skip-unreadable."
                    ) from None
                say(f"warning: {error}")
            output.flush()
            require_reader(output)


def _base64(value: bytes) -> str:
    return base64.b64encode(value).decode()


_readable = json.JSONEncoder(ensure_ascii=False, check_circular=False, default=_base64).encode
_escaped = json.JSONEncoder(ensure_ascii=True, default=_base64).encode


def as_json_line(event: Any) -> str:
    """Bytes are in Base64. A line with a character that could act on a terminal is written in ASCII."""
    record = {name: getattr(event, name) for name in event.__slots__}
    line = _readable(record)
    return (line if line.isprintable() else _escaped(record)) + "\n"
