"""`coca-stream plan`."""

from pathlib import Path

import click

from coca_stream.cli.console import counted, data_output, progress, say
from coca_stream.cli.file_options import for_model, with_file
from coca_stream.cli.options import with_settings
from coca_stream.errors import InputError, SettingsError
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ModelSettings, Sources
from coca_stream.settings.advice import has_fixed_sites, preset_advice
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
    comments, then the suggested settings. With --time-column and --hold-for it sizes for the most that is
    held at once, and chooses a capacity too if none is given.
    """
    tried = dict(map(_parse_try, tries))
    from coca_stream.files.reader import PointReader
    from coca_stream.offline.planning import (
        base_settings,
        candidates,
        default_budget,
        reading_settings,
        run_trial,
        suggest,
        take_sample,
    )
    from coca_stream.offline.plots.figures import check_target
    from coca_stream.offline.replay import as_batch, require_times
    from coca_stream.offline.report import demand_lines, metric_advice, plan_file
    from coca_stream.offline.sizing import peak_demand

    if plot:
        check_target(plot)
    given = {name: value for name, value in settings.values.items() if name in ModelSettings.model_fields}
    reader = PointReader(file, for_model(reading, reading_settings(given, tried)), notify=say)
    points, has_more = take_sample(filter(len, reader), sample)
    if not tried:
        require_times(base_settings(given), reading)
    models = candidates(given, tried, points, budget)
    for model in models:
        require_times(model, reading)
    batches = [(it, as_batch(it)) for it in points]
    trials = []
    with progress("Replaying") as advance:
        for done, model in enumerate(models):
            advance(done / len(models), f"{done + 1} of {len(models)}: {model.algorithm}, k = {model.k:,}")
            trials.append(run_trial(model, batches, reader.unit))

    if not tried and "capacity" not in given:
        base = base_settings(given)
        demand = peak_demand(base, points)
        budget = default_budget(base, demand, budget) if demand and not has_fixed_sites(base) else budget
    best, reason = suggest(trials, budget)
    if not best.summary.points:
        raise InputError("\n".join([f"{reader.name}: no point could be assigned", *best.rejections]))
    for line in [*best.rejections, *metric_advice(best.settings, reader.coordinate_names)]:
        say(line)
    as_given = [model for model in models if model.algorithm == given.get("algorithm", "coca")]
    if advice := next(filter(None, map(preset_advice, [best.settings, *as_given])), None):
        say(f"warning: {advice}.")
    if plot:
        from coca_stream.offline.plots.plan_plot import plot_trials

        plot_trials(plot, trials, best)
        say(f"Drew {plot}.")
    rows = counted(sum(map(len, points)), "row")
    heading = f"The first {rows} of the file (--sample takes more)." if has_more else f"The file's {rows}."
    if demand := peak_demand(best.settings, points):
        heading = "\n".join([heading, *demand_lines(demand, best.settings, best.summary.streams > 1)])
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
