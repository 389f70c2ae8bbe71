"""Draws points and their centers."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from coca_stream.clustering.state import Ints
from coca_stream.files.times import in_words
from coca_stream.offline.centers import CenterState
from coca_stream.offline.occupancy import Occupancy
from coca_stream.offline.plots.figures import INK, figure, label
from coca_stream.offline.plots.scene import Panel, Sample, Scene
from coca_stream.offline.plots.views import MapView, Matrix, View, view_of
from coca_stream.settings import ModelSettings
from coca_stream.settings.advice import has_fixed_sites

__all__ = ["View", "draw_panel", "plot_scene", "view_of"]

_NO_ROOM = "#d0021b"
_GREY = "#8a909c"
_PALETTE = colormaps["tab10"]([0, 1, 2, 4, 5, 6, 8, 9])  # without its red and its grey
_MOST_NAMED = 40
_MOST_SHADED = 3000
# For each state: its words, and the marker with its fill and its edge.
_MARKS = {
    CenterState.OPEN: ("center with room", "D", "white", INK),
    CenterState.FULL: ("full center", "D", INK, "white"),
    CenterState.RETIRED: ("retired center", "D", _GREY, "white"),
    CenterState.CLOSED: ("closed center", "s", "none", _GREY),
}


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
    shape = max(_shape(scene.panels[stream], view) for stream, view in views.items())
    if count == 1:
        side *= math.sqrt(0.8 / shape)
    heights = [shape * side] * rows + ([2.4] if occupancy else [])
    with figure(path, side * columns, sum(heights) + 0.8) as page:
        grid = page.add_gridspec(len(heights), columns, height_ratios=heights)
        if occupancy:
            _draw_timeline(page.add_subplot(grid[-1, :]), occupancy)
        for number, (stream, panel) in enumerate(scene.panels.items()):
            own = settings.for_stream(stream)
            axes = page.add_subplot(grid[number])
            draw_panel(axes, panel, views[stream])
            rule = f"{own.algorithm}, k = {own.k:,}, capacity {own.capacity:,}"
            rule = "given centers only" if has_fixed_sites(own) else rule
            heading = rule if streams == 1 and stream == "default" else f"{label(stream, 24)}: {rule}"
            axes.set_title(f"{heading}\n{_counts(panel)}")
        if core is not None:
            axes = page.add_subplot(grid[1])
            draw_panel(axes, scene.panels[first], views[first], _widened(core, views[first], shape))
            axes.set_title("Closer, where most points are")
        handles = _legend(list(scene.panels.values()))
        page.legend(handles=handles, loc="outside lower center", ncols=len(handles) if count > 1 else 4)
        if streams > len(scene.panels):
            page.suptitle(f"The first {len(scene.panels)} of {streams:,} streams")


def _shape(panel: Panel, view: View) -> float:
    """The panel's height over its width."""
    width, height = np.ptp(view.place(panel.points), axis=0)
    return float(np.clip(view.aspect * height / width, 0.45, 0.8)) if view.aspect and width else 0.8


def _core(points: Matrix) -> Matrix | None:
    """The corners of the bulk of the points, where a few far ones leave it too small to see."""
    low, high = np.quantile(points, (0.05, 0.95), axis=0)
    if len(points) < 100 or not ((low < high) & (4 * (high - low) < np.ptp(points, axis=0))).all():
        return None
    return np.array([low - 0.1 * (high - low), high + 0.1 * (high - low)])


def _widened(corners: Matrix, view: View, shape: float) -> Matrix:
    """The corners, moved apart to fill a panel of that shape."""
    if view.aspect is None:
        return corners
    width, height = corners[1] - corners[0]
    size = max(width, height * view.aspect / shape) * np.array([1, shape / view.aspect])
    widened: Matrix = corners.mean(axis=0) + np.outer((-0.5, 0.5), size)
    return widened


