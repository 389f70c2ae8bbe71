"""Lower bounds from a matrix product, for streams with so many dimensions that the tree cannot prune.

|x − c|² = |x|² − 2x·c + |c|² is fast but inexact, and how inexact depends on the BLAS. Less a margin that
covers any order of summation, it is a true lower bound. The search then decides with exact keys.
"""

from dataclasses import dataclass

import numpy as np

from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import VISIT_SPAN, Records
from coca_stream.clustering.metrics import EUCLIDEAN
from coca_stream.clustering.packing import contents
from coca_stream.clustering.state import Floats, Ints, Slots

MIN_AXES = 12
MAX_ROWS = 384  # each row is also a column, so more would waste work
_MIN_ROWS = 24
_MIN_CENTERS = 128
_MAX_BOUNDS = 1 << 22
_PROBE_EVERY = 128  # these rows walk the tree, which shows whether it has become the faster way

HINT = np.dtype([("bounds", "i8"), ("slots", "i8"), ("width", "i8"), ("own", "i8")])


@dataclass(frozen=True)
class Shortlist:
    """Bounds for a run of rows. A row with a width has that many columns, in `bounds` and in `slots`.

    A stream's columns are its centers, and then its rows. The slot of a row's `own` column is -1 until the
    row opens a center.
    """

    hints: Records
    slots: Ints
    bounds: Floats


NO_SHORTLIST = Shortlist(np.zeros(0, HINT), np.zeros(0, np.int64), np.zeros(0))


def gains(streams: Records) -> np.ndarray:
    """For each stream, whether its searches read so much of its tree that a product is faster."""
    wide = (streams["metric"] == EUCLIDEAN) & (streams["axes"] >= MIN_AXES)
    slow = streams["visits"] * 5 > streams["pages"] * VISIT_SPAN
    return np.asarray(wide & slow & (streams["size"] >= _MIN_CENTERS))


def key_bounds(points: Floats, targets: Floats, out: Floats) -> None:
    """Write, for each point and target, a number that the exact key is not below."""
    axes = points.shape[1]
    origin = np.sort(points[:: 1 + len(points) // 8], axis=0)
    origin = origin[len(origin) // 2]  # the error follows the distance from it, so no outlier may move it
    shrink = 1 - (axes + 8) * 2.0**-50
    left, right = np.ones((len(points), axes + 2)), np.empty((len(targets), axes + 2))
    x, c = np.subtract(points, origin, out=left[:, :axes]), np.subtract(targets, origin, out=right[:, :axes])
    left[:, axes] = np.einsum("ij,ij->i", x, x) * shrink - 1e-300  # the last term covers underflow
    right[:, axes] = 1
    right[:, axes + 1] = np.einsum("ij,ij->i", c, c) * shrink
    x *= -2
    np.matmul(left, right.T, out=out)


def shortlist(streams: Records, heap: Floats, indices: Slots, starts: Ints, coordinates: Floats) -> Shortlist:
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
        padding = np.zeros((width - len(slots) - len(rows), centers.shape[1]))
        bounds = result.bounds[bounds_at : bounds_at + width * len(rows)].reshape(len(rows), width)
        with np.errstate(under="ignore"):
            key_bounds(points, np.concatenate([centers, points, padding]), bounds)
        result.slots[slots_at : slots_at + len(slots)] = slots
        numbers = np.arange(len(rows))
        result.hints["bounds"][rows] = bounds_at + width * numbers
        result.hints["slots"][rows] = slots_at
        result.hints["width"][rows] = np.where(numbers % _PROBE_EVERY, width, 0)
        result.hints["own"][rows] = len(slots) + numbers
        slots_at, bounds_at = slots_at + width, bounds_at + bounds.size
    return result
