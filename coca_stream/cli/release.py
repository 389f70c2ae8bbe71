"""`coca-stream release`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TYPE_CHECKING

import click

from coca_stream.cli.console import counted, say
from coca_stream.cli.file_options import with_file_of_ids
from coca_stream.cli.interrupts import interruptible
from coca_stream.cli.options import with_settings
from coca_stream.errors import CocaError
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ConnectionSettings, FormatSettings, Sources
from coca_stream.settings.model import DEFAULT_STREAM

if TYPE_CHECKING:
    from coca_stream.client.producer import PointProducer
    from coca_stream.files.points import Named

_UNUSED = {
    *(f"{role}_topic" for role in ("assignments", "centers", "state")),
    *(FormatSettings.model_fields.keys() - {"input_framing", "output_framing"}),
}


@click.command(short_help="Release points, so that their centers get the capacity back.")
@click.argument("ids", nargs=-1, metavar="[ID]...")
@with_file_of_ids
@with_settings(ConnectionSettings, FormatSettings, without=_UNUSED)
def command(ids: tuple[str, ...], file: str | None, reading: ReadOptions, settings: Sources) -> None:
    """Release the points with these ids, or those in --file, so that their centers get the capacity back.

    It ends once Kafka has the releases. `coca-stream subscribe changes` shows those that took effect. One for
    a point that is not held is rejected, which does no harm. A file is checked to its end before any is sent.
    """
    if bool(ids) == (file is not None):
        raise click.UsageError("give either ids or --file")
    if ids and reading != ReadOptions(stream=reading.stream):
        raise click.UsageError("the flags that describe a file need --file")

    from coca_stream.client.producer import PointProducer
    from coca_stream.files.ids import read_ids
    from coca_stream.files.points import Named

    producer = None
    try:
        with interruptible():
            batches: Iterable[Named]
            if file is None:
                batches = [Named(list(ids), [reading.stream or DEFAULT_STREAM] * len(ids), None, ())]
            else:
                rest = read_ids(file, reading, say)
                batches = chain(list(islice(rest, 1)), rest)  # its commonest faults show before any wait
            _look_at_deployment(settings)
            producer = PointProducer(notify=lambda text: say(f"warning: {text}"), **settings.values)
            with producer:
                for each in batches if file is None else _checked(file, reading, settings, batches):
                    producer.release_many(each.ids, stream=each.streams, timestamps=each.times)
    except CocaError as error:
        error.args = (f"{error}\n{_what_was_sent(producer)}",)
        raise
    except KeyboardInterrupt:
        say(f"Interrupted. {_what_was_sent(producer)}")
        raise
    say(f"Sent {counted(producer.delivered, 'release')} to {producer.topic}.")


def _look_at_deployment(settings: Sources) -> None:
    from coca_stream.kafka.connection import AccessError, Connection
    from coca_stream.kafka.topics import describe, why_no_changes

    connection = Connection(settings.build(ConnectionSettings))
    if not describe(connection, [connection.topics.points]):
        raise CocaError(f"there is no topic {connection.topics.points}, so no point to release. Check `name`")
    with suppress(AccessError):  # a sender need not be allowed to see the events
        if cause := why_no_changes(connection):
            say(f"warning: {cause}. Without the first two, it rejects every release.")


def _checked(
    file: str, reading: ReadOptions, settings: Sources, batches: Iterable["Named"]
) -> Iterator["Named"]:
    """The batches; of a file that can be read twice, only once all of it has passed."""
    from coca_stream.cli.replayed_times import ReplayedTimes
    from coca_stream.files.ids import read_ids
    from coca_stream.files.source import is_file

    times, twice = ReplayedTimes(settings, file) if reading.time_column else None, is_file(file)
    for each in batches:
        if times:
            times.check(each.times, each.lines)
        if not twice:
            yield each
    if twice:
        yield from read_ids(file, reading)


def _what_was_sent(producer: "PointProducer | None") -> str:
    if producer is None or not producer.queued:
        return "Nothing was sent."
    return (
        f"Of the first {counted(producer.queued, 'release')}, Kafka confirmed {producer.delivered:,}. "
        "No later one was sent. A release that is sent again is rejected, unless its id has come back."
    )
