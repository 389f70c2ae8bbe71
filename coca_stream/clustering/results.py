"""What a `Clusterer` returns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import Floats, Ints


class Placement(NamedTuple):
    """Where a point went.

    Attributes:
        center: The number of its center. It is -1 if no center within `max_distance` had room, and none
            could open for it: at `max_centers`, or for a weight that only a larger center could hold.
        opened: Whether the point opened that center, which then lies on it.
        distance: To the center, in the metric's unit. It is NaN if there is no center.

    >>> from coca_stream import Clusterer
    >>> model = Clusterer(k=1, capacity=1, max_centers=1)
    >>> center, opened, distance = model.assign([0, 0])
    >>> center, opened, distance
    (0, True, 0.0)
    >>> model.assign([3, 4])
    Placement(center=-1, opened=False, distance=nan)
    """

    center: int
    opened: bool
    distance: float


class Placements(NamedTuple):
    """Where many points went: the fields of `Placement`, as arrays with an entry for each point.

    Attributes:
        center: The number of each point's center, or -1.
        opened: Whether each point opened its center.
        distance: From each point to its center, or NaN.

    >>> from coca_stream import Clusterer
    >>> placed = Clusterer(k=1, capacity=2, max_centers=1).assign_many([[0, 0], [3, 4], [6, 8]])
    >>> placed.center.tolist(), placed.opened.tolist(), placed.distance.tolist()
    ([0, 0, -1], [True, False, False], [0.0, 5.0, nan])
    """

    center: Ints
    opened: NDArray[np.bool_]
    distance: Floats


class Summary(NamedTuple):
    """A stream's totals so far. A point that got no center counts nowhere.

    Attributes:
        points: How many points were assigned.
        weight: Their total weight, with what has been released since.
        centers: How many centers were ever opened, presets included.
        open_centers: How many of those can take a point.
        capacity: The total capacity of all centers ever opened, each as last resized.
        distance_sum: The sum of the points' distances to their centers.
        cost_sum: The sum of their costs: squared distances under `kmeans`, distances under `kmedian`.
            Neither sum is weighted.

    >>> from coca_stream import Clusterer
    >>> model = Clusterer(k=1, capacity=10, max_centers=1)
    >>> _ = model.assign_many([[0, 0], [3, 4]], weights=[1, 2])
    >>> model.totals
    Summary(points=2, weight=3, centers=1, open_centers=1, capacity=10, distance_sum=5.0, cost_sum=25.0)
    """

    points: int = 0
    weight: int = 0
    centers: int = 0
    open_centers: int = 0
    capacity: int = 0
    distance_sum: float = 0.0
    cost_sum: float = 0.0
