"""Distances and costs.

The search compares keys, which grow with the distance: its square for `euclidean`, the squared chord between
unit vectors for `haversine`, and otherwise the distance itself. Sums run over the axes in order, so a key is
the same number whichever search computes it.
"""

import functools
import math

import numpy as np

from coca_stream.clustering.layout import INLINE, LEAN, STREAM, Struct, Structs
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

EUCLIDEAN, HAVERSINE, MANHATTAN, MINKOWSKI = range(4)

EARTH_RADIUS = 6371.0088  # the mean radius, in km

# Only a `p` near 0 reaches it. Its square can still be summed over any stream.
MAX_DISTANCE = 1e140


@functools.lru_cache(maxsize=256)
def geometry(metric: str, p: float | None, objective: str, dimensions: int) -> Structs:
    """An array of one stream with nothing set but how it measures. Copy it before changing it."""
    codes = {"euclidean": EUCLIDEAN, "haversine": HAVERSINE, "manhattan": MANHATTAN}
    streams = np.zeros(1, STREAM)
    streams["metric"] = codes.get(metric, MANHATTAN if p == 1 else EUCLIDEAN if p == 2 else MINKOWSKI)
    streams["p"] = p or 0
    streams["squared"] = objective == "kmeans"
    streams["dimensions"] = dimensions
    streams["axes"], streams["stored"] = (3, 5) if metric == "haversine" else (dimensions, dimensions)
    return streams


@kernel(**LEAN)
def to_sphere(latitude: float, longitude: float, out: Floats) -> None:
    """Write the unit vector of a place, and then the place itself, into five floats.

    Shapes: out (5,).
    """
    # Each place must have one vector, on the date line and at the poles too.
    east = longitude if -180 <= longitude < 180 else (longitude + 180) % 360 - 180
    radius = 0.0 if abs(latitude) == 90 else math.cos(math.radians(latitude))
    out[0] = radius * math.cos(math.radians(east))
    out[1] = radius * math.sin(math.radians(east))
    out[2] = math.sin(math.radians(latitude))
    out[3] = latitude
    out[4] = longitude


@kernel(**LEAN)
def minkowski(stream: Struct, point: Floats, other: Floats, at: int, step: int) -> float:
    """The distance to `other[at::step]`. It is never less than the widest gap on one axis.

    Shapes: point (axes,); other (more than at + (axes - 1) × step,).
    """
    widest = 0.0
    for axis in range(stream.axes):
        widest = max(widest, abs(other[at + axis * step] - point[axis]))
    if widest == 0:
        return 0.0
    total = 0.0
    for axis in range(stream.axes):  # scaled, so that no power overflows
        total += (abs(other[at + axis * step] - point[axis]) / widest) ** stream.p
    return float(min(widest * total ** (1 / stream.p), MAX_DISTANCE))


@kernel(**INLINE)
def distance_of(stream: Struct, key: float) -> float:
    if stream.metric == EUCLIDEAN:
        return math.sqrt(key)
    if stream.metric == HAVERSINE:
        return 2 * EARTH_RADIUS * math.asin(min(1.0, math.sqrt(key) / 2))
    return key


@kernel(**INLINE)
def cost_of(stream: Struct, key: float, distance: float) -> float:
    if not stream.squared:
        return distance
    return key if stream.metric == EUCLIDEAN else distance * distance


@kernel(**INLINE)
def cost_between(stream: Struct, a: Floats, b: Floats) -> float:
    """The cost of serving one point from another. Both are in search coordinates.

    Shapes: a (axes,); b (axes,).
    """
    key = 0.0
    if stream.metric == MINKOWSKI:
        key = minkowski(stream, a, b, 0, 1)
    else:
        for axis in range(stream.axes):
            gap = abs(a[axis] - b[axis])
            key += gap if stream.metric == MANHATTAN else gap * gap
    return cost_of(stream, key, distance_of(stream, key))
