"""A checkpoint in format 2 opens in every later release, and leads to the same events. Format 1 migrates.

Never change the files in format_2/. `state.avro` is a state topic's partition that began in format 1: streams
with and without releases, held points with and without a due time, and centers that were added, resized,
paused and retired. `next.jsonl` has the records that came next, each with its timestamp and its events.
"""

import base64
import dataclasses
import json
from collections import defaultdict
from pathlib import Path

import fastavro
import pytest

from coca_stream.partition.checkpoint.saved import Saved
from tests.support.offline import OfflinePartition, point

HERE = Path(__file__).parent


def sample(name):
    with (HERE / name / "state.avro").open("rb") as file:
        state = {record["key"]: record["value"] for record in fastavro.reader(file)}
    lines = [json.loads(line) for line in (HERE / name / "next.jsonl").read_text("utf-8").splitlines()]
    return state, json.loads((HERE / name / "settings.json").read_text("utf-8")), lines


def events_by_offset(partition):
    found = defaultdict(list)
    for event in (*partition.assignments, *partition.changes):
        found[event.source_offset] += dataclasses.astuple(event)
    for event in partition.rejected:
        found[event.source_offset].append(event.reason)
    return found


def test_the_sample_leads_to_the_same_events():
    state, settings, lines = sample("format_2")
    partition = OfflinePartition(state=state, **settings)
    first = partition.processor.head.next_offset
    partition.feed([base64.b64decode(line[0]) for line in lines], [line[1] for line in lines])

    found = events_by_offset(partition)
    for offset, (_, _, expected) in enumerate(lines, first):
        close = [pytest.approx(each, rel=1e-12) if isinstance(each, float) else each for each in expected]
        assert found[offset] == close, offset
    assert {"expired", "released", "resumed", "closed"} <= {each.kind for each in partition.changes}


def test_format_1_migrates_with_every_center_and_remembered_id():
    state, settings, lines = sample("format_1")
    plain, migrated = (OfflinePartition(state=state, **settings) for _ in range(2))
    migrated.restart(center_commands=True)
    assert len(migrated.restart().state) == 0
    before, after = Saved.read(state), Saved.read(migrated.state)
    assert (after.head.format, after.head.assigned_until) == (2, -1)
    assert after.models.state.centers.remaining.tolist() == before.models.state.centers.remaining.tolist()
    assert after.models.center_names == before.models.center_names != {}

    for partition in (plain, migrated):
        partition.feed([point(*given) for given, _ in lines])
    assert migrated.events == plain.events
