import json

import pytest

from tests.support.manual import ROOT, blocks, shell


def test_the_readmes_commands_give_the_event_that_it_shows(kafka, name):
    (commands,), (shown,) = (blocks("../README.md", language, "Use it") for language in ("sh", "json"))
    result = shell(commands, ROOT, COCA_BOOTSTRAP_SERVERS=kafka.bootstrap_servers, COCA_NAME=name)
    events = [json.loads(line) for line in result.stdout.splitlines()]
    assert len(events) == 6
    assert pytest.approx(json.loads(shown), abs=0.001) in events
