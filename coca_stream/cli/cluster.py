"""`coca-stream cluster`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from coca_stream.cli.console import counted, data_output, may_be_on_screen, progress, say
from coca_stream.cli.file_options import is_typed, with_file
from coca_stream.cli.interrupts import interruptible
from coca_stream.cli.options import with_settings
from coca_stream.cli.terminal import printable
from coca_stream.errors import InputError
from coca_stream.files.table import ReadOptions
from coca_stream.settings import ModelSettings, Sources
from coca_stream.settings.advice import preset_advice

if TYPE_CHECKING:
    from coca_stream.files.reader import PointReader
    from coca_stream.offline.replay import Replay


@click.command()
@with_file
@click.option(
    "--plot",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Draw points and centers: PNG, SVG or PDF.",
)
@with_settings(ModelSettings, without={"partition"})
def command(file: str, reading: ReadOptions, plot: Path | None, settings: Sources) -> None:
    """Cluster the points in FILE as the service would, with no Kafka.

    FILE is CSV, TSV, JSON Lines or Avro, or - for standard input. Each row's decision goes to standard output
    as CSV, and a summary to standard error. A point that gets no center has the center -1. With
    --time-column and --hold-for, points leave again by the file's times.
    """
    model = settings.build(ModelSettings)
    from coca_stream.files.reader import PointReader
    from coca_stream.offline.output import DecisionWriter
    from coca_stream.offline.plots.figures import check_target
    from coca_stream.offline.plots.scene import Scene
    from coca_stream.offline.replay import Replay, require_times

    require_times(model, reading)
    if plot:
        check_target(plot)
    if advice := preset_advice(model):
        say(f"warning: {advice}.")
    reader = PointReader(file, reading, notify=say)
    replay = Replay(model)
    scene = Scene(replay.decider.opened_presets, settings=model)
    written = 0
    # A bar would be drawn over the rows.
    with (
        data_output() as output,
        progress("Clustering", bar=not (may_be_on_screen(output) or is_typed(file))) as advance,
    ):
        writer = DecisionWriter(output, printable if output.isatty() else None)
        try:
            with interruptible():
                for points in reader:
                    outcomes = replay.decide(points)
                    writer.write(
                        points.ids, points.streams, outcomes.center, outcomes.opened > 0, outcomes.distance
                    )
                    if plot:
                        scene.add(points, outcomes, replay.clock)
                    written += len(points)
                    advance(reader.progress, counted(written, "point"))
        except InputError as error:
            if written:
                raise InputError(
                    f"{error}\nThe output holds only the first {counted(written, 'row')}."
                ) from None
            raise
        except KeyboardInterrupt:
            say("Interrupted. The output is incomplete.")
            raise
    _summarise(replay, reader, model)
    if plot and scene.panels:
        from coca_stream.offline.plots.cluster_plot import plot_scene

        plot_scene(
            plot,
            scene,
            model,
            reader.coordinate_names,
            max(replay.summary().streams, len(scene.panels)),
            replay.occupancy,
        )
        say(f"Drew {plot}.")
    if replay.invalid:
        sys.exit(1)


def _summarise(replay: "Replay", reader: "PointReader", model: ModelSettings) -> None:
    from coca_stream.files.times import in_words
    from coca_stream.offline.report import amount, metric_advice

    summary = replay.summary()
    streams = f" in {summary.streams:,} streams" if summary.streams > 1 else ""
    used = "under 1%" if 0 < summary.fill < 0.01 else f"{summary.fill:.0%}"
    assigned = f"Assigned {counted(summary.points, 'point')}{streams} to {counted(summary.centers, 'center')}"
    if replay.occupancy and (peak := replay.occupancy.peak).weight:
        at_once = f", at most {peak.centers:,} of them open at once" if peak.centers < summary.centers else ""
        left = replay.occupancy.expired
        say(f"{assigned}{at_once}. {left:,} left again, and {summary.points - left:,} are still held.")
        say(
            f"The most weight held at once was {peak.weight:,}, at {in_words(peak.time)}: "
            f"{used} of the capacity then."
        )
    else:
        say(f"{assigned}, using {used} of their capacity.")
    if summary.points:
        unit = " km" if all(it.metric == "haversine" for it in (model, *model.named_streams.values())) else ""
        mean, rms, most = map(amount, (summary.mean_distance, summary.rms_distance, summary.max_distance))
        say(f"Distance to the center: mean {mean}{unit}, RMS {rms}{unit}, greatest {most}{unit}.")
    if summary.repeats:
        say(f"Repeated ids: {summary.repeats:,}. Each got its first center again, and took no capacity.")
    if replay.moved:
        say(f"warning: {replay.moved:,} of them had other coordinates. Are the ids unique?")
    faults = [*replay.rejection_lines(reader.unit), *replay.order_lines(reader.unit)]
    for line in [*faults, *metric_advice(model, reader.coordinate_names)]:
        say(line)
    if outgrown := replay.outgrown():
        others = f" (and {len(outgrown) - 1:,} more)" if len(outgrown) > 1 else ""
        say(
            f"warning: the stream {outgrown[0]!r}{others} outgrew k × capacity, past which the paper's "
            "rules place points ever worse. --algorithm paced is made for that; see `coca-stream plan`."
        )
    elif (
        model.algorithm != "paced"
        and summary.centers - len(replay.decider.opened_presets) > 2 * model.k * summary.streams > 0
    ):
        say(
            f"k is a target and no limit: {model.algorithm} may open many times more. For fewer centers, "
            "see --algorithm paced, --max-centers and `coca-stream plan`."
        )
