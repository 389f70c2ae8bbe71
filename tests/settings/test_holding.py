"""The settings for points that leave."""

import json

import pytest

from coca_stream.errors import SettingsError
from coca_stream.settings import ModelSettings, validate

NEW = {"releases", "hold_for", "max_distance", "center_commands", "max_held"}


def model(**given):
    return validate(ModelSettings, {"k": 1, "capacity": 1} | given)


@pytest.mark.parametrize(
    ("text", "ms"),
    [("90s", 90_000), ("1h30m", 5_400_000), ("1.5h", 5_400_000), ("7D", 604_800_000), ("5ms", 5)],
)
def test_a_hold_is_read_and_stored(text, ms):
    given = model(streams={"a": {"hold_for": text}})
    again = validate(ModelSettings, json.loads(given.stored())).for_stream("a")
    assert (again.hold_ms, again.releases, given.releases, given.keeps_time) == (ms, True, False, True)


@pytest.mark.parametrize("text", [30, "30", "0s", "-1s", "0.5ms", "1w", "36501d", "", True])
def test_a_hold_without_a_unit_or_out_of_range_is_refused(text):
    with pytest.raises(SettingsError, match="hold_for"):
        model(hold_for=text)


def test_a_stream_can_opt_out_of_expiry_or_of_releases():
    given = model(hold_for="1m", streams={"a": {"hold_for": "none"}, "b": {"releases": False}})
    found = [(each.releases, each.hold_ms) for each in map(given.for_stream, "abc")]
    assert found == [(True, 0), (False, 0), (True, 60_000)]
    with pytest.raises(SettingsError, match="releases: cannot be off"):
        model(hold_for="1m", releases=False)


def test_features_that_are_off_are_not_stored_even_where_they_were_named():
    given = model(max_held=5, releases=False, streams={"a": {"releases": False, "hold_for": "none"}})
    assert not given.publishes_changes
    assert not [key for key in NEW if key in given.stored()]
