import pytest

from benchmarks.paper import print_agreement, read_published
from benchmarks.paper_runs import Experiments
from tests.support.manual import blocks


@pytest.mark.slow
def test_the_papers_counts_are_reproduced(data_dir, capsys):
    runs, published = Experiments(data_dir), read_published(data_dir / "paper/tables.csv")
    assert print_agreement(runs, published), capsys.readouterr().out
    published["coca", "bank", 30] = (2800, 1000)
    assert not print_agreement(runs, published)
    assert "OUTSIDE" in capsys.readouterr().out


def test_the_manuals_example():
    (example,) = blocks("paper.md", "python")
    exec(example, {})
