"""The index and its queries, on the events of a partition with no broker."""

import dataclasses
import json
import random
import time
from functools import cache

import numpy as np
import pytest

from coca_stream.web.index.tables import ERA_BITS
from coca_stream.wire.events import Assignment, CenterOpened, Change
from coca_stream.wire.schemas import load_schema, single_object_prefix
from tests.support.mix import LIFECYCLE, Mix
from tests.support.offline import OfflinePartition, command, point, points, release
from tests.web.offline import SCHEMAS, OfflineIndex, as_dict, datum, truth_of

PRESETS = [{"id": "west", "coordinates": [0, 0]}, {"id": "east", "coordinates": [40, 40], "capacity": 5}]
SETTINGS = {
    "lifecycle": LIFECYCLE,
    "paced": LIFECYCLE | {"algorithm": "paced", "capacity": 6},
    "min_weight": LIFECYCLE | {"min_weight": 2, "capacity": 7, "centers": PRESETS, "max_centers": 4},
    "for good": {"k": 3, "capacity": 12},
}


@cache
def mixed(case):
    partition = OfflinePartition(**SETTINGS[case])
    _, _, values, times = zip(*Mix({"default": 0, "other": 0}).records(700), strict=True)
    partition.feed(list(values), times)
    last = [command("add", name="last", coordinates=(99, 99)), point("x", [99, 99], weight=3)]
    last += [command(action, name="last") for action in ("pause", "resume")]
    partition.feed([*last, command("resize", name="last", capacity=2), command("retire", name="last")])
    return partition


def opened(id, coordinates, capacity=10, stream="default"):
    return CenterOpened(id, stream, None, None, tuple(coordinates), capacity, "preset", 0, None)


def assigned(id, center, remaining, source, weight=1):
    return Assignment(id, "default", center, False, 0.5, weight, remaining, False, 0, source)


@pytest.mark.parametrize("order", ["changes first", "assignments first", "shuffled"])
@pytest.mark.parametrize("case", SETTINGS)
def test_the_answers_are_the_same_whichever_topic_is_ahead(tmp_path, case, order):
    partition, chance = mixed(case), random.Random(case)
    left = {
        role: list(getattr(partition, role)) for role in sorted(SCHEMAS, reverse=order == "changes first")
    }
    with OfflineIndex(tmp_path) as index:
        while roles := [role for role in left if left[role]]:
            batch = {}
            for role in chance.sample(roles, min(2, len(roles))) if order == "shuffled" else roles[:1]:
                size = chance.randint(1, 120)
                batch[role], left[role] = left[role][:size], left[role][size:]
            index.add(**batch)
        truth_of(partition).check(index, min_weight=SETTINGS[case].get("min_weight", 1))
        assert index.progress.unexplained == 0


def test_the_mixes_have_what_makes_order_hard():
    statuses = {each["status"] for case in SETTINGS for each in truth_of(mixed(case)).points.values()}
    kinds = {change.kind for case in SETTINGS for change in mixed(case).changes}
    firsts = [each.point_id for each in mixed("lifecycle").assignments if not each.repeat]
    assert statuses == {"held", "released", "expired", "rejected"}
    assert len(kinds) == 8
    assert len(set(firsts)) < len(firsts)  # ids came again


def test_a_load_is_right_while_the_departures_before_it_are_unread(tmp_path):
    partition = OfflinePartition(k=1, capacity=5, centers=PRESETS[:1], max_centers=1, releases=True)
    partition.feed(
        [*(each for n in range(20) for each in (point(n, [0, 0]), release(n))), point("x", [0, 0])]
    )
    with OfflineIndex(tmp_path) as index:
        index.add(centers=partition.centers, assignments=partition.assignments)
        assert index.ok("/api/center", center_id=0)["center"]["load"] == 1


def test_a_flood_of_repeats_and_rejections_does_not_hide_an_assignment(tmp_path):
    partition = OfflinePartition(k=1, capacity=5, releases=True)
    partition.feed([point("a", [0, 0], weight=2)] * 50 + [point("a", [0, 0], weight=0)] * 50)
    partition.feed([point("b", [0, 0])] + [release("b")] * 50)
    with OfflineIndex(tmp_path) as index:
        a, b = (index.add_all(partition) and index.ok("/api/point", id="a"), index.ok("/api/point", id="b"))
    assert (a["status"], a["weight"], a["reason"]) == ("held", 2, None)
    assert (b["status"], b["center_id"]) == ("released", partition.changes[0].center_id)


def _json(role, event):
    plain = {k: None if isinstance(v, bytes) else v for k, v in as_dict(event).items()}
    return json.dumps(plain).encode()