def _counts(panel: Panel) -> str:
    def count(sample: Sample, noun: str) -> str:
        drawn = f" ({len(sample.centers):,} drawn)" if len(sample.centers) < sample.seen else ""
        return f"{sample.seen:,} {noun}{'' if sample.seen == 1 else 's'}{drawn}"

    when = "" if panel.time is None else f" at the peak, {in_words(panel.time)}"
    return f"{count(panel.points, 'point')}, {count(panel.centers, 'center')}{when}"


def _legend(panels: Sequence[Panel]) -> list[Line2D]:
    marks: list[tuple[str, str, Any, Any]] = [("point, joined to its center", "o", _PALETTE[0], "none")]
    for state, (words, marker, fill, edge) in _MARKS.items():
        if any(len(_centers(panel, state).centers) for panel in panels):
            marks.append((words, marker, fill, fill if edge == "white" else edge))
    if any((panel.points.centers < 0).any() for panel in panels):
        marks.append(("point that found no room", "x", _NO_ROOM, _NO_ROOM))
    return [
        Line2D([], [], ls="", marker=marker, ms=5, mfc=fill, mec=edge, label=words)
        for words, marker, fill, edge in marks
    ]


def _centers(panel: Panel, state: CenterState) -> Sample:
    if state == CenterState.CLOSED and panel.closed:
        return panel.closed
    states = np.zeros_like(panel.centers.centers) if panel.states is None else panel.states
    return Sample.of(panel.centers.coordinates[states == state], panel.centers.centers[states == state])


def _draw_timeline(axes: Axes, occupancy: Occupancy) -> None:
    times, (held, capacity) = occupancy.times.astype("datetime64[ms]"), occupancy.levels.T
    axes.fill_between(times, held, step="post", color=_PALETTE[0], alpha=0.6, lw=0, label="weight held")
    axes.step(times, capacity, where="post", color=INK, lw=1, label="capacity of the open centers")
    axes.set(xlabel="time (UTC)", ylim=(0, 1.3 * max(capacity.max(), 1)))
    axes.margins(x=0)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="upper left", ncols=2)


def draw_panel(axes: Axes, panel: Panel, view: View, corners: Matrix | None = None) -> None:
    """All of it, or what lies between two `corners`."""
    points, centers = view.place(panel.points), view.place(panel.centers)
    owners = panel.points.centers
    size = float(np.clip(9000 / len(points), 1.5, 22))
    many = len(points) > 3000  # as vectors, they would make a file that is slow to open

    # Centers are in the order of their ids. One that the sample left out gets no lines.
    joined = np.isin(owners, panel.centers.centers)
    homes = np.searchsorted(panel.centers.centers, owners[joined])
    colors = _PALETTE[owners % len(_PALETTE)]
    colors[joined] = _PALETTE[_shades(centers)[homes]]
    spokes, tints = np.stack((points[joined], centers[homes]), axis=1), colors[joined]
    if isinstance(view, MapView):
        spokes, of_point = _the_short_way(spokes)
        tints = tints[of_point]
    faintness = float(np.clip(12 / math.sqrt(len(points)), 0.12, 0.5))
    lines = LineCollection(list(spokes), colors=tints, lw=0.5, alpha=faintness, rasterized=many)
    axes.add_collection(lines, autolim=False)

    placed = owners >= 0
    x, y = points.T
    axes.scatter(x[placed], y[placed], s=size, c=colors[placed], lw=0, zorder=2, rasterized=many)
    axes.scatter(
        x[~placed], y[~placed], s=2 * size, c=_NO_ROOM, marker="x", lw=0.8, zorder=3, rasterized=many
    )
    _draw_centers(axes, panel, view, many)
    axes.set(xlabel=view.x_label, ylabel=view.y_label)
    if corners is not None:
        axes.set(xlim=corners[:, 0], ylim=corners[:, 1])
    if view.aspect is not None:
        axes.set_aspect(view.aspect, adjustable="datalim" if corners is None else "box")
    if isinstance(view, MapView):
        _frame_map(axes)
    elif corners is not None:
        axes.locator_params(nbins=5)  # its ticks have more digits


