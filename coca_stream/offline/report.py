"""Results in words. A plan is a settings file: the trials in comments, then the suggested settings."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from coca_stream.files.names import is_place
from coca_stream.files.times import in_words
from coca_stream.offline.planning import Trial
from coca_stream.offline.sizing import Demand, rounded_up
from coca_stream.settings import ModelSettings
from coca_stream.settings.advice import has_fixed_sites
from coca_stream.settings.durations import duration_text

_ALWAYS_SHOWN = ("algorithm", "k", "fill")


def amount(value: float) -> str:
    """Three digits, with no exponent for everyday sizes."""
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"


def metric_advice(settings: ModelSettings, coordinate_names: Sequence[str]) -> list[str]:
    if is_place(coordinate_names) and "metric" not in settings.model_fields_set:
        return ["These distances are in degrees. For kilometres on the globe, give --metric haversine."]
    return []


def demand_lines(demand: Demand, settings: ModelSettings, several: bool) -> list[str]:
    """What any rule needs at the least. `several` is whether the sample has other streams."""
    own = settings.for_stream(demand.stream)
    who = f"the busiest stream, {demand.stream!r}, has" if several else "they come to"
    what = "a weight of " if demand.heaviest > 1 else ""
    sizes = {own.capacity, rounded_up(own.capacity / 2), 2 * own.capacity}
    needs = [
        f"{math.ceil(demand.weight / size):,} of {size:,}"
        for size in sorted(sizes)
        if size >= demand.heaviest
    ]
    return [
        f"Held for {duration_text(own.hold_for)} each, {who} at most {what}{demand.weight:,} at once, "
        f"at {in_words(demand.time)}.",
        f"The fewest centers that hold that, by capacity: {'; '.join(needs)}.",
        "Below, centers are the most that are open at once, and used is their share in use at the peak.",
    ]


def varied(trials: Sequence[Trial]) -> list[str]:
    """The settings in which the trials differ."""
    first = trials[0].settings
    names = [name for name in ModelSettings.model_fields if name != "cluster_probabilities"]
    return [
        name for name in names if any(getattr(it.settings, name) != getattr(first, name) for it in trials)
    ]


def plan_file(heading: str, trials: Sequence[Trial], best: Trial, reason: str) -> str:
    comments = [*heading.split("\n"), "", *_table(trials, best), ""]
    if any(trial.outgrown for trial in trials):
        comments.append("* The sample outgrew k × capacity: it will do worse as the stream goes on.")
    comments.append(f"> Suggested: {reason}.")
    if best.settings.algorithm != "paced" and not (best.summary.peak and has_fixed_sites(best.settings)):
        comments.append(
            "This rule suits a stream whose weight stays within k × capacity; past that, take paced."
        )
    comments.append("Save this and give it to --config, or paste what follows.")
    return "\n".join([*(f"# {line}".rstrip() for line in comments), *_settings(best.settings), ""])


def _table(trials: Sequence[Trial], best: Trial) -> list[str]:
    names = list(dict.fromkeys([*_ALWAYS_SHOWN, *varied(trials)]))
    unit = " km" if all(trial.settings.metric == "haversine" for trial in trials) else ""
    rows = [
        ["", *names, "centers", "used", f"mean{unit or ' distance'}", f"RMS{unit}", f"max{unit}", "rejected"]
    ]
    for trial in trials:
        summary = trial.summary
        distances = map(amount, (summary.mean_distance, summary.rms_distance, summary.max_distance))
        shown = [setting_text(trial.settings, name) for name in names]
        results = [f"{summary.most_centers:,}", f"{summary.fill:.0%}", *distances, f"{summary.rejected:,}"]
        rows.append([">" * (trial is best) + "*" * trial.outgrown, *shown, *results])
    if not any(trial.summary.rejected for trial in trials):
        rows = [row[:-1] for row in rows]
    return aligned(rows, left=2)


def aligned(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """The first `left` columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join((str.ljust if i < left else str.rjust)(cell, widths[i]) for i, cell in enumerate(row))
        for row in rows
    ]


def setting_text(settings: ModelSettings, name: str) -> str:
    value = getattr(settings, name)
    if isinstance(value, timedelta):
        return str(duration_text(value))
    return "" if value is None or (name == "fill" and settings.algorithm != "paced") else str(value)


def _settings(settings: ModelSettings) -> list[str]:
    """TOML for all that differs from the defaults, and for the rule."""
    values = {"algorithm": settings.algorithm, **settings.model_dump(exclude_defaults=True)}
    values.pop("fill", None)
    if settings.algorithm == "paced" or settings.streams:
        values["fill"] = settings.fill
    streams = values.pop("streams", {})
    lines = [f"{name} = {_toml(value)}" for name, value in values.items()]
    for stream, table in streams.items():
        lines += ["", f"[streams.{_toml(stream)}]"]
        lines += [f"{name} = {_toml(value)}" for name, value in table.items() if value is not None]
    return lines


def _toml(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, timedelta):
        return _toml(duration_text(value))
    if isinstance(value, str):  # escaped beyond what TOML asks, as this goes to a terminal
        escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
        return f'"{"".join(escaped)}"'
    if isinstance(value, dict):
        pairs = (f"{name} = {_toml(item)}" for name, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value)
