"""`coca-stream sites`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from coca_stream.cli.console import counted, data_output, progress, say
from coca_stream.cli.file_options import for_model, is_typed, with_file
from coca_stream.cli.options import with_settings
from coca_stream.cli.terminal import printable
from coca_stream.errors import InputError, SettingsError
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ModelSettings, Sources
from coca_stream.settings.sites import PLANNING

if TYPE_CHECKING:
    from coca_stream.files.points import Points
    from coca_stream.files.reader import PointReader
    from coca_stream.offline.history import History

_HELP = {
    "k": "The number of sites.  [default: as many as the history fills]",
    "capacity": "The most weight that one site holds.  [default: as much as the history fills]",
    "fill": "The share of the capacity that will be used.  [default: 0.9, or what the history takes]",
}


@click.command()
@with_file
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    help="The file of sites: CSV, JSON Lines, Parquet or GeoJSON.  [default: CSV on standard output]",
)
@click.option(
    "--sample",
    type=click.IntRange(min=1),
    default=500_000,
    show_default=True,
    help="Plan on this many last rows.",
)
@with_settings(ModelSettings, without=ModelSettings.model_fields.keys() - PLANNING, helps=_HELP)
def command(file: str, reading: ReadOptions, output: Path | None, sample: int, settings: Sources) -> None:
    """Plan sites from the past points in FILE, as a file for --centers.

    Give the number of sites as --k, their --capacity, or both. FILE has the oldest point first. A plan from
    its earlier half is tested on the later half, beside paced with no sites. The summary says which to use.
    """
    from coca_stream.files.reader import PointReader
    from coca_stream.offline.output import CsvWriter
    from coca_stream.offline.replay import require_times
    from coca_stream.offline.report import metric_advice
    from coca_stream.offline.sites import STEPS, plan_sites, sieve_settings
    from coca_stream.offline.sites_report import PLACE, sites_report, sites_table
    from coca_stream.offline.tables import check_table, is_geojson, write_table
    from coca_stream.offline.targets import check_apart

    model = sieve_settings(settings.values)
    require_times(model, reading)
    if output:
        check_table(output, "--output", geojson=True)
        inputs = [("the history", Path(file)), *(("a file of settings", it) for it in settings.files)]
        check_apart(inputs, [("--output", output)])
    reader = PointReader(file, for_model(reading, model), notify=say)
    histories = _read(reader, model, sample, bar=not is_typed(file))
    if output and is_geojson(output) and not reader.is_places:
        raise SettingsError("--output: GeoJSON holds only places, with a latitude and a longitude")
    with progress("Planning") as advance:
        done = iter(range(STEPS * len(histories)))

        def step(words: str) -> None:
            advance(next(done) / (STEPS * len(histories)), words)

        plans = {name: plan_sites(name, own, settings.values, step) for name, own in histories.items()}

    # Under other names, a reader of the sites might take other columns, or another order.
    names = [] if reading.columns else reader.coordinate_names
    table = sites_table(plans, PLACE if reader.is_places else names)
    if output:
        write_table(output, table, place=PLACE if reader.is_places else None)
    else:
        with data_output() as screen:
            CsvWriter(screen, printable if screen.isatty() else None).write(table)
    report = sites_report(plans, str(output or "sites.csv"))
    for line in [*metric_advice(model, reader.coordinate_names), *report]:
        say(line)


def _read(reader: "PointReader", model: ModelSettings, most: int, *, bar: bool) -> dict[str, "History"]:
    from coca_stream.offline.history import latest
    from coca_stream.offline.replay import Replay

    sieve = Replay(model)
    with progress("Reading", bar=bar) as advance:

        def batches() -> Iterator["Points"]:
            for points in filter(len, reader):
                advance(reader.progress, counted(reader.rows, "row"))
                yield points

        histories, passed = latest(batches(), sieve, most)
    if not histories:
        raise InputError(
            "\n".join([f"{reader.name}: it has no sound point", *sieve.rejection_lines(reader.unit)])
        )
    for line in sieve.rejection_lines(reader.unit):
        say(line)
    if repeats := sieve.summary().repeats:
        say(f"Repeated ids, which take no capacity and are left out: {repeats:,}.")
    if passed:
        say(f"The first {counted(passed, 'point')} are left out; see --sample.")
    return histories
