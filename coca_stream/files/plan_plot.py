"""Draws each trial's centers against its distance."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from coca_stream.files.figures import INK, figure
from coca_stream.files.planning import Trial
from coca_stream.files.report import amount, varied

_MARKERS = "osD^vP"
_NEAR = 0.035  # as a share of the panel: a label this close to another is left out


def plot_trials(path: Path, trials: Sequence[Trial], best: Trial) -> None:
    with figure(path, 8.5, 5.5) as page:
        axes = page.add_subplot()
        for marker, algorithm in zip(
            _MARKERS, dict.fromkeys(it.settings.algorithm for it in trials), strict=False
        ):
            own = sorted(_place(trial) for trial in trials if trial.settings.algorithm == algorithm)
            axes.plot(*zip(*own, strict=True), marker=marker, lw=1, label=algorithm)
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
    axes.margins(x=0.14, y=0.08)
    axes.autoscale_view()


def _annotate(axes: Axes, trials: Sequence[Trial], best: Trial) -> None:
    names = [name for name in varied(trials) if name != "algorithm"]
    to_panel = axes.transScale + axes.transLimits
    taken: list[tuple[float, float]] = []
    for trial in (best, *trials):
        x, y = to_panel.transform(_place(trial))
        if any(abs(x - u) < 4 * _NEAR and abs(y - v) < _NEAR for u, v in taken):
            continue
        taken.append((x, y))
        shown = [name for name in names if name != "fill" or trial.settings.algorithm == "paced"]
        text = ", ".join(f"{name} {getattr(trial.settings, name)}" for name in shown)
        axes.annotate(text, _place(trial), xytext=(9, 4), textcoords="offset points", fontsize=8, color=INK)
