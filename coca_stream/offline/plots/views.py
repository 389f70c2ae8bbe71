"""How a stream's coordinates are laid on the page: as they are, as a map, or projected."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coca_stream.files.names import is_place
from coca_stream.offline.plots.figures import label
from coca_stream.offline.plots.scene import Panel, Sample

Matrix = NDArray[np.float64]


class View(NamedTuple):
    """How a stream is laid on the page."""

    place: Callable[[Sample], Matrix]
    x_label: str
    y_label: str
    aspect: float | None = 1.0


class MapView(View):
    """Its x is a longitude, and comes round after 360 degrees."""


def view_of(panel: Panel, names: Sequence[str], *, on_earth: bool = False) -> View:
    points = panel.points.coordinates
    dimensions = points.shape[1]
    if len(names) != dimensions or not all(names):
        names = [f"coordinate {number}" for number in range(1, dimensions + 1)]
    if on_earth or (is_place(names) and (np.abs(points) <= (90, 360)).all()):
        return _map(np.concatenate((points, panel.centers.coordinates)))
    if dimensions == 1:
        return View(lambda it: np.column_stack((it.coordinates, it.centers)), label(names[0]), "center", None)
    if dimensions == 2:
        narrow, wide = sorted(np.ptp(points, axis=0))
        return View(
            lambda it: it.coordinates, label(names[0]), label(names[1]), 1 if wide <= 20 * narrow else None
        )
    return _projection(points)


def _map(places: Matrix) -> MapView:
    """East to the right, with true shapes at the middle latitude."""
    west = _western_edge(places[:, 1])
    south, north = np.quantile(places[:, 0], (0.02, 0.98))
    stretch = 1 / max(0.2, math.cos(math.radians((south + north) / 2)))

    def place(sample: Sample) -> Matrix:
        latitude, longitude = sample.coordinates.T
        return np.column_stack((longitude - 360 * np.floor((longitude - west) / 360), latitude))

    return MapView(place, "longitude", "latitude", stretch)


def _western_edge(longitudes: Matrix) -> float:
    """Where to cut the globe: at the date line, unless a far wider stretch elsewhere is empty."""
    ordered = np.sort((longitudes + 180) % 360 - 180)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    elsewhere = gaps[widest] >= max(90, gaps[-1] + 45)
    return float(ordered[widest] + gaps[widest] / 2) if elsewhere else -180.0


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
