"""docs/files.md."""

import shutil

import pytest
from click.testing import CliRunner

from coca_stream.cli.main import main
from tests.support.manual import ROOT, blocks, shell

ORDERS = (ROOT / "docs/examples/orders.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_examples_run_and_give_what_is_shown(tmp_path):
    for name in ("orders.csv", "trips.csv"):
        shutil.copy(ROOT / "docs/examples" / name, tmp_path)
    printed = shell("".join(blocks("files.md", "sh")), tmp_path).stdout
    orders, decisions = blocks("files.md", "csv")
    assert ORDERS.startswith(orders)
    assert (tmp_path / "decisions.csv").read_text(encoding="utf-8").startswith(decisions)
    assert all(
        (tmp_path / name).read_bytes().startswith(b"\x89PNG")
        for name in ("orders.png", "plan.png", "trips.png")
    )
    assert printed.endswith("007,north,0,true,0.0\n")


@pytest.mark.parametrize("text", [ORDERS.replace("47.3667", "n/a"), "lat\tlon\n1,234\t5\n"])
def test_the_messages_are_the_real_ones(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orders.csv").write_text(text, encoding="utf-8")
    result = CliRunner().invoke(main, ["cluster", "orders.csv", "--k=1", "--capacity=9"])
    assert result.stderr.splitlines()[-1] in blocks("files.md", "text")[0].splitlines()
