"""The heuristic that Liberty et al. run in place of their algorithm: rounds of k centers, and f × 10.

Liberty, Sriharsha and Sviridenko, "An Algorithm for Online K-Means Clustering", 2016.
The first f is the mean of the ten smallest costs between an initial center and its nearest neighbour.
"""

import statistics

from coca_stream.clustering.rules import rounds
from coca_stream.clustering.rules.base import Rule
from coca_stream.clustering.rules.coch import decide
from coca_stream.clustering.rules.estimates import smallest_neighbour_costs
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats

__all__ = ["RULE", "decide"]  # COCH took its rounds from here


def start(settings: ClusterSettings, points: Floats) -> tuple[float, ...]:
    cost = settings.cost_lower_bound or statistics.fmean(smallest_neighbour_costs(settings, points))
    return rounds.first_round(cost, len(points))


RULE = Rule(lambda settings: settings.k + 1, start, rounds.memory_limit)
