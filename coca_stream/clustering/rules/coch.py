"""COCH, the heuristic form of COCA: few centers, and no proof.

Gupta et al., "Capacitated Online Clustering Algorithm", 2024: section 6. The paper leaves the first f open.
Here it is half the sum of the ten smallest costs between an initial center and its nearest neighbour, which
is how that section describes the heuristic of Liberty et al.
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
    cost = settings.cost_lower_bound or math.fsum(smallest_neighbour_costs(settings, points)) / 2
    return rounds.first_round(cost, 0)


@kernel(**INLINE)
def decide(stream: Struct, memory: Floats, cost: float, chance: float, choice: int) -> bool:
    """Whether the point opens a center.

    Shapes: memory (memory_size,).
    """
    return rounds.decide(memory, cost, chance, choice, float(stream.k), 10.0)


RULE = Rule(lambda settings: settings.k + 1, start, rounds.memory_limit)
