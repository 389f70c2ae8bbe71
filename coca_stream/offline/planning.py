"""Which settings to try on a sample, and which of them to suggest."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coca_stream.clustering.settings import MAX_K
from coca_stream.errors import SettingsError
from coca_stream.files.points import Points
from coca_stream.offline.replay import Replay, ReplayTotals
from coca_stream.offline.sizing import (
    Changes,
    Demand,
    count_ladder,
    peak_demand,
    site_ladder,
    usual_count,
)
from coca_stream.settings import ModelSettings, validate
from coca_stream.settings.advice import has_fixed_sites
from coca_stream.wire.batch import PointBatch

MAX_TRIALS = 200
MAX_VALUES = 30_000_000  # coordinates in a sample: 240 MB
_ANY_CAPACITY = 2**40
_SPARE = 1.25  # the default budget, as a multiple of the fewest centers
# From thrifty to generous: spare centers as a share of the scale, and the fill that goes with them.
_PACES = ((0.03, 0.98), (0.1, 0.95), (0.25, 0.9), (0.5, 0.8), (1, 0.7), (2, 0.5))
_NEAR = 1.1  # a distance that is as good as the least, as a multiple of it


@dataclass(frozen=True)
class Trial:
    settings: ModelSettings
    summary: ReplayTotals
    outgrown: bool
    rejections: list[str]  # and what else is wrong with the sample


def take_sample(batches: Iterable[Points], most: int) -> tuple[list[Points], bool]:
    """The first points, since their order matters to an online rule; and whether the file has more."""
    sample: list[Points] = []
    count = values = 0
    for points in batches:
        if count == most or values >= MAX_VALUES:
            return sample, True
        if count + len(points) > most:
            return [*sample, _first(points, most - count)], True
        sample.append(points)
        count, values = count + len(points), values + len(points.coordinates)
    return sample, False


def _first(points: Points, count: int) -> Points:
    cut = {name: getattr(points, name)[:count] for name in ("ids", "streams", "weights", "lines")}
    starts = points.starts[: count + 1]
    times = None if points.times is None else points.times[:count]
    return replace(points, **cut, times=times, starts=starts, coordinates=points.coordinates[: starts[-1]])


def base_settings(given: Mapping[str, Any]) -> ModelSettings:
    """What was given, with stand-ins for what a plan chooses. Only `hold_for` lets it choose a capacity."""
    shares = given.get("cluster_probabilities")
    values = {"k": len(shares) if shares else 1, **given}
    if "capacity" not in given and str(given.get("hold_for")).lower() != "none":
        values["capacity"] = _ANY_CAPACITY
    return validate(ModelSettings, values)


def reading_settings(given: Mapping[str, Any], tried: Mapping[str, Sequence[str]]) -> ModelSettings:
    """Those that tell how to read the sample: as places, if any trial has the metric haversine."""
    change = {name: "haversine" if "haversine" in values else values[0] for name, values in tried.items()}
    return base_settings({"capacity": _ANY_CAPACITY} | _changed(given, change))


def candidates(
    given: Mapping[str, Any],
    tried: Mapping[str, Sequence[str]],
    sample: Sequence[Points],
    budget: int | None = None,
) -> list[ModelSettings]:
    """Every combination of the `tried` values; with none, a range from few centers to many."""
    if math.prod(map(len, tried.values())) > MAX_TRIALS:
        raise SettingsError(f"--try: gives more than {MAX_TRIALS} combinations")
    grid = [dict(zip(tried, values, strict=True)) for values in itertools.product(*tried.values())]
    changes = grid if tried else _ladder(given, sample, budget)
    built = [validate(ModelSettings, _changed(given, change)) for change in changes]
    return [settings for i, settings in enumerate(built) if settings not in built[:i]]


def _changed(given: Mapping[str, Any], change: Changes) -> Changes:
    """Settings that belong to a value which is being replaced would only be refused."""
    values = {**given, **change}
    if str(values.get("k")) != str(given.get("k")):
        values.pop("cluster_probabilities", None)
    if "metric" in change and change["metric"] != "minkowski":
        values.pop("p", None)
    return values


def _ladder(given: Mapping[str, Any], sample: Sequence[Points], budget: int | None) -> list[Changes]:
    base = base_settings(given)
    demand = peak_demand(base, sample)
    if not demand and "capacity" not in given:
        validate(ModelSettings, {"k": 1, **given})  # which says that it is required
    if demand and has_fixed_sites(base):
        return site_ladder(base, given, demand)
    if demand and "capacity" not in given:
        return count_ladder(base, demand, default_budget(base, demand, budget))
    streams = len({stream for points in sample for stream in points.streams})
    count = sum(map(len, sample)) / streams
    weight = sum(points.weights.sum(dtype=np.float64) for points in sample) / streams
    if demand:
        count, weight = count * demand.weight / max(weight, 1), np.float64(demand.weight)
    fewest = weight / base.capacity
    scale = min(max(fewest, math.sqrt(count)), count / 4)

    least = base.k if "k" in given else 1
    ks = [least, 2 * least, 4 * least] if "k" in given else [_round(scale / 30), _round(scale / 8)]
    ladder: list[Changes] = [{}] if "k" in given else []
    ladder += [{"algorithm": algorithm, "k": k} for algorithm in ("coca", "coch") for k in ks]
    if "k" in given:
        ladder.append({"algorithm": "paced"})
    else:  # the paper's own setting, in which k centers can hold the whole stream
        ladder.append({"algorithm": "coch", "k": math.ceil(fewest)})
    ladder += [
        {"algorithm": "paced", "k": max(least, _round(it * scale)), "fill": fill} for it, fill in _PACES
    ]
    return [change for change in ladder if change.get("k", 1) <= MAX_K]


def default_budget(base: ModelSettings, demand: Demand, budget: int | None) -> int:
    """The centers to aim at where the capacity is open. Otherwise the largest capacity would always win."""
    return budget or base.max_centers or usual_count(demand)


def _round(number: float) -> int:
    """To two digits, as a person would choose it."""
    return max(1, round(float(f"{number:.2g}")))


def run_trial(settings: ModelSettings, sample: Iterable[tuple[Points, PointBatch]], unit: str) -> Trial:
    replay = Replay(settings)
    for points, batch in sample:
        replay.decide(points, batch)
    return Trial(
        settings,
        replay.summary(),
        bool(replay.outgrown()),
        [*replay.rejection_lines(unit), *replay.order_lines(unit)],
    )


def suggest(trials: Sequence[Trial], budget: int | None) -> tuple[Trial, str]:
    """One trial, and the reason for it in words. A rejected point outweighs any distance."""
    rejected = min(trial.summary.rejected for trial in trials)
    fit = [trial for trial in trials if trial.summary.rejected == rejected]
    if all(trial.summary.peak and has_fixed_sites(trial.settings) for trial in trials) and (
        len({trial.settings.capacity for trial in trials}) == len(trials) > 1
    ):
        least = min(trial.summary.mean_distance for trial in fit)
        near = [trial for trial in fit if trial.summary.mean_distance <= _NEAR * least]
        reason = "the least capacity whose distance is within a tenth of the best"
        return min(near, key=lambda trial: trial.settings.capacity), reason
    # A rule that the sample has already outgrown only gets worse.
    lasting = [trial for trial in fit if not trial.outgrown] or fit
    fewest = min(trial.summary.most_centers for trial in lasting)
    most = math.ceil(_SPARE * fewest) if budget is None else budget
    for choices in (lasting, fit):
        if within := [trial for trial in choices if trial.summary.most_centers <= most]:
            best = min(within, key=lambda trial: (trial.summary.mean_distance, trial.summary.most_centers))
            return best, f"the least distance with at most {most:,} centers (--budget)"
    best = min(fit, key=lambda trial: (trial.summary.most_centers, trial.summary.mean_distance))
    return best, f"the fewest centers, as none that assigns as many points stays within {most:,}"
