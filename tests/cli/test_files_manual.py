"""docs/files.md."""

import re

import pytest
from click.testing import CliRunner

from coca_stream.cli.main import main
from coca_stream.files import avro, documents, excel, parquet
from coca_stream.files.text import MAX_LINE
from tests.support.manual import ROOT, blocks, shell

ORDERS = (ROOT / "docs/examples/orders.csv").read_text(encoding="utf-8")
TRIPS = "pickup_lat,pickup_lon,dropoff_lat,dropoff_lon\n40.7,-73.9,40.8,-73.9\n"


def test_the_examples_run(tmp_path):
    printed = shell("".join(blocks("files.md", "sh")), tmp_path)
    assert "007,north,0,true,0.0\n" in printed.stdout
    assert "2,default,0,false,11.119" in printed.stdout
    assert "using 14% of their capacity" in printed.stderr  # 2,570 g in two centers


def test_the_limits_are_the_real_ones():
    section = (
        (ROOT / "docs/files.md").read_text(encoding="utf-8").partition("## Limits")[2].partition("##")[0]
    )
    sizes = [size >> 20 for size in (avro.MAX_BLOCK_BYTES, parquet.MAX_PIPED_BYTES)]
    limits = [MAX_LINE, documents.MAX_DEPTH, excel.MAX_BYTES >> 20, excel.MAX_CELLS, *sizes]
    assert re.findall(r"\| (\d[\d,]*) ", section) == [f"{limit:,}" for limit in limits]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--weight-scale=10"], "needs --weight-column"),
        *(([f"--weight-scale={it}"], "should be a number") for it in ("0", "nan", "ten")),
    ],
)
def test_a_scale_that_cannot_work_is_a_bad_setting(flags, message):
    result = CliRunner().invoke(main, ["cluster", "-", "--k=1", "--capacity=9", *flags], input="x\n1\n")
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.parametrize(
    "text", [ORDERS.replace("47.3667", "n/a"), "x\ty\n1,234\t5\n", TRIPS], ids=["cell", "mark", "places"]
)
def test_the_messages_are_the_real_ones(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orders.csv").write_text(text, encoding="utf-8")
    result = CliRunner().invoke(main, ["cluster", "orders.csv", "--k=1", "--capacity=9"])
    assert result.stderr[result.stderr.index("error: ") :] in "\n".join([*blocks("files.md", "text"), ""])
