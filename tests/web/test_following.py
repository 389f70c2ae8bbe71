"""`serve` follows the topics, whatever happens to them and to its index, and says what it cannot know."""

import contextlib
import resource
import socket
import sqlite3

import psutil
import pytest
from confluent_kafka.admin import NewPartitions

from coca_stream.web.index import watch
from coca_stream.web.index.progress import Progress
from tests.support.brokers import fast_kafka
from tests.support.mix import LIFECYCLE
from tests.support.offline import point, release
from tests.support.operator import remove_records, replace_topic
from tests.support.processes import PATIENCE, wait_until
from tests.support.serve import served, start_serve
from tests.support.serve_oracle import Truth
from tests.support.service import Service, results
from tests.web.offline import datum
from tests.web.test_index import assigned

DEPOT = {
    "centers": [{"id": "depot", "coordinates": [0, 0]}],
    "max_centers": 1,
    "capacity": 5,
    "releases": True,
}


@pytest.fixture
def service(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, **DEPOT) as service:
        yield service


@pytest.fixture
def by_hand(service):
    """Topics with no service, and one assignment."""
    return with_topics(service)


def with_topics(service):
    for role in "points", "assignments", "centers", "rejected":
        service.create(role)
    assign(service, "first")
    return service


def assign(service, *ids, partition=0):
    events = [assigned(id, partition << 40, 0, service.sent + n) for n, id in enumerate(ids)]
    service.sent += len(ids)
    service.write([(partition, "key", datum("assignments", each)) for each in events], "assignments")


def decide(service, script, **settings):
    """Each word is a point, or with a minus its release."""
    service.write(
        [(0, "key", release(id[1:]) if id[0] == "-" else point(id, [0, 0])) for id in script.split()]
    )
    service.run(**settings)


def fates(api, ids):
    answers = [api.get("/api/point", id=id) for id in ids.split()]
    return [answer.get("status", status) for status, answer in answers]


def depot(api, id=0):
    center = api.ok("/api/center", center_id=id)["center"]
    return center["load"], center["state"], center["exact"]


