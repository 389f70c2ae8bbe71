"""`coca-stream cluster`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from coca_stream.cli.file_options import with_file
from coca_stream.cli.options import Command, with_settings
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ModelSettings, Sources


def _file_option(*flags: str, **more: Any) -> Callable[[Command], Command]:
    return click.option(*flags, type=click.Path(path_type=Path, dir_okay=False, readable=False), **more)


@click.command()
@with_file
@_file_option("--output", "-o", help="Write the decisions here: .csv, .tsv, .jsonl or .parquet.")
@click.option(
    "--keep-columns",
    is_flag=True,
    help="Add the center's name, the reason for a rejection, and the input's own columns.",
)
@_file_option("--centers-output", multiple=True, help="Write the centers here: as for --output, or .geojson.")
@click.option("--exact-text", is_flag=True, help="In CSV, put no apostrophe before text such as +41 or =A1.")
@_file_option("--plot", help="Draw points and centers: PNG, SVG or PDF.")
@_file_option("--state", help="Go on from the state in this file, if it exists, and save the new one in it.")
@_file_option("--state-output", help="Save the new state here instead.")
@with_settings(ModelSettings, without={"partition"}, read_sites=False)  # a state may say how to read them
def command(file: str, reading: ReadOptions, plot: Path | None, settings: Sources, **wanted: Any) -> None:
    """Cluster the points in FILE as the service would, with no Kafka.

    FILE is CSV, Excel, Parquet, JSON, GeoJSON or Avro, or - for standard input. Each row's decision
    goes to standard output as CSV, and a summary to standard error. A point that gets no center has the
    center -1. With --time-column and --hold-for, points leave again by the file's times.
    """
    from coca_stream.cli.cluster_run import Wanted, cluster

    cluster(file, reading, settings, Wanted(plot=plot, **wanted))