FRAMINGS = {
    "single-object": lambda role, event: (
        single_object_prefix(load_schema(SCHEMAS[role])) + datum(role, event)
    ),
    "confluent": lambda role, event: b"\0\0\0\0\7" + datum(role, event),
    "guid": lambda role, event: b"\1" + bytes(range(16)) + datum(role, event),
    "raw": datum,
    "json": _json,
}


@pytest.mark.parametrize("framing", [*FRAMINGS, "all, and junk"])
def test_any_framing_needs_no_setting(tmp_path, framing):
    partition, chance = mixed("lifecycle"), random.Random(0)
    frames = [FRAMINGS[framing]] if framing in FRAMINGS else list(FRAMINGS.values())
    junk = [] if framing in FRAMINGS else [b"", b"junk", b"{}", b"\xc3\x01"]
    values = {
        role: [chance.choice(frames)(role, each) for each in getattr(partition, role)] for role in SCHEMAS
    }
    with OfflineIndex(tmp_path, framing="auto") as index:
        batch = index.add(**{role: [*each[:1], *junk, *each[1:]] for role, each in values.items()})
        assert [len(each.faults) for each in batch.values()] == [len(junk)] * 4
        truth_of(partition).check(index, members=False)


def test_an_event_that_the_service_cannot_have_written_is_passed_over(tmp_path):
    change = Change("melted", "default", 0, None, 0, 1, 1, 0, 0, "outcome", 0)
    with OfflineIndex(tmp_path) as index:
        batch = index.add(assignments=[assigned("a", -5, 1, 0), assigned("b", 0, 1, 1)], changes=[change])
        assert [len(each.faults) for each in batch.values()] == [1, 1]
        assert [index.get("/api/point", id=id)[0] for id in "ab"] == [404, 200]


def test_the_bound_drops_old_events_but_no_load_and_claims_nothing_of_what_it_dropped(tmp_path):
    partition, truth = mixed("lifecycle"), truth_of(mixed("lifecycle"))
    with OfflineIndex(tmp_path, keep=300) as index:
        for role in "centers", "changes", "rejected", "assignments":  # so departures go before their points
            index.add(times=lambda event: 1 + (event.source_offset or 0), **{role: getattr(partition, role)})
        assert len(index.ok("/api/events", limit=1000)["events"]) == 300
        truth.check_centers(index, members=False)
        answers = {key: index.get("/api/point", stream=key[0], id=key[1])[1] for key in truth.points}
    assert "assigned" in {each["status"] for each in answers.values() if each}
    for key, answer in answers.items():
        if answer and (answer["exact"] or answer["status"] == "held"):
            assert answer["status"] == truth.points[key]["status"]


def test_searches_cross_eras_and_old_ones_are_dropped_whole(tmp_path):
    count, era = 300, 1 << ERA_BITS
    closing = [Change("closed", "default", n, None, 0, 1, 0, 0, n, "after", n) for n in range(128, 256)]
    junk = dataclasses.replace(mixed("lifecycle").rejected[0], stream="junk")
    with OfflineIndex(tmp_path, keep=2 * era) as index:

        def leap(eras):
            with index.file.writing() as db:  # as if so many events had come
                db.execute(
                    "UPDATE events SET number = number + ? WHERE number = (SELECT max(number) FROM events)",
                    [eras * era],
                )

        centers = [opened(n, [n, 0], 1000) for n in (0, *range(128, 256))]
        index.add(centers=centers, changes=closing)
        index.add(rejected=[junk])
        for first in range(0, count, 100):
            index.add(assignments=[assigned(f"p{n}", 0, 999 - n, n) for n in range(first, first + 100)])
            leap(first < 100)
        members = index.pages("/api/center/points", "points", center_id=0, limit=70)
        assert [each["id"] for each in members] == [f"p{n}" for n in reversed(range(count))]
        assert {index.ok("/api/point", id=id)["center_id"] for id in ("p0", "p299")} == {0}
        assert index.get("/api/center", center_id=130)[0] == index.get("/api/stream", stream="junk")[0] == 200

        leap(3)
        index.add(assignments=[assigned("new", 0, 699, count)])
        assert [index.get("/api/point", id=id)[0] for id in ("p0", "new")] == [404, 200]
        assert index.get("/api/center", center_id=130)[0] == index.get("/api/stream", stream="junk")[0] == 404
        assert index.ok("/api/center", center_id=0)["center"]["load"] == count + 1


