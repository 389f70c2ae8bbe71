"""docs/settings.md stays in step with the code."""

import re

import click
import pytest

from coca_stream.cli.main import COMMANDS, main
from coca_stream.settings import GROUPS, ModelSettings, Sources
from coca_stream.settings.sources import FIELDS, choices_of
from tests.support.manual import ROOT, blocks

SETTINGS, _, COMMANDS_PART = (ROOT / "docs/settings.md").read_text("utf-8").partition("\n## Commands\n")


def rows(text):
    return {name: rest.split("|") for name, rest in re.findall(r"^\| `(\w+)[^`]*` \|(.*)\|$", text, re.M)}


def flags(text):
    return set(re.findall(r"`(--[\w-]+)`", text))


def shown(field):
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    return "none" if default in (None, (), {}) else f"`{str(default).removesuffix('.0')}`"


def test_every_setting_is_listed_with_its_default_and_its_choices():
    listed = rows(SETTINGS)
    assert {name: row[0].strip() for name, row in listed.items()} == {n: shown(f) for n, f in FIELDS.items()}
    for name, field in FIELDS.items():
        assert set(choices_of(field)) <= set(re.findall(r"`([^`]+)`", "".join(listed[name]))), name


def test_every_command_is_listed():
    assert tuple(rows(COMMANDS_PART)) == COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_own_flags_are_listed(command):
    cell = rows(COMMANDS_PART)[command][1]
    if "the file flags" in cell:
        cell += COMMANDS_PART.partition("[The file flags]")[2]
    found = main.get_command(None, command)
    parts = found.commands.values() if isinstance(found, click.Group) else [found]
    options = [each for part in parts for each in part.params if isinstance(each, click.Option)]
    own = {max(each.opts, key=len) for each in options if each.name not in {*FIELDS, "config"}}
    assert flags(cell) == own | ({"--partition"} if command == "reset" else set())


def test_the_example_is_a_valid_file(tmp_path):
    (tmp_path / "coca.toml").write_text(blocks("settings.md", "toml")[0], "utf-8")
    sources = Sources.gather(tmp_path / "coca.toml", environment={})
    built = {group: sources.build(group) for group in GROUPS}
    oslo = built[ModelSettings].for_stream("oslo")
    assert [oslo.capacity_of(site) for site in oslo.centers] == [60, 20]