def _shades(centers: Matrix) -> Ints:
    """Each center takes the colour whose nearest earlier use is farthest, so that neighbours differ."""
    shades = np.arange(len(centers)) % len(_PALETTE)
    if len(centers) <= _MOST_SHADED:
        nearest = np.full((len(_PALETTE), len(centers)), np.inf)
        for row, place in enumerate(centers):
            shade = shades[row] = nearest[:, row].argmax()
            nearest[shade] = np.minimum(nearest[shade], np.hypot(*(centers - place).T))
    return shades


def _draw_centers(axes: Axes, panel: Panel, view: View, many: bool) -> None:
    count = len(panel.centers.centers)
    for state, (_, marker, fill, edge) in reversed(_MARKS.items()):
        x, y = view.place(_centers(panel, state)).T
        size = float(np.clip(250 / math.sqrt(max(1, count, len(x))), 2, 36))
        width = max(0.5, math.sqrt(size) / 5) if edge != "white" else 0.6 * (size > 8)
        extent = axes.dataLim.frozen()
        marks = axes.scatter(x, y, size, fc=fill, marker=marker, ec=edge, lw=width, zorder=4, rasterized=many)
        if state == CenterState.CLOSED and len(x) > count:  # the past must not crowd out the present
            marks.set(zorder=1, alpha=0.45)
            axes.dataLim.set(extent)
    named = [row for row, center in enumerate(panel.centers.centers.tolist()) if center in panel.names]
    for row in named if len(named) <= _MOST_NAMED else ():
        name, place = panel.names[int(panel.centers.centers[row])], view.place(panel.centers)[row]
        backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.75}
        text = axes.annotate(
            label(name, 20), place, (6, 5), textcoords="offset points", size=8, bbox=backing, zorder=5
        )
        text.set_in_layout(False)


def _the_short_way(spokes: Matrix) -> tuple[Matrix, Any]:
    """A line over the map's cut becomes two, one out of each side. Also gives the line that each was."""
    turns = 360 * np.round((spokes[:, 1, 0] - spokes[:, 0, 0]) / 360)
    cut = np.flatnonzero(turns)
    others = spokes[cut]
    others[:, 0, 0] += turns[cut]
    spokes[:, 1, 0] -= turns
    return np.concatenate((spokes, others)), np.concatenate((np.arange(len(spokes)), cut))


def _frame_map(axes: Axes) -> None:
    """Ticks in degrees. A wide map is not widened to fill its panel, as the globe has no more to show."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    wide = east - west > 90 or north - south > 45 or max(-south, north) > 80
    if wide:
        middle, half = (west + east) / 2, min(180, max(east - west, north - south) / 2)
        middle = 0 if half == 180 else middle
        lacking = max(0, half / 1.5 - (north - south))  # or places along one parallel would get a mere line
        south, north = south - lacking / 2, north + lacking / 2
        axes.set(
            adjustable="box", xlim=(middle - half, middle + half), ylim=(max(south, -90), min(north, 90))
        )
    steps = [1, 1.5, 3, 6, 10] if east - west > 90 else [1, 2, 5, 10]
    for axis, sides in ((axes.xaxis, "WE"), (axes.yaxis, "SN")):
        axis.set_major_locator(MaxNLocator(7 if wide else 6, steps=steps))
        axis.set_major_formatter(partial(_degrees, sides))
    axes.grid(color="#e6e8ec", lw=0.6)
    axes.set_axisbelow(True)


def _degrees(sides: str, value: float, _: object) -> str:
    """A tick's label. `sides` are the letters for below and above 0, such as "WE"."""
    value = round(math.remainder(value, 360), 7)
    number = f"{abs(value):.7f}".rstrip("0").rstrip(".")
    return f"{number}°{'' if abs(value) in (0, 180) else sides[value > 0]}"
