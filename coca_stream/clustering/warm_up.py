"""Run every kernel of the engine once, so that none is compiled in the middle of real work.

The rule, the metric and the objective are data to a kernel, so a few points reach all the machine code,
in both forms of the loop.
"""

from typing import Any

import numpy as np

from coca_stream.clustering.cap import cap
from coca_stream.clustering.clusterer import Clusterer
from coca_stream.clustering.engine import Engine
from coca_stream.clustering.nearest.packing import LEAST_CHURN
from coca_stream.clustering.nearest.shortlist import key_bounds
from coca_stream.clustering.rules import RULES
from coca_stream.clustering.settings import ClusterSettings


def warm_up() -> None:
    points = np.linspace((0, 0), (1, 2), 2 * LEAST_CHURN)
    for algorithm in RULES:
        known: dict[str, Any] = {"expected_points": 8, "cost_lower_bound": 1} if algorithm == "csca" else {}
        known["algorithm"] = algorithm
        Clusterer(k=2, capacity=2, **known).assign_many(points[:8])
    site = {"id": "site", "coordinates": (0, 0)}
    Clusterer(k=len(points), capacity=2, centers=[site], max_centers=len(points) + 1).assign_many(
        points
    )  # enough to pack a tree
    cap(points[:2], 1, metric="haversine")
    key_bounds(points[:1], points[:1], np.empty((1, 2)))


def warm_up_lifecycle() -> None:
    """The kernels for releases and commands, which nothing else loads."""
    engine = Engine()
    engine.add_stream("", ClusterSettings(k=1, capacity=2, releases=True), 1)
    engine.assign(np.zeros(1, np.int32), np.arange(2), np.zeros(1), np.ones(1, np.int64))
    engine.release(0, 0, 1)
    engine.retire(0, 0)
