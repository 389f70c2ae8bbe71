"""Estimates of w* from a stream's initial centers: deterministic, and seconds of work at the largest k.

More than BLOCK points are cut into blocks of neighbours. Each is solved alone, and past a fixed amount of
work an even sample of the blocks stands for all.
"""

import math

import numpy as np

from coca_stream.clustering.cap import solve
from coca_stream.clustering.distances import cost_between, geometry
from coca_stream.clustering.layout import LEAN, Structs
from coca_stream.clustering.nearest.packing import spatial_order
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

BLOCK = 1024
ROUNDS = 10
_WORK = 512  # blocks times axes
_POWER_WORK = 16  # what a power costs, in products


def _blocks(settings: ClusterSettings, points: Floats) -> list[Floats]:
    if len(points) <= BLOCK:
        return [points]
    count, axes = math.ceil(len(points) / BLOCK), points.shape[1]
    size = math.ceil(len(points) / count)
    order = spatial_order(points, axes, size, 2)
    work = count * axes * (_POWER_WORK if settings.metric == "minkowski" else 1)
    firsts = range(0, len(points) - 1, size * math.ceil(work / _WORK))
    return [points[order[first : first + size]] for first in firsts]


def offline_cost(settings: ClusterSettings, points: Floats) -> float:
    """CAP's cost with k centers that each take at most α times their share of the points."""
    cost, covered = 0.0, 0
    for block in _blocks(settings, points):
        k = max(1, settings.k * len(block) // len(points))
        capacity = math.ceil(settings.alpha * len(block) / k)
        cost += solve(settings, block, np.ones(len(block), np.int64), k, capacity, ROUNDS).cost
        covered += len(block)
    return cost * (len(points) / covered)


@kernel(**LEAN)
def _lower_to_neighbours(streams: Structs, points: Floats, costs: Floats) -> None:
    """Lower each point's cost to that of its nearest neighbour.

    Shapes: streams (1,); points (n, axes); costs (n,).
    """
    for row in range(len(points)):
        for other in range(row):
            cost = cost_between(streams[0], points[row], points[other])
            costs[row], costs[other] = min(costs[row], cost), min(costs[other], cost)


def smallest_neighbour_costs(settings: ClusterSettings, points: Floats) -> list[float]:
    """The ten smallest costs between a point and its nearest neighbour, in rising order."""
    streams = geometry(settings.metric, settings.p, settings.objective, points.shape[1])
    found: list[float] = []
    for block in _blocks(settings, points):
        costs = np.full(len(block), math.inf)
        _lower_to_neighbours(streams, block, costs)
        found += costs.tolist()
    return sorted(found)[:10]
