"""`coca-stream plan`."""

from pathlib import Path

import click

from coca_stream.cli.console import counted, data_output, progress, say
from coca_stream.cli.file_options import with_file
from coca_stream.cli.options import with_settings
from coca_stream.errors import InputError, SettingsError
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ModelSettings, Sources
from coca_stream.settings.validation import unknown

_NOT_TRIED = {"centers", "streams", "cluster_probabilities", "partition"}


@click.command()
@with_file
@click.option(
    "--sample",
    type=click.IntRange(min=1),
    default=200_000,
    show_default=True,
    help="Replay this many first rows.",
)
@click.option(
    "--try",
    "tries",
    multiple=True,
    metavar="SETTING=A,B,…",
    help="Values to compare, in every combination.  [default: coca, coch and paced at several k]",
)
@click.option("--budget", type=click.IntRange(min=1), help="Suggest the best with at most this many centers.")
@click.option(
    "--plot",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Draw centers against distance: PNG, SVG or PDF.",
)
@with_settings(ModelSettings, without={"partition"})
def command(
    file: str,
    reading: ReadOptions,
    sample: int,
    tries: tuple[str, ...],
    budget: int | None,
    plot: Path | None,
    settings: Sources,
) -> None:
    """Compare settings on the first points of FILE, before any is final.

    Of the settings it needs only --capacity. The output is a settings file: centers against distance in
    comments, then the suggested settings.
    """
    tried = dict(map(_parse_try, tries))
    from coca_stream.files.reader import PointReader
    from coca_stream.offline.planning import candidates, run_trial, suggest, take_sample
    from coca_stream.offline.plots.figures import check_target
    from coca_stream.offline.replay import as_batch
    from coca_stream.offline.report import metric_advice, plan_file

    if plot:
        check_target(plot)
    reader = PointReader(file, reading, notify=say)
    points, has_more = take_sample(reader, sample)
    given = {name: value for name, value in settings.values.items() if name in ModelSettings.model_fields}
    models = candidates(given, tried, points)
    batches = [(it, as_batch(it)) for it in points]
    trials = []
    with progress("Replaying") as advance:
        for done, model in enumerate(models):
            advance(done / len(models), f"{done + 1} of {len(models)}: {model.algorithm}, k = {model.k:,}")
            trials.append(run_trial(model, batches, reader.unit))

    best, reason = suggest(trials, budget)
    if not best.summary.points:
        raise InputError("\n".join([f"{reader.name}: no point could be assigned", *best.rejections]))
    for line in [*best.rejections, *metric_advice(best.settings, reader.coordinate_names)]:
        say(line)
    if plot:
        from coca_stream.offline.plots.plan_plot import plot_trials

        plot_trials(plot, trials, best)
        say(f"Drew {plot}.")
    rows = counted(sum(map(len, points)), "row")
    heading = f"The first {rows} of the file (--sample takes more)." if has_more else f"The file's {rows}."
    with data_output() as output:
        output.write(plan_file(heading, trials, best, reason))


def _parse_try(text: str) -> tuple[str, list[str]]:
    name, _, listed = text.partition("=")
    name, values = name.strip().replace("-", "_"), [value.strip().lower() for value in listed.split(",")]
    if name not in ModelSettings.model_fields:
        raise SettingsError(f"--try: {name} {unknown(name, ModelSettings.model_fields)}")
    if name in _NOT_TRIED:
        raise SettingsError(f"--try: {name} cannot be varied")
    if not all(values):
        raise SettingsError(f"--try: write it as {name}=A,B")
    return name, values