def test_after_kills_every_answer_agrees_with_the_topics_and_nothing_was_written(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, partitions=2, **LIFECYCLE) as service:
        process, api = start_serve(service)
        api.state("waiting")
        assert (api.get("/api/point", id="a")[0], api.request("/readyz").status) == (503, 503)
        assert not service.exists("assignments")
        worker = service.start()
        with service.load(20, mixed=True, streams=3):
            for _ in range(2):
                known = api.get("/api/status")[1].get("events", 0)
                wait_until(
                    lambda api=api, known=known: api.get("/api/status")[1].get("events", 0) > known, "events"
                )
                process.kill()
                process, api = start_serve(service)
        service.drain()
        worker.stop()
        truth = Truth.of(service)
        truth.check(api.caught_up(), every=1 + len(truth.points) // 150, members=False)
        assert api.notes() == {}
        groups = service.admin.list_consumer_groups().result().valid
        assert [group.group_id for group in groups if name in group.group_id] == [name]


def test_an_id_is_never_unknown_once_its_event_is_committed(by_hand, monkeypatch):
    monkeypatch.setattr(watch, "_PAUSE_SECONDS", 2)
    with served(by_hand) as api:
        for number in range(20):
            assign(by_hand, f"p{number}")
            status = wait_until(
                lambda n=number: (got := api.get("/api/point", id=f"p{n}")[0]) != 503 and got, "an answer"
            )
            assert status == 200


def test_an_open_transaction_makes_absent_ids_uncertain_and_its_abort_is_never_seen(by_hand):
    with served(by_hand) as api:
        feed = api.caught_up().feed(stream="default")
        assert [each["point_id"] for each in next(feed)["events"]] == ["first"]
        stranger = by_hand.begin_transaction("stranger")
        stranger.produce(by_hand.topic("assignments"), datum("assignments", assigned("aborted", 0, 0, 1)))
        assert stranger.flush(PATIENCE) == 0
        assign(by_hand, "hidden")
        assert fates(api, "hidden first") == [503, "held"]
        api.state("blocked")
        assert not api.ok("/api/point", id="first")["exact"]
        stranger.abort_transaction(PATIENCE)
        assert next(each for message in feed for each in message["events"])["point_id"] == "hidden"
        assert fates(api.caught_up(), "hidden aborted") == ["held", 404]


def test_new_partitions_and_unreadable_records_are_taken_in_its_stride(by_hand):
    with served(by_hand) as api:
        api.caught_up()
        results(by_hand.admin.create_partitions([NewPartitions(by_hand.topic("assignments"), 2)]))
        wait_until(
            lambda: len(by_hand.admin.list_topics().topics[by_hand.topic("assignments")].partitions) == 2,
            "it",
        )
        by_hand.repartition(2)
        by_hand.write([(1, "key", b"junk"), (1, "key", None)], "assignments")
        assign(by_hand, "second", partition=1)
        assert fates(api.caught_up(), "first second third") == ["held", "held", 404]
        assert list(api.notes()) == ["unreadable"]
        assert "passed over: 2" in api.notes()["unreadable"]


def test_where_retention_took_the_past_nothing_is_guessed(service):
    decide(service, "a b c -a")
    before = {role: service.ends(role)[0] for role in ("assignments", "changes")}
    with served(service) as api:
        api.caught_up()
        for role, end in before.items():
            remove_records(service, role, end)
    with served(service) as api:  # what it has read, it keeps
        assert fates(api.caught_up(), "a b z") == ["released", "held", 404]
        assert api.index()["complete"]
    with served(service, index=service.folder / "new") as api:
        assert fates(api.caught_up(), "a b z") == [410] * 3
        assert (api.index()["complete"], list(api.notes()), depot(api)[2]) == (False, ["retention"], False)
        decide(service, "d -b")
        decide(service, "e")
        assert fates(api.caught_up(), "b d e") == ["released", "assigned", "held"]
        assert depot(api) == (3, "open", True)
        assert not api.ok("/api/stream")["stream"]["exact"]


@pytest.mark.slow_except("changes")
@pytest.mark.parametrize("role", ["changes", "assignments"])
def test_a_topic_that_was_made_again_is_noticed_with_what_it_lacks(service, role):
    decide(service, "a b -a")
    with served(service) as api:
        api.caught_up()
        replace_topic(service, role)
        wait_until(lambda: "missing_events" in api.notes(), "the loss to be noticed")
        assert "deleted and created again" in api.notes()["rebuilt"]
        assert (
            fates(api, "a b z")
            == {"changes": ["assigned", "assigned", 410], "assignments": ["released", 410, 410]}[role]
        )
        assert not depot(api)[2]


def test_the_bound_is_told(by_hand):
    with served(by_hand, keep=2) as api:
        assign(by_hand, "a", "b", "c")
        assert fates(api.caught_up(), "first c z") == [410, "held", 410]
        assert (api.ok("/api/status")["events"], list(api.notes())) == (2, ["bound"])


def test_changes_may_come_later_and_each_reset_is_noticed(service):
    decide(service, "old", releases=False)
    with served(service) as api:
        assert fates(api.caught_up(), "old") == ["held"]
        decide(service, "a b c")
        replace_topic(service, "points")
        service.command("reset", "input", "--yes").wait()
        decide(service, "-c -b b")  # at offsets before those of their assignments
        assert fates(api.caught_up(), "a b c") == ["held", "held", "released"]
        assert (depot(api), list(api.notes())) == ((3, "open", True), ["reset_input"])

        service.command("reset", "models", "--yes").wait()
        decide(service, "a")
        assert api.caught_up().ok("/api/point", id="a")["center_id"] == 1
        assert (depot(api), depot(api, 1)) == ((3, "forgotten", True), (1, "open", True))
        assert (api.ok("/api/stream")["stream"]["room"], list(api.notes())) == (
            4,
            ["reset_models", "reset_input"],
        )


def test_an_input_that_began_again_unannounced_is_marked(by_hand):
    assign(by_hand, "second")
    by_hand.sent = 0
    assign(by_hand, "third")
    with served(by_hand) as api:
        assert (list(api.caught_up().notes()), api.ok("/api/point", id="third")["exact"]) == (
            ["order"],
            False,
        )


def _edit(index, change):
    """Change what the index has stored of the topics, as if they had been others."""
    with contextlib.closing(sqlite3.connect(index)) as db, db:
        progress = Progress.load(db)
        change(progress)
        progress.store(db)


def _overwrite(index, start):
    with index.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * (index.stat().st_size - start))


