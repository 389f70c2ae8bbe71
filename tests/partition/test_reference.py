"""The compiled partition against the plain one: any records, batches, stops, restarts and settings."""

import dataclasses
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from coca_stream.partition import held_points
from coca_stream.partition.checkpoint import held_log, id_log, model_log
from coca_stream.partition.reference import ReferencePartition
from coca_stream.partition.warm_up import warm_up
from coca_stream.settings import ModelSettings, validate
from coca_stream.wire.events import Assignment, CenterOpened, Change, Rejected
from tests.support.offline import OfflinePartition, command, contents, point, release

NAMES = ["a", "b", "c", "d"]
STREAMS = {
    "default": {},
    "brief": {"hold_for": "5ms", "min_weight": 2, "partition": 1},
    "long": {"hold_for": "40ms", "algorithm": "paced", "partition": 1},
    "kept": {"releases": False, "max_centers": 4, "partition": 1},
    "near": {"releases": True, "max_distance": 3, "max_centers": 3, "algorithm": "lib", "partition": 1},
    "away": {"releases": True, "partition": 0},
}
SEEN = Counter()


def sites(dimensions):
    places = [{"id": name, "coordinates": [4.0 * at] * dimensions} for at, name in enumerate(NAMES[:2])]
    return {"centers": places, "max_centers": 3, "releases": True, "partition": 1}


class Partitions(RuleBasedStateMachine):
    @initialize(
        hold_for=st.sampled_from([None, "12ms"]),
        commands=st.sampled_from([True, True, False]),
        window=st.sampled_from([0, 3, 1000]),
        max_held=st.sampled_from([12, 1000, 1000]),
        max_streams=st.sampled_from([4, 100, 100]),
        dimensions=st.sampled_from([2, 2, 2, 40]),
        timed_from=st.sampled_from([0, 30]),
        seed=st.integers(0, 2**32),
    )
    def start(self, hold_for, commands, window, max_held, max_streams, dimensions, timed_from, seed):
        given = {"k": 2, "capacity": 4, "hold_for": hold_for, "center_commands": commands}
        given |= {"remembered_ids": window, "max_held": max_held, "max_streams": max_streams}
        given["streams"] = STREAMS | {"sites": sites(dimensions)}
        self.partition = OfflinePartition(number=1, of=2, **given)
        self.reference = ReferencePartition(validate(ModelSettings, given), self.partition.placement)
        self.expected = list(self.reference.presets)
        self.dimensions, self.timed_from = dimensions, timed_from
        self.offset, self.time = 0, 1000
        self.feed(seed, 150, None, False)  # a run may have no other rule than a restart

    def record(self, random):
        stream = str(random.choice([*STREAMS, "sites", "sites", "long", "other"]))
        name = str(random.choice(["é" * 50 + "a", "é" * 50 + "b", *map(str, range(12))]))
        place = random.integers(0, 9, self.dimensions + (random.random() < 0.02)).astype(float).tolist()
        place[0] = math.nan if random.random() < 0.02 else place[0]
        draw = random.random()
        if draw < 0.55:
            return point(name, place, stream, int(random.choice([1, 1, 1, 2, 2, 3, 6])))
        if draw < 0.8:
            return release(name, stream)
        if draw < 0.82:
            return b"junk"
        action = str(random.choice(["add", "add", "resize", "pause", "resume", "retire"]))
        fields = {"name": str(random.choice(NAMES))}
        if action == "add":
            fields["coordinates"] = tuple(place)
        elif random.random() < 0.5:
            known = self.reference.streams[stream].centers if stream in self.reference.streams else []
            fields = {"center_id": int(random.choice([*known, *known, -1, 3, 2**40 + 1, 2**62]))}
        if action == "resize" or (action == "add" and random.random() < 0.5):
            fields["capacity"] = int(random.choice([-1, 1, 2, 3, 7, 2**60]))
        return command(action, stream=stream, **fields)

    def timestamp(self, random):
        self.time += int(random.choice([0, 0, 0, 1, 1, 60], p=[0.3, 0.2, 0.2, 0.15, 0.14, 0.01]))
        if self.offset < self.timed_from:
            return -1
        return int(random.choice([self.time, -1, 0, self.time - 7], p=[0.85, 0.05, 0.05, 0.05]))

    @rule(
        seed=st.integers(0, 2**32),
        size=st.sampled_from([40, 1, 5, 150]),
        most=st.sampled_from([4, None, 1]),
        restarts=st.booleans(),
    )
    def feed(self, seed, size, most, restarts):
        random, values, times = np.random.default_rng(seed), [], []
        for _ in range(size):
            values.append(self.record(random))
            times.append(self.timestamp(random))
            self.expected += self.reference.take(*contents(values[-1:]), self.offset, times[-1])
            self.offset += 1
        while left := self.offset - self.partition.processor.head.next_offset:
            output = self.partition.feed(values[-left:], times[-left:], most)
            assert most is None or output.tally.changes["expired"] <= most
            if restarts and random.random() < 0.3:
                self.restart()
        self.compare()

    @rule()
    def restart(self):
        assert len(self.partition.restart().state) == 0

    @rule(hold_for=st.sampled_from(["1ms", "9ms", "1s"]), max_held=st.sampled_from([5, 1000]))
    def change_settings(self, hold_for, max_held):
        streams = self.partition.settings["streams"]
        streams = streams | {name: streams[name] | {"hold_for": hold_for} for name in ("long", "sites")}
        self.partition.restart(streams=streams, max_held=max_held)
        self.reference.settings = validate(ModelSettings, self.partition.settings)

    def compare(self):
        found = self.partition
        rejected = [dataclasses.replace(each, message="", key=None, value=None) for each in found.rejected]
        kinds = {Assignment: found.assignments, CenterOpened: found.centers, Change: found.changes}
        for kind, events in (kinds | {Rejected: rejected}).items():
            assert events == [each for each in self.expected if isinstance(each, kind)]
        head = found.processor.head
        assert (head.held, head.next_change) == (len(self.reference.held), len(found.changes))
        assert head.assigned_until == (found.assignments[-1].source_offset + 1 if found.assignments else 0)

    def teardown(self):
        for event in getattr(self, "expected", ()):
            SEEN[getattr(event, "kind", None) or getattr(event, "reason", None) or event.repeat] += 1


def test_the_compiled_partition_is_the_plain_one():
    warm_up(changes=True)  # a kernel that does not compile fails here, once
    with pytest.MonkeyPatch.context() as patch:  # so that a short history cleans, sweeps and compacts
        patch.setattr(model_log, "SLACK_BYTES", 2000)
        patch.setattr(id_log, "_SMALL_PAGE", 4)
        for name, value in {
            "SLACK_BYTES": 0,
            "PAGE_POINTS": 5,
            "_RECORD_BYTES": 20,
            "_SWEEPING_RATE": 1,
        }.items():
            patch.setattr(held_log, name, value)
        patch.setattr(held_log, "_MOST_TOMBSTONES", 1)
        patch.setattr(held_points, "_SPARE", 2)
        patch.setattr(held_points, "_SPARE_BYTES", 2)
        run_state_machine_as_test(
            Partitions, settings=settings(max_examples=40, stateful_step_count=14, phases=[Phase.generate])
        )

    changes = "released expired added resized paused resumed retired closed"
    points = "too_many_held too_many_streams wrong_partition too_far no_capacity bad_weight wrong_dimensions"
    commands = "commands_off name_in_use unknown_center center_retired already_paused not_paused bad_capacity"
    assert {True, *f"{changes} {points} {commands} not_held releases_off".split()} <= SEEN.keys()
