"""CSCA, for a stream whose length n and least cost w* are known.

Gupta et al., "Capacitated Online Clustering Algorithm", 2024: Algorithm 1.
"""

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules import rounds
from coca_stream.clustering.rules.base import Rule
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel


def start(settings: ClusterSettings, points: Floats) -> tuple[float, ...]:
    # The settings insist on both.
    length, lower_bound = settings.expected_points or 0, settings.cost_lower_bound or 0
    return rounds.first_round(rounds.share_of(settings, lower_bound, length), len(points), length)


@kernel(**INLINE)
def decide(stream: Struct, memory: Floats, cost: float, chance: float, choice: int) -> bool:
    """Whether the point opens a center.

    Shapes: memory (memory_size,).
    """
    return rounds.decide(memory, cost, chance, choice, rounds.capacitated_length(stream, memory), 2.0)


RULE = Rule(lambda settings: 1, start, rounds.memory_limit)
