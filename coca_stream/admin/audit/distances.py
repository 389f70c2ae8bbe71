"""Measures distances again, from the metrics' definitions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.admin.audit.inputs import Places
from coca_stream.clustering.distances import EARTH_RADIUS, MAX_DISTANCE
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.wire.batch import Doubles, Flags

HAVERSINE = -1.0  # in the place of an exponent
_RELATIVE = 1e-9
_UNDERFLOW = 1e-150  # the square of a shorter distance is lost
_CHORD = 1e-13  # in Earth's diameters: a micrometre


def exponent(settings: ClusterSettings) -> float:
    return settings.p or {"euclidean": 2.0, "manhattan": 1.0, "haversine": HAVERSINE}[settings.metric]


def measure(points: Places, centers: Places, exponents: Doubles) -> Doubles:
    """From each point to its center: NaN where their dimensions differ."""
    distances = np.full(len(exponents), np.nan)
    shapes = np.where(points.dimensions == centers.dimensions, points.dimensions, 0)
    for p in np.unique(exponents).tolist():
        for dimensions in np.unique(shapes[(exponents == p) & (shapes > 0)]).tolist():
            rows = np.flatnonzero((exponents == p) & (shapes == dimensions))
            a, b = (
                each.coordinates[np.arange(dimensions)[:, None] + each.starts[rows]]
                for each in (points, centers)
            )
            with np.errstate(all="ignore"):
                if p != HAVERSINE:
                    distances[rows] = _minkowski(np.abs(a - b), p)
                elif dimensions == 2:
                    distances[rows] = _haversine(a, b)
    return distances


def agree(claimed: Doubles, measured: Doubles, exponents: Doubles) -> Flags:
    """Whether they differ by no more than rounding explains."""
    with np.errstate(all="ignore"):
        relative = _RELATIVE / np.minimum(np.abs(exponents), 1)  # the root magnifies errors
        close: Flags = np.abs(claimed - measured) <= relative * measured + _UNDERFLOW
        # Rounding swamps the shortest arcs and the longest, but not their chords.
        rows = np.flatnonzero(~close & (exponents == HAVERSINE))
        ours, theirs = claimed[rows] / (2 * EARTH_RADIUS), measured[rows] / (2 * EARTH_RADIUS)
        close[rows] = (np.abs(np.sin(ours) - np.sin(theirs)) <= _CHORD) & (np.abs(ours - theirs) < 1e-6)
    return close


def _minkowski(gaps: NDArray[Any], p: float) -> Any:
    if p == 1:
        return gaps.sum(axis=0)
    if p == 2:
        return np.sqrt((gaps * gaps).sum(axis=0))
    widest = gaps.max(axis=0)
    scaled = gaps / np.where(widest > 0, widest, 1)
    return np.minimum(widest * (scaled**p).sum(axis=0) ** (1 / p), MAX_DISTANCE)


def _haversine(a: NDArray[Any], b: NDArray[Any]) -> Any:
    north, other_north = np.radians(a[0]), np.radians(b[0])
    east, other_east = (np.radians((place[1] + 180) % 360 - 180) for place in (a, b))
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return (
        2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(np.sin((north - other_north) / 2) ** 2 + across, 1)))
    )
