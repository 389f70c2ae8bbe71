"""Draws points and their centers."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import ConciseDateFormatter
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from coca_stream.files.columns import is_place
from coca_stream.files.times import in_words
from coca_stream.offline.occupancy import Occupancy
from coca_stream.offline.plots.figures import INK, figure, label
from coca_stream.offline.plots.scene import Panel, Sample, Scene
from coca_stream.settings import ModelSettings

Matrix = NDArray[np.float64]

_NO_ROOM = "#d0021b"
_PALETTE = colormaps["tab10"]([0, 1, 2, 4, 5, 6, 8, 9])  # without its red and its grey


class View(NamedTuple):
    """How a stream is laid on the page."""

    place: Callable[[Sample], Matrix]
    x_label: str
    y_label: str
    aspect: float | None = 1.0


def plot_scene(
    path: Path,
    scene: Scene,
    settings: ModelSettings,
    names: Sequence[str],
    streams: int,
    occupancy: Occupancy | None = None,
) -> None:
    """A panel for each stream. `names` are the columns of the coordinates, and `streams` counts all."""
    views = {
        stream: view_of(panel, names, on_earth=settings.for_stream(stream).metric == "haversine")
        for stream, panel in scene.panels.items()
    }
    first = next(iter(views))
    core = _core(views[first].place(scene.panels[first].points)) if len(views) == 1 else None
    count = len(views) + (core is not None)
    columns = 2 if count == 4 else min(count, 3)
    rows, side = math.ceil(count / columns), {1: 8.5, 2: 7}.get(count, 5.5)
    heights = [0.8 * side] * rows + ([2.4] if occupancy else [])
    with figure(path, side * columns, sum(heights) + 0.4) as page:
        grid = page.add_gridspec(len(heights), columns, height_ratios=heights)
        if occupancy:
            _draw_timeline(page.add_subplot(grid[-1, :]), occupancy)
        for number, (stream, panel) in enumerate(scene.panels.items()):
            own = settings.for_stream(stream)
            axes = page.add_subplot(grid[number])
            draw_panel(axes, panel, views[stream])
            rule = f"{own.algorithm}, k = {own.k:,}, capacity {own.capacity:,}"
            heading = rule if streams == 1 and stream == "default" else f"{label(stream, 24)}: {rule}"
            axes.set_title(f"{heading}\n{_counts(panel)}")
        if core is not None:
            axes = page.add_subplot(grid[1])
            draw_panel(axes, scene.panels[first], views[first])
            axes.set(xlim=core[:, 0], ylim=core[:, 1], title="Closer, where most points are")
            axes.set_adjustable("box")
            axes.locator_params(nbins=5)  # its ticks have more digits
        marks = [("o", _PALETTE[0], "point, joined to its center"), ("D", INK, "center")]
        if any((panel.points.centers < 0).any() for panel in scene.panels.values()):
            marks.append(("x", _NO_ROOM, "point that found no room"))
        handles = [
            Line2D([], [], ls="", marker=it, ms=5, color=color, label=text) for it, color, text in marks
        ]
        page.legend(handles=handles, loc="outside lower center", ncols=3)
        if streams > len(scene.panels):
            page.suptitle(f"The first {len(scene.panels)} of {streams:,} streams")


def _core(points: Matrix) -> Matrix | None:
    """The corners of the bulk of the points, where a few far ones leave it too small to see."""
    low, high = np.quantile(points, (0.05, 0.95), axis=0)
    if len(points) < 100 or not ((low < high) & (4 * (high - low) < np.ptp(points, axis=0))).all():
        return None
    return np.array([low - 0.1 * (high - low), high + 0.1 * (high - low)])


def _counts(panel: Panel) -> str:
    def count(sample: Sample, noun: str) -> str:
        drawn = f" ({len(sample.centers):,} drawn)" if len(sample.centers) < sample.seen else ""
        return f"{sample.seen:,} {noun}{'' if sample.seen == 1 else 's'}{drawn}"

    when = "" if panel.time is None else f" at the peak, {in_words(panel.time)}"
    return f"{count(panel.points, 'point')}, {count(panel.centers, 'center')}{when}"


def _draw_timeline(axes: Axes, occupancy: Occupancy) -> None:
    times, (held, capacity) = occupancy.times.astype("datetime64[ms]"), occupancy.levels.T
    axes.fill_between(times, held, step="post", color=_PALETTE[0], alpha=0.6, lw=0, label="weight held")
    axes.step(times, capacity, where="post", color=INK, lw=1, label="capacity of the open centers")
    axes.set(xlabel="time (UTC)", ylim=(0, 1.3 * max(capacity.max(), 1)))
    axes.margins(x=0)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="upper left", ncols=2)


def view_of(panel: Panel, names: Sequence[str], *, on_earth: bool = False) -> View:
    points = panel.points.coordinates
    dimensions = points.shape[1]
    if len(names) != dimensions or not all(names):
        names = [f"coordinate {number}" for number in range(1, dimensions + 1)]
    if on_earth or is_place(names):
        return _map(points)
    if dimensions == 1:
        return View(lambda it: np.column_stack((it.coordinates, it.centers)), label(names[0]), "center", None)
    if dimensions == 2:
        narrow, wide = sorted(np.ptp(points, axis=0))
        return View(
            lambda it: it.coordinates, label(names[0]), label(names[1]), 1 if wide <= 20 * narrow else None
        )
    return _projection(points)


def _map(points: Matrix) -> View:
    """East to the right, and cut at the meridian where that parts no neighbours."""
    west = 0 if np.ptp(points[:, 1] % 360) < 0.5 * np.ptp(points[:, 1]) else None
    stretch = 1 / max(0.2, abs(math.cos(math.radians(float(np.median(points[:, 0]))))))

    def place(sample: Sample) -> Matrix:
        latitude, longitude = sample.coordinates.T
        return np.column_stack((longitude if west is None else longitude % 360, latitude))

    return View(place, "longitude", "latitude", stretch)


def _projection(points: Matrix) -> View:
    """The two principal components."""
    mean = points.mean(axis=0)
    scale = np.abs(points - mean).max() or 1.0
    padded = np.vstack(((points - mean) / scale, np.zeros(points.shape[1])))  # one point has two axes too
    _, spread, axes = np.linalg.svd(padded, full_matrices=False)
    shares = spread**2 / (np.sum(spread**2) or 1.0)
    x, y = (
        f"principal component {i + 1} of {points.shape[1]} ({shares[i]:.0%} of the variance)" for i in (0, 1)
    )
    return View(lambda sample: (sample.coordinates - mean) @ axes[:2].T, x, y)


def draw_panel(axes: Axes, panel: Panel, view: View) -> None:
    points, centers = view.place(panel.points), view.place(panel.centers)
    owners = panel.points.centers
    colors = _PALETTE[owners % len(_PALETTE)]
    size = float(np.clip(9000 / len(points), 1.5, 22))
    many = len(points) > 3000  # as vectors, they would make a file that is slow to open

    # Centers are in the order of their ids. One that the sample left out gets no lines.
    joined = np.isin(owners, panel.centers.centers)
    homes = centers[np.searchsorted(panel.centers.centers, owners[joined])]
    faintness = float(np.clip(12 / math.sqrt(len(points)), 0.12, 0.5))
    spokes = list(np.stack((points[joined], homes), axis=1))
    axes.add_collection(
        LineCollection(spokes, colors=colors[joined], lw=0.5, alpha=faintness, rasterized=many)
    )

    placed = owners >= 0
    x, y = points.T
    axes.scatter(x[placed], y[placed], s=size, c=colors[placed], lw=0, zorder=2, rasterized=many)
    axes.scatter(
        x[~placed], y[~placed], s=2 * size, c=_NO_ROOM, marker="x", lw=0.8, zorder=3, rasterized=many
    )
    center_size = float(np.clip(2000 / max(1, len(centers)), 1.2, 36))
    edge = 0.6 if center_size > 8 else 0
    x, y = centers.T
    axes.scatter(x, y, s=center_size, c=INK, marker="D", ec="white", lw=edge, zorder=4, rasterized=many)
    axes.set(xlabel=view.x_label, ylabel=view.y_label)
    if view.aspect is not None:
        axes.set_aspect(view.aspect, adjustable="datalim")
