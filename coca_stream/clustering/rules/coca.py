"""COCA, for a stream of which nothing is known.

Gupta, Jain, Krishnan, Ghalme and Hemachandra, "Capacitated Online Clustering Algorithm", 2024: Algorithm 2.
The first H_k points open, and CAP's cost on them stands for w*. The guess of n doubles when reached.
One that lies on an earlier one joins its center, and takes no part in the estimate.
"""

import functools
import math

import numpy as np

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules import rounds
from coca_stream.clustering.rules.base import Rule
from coca_stream.clustering.rules.estimates import offline_cost
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel


def initial_centers(settings: ClusterSettings) -> int:
    """H_k: how many points it takes, on average, to see one from each cluster (the paper's Claim 1)."""
    if settings.cluster_probabilities is None:
        expected = settings.k * math.fsum(1 / i for i in range(1, settings.k + 1))
    else:
        expected = _collecting_time(settings.cluster_probabilities)
    return max(settings.k + 1, math.ceil(expected * (1 - 1e-11)))  # rounding must not lift a whole number


def spare_centers(settings: ClusterSettings, initial: int) -> int:
    """CAP's cost is near 0, and says nothing of w*, until it has two distinct points for each center."""
    return max(0, initial - 2 * settings.k)


@functools.lru_cache(maxsize=64)
def _collecting_time(given: tuple[float, ...]) -> float:
    """∫(1 − Π(1 − e^(−pᵢt)))dt, by the trapezoid rule over ln t. The claim's own sum has 2^k terms."""
    shares, counts = np.unique(np.divide(given, np.sum(given)), return_counts=True)
    step = 1 / 16
    times = np.exp(np.arange(-32, math.log(50 / shares[0]), step))
    return step * math.fsum(t * -math.expm1(np.sum(counts * np.log(-np.expm1(-shares * t)))) for t in times)


def start(settings: ClusterSettings, points: Floats) -> tuple[float, ...]:
    length = settings.expected_points or initial_centers(settings)
    lower_bound = settings.cost_lower_bound or offline_cost(settings, points)
    return rounds.first_round(rounds.share_of(settings, lower_bound, length), len(points), length)


@kernel(**INLINE)
def decide(stream: Struct, memory: Floats, cost: float, chance: float, choice: int) -> bool:
    """Whether the point opens a center.

    Shapes: memory (memory_size,).
    """
    opens = rounds.decide(memory, cost, chance, choice, rounds.capacitated_length(stream, memory), 2.0)
    while stream.points + 1 >= memory[rounds.LENGTH]:
        memory[rounds.LENGTH] *= 2
    return opens


RULE = Rule(initial_centers, start, rounds.memory_limit, spare_centers)
