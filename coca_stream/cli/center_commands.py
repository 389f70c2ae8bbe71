"""The work of `coca-stream centers`, whose imports `--help` is spared."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from coca_stream.admin.centers import Center, read_centers
from coca_stream.admin.observer import Observer
from coca_stream.admin.stalls import find_workers
from coca_stream.cli.console import counted, data_output, say
from coca_stream.cli.subscribe import as_json_line
from coca_stream.cli.tables import table
from coca_stream.cli.terminal import printable
from coca_stream.client.checks import check_command
from coca_stream.client.delivery import Receipt
from coca_stream.client.outcomes import OutcomeWatch
from coca_stream.client.producer import PointProducer
from coca_stream.errors import CocaError, InputError
from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.kafka.range_reader import Reader
from coca_stream.service.monitoring.stalls import STALLED_EXIT_STATUS
from coca_stream.settings import ConnectionSettings, FormatSettings, Sources
from coca_stream.settings.model import DEFAULT_STREAM
from coca_stream.wire.events import Change, EventDecoder, Rejected

_ID = re.compile(r"[0-9]{1,20}")
_SHOWN_COORDINATES = 3


class NoOutcome(CocaError):
    """The command is in the input, and not yet decided."""

    exit_status = STALLED_EXIT_STATUS


def show(settings: Sources, only: Sequence[str], as_json: bool) -> None:
    connection = Connection(settings.build(ConnectionSettings))
    with Reader(connection) as reader:
        observer = Observer(connection, reader, EventDecoder(settings.build(FormatSettings)))
        centers = [each for each in read_centers(observer) if not only or each.stream in only]
    with data_output() as output:
        if as_json:
            output.writelines(map(as_json_line, centers))
        else:
            header = ("stream", "name", "center", "state", "capacity", "load", "room", "coordinates")
            output.writelines(f"{line}\n" for line in table(header, list(map(_cells, centers))) if line)
    if not centers:
        say("There is no center to list.")
    elif any(each.capacity is None for each in centers):
        say(
            "A stream with no releases and no commands forgets its full centers. `subscribe centers` has all."
        )


def _cells(center: Center) -> list[str]:
    numbers = ("-" if each is None else f"{each:,}" for each in (center.capacity, center.load, center.room))
    place = [f"{each:.7g}" for each in center.coordinates[:_SHOWN_COORDINATES]]
    place += ["…"] * (len(center.coordinates) > _SHOWN_COORDINATES)
    names = printable(center.stream) or '""', printable(center.name or "-")
    return [*names, str(center.center_id), center.state, *numbers, ",".join(place)]


def send(
    action: str,
    *,
    center: str,
    by: str | None,
    stream: str | None,
    wait: float,
    as_json: bool,
    settings: Sources,
    **details: Any,
) -> None:
    """`details` are the command's coordinates and capacity, where it has them."""
    target: int | str = center
    if by == "id" and not _ID.fullmatch(center):
        raise InputError(f"a center's id is a whole number, and {center[:80]!r} is none")
    check_command(action, center, stream or "", **details)  # before any wait for Kafka
    connection, events = (
        Connection(settings.build(ConnectionSettings)),
        EventDecoder(settings.build(FormatSettings)),
    )
    with Reader(connection) as reader:
        watch = OutcomeWatch(connection, reader, events)
        if by == "id":
            target = int(center)
        elif by is None and _ID.fullmatch(center):
            target, stream = _look_up(Observer(connection, reader, events), center, stream)
        with PointProducer(notify=lambda text: say(f"warning: {text}"), **settings.values) as producer:
            method = getattr(producer, f"{action}_center")
            receipt = method(target, stream=DEFAULT_STREAM if stream is None else stream, **details)
        pending = (
            f"The command is at offset {receipt.source_offset} of partition {receipt.source_partition} of "
            f"{producer.topic}. The service decides it when it gets there, so do not send it again."
        )
        try:
            outcome = watch.wait(receipt, wait)
        except KeyboardInterrupt:
            say(f"Interrupted. {pending}")
            raise
        except KafkaUnavailable as error:
            raise NoOutcome(f"its outcome cannot be read: {error}\n{pending}") from error
        except CocaError as error:
            error.args = (f"{error}\n{pending}",)
            raise
    if outcome is None:
        raise NoOutcome(f"no outcome came in {wait:g} seconds: {_why_not(connection, receipt)}.\n{pending}")
    with data_output() as output:
        if isinstance(outcome, Rejected):
            output.write(as_json_line(outcome) if as_json else "")
        else:
            output.writelines(as_json_line(each) if as_json else _in_words(each, target) for each in outcome)
    if isinstance(outcome, Rejected):
        raise CocaError(f"the command was rejected as {outcome.reason}: {printable(outcome.message)}")


def _look_up(observer: Observer, digits: str, stream: str | None) -> tuple[int | str, str | None]:
    """Presets are often named by numbers, which differ from their ids: a guess could retire the wrong one."""
    meant = [
        each
        for each in read_centers(observer)
        if (each.center_id == int(digits) and stream in (None, each.stream))
        or (each.name == digits and each.stream == (DEFAULT_STREAM if stream is None else stream))
    ]
    if len(meant) > 1:
        raise InputError(f"{digits} is one center's name and another's id. Give --by name or --by id")
    return (meant[0].center_id, meant[0].stream) if meant else (int(digits), stream)


def _in_words(change: Change, target: int | str) -> str:
    name = f" {target!r}" if isinstance(target, str) and change.relation == "outcome" else ""
    figures = "" if change.kind == "closed" else f": capacity {change.capacity:,}, room {change.remaining:,}"
    return (
        printable(f"Center {change.center_id}{name} of {change.stream!r} is {change.kind}{figures}.") + "\n"
    )


def _why_not(connection: Connection, receipt: Receipt) -> str:
    with suppress(CocaError):  # without the right to describe the group
        workers = find_workers(connection)
        if not workers.total:
            return "no worker is running"
        if receipt.source_partition not in workers.owners:
            return f"of {counted(workers.total, 'worker')} running, none has its partition yet"
        return "its worker is behind, or stalled; `coca-stream status` shows which"
    return "the service is stopped, behind or stalled; `coca-stream status` shows which"
