"""A checkpoint in format 1 opens in every later release, and leads to the same decisions.

Never change the files in format_1/. `state.avro` is a state topic's partition: a stream for each rule, one
still opening its initial centers, sites, and remembered ids, short and long. `next.jsonl` has the points
that came next, each with its outcome.
"""

import json
from pathlib import Path

import fastavro
import pytest

from coca_stream.partition.checkpoint.saved import Saved
from tests.support.offline import OfflinePartition, point

SAMPLE = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def state():
    with (SAMPLE / "state.avro").open("rb") as file:
        return {record["key"]: record["value"] for record in fastavro.reader(file)}


def test_the_sample_holds_every_rule_of_the_format(state):
    models = Saved.read(state).models
    rules = {models.settings.for_stream(name).algorithm for name in models.names}
    assert rules == {"coca", "csca", "coch", "lib", "lib-h", "paced"}


def test_the_sample_leads_to_the_same_decisions(state):
    lines = [json.loads(line) for line in (SAMPLE / "next.jsonl").read_text("utf-8").splitlines()]
    partition = OfflinePartition(state=state, **json.loads((SAMPLE / "settings.json").read_text("utf-8")))
    output = partition.feed([point(*given) for given, _ in lines])
    events = sorted(partition.assignments + partition.rejected, key=lambda event: event.source_offset)
    for event, (given, expected) in zip(events, lines, strict=True):
        if isinstance(expected, str):
            assert event.reason == expected, given
        else:
            found = [event.center_id, event.opened, event.distance, event.remaining, event.repeat]
            assert found == pytest.approx(expected, rel=1e-12), given
    assert output.tally.repeats > 0
    assert output.tally.moved == 0
