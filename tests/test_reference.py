"""docs/reference.md stays in step with the public names."""

import functools
import inspect
import re

import pytest

import coca_stream
from tests.support.manual import ROOT

PAGE = (ROOT / "docs/reference.md").read_text("utf-8")
NAMES, _, CALLS = PAGE.partition("\n## Python\n")[2].partition("\n### ")


def first_cells(text):
    return set(re.findall(r"^\| `([^`]+)` \|", text, re.MULTILINE))


def shown(path):
    """With its parameters and their defaults, but no annotations. A default that is a function is `…`."""
    found = functools.reduce(getattr, path.split("."), coca_stream)
    if not callable(found):
        return path
    parameters = [
        each.replace(annotation=each.empty, default=... if inspect.isroutine(each.default) else each.default)
        for each in inspect.signature(found).parameters.values()
        if each.name != "self"
    ]
    return path + str(inspect.Signature(parameters)).replace("Ellipsis", "…")


def test_every_public_name_is_listed():
    assert first_cells(NAMES) == set(coca_stream.__all__)


@pytest.mark.parametrize("name", re.findall(r"^### (\w+)$", PAGE, re.MULTILINE))
def test_every_call_is_listed_with_its_parameters(name):
    members = [f"{name}.{each}" for each in dir(getattr(coca_stream, name)) if not each.startswith("_")]
    listed = {cell for cell in first_cells(CALLS) if re.match(rf"{name}\b", cell)}
    assert listed == set(map(shown, [name, *members]))
