"""docs/files.md."""

import pytest
from click.testing import CliRunner

from coca_stream.cli.main import main
from tests.support.manual import ROOT, blocks, shell

ORDERS = (ROOT / "docs/examples/orders.csv").read_text(encoding="utf-8")


def test_the_example_runs(tmp_path):
    assert shell("".join(blocks("files.md", "sh")), tmp_path).stdout.endswith("007,north,0,true,0.0\n")


@pytest.mark.parametrize("text", [ORDERS.replace("47.3667", "n/a"), "x\ty\n1,234\t5\n"])
def test_the_messages_are_the_real_ones(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orders.csv").write_text(text, encoding="utf-8")
    result = CliRunner().invoke(main, ["cluster", "orders.csv", "--k=1", "--capacity=9"])
    assert result.stderr[result.stderr.index("error: ") :] in blocks("files.md", "text")[0] + "\n"
