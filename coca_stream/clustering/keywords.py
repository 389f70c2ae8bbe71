"""The clustering settings as `Clusterer` takes them, for editors and type checkers."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from coca_stream.clustering.settings import Algorithm, Metric, Objective, Preset


class ClusterKeywords(TypedDict, total=False):
    """The fields of `ClusterSettings`, which checks the values. A test holds the two equal."""

    k: int
    capacity: int
    algorithm: Algorithm
    alpha: float
    expected_points: int | None
    cost_lower_bound: float | None
    cluster_probabilities: Sequence[float] | None
    dimensions: int | None
    fill: float
    objective: Objective
    metric: Metric
    p: float | None
    centers: Sequence[Preset | Mapping[str, Any]]
    max_centers: int | None
    min_weight: int
    seed: int
    releases: bool
    max_distance: float | None