MISHAPS = {
    "damaged": lambda index: _overwrite(index, 8192),
    "damaged (": lambda index: _overwrite(index, 100),
    "another release": lambda index: (
        sqlite3.connect(index).execute("PRAGMA user_version = 99").connection.close()
    ),
    "another deployment": lambda index: _edit(index, lambda each: each.names.update(centers="other")),
    "another cluster": lambda index: _edit(index, lambda each: setattr(each, "cluster", "other")),
    "lost its newest": lambda index: _edit(
        index, lambda each: setattr(each.trail("assignments", 0), "next", 9)
    ),
    "no longer has": lambda index: _edit(
        index, lambda each: setattr(each.trail("assignments", 0), "checksum", 9)
    ),
}


def test_an_index_that_cannot_be_trusted_is_built_again(by_hand):
    index = by_hand.folder / "index.sqlite"
    with served(by_hand) as api:
        api.caught_up()
        for file in by_hand.folder.glob("index.sqlite*"):
            file.unlink()
        wait_until(lambda: "deleted" in api.notes().get("rebuilt", ""), "the loss to be noticed")
        assert fates(api.caught_up(), "first") == ["held"]
    for cause, mishap in MISHAPS.items():
        mishap(index)
        with served(by_hand) as api:
            wait_until(lambda cause=cause: cause in api.notes().get("rebuilt", ""), cause)
            assert api.caught_up().ok("/api/stream")["stream"]["points"] == 1


def test_a_database_of_anothers_is_left_alone(service):
    with contextlib.closing(sqlite3.connect(other := service.folder / "other.db")) as db:
        db.execute("CREATE TABLE events (mine)")
    before = other.read_bytes()
    assert "is not an index" in service.command("serve", port=0, index=other).wait(2)
    assert other.read_bytes() == before


@pytest.mark.slow
def test_a_full_disk_is_told_and_loses_nothing(by_hand):
    process, api = start_serve(by_hand)
    api.caught_up()
    limits = psutil.Process(process.pid).rlimit
    limits(resource.RLIMIT_FSIZE, (400_000, resource.RLIM_INFINITY))
    assign(by_hand, *(f"{number:0100}" for number in range(10_000)), "last")
    api.state("failing")
    assert fates(api, "last") == [503]
    limits(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert api.caught_up().ok("/api/stream")["stream"]["points"] == 10_002
    assert "cannot be written" in process.stop()


def test_with_no_broker_it_answers_from_the_index_and_says_so(by_hand):
    with served(by_hand) as api:
        api.caught_up()
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))
        where = {"bootstrap_servers": f"127.0.0.1:{nobody.getsockname()[1]}", "broker_timeout": 0.2}
        with served(by_hand, where) as api:
            assert fates(api, "first other") == ["held", 503]
            assert (api.index()["state"], api.index()["seconds_behind"]) == ("disconnected", None)


@pytest.mark.slow
def test_it_outlasts_a_brokers_restart_and_notices_another_cluster(by_hand):
    with served(by_hand) as api:
        api.caught_up()
    with fast_kafka() as kafka, Service(kafka.bootstrap_servers, by_hand.name, by_hand.folder) as other:
        other.sent = 5
        with served(with_topics(other), {"broker_timeout": 1}) as api:
            assert api.caught_up().ok("/api/point", id="first")["events"][0]["source_offset"] == 5
            assert "another cluster" in api.notes()["rebuilt"]
            kafka.kill()
            assert fates(api, "first second") == ["held", 503]
            api.state("disconnected")
            kafka.start()
            assign(other, "second")
            assert fates(api.caught_up(), "first second") == ["held", "held"]
