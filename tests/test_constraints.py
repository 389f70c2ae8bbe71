"""constraints.txt keeps step with pyproject.toml. If not: make constraints."""

import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.manual import ROOT

IN_CI = ("local", "plot", "files", "web", "test", "lint", "extended")
LINES = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]


def test_it_holds_versions_and_nothing_else():
    assert [line for line in LINES if not re.fullmatch(r"[a-z0-9-]+==[\w.]+", line)] == []


def test_every_requirement_has_a_version_that_it_allows():
    pinned = dict(line.split("==") for line in LINES)
    whole = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = [whole["project"]["optional-dependencies"][name] for name in IN_CI]
    for listed in (whole["build-system"]["requires"], whole["project"]["dependencies"], *extras):
        for wanted in map(Requirement, listed):
            if wanted.name != "coca-stream":
                assert pinned[canonicalize_name(wanted.name)] in wanted.specifier, wanted
