"""What the audit keeps does not grow with the points. benchmarks/audit.py measures the process's memory."""

import pytest

from coca_stream.admin.audit.repeats import RepeatCheck
from coca_stream.admin.audit.table import CenterTable
from tests.admin.audit.history import History
from tests.support.offline import points


@pytest.mark.parametrize("removed", [0, 900])
def test_full_centers_and_forgotten_ids_are_dropped(monkeypatch, removed):
    history = History(points([[n % 3] for n in range(1500)]), capacity=2, remembered_ids=200)
    centers, answers = [], []
    add, check = CenterTable.add, RepeatCheck.check

    def counting_add(table, *arguments):
        add(table, *arguments)
        centers.append(len(table.rows))

    def counting_check(repeats, rows):
        check(repeats, rows)
        answers.append(sum(len(run.keys) for run in repeats._runs))

    monkeypatch.setattr(CenterTable, "add", counting_add)
    monkeypatch.setattr(RepeatCheck, "check", counting_check)
    found = history.audit(size=20, removed={"assignments": removed})
    assert not found.violations
    assert found.checked["centers"] >= 750
    assert max(centers) < 50
    assert 200 <= max(answers) <= 320
