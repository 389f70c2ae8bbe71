"""`coca-stream produce`."""

import secrets
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

import click

from coca_stream.cli.console import counted, progress, say
from coca_stream.cli.file_options import for_service, is_typed, with_file
from coca_stream.cli.interrupts import interruptible
from coca_stream.cli.options import with_settings
from coca_stream.errors import CocaError
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ConnectionSettings, FormatSettings, ModelSettings, Sources, TopicSettings
from coca_stream.settings.model import DEFAULT_REMEMBERED_IDS

if TYPE_CHECKING:
    from coca_stream.cli.replayed_times import ReplayedTimes
    from coca_stream.client.producer import PointProducer
    from coca_stream.files.points import Points
    from coca_stream.files.reader import PointReader

_UNUSED = {
    *(f"{role}_topic" for role in ("assignments", "centers", "rejected", "changes", "state")),
    *(FormatSettings.model_fields.keys() - {"input_framing", "output_framing"}),
    *(ModelSettings.model_fields.keys() - {"metric"}),
    "retention_ms",
}
_HELPS = {"metric": "The service's metric. Under haversine, X and Y or WKT are sent with the latitude first."}


@click.command()
@with_file
@with_settings(
    ConnectionSettings, TopicSettings, FormatSettings, ModelSettings, without=_UNUSED, helps=_HELPS
)
def command(file: str, reading: ReadOptions, settings: Sources) -> None:
    """Send the points in FILE to the input topic.

    FILE is CSV, Excel, Parquet, JSON, GeoJSON or Avro, or - for standard input. A file is checked to its end
    before any of it is sent. Sent twice, it gives repeats, which take no capacity. With --time-column, each
    record has its row's time, so that a service with --hold-for replays the file as it happened.
    """
    from coca_stream.cli.replayed_times import ReplayedTimes
    from coca_stream.client.producer import PointProducer
    from coca_stream.files.reader import PointReader
    from coca_stream.files.source import digest, is_file

    reading = for_service(reading, settings)
    producer = None
    try:
        with interruptible():
            reader = PointReader(file, reading, id_prefix=f"{secrets.token_hex(8)}-", notify=say)
            batches = iter(reader)
            # A file's commonest faults show before any wait for Kafka.
            batches = chain([next(batches)], batches)
            producer = PointProducer(notify=lambda text: say(f"warning: {text}"), **settings.values)
            if producer.created_topic:
                say(
                    f"Created the topic {producer.topic}. Points wait there until `coca-stream run` reads it."
                )
            if reading.time_column:
                batches = _timely(reader, batches, ReplayedTimes(settings, file))
            if is_file(file):
                # Half a file is never sent: decisions are final, and the fixed file would have other ids.
                _check(reader, batches)
                reader = PointReader(file, reading, id_prefix=f"{digest(file, reader.sheet)}-")
                batches = iter(reader)
            with producer:
                _send(reader, batches, producer, bar=not is_typed(file))
    except CocaError as error:
        error.args = (f"{error}\n{_what_was_sent(producer, is_file(file))}",)
        raise
    except KeyboardInterrupt:
        say(f"Interrupted. {_what_was_sent(producer, is_file(file))}")
        raise
    say(f"Sent {counted(producer.delivered, 'point')} to {producer.topic}.")
    if producer.delivered > DEFAULT_REMEMBERED_IDS:
        say(
            f"warning: the service remembers {DEFAULT_REMEMBERED_IDS:,} ids in each partition, unless "
            "remembered_ids is raised. If these points are sent again, they may take capacity again."
        )


def _timely(reader: "PointReader", batches: Iterable["Points"], times: "ReplayedTimes") -> Iterator["Points"]:
    for points in batches:
        times.check(points.times, points.lines, reader.unit)
        yield points


def _check(reader: "PointReader", batches: Iterable["Points"]) -> None:
    count = 0
    with progress("Checking") as advance:
        for points in batches:
            count += len(points)
            advance(reader.progress, counted(count, "point"))


def _send(reader: "PointReader", batches: Iterable["Points"], producer: "PointProducer", bar: bool) -> None:
    with progress("Sending", bar=bar) as advance:
        for points in filter(len, batches):
            producer.send_many(
                points.ids,
                points.rows(),
                stream=points.streams,
                weights=points.weights,
                timestamps=points.times,
            )
            advance(reader.progress, counted(producer.queued, "point"))
        producer.flush()


def _what_was_sent(producer: "PointProducer | None", again_is_safe: bool) -> str:
    if producer is None or not producer.queued:
        return "Nothing was sent."
    if producer.delivered == producer.queued:
        sent = f"Sent the first {counted(producer.delivered, 'point')} to {producer.topic}, and no others."
    else:
        sent = (
            f"Of the first {counted(producer.queued, 'point')}, Kafka confirmed {producer.delivered:,}; the "
            "others may or may not have arrived. No later point was sent."
        )
    return sent + (" Send the same file again: what has arrived counts as repeats." if again_is_safe else "")
