"""docs/planning.md."""

import shutil

import pytest

from tests.support.manual import ROOT, blocks, shell


@pytest.mark.slow
def test_the_examples_run_and_give_what_is_shown(tmp_path):
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    shell("".join(blocks("planning.md", "sh")), tmp_path)
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("plan.png", "trips.png"))
