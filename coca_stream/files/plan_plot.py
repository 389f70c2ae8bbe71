"""Draws each trial's centers against its distance."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from coca_stream.clustering.settings import Algorithm
from coca_stream.files.figures import INK, figure
from coca_stream.files.planning import Trial
from coca_stream.files.report import amount, varied

_LOOKS = {name: ("osD^vP"[i % 6], f"C{i}") for i, name in enumerate(get_args(Algorithm))}
_NEAR = 0.035  # as a share of the panel: a label this close to another is left out


def plot_trials(path: Path, trials: Sequence[Trial], best: Trial) -> None:
    with figure(path, 8.5, 5.5) as page:
        axes = page.add_subplot()
        for algorithm in dict.fromkeys(trial.settings.algorithm for trial in trials):
            own = sorted(_place(trial) for trial in trials if trial.settings.algorithm == algorithm)
            marker, color = _LOOKS[algorithm]
            axes.plot(*zip(*own, strict=True), marker=marker, color=color, lw=1, label=algorithm)
            for trial in trials:
                if trial.outgrown and trial.settings.algorithm == algorithm:
                    axes.plot(*_place(trial), marker=marker, color=color, mfc="white")
        if any(trial.outgrown for trial in trials):
            words = "hollow: outgrew k × capacity,\nand will do worse"
            axes.plot([], [], ls="", marker="o", color=INK, mfc="white", label=words)
        axes.plot(*_place(best), ls="", marker="o", ms=15, mfc="none", mec=INK, label="suggested")
        unit = " (km)" if all(trial.settings.metric == "haversine" for trial in trials) else ""
        axes.set(xlabel="centers opened", ylabel=f"mean distance to the center{unit}")
        axes.set_title(f"Centers against distance, on {best.summary.points:,} points: lower left is better")
        _scale(axes, trials)
        _annotate(axes, trials, best)
        axes.grid(color="#e6e8ec")
        axes.legend()


def _place(trial: Trial) -> tuple[int, float]:
    return trial.summary.centers, trial.summary.mean_distance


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
    """Labels go to the right for paced and to the left for the others, whose curves often run beside it."""
    names = [name for name in varied(trials) if name != "algorithm"]
    to_panel = axes.transScale + axes.transLimits
    taken: list[tuple[bool, float, float]] = []
    for trial in (best, *trials):
        paced = trial.settings.algorithm == "paced"
        x, y = to_panel.transform(_place(trial))
        if any(side == paced and abs(x - u) < 4 * _NEAR and abs(y - v) < _NEAR for side, u, v in taken):
            continue
        taken.append((paced, x, y))
        axes.annotate(
            ", ".join(f"{name} {getattr(trial.settings, name)}" for name in names if paced or name != "fill"),
            _place(trial),
            xytext=(9, 4) if paced else (-8, -8),
            textcoords="offset points",
            ha="left" if paced else "right",
            fontsize=8,
            color=_LOOKS[trial.settings.algorithm][1],
        )
