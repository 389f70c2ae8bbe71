"""What `cluster` says when it has read its file."""

from coca_stream.cli.console import counted, say
from coca_stream.files.reader import PointReader
from coca_stream.files.times import in_words
from coca_stream.offline.replay import Replay
from coca_stream.offline.report import amount, metric_advice
from coca_stream.settings import ModelSettings


def summarise(replay: Replay, reader: PointReader, model: ModelSettings) -> None:
    summary = replay.summary()
    streams = f" in {summary.streams:,} streams" if summary.streams > 1 else ""
    used = "under 1%" if 0 < summary.fill < 0.01 else f"{summary.fill:.0%}"
    points = counted(summary.points, "point")
    if replay.points_before:
        points += f" ({replay.points_before + summary.points:,} with the earlier files)"
    assigned = f"Assigned {points}{streams} to {counted(summary.centers, 'center')}"
    if replay.occupancy and (peak := replay.occupancy.peak).weight:
        at_once = f", at most {peak.centers:,} of them open at once" if peak.centers < summary.centers else ""
        left = replay.occupancy.expired
        held = replay.held_before + summary.points - left
        say(f"{assigned}{at_once}. {left:,} left again, and {held:,} are still held.")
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
        say(
            f"warning: {replay.moved:,} of them had other coordinates or another weight, which was ignored. "
            "Are the ids unique?"
        )
    faults = [*replay.rejection_lines(reader.unit), *replay.order_lines(reader.unit)]
    for line in [*faults, *metric_advice(model, reader.coordinate_names)]:
        say(line)
    if summary.points and (idle := replay.idle_sites()):
        others = f" (and {len(idle) - 1:,} more)" if len(idle) > 1 else ""
        say(
            f"warning: the stream {idle[0]!r}{others} has given centers, but got no point. "
            "A center takes only the points of its own stream."
        )
    presets = sum(len(stream.centers) for stream in model.named_streams.values())
    if outgrown := replay.outgrown():
        others = f" (and {len(outgrown) - 1:,} more)" if len(outgrown) > 1 else ""
        say(
            f"warning: the stream {outgrown[0]!r}{others} outgrew k × capacity, past which the paper's "
            "rules place points ever worse. --algorithm paced is made for that; see `coca-stream plan`."
        )
    elif model.algorithm != "paced" and summary.centers - presets > 2 * model.k * summary.streams > 0:
        say(
            f"k is a target and no limit: {model.algorithm} may open many times more. For fewer centers, "
            "see --algorithm paced, --max-centers and `coca-stream plan`."
        )
