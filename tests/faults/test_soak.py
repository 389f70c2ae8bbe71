import pytest

from tests.soak.faults import DECK
from tests.soak.run import soak

pytestmark = pytest.mark.slow


def test_a_short_soak_with_each_kind_of_fault(tmp_path):
    report = soak(len(DECK), points=100_000, seed=1, folder=tmp_path)
    assert report.faults.keys() == DECK.keys()
    assert report.records >= 100_000
    kinds = "points", "repeats", "rejected", "centers", "released", "expired", "resized", "closed"
    assert min(report.outcomes[kind] for kind in kinds) > 0
    assert report.failed_transactions > 0
    assert len(report.recoveries) == 2
