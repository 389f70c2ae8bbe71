"""Draws each trial's centers against its distance."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox

from coca_stream.clustering.settings import Algorithm
from coca_stream.offline.planning import Trial
from coca_stream.offline.plots.figures import INK, figure
from coca_stream.offline.report import amount, setting_text, varied
from coca_stream.settings.advice import has_fixed_sites

_LOOKS = {name: ("osD^vP"[i % 6], f"C{i}") for i, name in enumerate(get_args(Algorithm))}
# Width and height, as shares of the panel.
_MARKER = np.array([0.009, 0.014])  # from its middle
_LETTER = np.array([0.008, 0.028])


def plot_trials(path: Path, trials: Sequence[Trial], best: Trial) -> None:
    with figure(path, 8.5, 5.5) as page:
        axes = page.add_subplot()
        for algorithm in dict.fromkeys(trial.settings.algorithm for trial in trials):
            own = [trial for trial in trials if trial.settings.algorithm == algorithm]
            curve = sorted(map(_place, own), key=lambda place: (place[0], -place[1]))
            marker, color = _LOOKS[algorithm]
            axes.plot(*zip(*curve, strict=True), marker=marker, color=color, lw=1, label=algorithm)
            for trial in own:
                if trial.outgrown:
                    axes.plot(*_place(trial), marker=marker, color=color, mfc="white")
        if any(trial.outgrown for trial in trials):
            words = "hollow: outgrew k × capacity,\nand will do worse"
            axes.plot([], [], ls="", marker="o", color=INK, mfc="white", label=words)
        axes.plot(*_place(best), ls="", marker="o", ms=15, mfc="none", mec=INK, label="suggested")
        unit = " (km)" if all(trial.settings.metric == "haversine" for trial in trials) else ""
        across = "most centers open at once" if best.summary.peak else "centers opened"
        across, what = ("capacity", "Capacity") if _by_capacity(best) else (across, "Centers")
        axes.set(xlabel=across, ylabel=f"mean distance to the center{unit}")
        axes.set_title(f"{what} against distance, on {best.summary.points:,} points: lower left is better")
        _scale(axes, trials)
        _annotate(axes, trials, best)
        axes.grid(color="#e6e8ec")
        axes.legend()


def _by_capacity(trial: Trial) -> bool:
    """Where all centers are given and points leave, their capacity is what is left to plan."""
    return trial.summary.peak is not None and has_fixed_sites(trial.settings)


def _place(trial: Trial) -> tuple[int, float]:
    across = trial.settings.capacity if _by_capacity(trial) else trial.summary.most_centers
    return across, trial.summary.mean_distance


def _scale(axes: Axes, trials: Sequence[Trial]) -> None:
    """Logarithmic where the values lie far apart, with plain numbers at the ticks."""
    centers, distances = zip(*map(_place, trials), strict=True)
    for axis, values, scale in (
        (axes.xaxis, centers, axes.set_xscale),
        (axes.yaxis, distances, axes.set_yscale),
    ):
        if 0 < 8 * min(values) < max(values):
            scale("log")
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: amount(value)))
            axis.set_minor_formatter(NullFormatter())
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True))
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.margins(x=0.2, y=0.08)
    axes.autoscale_view()


def _annotate(axes: Axes, trials: Sequence[Trial], best: Trial) -> None:
    """Each label takes the first corner of its marker where it covers nothing, or is left out."""
    names = [name for name in varied(trials) if name != "algorithm"]
    to_panel = axes.transScale + axes.transLimits
    spots = [to_panel.transform(_place(trial)) for trial in trials]
    taken = [Bbox([spot - _MARKER, spot + _MARKER]) for spot in spots]
    for trial, spot in sorted(zip(trials, spots, strict=True), key=lambda pair: pair[0] is not best):
        settings = trial.settings
        shown = [name for name in names if name != "fill" or settings.algorithm == "paced"]
        text = ", ".join(f"{name} {setting_text(settings, name)}" for name in shown)
        for corner in np.array([(1, 1), (-1, -1), (1, -1), (-1, 1)]):
            start = spot + 1.1 * _MARKER * corner
            box = Bbox(np.sort([start, start + _LETTER * (len(text), 1) * corner], axis=0))
            if box.x0 >= 0 and box.x1 <= 1 and not box.count_overlaps(taken):
                taken.append(box)
                axes.text(
                    (box.x0 + box.x1) / 2,
                    (box.y0 + box.y1) / 2,
                    text,
                    transform=axes.transAxes,
                    ha="center",
                    va="center",
                    fontsize=8,
                    color=_LOOKS[settings.algorithm][1],
                )
                break
