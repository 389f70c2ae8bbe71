"""docs/cluster.md."""

import shutil

import pytest

from tests.support.manual import ROOT, blocks, shell


@pytest.mark.slow
def test_the_examples_run_and_give_what_is_shown(tmp_path):
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    shell("".join(blocks("cluster.md", "sh")), tmp_path)
    orders, decisions = blocks("cluster.md", "csv")
    assert (tmp_path / "orders.csv").read_text(encoding="utf-8").startswith(orders)
    assert (tmp_path / "decisions.csv").read_text(encoding="utf-8").startswith(decisions)
    assert (tmp_path / "orders.png").read_bytes().startswith(b"\x89PNG")
