"""Lower bounds from a matrix product, for streams with so many dimensions that the tree cannot prune.

|x − c|² = |x|² − 2x·c + |c|² in single precision is fast but inexact, and how inexact depends on the BLAS.
Less a margin that covers any order of summation, it is a true lower bound. Exact keys then decide.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from coca_stream.clustering.distances import EUCLIDEAN
from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import LEAN, VISIT_SPAN, Structs
from coca_stream.clustering.nearest.packing import contents
from coca_stream.clustering.state import Floats, Ints, Slots
from coca_stream.compiled import kernel

MIN_AXES = 12
MAX_ROWS = 384  # each row is also a column, so more would waste work
_MIN_ROWS = 24
_MIN_CENTERS = 128
_MAX_BOUNDS = 1 << 22
_CLIP, _UNDERFLOW = 1e15, 1e-30  # keep squares and their sums within single precision
_PROBE_EVERY = 128  # these rows walk the tree, which shows whether it has become the faster way

HINT = np.dtype([("bounds", "i8"), ("slots", "i8"), ("width", "i8"), ("own", "i8")])


@dataclass(frozen=True)
class Shortlist:
    """Bounds for a run of rows. A row with a width has that many columns, in `bounds` and in `slots`.

    A stream's columns are its centers, and then its rows. The slot of a row's `own` column is -1 until the
    row opens a center.
    """

    hints: Structs  # (rows,) of HINT
    slots: Ints  # (the sum of the streams' widths,)
    bounds: Floats  # (the sum of each stream's width × its rows,)


NO_SHORTLIST = Shortlist(np.zeros(0, HINT), np.zeros(0, np.int64), np.zeros(0))


def gains(streams: Structs) -> NDArray[np.bool_]:
    """For each stream, whether its searches read so much of its tree that a product is faster."""
    wide = (streams["metric"] == EUCLIDEAN) & (streams["axes"] >= MIN_AXES)
    slow = streams["visits"] * 5 > streams["pages"] * VISIT_SPAN
    return np.asarray(wide & slow & (streams["size"] >= _MIN_CENTERS))


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@kernel(**LEAN)
def _reduce(points: Floats, origin: Floats, scale: float, out: NDArray[np.float32]) -> None:
    """Write each point in single precision, then its squared length less the margin, then 1.

    Shapes: points (n, axes); origin (axes,); out (n or more, axes + 2).
    """
    axes = len(origin)
    for row in range(len(points)):
        for axis in range(axes):  # clipping brings no two points further apart
            out[row, axis] = min(max((points[row, axis] - origin[axis]) * scale, -_CLIP), _CLIP)
        square = 0.0
        for axis in range(axes):
            square += np.float64(out[row, axis]) ** 2
        out[row, axes], out[row, axes + 1] = square * (1 - (axes + 8) * 2.0**-22) - _UNDERFLOW, 1


def key_bounds(points: Floats, centers: Floats, out: Floats) -> None:
    """For each point, write numbers that its exact keys to the centers and to the points are not below."""
    # The error follows the distance from the origin, so no outlier may choose that or the scale.
    sample = points[:: 1 + len(points) // 8]
    origin = np.sort(sample, axis=0)[len(sample) // 2]
    extent = np.sort(np.abs(sample - origin).max(axis=1))[len(sample) // 2]
    scale = 2.0 ** -min(max(math.frexp(extent)[1], -400), 400)
    right = np.zeros((out.shape[1], len(origin) + 2), np.float32)
    _reduce(centers, origin, scale, right)
    _reduce(points, origin, scale, own := right[len(centers) : len(centers) + len(points)])
    left = own * np.float32(-2)
    left[:, -2], left[:, -1] = 1, own[:, -2]
    with _blas().limit(limits=1), np.errstate(under="ignore"):  # threads spin, and starve a busy machine
        np.multiply(left @ right.T, np.float64(scale**-2), out=out)


def shortlist(streams: Structs, heap: Floats, indices: Slots, starts: Ints, coordinates: Floats) -> Shortlist:
    """Bounds for the leading rows, as many as fit in memory. Empty if no stream would gain."""
    present, counts = np.unique(indices[indices >= 0], return_counts=True)
    chosen = present[(counts >= _MIN_ROWS) & gains(streams[present])]
    if len(chosen) == 0:
        return NO_SHORTLIST
    indices = indices[: max(_MIN_ROWS, _MAX_BOUNDS // int(streams["size"][chosen].max()))]
    groups = [(index, rows) for index in chosen.tolist() if len(rows := np.flatnonzero(indices == index))]
    widths = [-(-(int(streams["size"][index]) + len(rows)) // LANES) * LANES for index, rows in groups]
    result = Shortlist(
        np.zeros(len(indices), HINT),
        np.full(sum(widths), -1),
        np.empty(sum(width * len(rows) for width, (_, rows) in zip(widths, groups, strict=True))),
    )
    slots_at = bounds_at = 0
    for width, (index, rows) in zip(widths, groups, strict=True):
        slots, centers = contents(streams, index, heap)
        points = coordinates[starts[rows, None] + np.arange(centers.shape[1])]
        bounds = result.bounds[bounds_at : bounds_at + width * len(rows)].reshape(len(rows), width)
        key_bounds(points, centers, bounds)
        result.slots[slots_at : slots_at + len(slots)] = slots
        numbers = np.arange(len(rows))
        result.hints["bounds"][rows] = bounds_at + width * numbers
        result.hints["slots"][rows] = slots_at
        result.hints["width"][rows] = np.where(numbers % _PROBE_EVERY, width, 0)
        result.hints["own"][rows] = len(slots) + numbers
        slots_at, bounds_at = slots_at + width, bounds_at + bounds.size
    return result
