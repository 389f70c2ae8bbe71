"""The argument and the flags of the commands that read a file of points."""

import functools
import gc
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from decimal import Decimal, InvalidOperation
from typing import Any, get_args

import click

from coca_stream.cli.console import say
from coca_stream.cli.options import Command
from coca_stream.clustering.settings import MAX_NAME_BYTES, Metric
from coca_stream.errors import SettingsError
from coca_stream.files.table import TIME_FORMATS, ReadOptions
from coca_stream.settings import Sources
from coca_stream.settings.model import DEFAULT_STREAM, ModelSettings

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "comma": ","}

_COLUMNS = click.option(
    "--columns",
    metavar="A,B,…",
    help="The coordinates: names, numbers from 1, or ranges FIRST:LAST.  [default: a place, or all numbers]",
)
_WEIGHTS = click.option("--weight-column", metavar="COLUMN", help="The points' weights.  [default: 1]")
_SHARED = (
    click.option("--stream-column", metavar="COLUMN", help="The points' streams."),
    click.option("--stream", metavar="NAME", help="One stream for all points.  [default: default]"),
    click.option("--time-column", metavar="COLUMN", help="The rows' times: ISO 8601, or a count since 1970."),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="Where the times are ambiguous: s, ms, us, ns, dmy, mdy, or a pattern such as %Y%m%d.",
    ),
    click.option(
        "--sheet", metavar="NAME", help="The workbook's sheet, or the JSON document's array of rows."
    ),
    click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1251."),
    click.option("--delimiter", metavar="CHARACTER", help="What separates cells; also tab or space."),
    click.option("--header/--no-header", default=None, help="Whether the first line names the columns."),
    click.option(
        "--skip-lines", type=click.IntRange(min=0), default=0, metavar="N", help="Lines to pass over first."
    ),
)
_FOR_POINTS = (
    click.argument("file"),
    _COLUMNS,
    click.option("--id-column", metavar="COLUMN", help="The points' ids.  [default: the row's number]"),
    _WEIGHTS,
    click.option(
        "--weight-scale",
        metavar="N",
        help="Multiply the weights by N, and round up. Give the capacity in that smaller unit.",
    ),
    click.option(
        "--skip-bad-rows", is_flag=True, help="Go on past rows that cannot be read, and count them."
    ),
    *_SHARED,
    click.option("--decimal", type=click.Choice(list(_DECIMALS)), help="The decimal mark."),
)
_FOR_IDS = (
    click.option("--file", metavar="FILE", help="A file of ids, one to a line, or a table; - for a pipe."),
    click.option("--id-column", metavar="COLUMN", help="The table's column of ids.  [default: id]"),
    *_SHARED,
)


def with_file(command: Command) -> Command:
    """The command receives `file: str` and `reading: ReadOptions`."""
    return _with(_FOR_POINTS, command)


def with_file_of_ids(command: Command) -> Command:
    """The command receives `file: str | None` and `reading: ReadOptions`."""
    return _with(_FOR_IDS, command)


def for_model(reading: ReadOptions, model: ModelSettings) -> ReadOptions:
    """Tells the reader whether the file's streams have the metric haversine."""
    own = {name: stream.metric for name, stream in model.named_streams.items()}
    return _for_metrics(reading, model.metric, own)


def for_service(reading: ReadOptions, settings: Sources) -> ReadOptions:
    """As `for_model`, for a sender. The service may have a metric that these settings do not name."""
    metric = settings.values.get("metric")
    tables = settings.values.get("streams", {})
    own = {name: it["metric"] for name, it in tables.items() if isinstance(it, dict) and "metric" in it}
    if any(it not in (None, *get_args(Metric)) for it in (metric, *own.values())):
        raise SettingsError(f"metric: should be one of {', '.join(get_args(Metric))}")
    return _for_metrics(reading, metric, own)


def _for_metrics(reading: ReadOptions, metric: str | None, own: Mapping[str, str]) -> ReadOptions:
    if reading.stream_column is None:
        metrics = {own.get(reading.stream or DEFAULT_STREAM, metric)}
    else:
        metrics = {metric, *own.values()}
    on_earth = {None if it is None else it == "haversine" for it in metrics}
    return replace(reading, geographic=on_earth.pop() if len(on_earth) == 1 else None)


def _with(parameters: Sequence[Callable[[Command], Command]], command: Command) -> Command:
    @functools.wraps(command)
    def gather(**arguments: Any) -> Any:
        given = {it.name: arguments.pop(it.name) for it in fields(ReadOptions) if it.name in arguments}
        reading = _options(**given)
        if is_typed(arguments["file"]):
            say("Type the points, one to a line, and end with Ctrl-D.")
        with _seldom_collecting(), _announcing_compilation():
            return command(reading=reading, **arguments)

    decorated: Command = gather
    for parameter in reversed(parameters):
        decorated = parameter(decorated)
    return decorated


def is_typed(file: str) -> bool:
    """Whether the points come from a terminal, where a progress bar would write over them."""
    return file == "-" and sys.stdin is not None and sys.stdin.isatty()


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Rows are lists that hold no cycles, and looking for some would take as long as reading them."""
    before = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def _announcing_compilation() -> Iterator[None]:
    """The first run after an install would otherwise seem to hang."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                say("Compiling for this machine, which can take a minute. Later runs start at once.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


def _options(
    delimiter: str | None, columns: str | None = None, decimal: str | None = None, **rest: Any
) -> ReadOptions:
    names = () if columns is None else tuple(name.strip() for name in columns.split(","))
    if not all(names):
        raise SettingsError("--columns: has an empty name; write it as a,b")
    if delimiter is not None:
        delimiter = _DELIMITERS.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise SettingsError("--delimiter: should be one character that is no quote, or tab or space")
    if (stream := rest["stream"]) is not None:
        if rest["stream_column"] is not None:
            raise SettingsError("--stream: cannot be given with --stream-column")
        encoded = stream.encode(errors="replace")
        if not 0 < len(encoded) <= MAX_NAME_BYTES or encoded.decode() != stream:
            raise SettingsError(f"--stream: should be 1 to {MAX_NAME_BYTES:,} bytes of UTF-8")
    if (form := rest["time_format"]) is not None:
        if rest["time_column"] is None:
            raise SettingsError("--time-format: needs --time-column")
        if form not in TIME_FORMATS and "%" not in form:
            raise SettingsError(f"--time-format: should be {', '.join(TIME_FORMATS)}, or a pattern with %")
    if (scale := rest.get("weight_scale")) is not None:
        rest["weight_scale"] = _scale(scale)
    mark: Any = _DECIMALS.get(decimal or "")
    return ReadOptions(columns=names, delimiter=delimiter, decimal=mark, **rest)


def _scale(text: str) -> Decimal:
    with suppress(InvalidOperation):
        if Decimal("1e-15") <= (scale := Decimal(text)) <= Decimal("1e15"):
            return scale
    raise SettingsError("--weight-scale: should be a number from 1e-15 to 1e15, such as 1000")
