"""Run every kernel of the engine once, so that none is compiled in the middle of real work."""

import numpy as np

from coca_stream.clustering.clusterer import Clusterer
from coca_stream.clustering.shortlist import MIN_AXES


def warm_up() -> None:
    points = np.random.default_rng(0).random((1024, 2 * MIN_AXES))
    Clusterer(k=100, capacity=100).assign_many(points)
    site = {"id": "site", "coordinates": (0, 0)}
    Clusterer(k=2, capacity=2, algorithm="lib", centers=[site]).assign_many(points[:8, :2])
