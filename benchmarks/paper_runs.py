"""The paper's experiments: its data sets, its algorithms' settings, and ten shuffled runs of each."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coca_stream import Clusterer
from coca_stream.clustering.cap import cap

REAL = ("adult", "bank", "diabetes")
GENERATED = ("syn2d-s", "syn2d-o", "syn1d-s", "syn1d-o")
SEEDS = range(0, 1000, 100)


@dataclass(frozen=True)
class Variant:
    algorithm: str
    knows_n: bool = False
    capacitated: bool = True  # at ⌈n/k⌉
    alpha_is_k: bool = False

    def settings(self, k: int, n: int) -> dict[str, Any]:
        return {
            "algorithm": self.algorithm,
            "k": k,
            "capacity": math.ceil(n / k) if self.capacitated else n,
            "expected_points": n if self.knows_n else None,
            "alpha": k if self.alpha_is_k else 1,
        }


@dataclass(frozen=True)
class Result:
    centers: float  # the mean
    deviation: float
    typical_centers: int  # of the run with the median number
    typical_cost: float


def generated(name: str, k: int) -> np.ndarray:
    """k clusters of 1,000 points, in a row along the first axis: well separated, or overlapping."""
    dimensions, spacing = int(name[3]), 7 if name.endswith("s") else 5
    means = 1 + spacing * np.repeat(np.arange(k), 1000)[:, None] * np.eye(1, dimensions)
    return np.random.default_rng(k).normal(means, 2 if dimensions == 1 else 1)


class Experiments:
    """Each is run once, however many tables and panels show it."""

    def __init__(self, data: Path) -> None:
        read = functools.partial(np.loadtxt, delimiter=",", skiprows=1)
        self._real = {name: read(data / f"paper/{name}.csv") for name in REAL}
        self.online, self.offline = functools.cache(self._online), functools.cache(self._offline)

    def points(self, name: str, k: int) -> np.ndarray:
        return self._real[name] if name in REAL else generated(name, k)

    def cost_ratio(self, variant: Variant, name: str, k: int) -> float:
        """The typical cost ÷ that of CAP with as many centers, of the same capacity. NaN if CAP's is 0."""
        points, result = self.points(name, k), self.online(variant, name, k)
        centers, capacity = result.typical_centers, variant.settings(k, len(points))["capacity"]
        offline = self.offline(name, k, centers, capacity)
        return result.typical_cost / offline if offline > 1e-12 else math.nan

    def _online(self, variant: Variant, name: str, k: int) -> Result:
        points, totals = self.points(name, k), []
        for seed in SEEDS:
            model = Clusterer(seed=seed, **variant.settings(k, len(points)))
            model.assign_many(_shuffled(points, seed))
            totals.append((model.totals.centers, model.totals.cost_sum))
        centers = [count for count, _ in totals]
        return Result(np.mean(centers), np.std(centers), *sorted(totals)[len(totals) // 2])

    def _offline(self, name: str, k: int, centers: int, capacity: int) -> float:
        return cap(_shuffled(self.points(name, k), 0), centers, capacity).cost


def _shuffled(points: np.ndarray, seed: int) -> np.ndarray:
    return points.take(np.random.default_rng(seed).permutation(len(points)), axis=0)
