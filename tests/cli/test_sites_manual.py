"""docs/sites.md."""

import re
import shutil
import tomllib

import pytest

from coca_stream.settings.sites import SitesFile
from tests.support.manual import ROOT, blocks, shell


@pytest.mark.slow
def test_the_examples_run(tmp_path):
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    assert (tmp_path / "depots.csv").read_text(encoding="utf-8") == blocks("sites.md", "csv")[0]
    assert "Assigned 8 points to 3 centers" in shell("".join(blocks("sites.md", "sh")), tmp_path).stderr
    assert len((tmp_path / "sites.csv").read_text().splitlines()) == 3


def test_every_key_is_listed():
    shown = tomllib.loads(blocks("sites.md", "toml")[0])["centers"]
    others = re.search(r"Its other keys are (.*?)\.", (ROOT / "docs/sites.md").read_text("utf-8"))[1]
    assert {*shown, *re.findall(r"`(\w+)`", others)} == set(SitesFile.model_fields)
