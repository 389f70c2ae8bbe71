"""The fully online k-means that COCA builds on. It has no capacity of its own; the engine adds one.

Liberty, Sriharsha and Sviridenko, "An Algorithm for Online K-Means Clustering", 2016.
Of k + 1 points two must share a cluster, so the smallest cost between two of them stands for w*.
"""

import math

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules import rounds
from coca_stream.clustering.rules.base import Rule
from coca_stream.clustering.rules.estimates import smallest_neighbour_costs
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel


def start(settings: ClusterSettings, points: Floats) -> tuple[float, ...]:
    lower_bound = settings.cost_lower_bound or smallest_neighbour_costs(settings, points)[0]
    return rounds.first_round(lower_bound / settings.k, len(points))


@kernel(**INLINE)
def decide(stream: Struct, memory: Floats, cost: float, chance: float, choice: int) -> bool:
    """Whether the point opens a center.

    Shapes: memory (memory_size,).
    """
    return rounds.decide(memory, cost, chance, choice, 3 * stream.k * (1 + math.log(stream.points + 1)), 2.0)


RULE = Rule(lambda settings: settings.k + 1, start, rounds.memory_limit)
