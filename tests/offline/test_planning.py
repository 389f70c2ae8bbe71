import pytest

from coca_stream.offline.planning import Trial, suggest
from coca_stream.offline.replay import ReplayTotals


def trial(centers, distance, rejected=0, outgrown=False):
    return Trial(
        None, ReplayTotals(1000, 1, centers, 0.5, distance, distance, distance, 0, rejected), outgrown, []
    )


TRIALS = {
    "rejects": trial(50, 0.1, rejected=3),
    "outgrown": trial(90, 0.2, outgrown=True),
    "thrifty": trial(100, 9.0),
    "a quarter more": trial(125, 3.0),
    "generous": trial(126, 1.0),
}


@pytest.mark.parametrize(
    ("budget", "expected"),
    [(None, "a quarter more"), (124, "thrifty"), (500, "generous"), (95, "outgrown"), (10, "outgrown")],
)
def test_the_suggestion_is_the_nearest_within_the_budget_that_rejects_least_and_lasts(budget, expected):
    assert suggest(list(TRIALS.values()), budget)[0] is TRIALS[expected]