def test_history_has_the_load_and_the_room_of_each_second(tmp_path):
    partition = OfflinePartition(
        k=1, capacity=3, centers=PRESETS[:1], max_centers=1, releases=True, center_commands=True
    )
    resize, pause = command("resize", name="west", capacity=6), command("pause", name="west")
    start = 1000 * (int(time.time()) - 100)
    with OfflineIndex(tmp_path) as index:
        seen = dict.fromkeys(SCHEMAS, 0)
        for second, values in enumerate(
            [points([[0, 0]] * 2), points([[0, 0]] * 2, 2), [release(0)], [resize], [pause]]
        ):
            partition.feed(values)
            index.add(
                times=lambda _, s=second: start + 1000 * s,
                **{r: getattr(partition, r)[seen[r] :] for r in seen},
            )
            seen = {role: len(getattr(partition, role)) for role in seen}
        history = index.ok("/api/history", seconds=300, limit=300)
    assert (history["step"], history["buckets"][0]["time"]) == (1, start)
    assert [tuple(each.values())[1:] for each in history["buckets"][:6]] == [
        (2, 0, {}, 2, 1),
        (1, 0, {"no_capacity": 1}, 3, 0),
        (0, 1, {}, 2, 1),
        (0, 0, {}, 2, 4),
        (0, 0, {}, 2, 0),
        (0, 0, {}, 2, 0),
    ]


def test_pages_by_fill_and_area_have_each_center_once(tmp_path, monkeypatch):
    monkeypatch.setattr("coca_stream.web.queries.centers._PIECE", 1)
    places = np.random.default_rng(0).random((300, 2))
    places[:128] /= 4  # so the grid must grow
    with OfflineIndex(tmp_path) as index:
        loads = [assigned(f"p{n}", n, 9 - n % 10, n, 1 + n % 10) for n in range(300)]
        index.add(centers=[opened(n, each) for n, each in enumerate(places)], assignments=loads)
        listed = index.pages("/api/centers", "centers", order="fill", box="0,0,0.5,1", limit=7)
        cells, dots = (index.ok("/api/map", box="0,0,0.5,1", limit=limit, cells=4) for limit in (10, 300))
    inside = np.flatnonzero(places[:, 0] <= 0.5).tolist()
    assert [each["center_id"] for each in listed] == sorted(inside, key=lambda n: -(n % 10))
    assert [[each["x"], each["y"]] for each in dots["centers"]] == places[inside].tolist()
    assert (cells["step"], cells["centers"], len(cells["cells"])) == ([0.25, 0.25], [], 8)
    sums = [sum(cell[name] for cell in cells["cells"]) for name in ("count", "load", "full")]
    assert sums == [len(inside), sum(each["load"] for each in listed), sum(n % 10 == 9 for n in inside)]


def test_the_map_goes_the_short_way_round_the_date_line(tmp_path):
    with OfflineIndex(tmp_path) as index:
        index.progress.metric = "haversine"
        index.add(centers=[opened(0, [-17, 179]), opened(1, [-16, -179]), opened(2, [-18, 170])])
        whole, across = index.ok("/api/map"), index.ok("/api/map", box="175,-90,185,90", limit=1, cells=1)
    assert (whole["projection"], whole["extent"]) == ("geographic", [170, -18, 181, -16])
    assert sorted(cell["x"] for cell in across["cells"]) == [-179, 179]


@pytest.mark.parametrize("dimensions", [1, 3, 4096])
def test_no_center_moves_on_the_map_as_others_come(tmp_path, dimensions):
    places = np.random.default_rng(0).normal(size=(20, dimensions))
    with OfflineIndex(tmp_path) as index:
        index.add(centers=[opened(0, places[0])])
        (first,) = index.ok("/api/map")["centers"]
        index.add(centers=[opened(n, places[n]) for n in range(1, 20)])
        dots, listed = index.ok("/api/map")["centers"], index.ok("/api/centers")["centers"]
        assert index.ok("/api/center", center_id=3)["center"]["coordinates"] == places[3].tolist()
    assert dots[0] == first
    assert len({(each["x"], each["y"]) for each in dots}) == 20
    assert listed[3]["coordinates"] == places[3, :16].tolist()


@pytest.mark.parametrize("place", [0, 1e-300, 1e100])
def test_extreme_places_and_capacities_overflow_nothing(tmp_path, place):
    with OfflineIndex(tmp_path) as index, np.errstate(all="raise", under="ignore"):
        index.add(centers=[opened(n, [place, -place * (n % 2)], 2**53) for n in range(1100)])
        cells = index.ok("/api/map", limit=1)["cells"]
        assert (
            index.ok("/api/stream")["stream"]["room"]
            == sum(each["capacity"] for each in cells)
            == 1100 * 2**53
        )
        assert index.ok("/api/history")["buckets"][-1]["room"] == 1100 * 2**53
