"""`coca-stream status`."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

import click

from coca_stream.cli.console import counted, data_output, progress
from coca_stream.cli.options import with_settings
from coca_stream.cli.tables import table
from coca_stream.cli.terminal import printable
from coca_stream.errors import StateError
from coca_stream.settings import ConnectionSettings, FormatSettings, ServiceSettings, Sources

if TYPE_CHECKING:
    from coca_stream.admin.status import PartitionStatus, Status, StreamStatus

_MOST_SHORT = 5


@click.command("status", short_help="Show lag, points, centers and fill.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with every stream.")
@click.option("--stream", "only", multiple=True, metavar="NAME", help="List only this stream; repeatable.")
@click.option(
    "--top",
    type=click.IntRange(min=0),
    default=20,
    metavar="N",
    help="List the N streams with the most points; 0 lists all.  [default: 20]",
)
@with_settings(
    ConnectionSettings, ServiceSettings, without=ServiceSettings.model_fields.keys() - {"stall_after"}
)
def command(settings: Sources, as_json: bool, only: tuple[str, ...], top: int) -> None:
    """Show lag, points, centers and fill for each partition and stream, whether or not the service runs.

    It only reads. The exit status is 3 if the service would refuse the deployment's state, and 4 if a
    partition is stalled. To tell that, it watches whatever waits for up to --stall-after seconds.
    """
    from coca_stream.admin.observer import Observer
    from coca_stream.admin.status import read_status
    from coca_stream.kafka.connection import Connection
    from coca_stream.kafka.range_reader import Reader
    from coca_stream.service.monitoring.stalls import STALLED_EXIT_STATUS
    from coca_stream.wire.events import EventDecoder

    connection = Connection(settings.build(ConnectionSettings))
    events = EventDecoder(settings.build(FormatSettings))
    stall_after = settings.build(ServiceSettings).stall_after
    with (
        Reader(connection, patience=connection.timeout + 20) as reader,
        progress("status", bar=False) as advance,
    ):
        observer = Observer(connection, reader, events)
        status = read_status(observer, stall_after, lambda share: advance(share, "watching for a stall"))
    for partition in status.partitions if only else ():
        partition.streams = [stream for stream in partition.streams if stream.name in only]
    with data_output() as output:
        if as_json:
            print(json.dumps(status, default=_as_object), file=output)
        else:
            output.writelines(line + "\n" for line in as_lines(status, top, only))
    if status.problems:
        sys.exit(StateError.exit_status)
    if status.stalls:
        sys.exit(STALLED_EXIT_STATUS)


def _as_object(record: "Status") -> dict[str, object]:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    load = values.pop("load", None)
    return values | _as_object(load) if load else values


def as_lines(status: "Status", top: int, asked_for: Sequence[str] = ()) -> Iterator[str]:
    yield f"{status.name}: {counted(status.workers, 'worker')} running"
    if status.missing_topics:
        yield f"Missing topics, which `coca-stream run` creates: {', '.join(status.missing_topics)}"
    loads = any(each.load for each in status.partitions)
    yield from table(
        ("state", "partition", "lag", "points", "repeats", "rejected", *_center_header(loads)),
        [
            (
                *(each.state, str(each.partition)),
                *map(_count, (each.lag, each.points, each.repeats, each.rejections)),
                *_center_cells(each, loads),
            )
            for each in status.partitions
        ],
    )
    yield from _streams(status, top, loads)
    yield from _running_out(status)
    known = {stream.name for partition in status.partitions for stream in partition.streams}
    for name in asked_for:
        if name not in known:
            yield from ("", f"There is no stream named {printable(name)}.")
    if not status.workers and not status.problems and any(each.lag for each in status.partitions):
        yield from ("", "Input waits, as no worker is in the group. If one is running, its log says why.")
    for stall in status.stalls:
        yield from ("", f"Partition {stall.partition} is stalled. It waits for {printable(stall.waits_for)}.")
    for problem in status.problems:
        yield from ("", f"The service refuses to run: {printable(problem)}")


def _streams(status: "Status", top: int, loads: bool) -> Iterator[str]:
    streams = [(stream, each.partition) for each in status.partitions for stream in each.streams]
    streams.sort(key=lambda pair: (-pair[0].points, pair[0].name))
    yield from table(
        ("stream", "partition", "points", *_center_header(loads), "mean distance", "algorithm"),
        [
            (
                *(printable(stream.name) or '""', str(partition)),
                _count(stream.points),
                *_center_cells(stream, loads),
                "-" if stream.mean_distance is None else f"{stream.mean_distance:.4g}",
                stream.algorithm + (", outgrown" if stream.outgrown else ""),
            )
            for stream, partition in streams[: top or None]
        ],
    )
    if 0 < top < len(streams):
        yield f"and {counted(len(streams) - top, 'other stream')}; see --top, --stream and --json"


def _center_header(loads: bool) -> list[str]:
    return ["centers", "with room", *(("held", "free") if loads else ()), "fill"]


def _center_cells(row: "PartitionStatus | StreamStatus", loads: bool) -> list[str]:
    if row.load:
        counts = [row.load.live_centers, row.open_centers, row.load.held_weight, row.load.room]
    else:
        counts = [row.centers, row.open_centers, *((None, None) if loads else ())]
    return [*map(_count, counts), _share(row.fill)]


def _running_out(status: "Status") -> Iterator[str]:
    """Named apart from the table, which may leave them out."""
    streams = (stream for each in status.partitions for stream in each.streams)
    short = [(stream.name, stream.load) for stream in streams if stream.load and stream.load.running_out]
    if short:
        yield ""
    for name, load in short[:_MOST_SHORT]:
        holds = f"it holds {load.held_weight:,}, and has {load.room:,} free"
        yield f"The stream {printable(name)} is running out of room: {holds}."
    if len(short) > _MOST_SHORT:
        yield f"And {counted(len(short) - _MOST_SHORT, 'other stream')}; see running_out in --json."


def _count(value: int | None) -> str:
    return "-" if value is None else f"{value:,}"


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"
