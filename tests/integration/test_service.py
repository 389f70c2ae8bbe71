"""`coca-stream run` on a real broker, where nothing fails."""

import json
import math
import signal
from urllib.request import urlopen

import pytest
from confluent_kafka import Producer, murmur2
from confluent_kafka.admin import ConfigResource

from tests.support.offline import point
from tests.support.service import Service, results

WRITTEN = ("assignments", "centers", "rejected", "state")


@pytest.fixture
def deploy(kafka, name, tmp_path):
    return lambda **settings: Service(kafka.bootstrap_servers, name, tmp_path, **settings)


@pytest.mark.slow_except("classic")
@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_workers_share_the_partitions_of_several_streams(deploy, protocol):
    with deploy(partitions=4, kafka=f"group.protocol={protocol}") as service:
        with service.load(streams=9, heaviest=5):
            workers = [service.start(), service.start()]
            for worker in workers:
                worker.wait_for("partition ready", 2)
            service.drain()
        service.drain()
        for worker in workers:
            worker.stop()
        assert service.check()["points"] == service.sent
        assert sum(line["points"] for each in workers for line in each.lines("committed")) == service.sent


def test_every_rule_goes_on_after_a_restart_as_if_there_was_none(deploy):
    streams = {
        "stream-1": {"algorithm": "csca", "expected_points": 1000, "cost_lower_bound": 50},
        "stream-2": {"algorithm": "coch", "metric": "manhattan", "objective": "kmedian"},
        "stream-3": {"algorithm": "lib"},
        "stream-4": {"algorithm": "lib-h", "metric": "minkowski", "p": 0.5},
        "stream-5": {"algorithm": "paced", "min_weight": 2},
    }
    with deploy(streams=streams) as service:
        for count in (30, 300, 6000):  # the first restart comes before the rules have their estimates
            service.send(count, streams=6, heaviest=3)
            service.run()
        counts = service.check()
        assert counts["points"] + counts["rejected"] == 6330
        assert len({event["stream"] for event in service.events("centers")}) == 6


def test_missing_topics_are_created_fit_for_their_roles(deploy):
    with deploy(partitions=3, retention_ms=86_400_000) as service:
        service.run()
        topics = service.admin.list_topics(timeout=30).topics
        assert [len(topics[service.topic(role)].partitions) for role in ("points", *WRITTEN)] == [3] * 5
        resources = [ConfigResource("topic", service.topic(role)) for role in WRITTEN]
        configs = dict(zip(WRITTEN, results(service.admin.describe_configs(resources)), strict=True))
        policies = [configs[role]["cleanup.policy"].value for role in WRITTEN]
        assert policies == ["delete", "compact", "delete", "compact"]
        assert configs["assignments"]["retention.ms"].value == "86400000"
        assert int(configs["state"]["segment.bytes"].value) <= 64 << 20


def test_the_other_topics_follow_an_input_that_exists(deploy):
    with deploy(partitions=2) as service:
        service.send(100, streams=2)
        service.run(partitions=5)
        assert len(service.admin.list_topics(timeout=30).topics[service.topic("state")].partitions) == 2
        assert service.check()["points"] == 100


@pytest.mark.slow_except("15")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_under_load_ends_it_with_0_and_aborts_nothing(deploy, number):
    with deploy() as service:
        with service.load(2000, pause=0.01):
            worker = service.start(cold=True)
            service.drain()
            worker.signal(number)
            worker.wait(0)
        written = sum(1 for _ in service.records("assignments", isolation="read_uncommitted"))
        assert written == service.committed()[0] > 0
        assert worker.lines()[-1]["event"] == "stopped"


def test_logs_are_json_with_no_line_for_each_point(deploy):
    with deploy(capacity=10_000) as service:
        service.send(5000)
        lines = [json.loads(line) for line in service.run(cold=True).output.splitlines()]
        assert all({"event", "level", "timestamp"} <= line.keys() for line in lines)
        assert [lines[0]["event"], lines[-1]["event"]] == ["starting", "stopped"]
        assert len(lines) < 20
        assert sum(line["points"] for line in lines if line["event"] == "committed") == 5000
        assert "partition ready" in (text := service.run(log_format="text").output)
        assert not text.startswith("{")


def test_each_bad_record_gets_one_rejection_and_the_stream_goes_on(deploy):
    good = point("x", [1.0, 2.0])
    bad = [
        (None, "tombstone"),
        (b"", "malformed"),
        (b'{"id": "x", "coordinates": [1, 2]}', "malformed"),
        (good[:-4], "malformed"),
        (good + b"\0", "malformed"),
        (b"\xc3\x01" + bytes(8) + good[10:], "unknown_schema"),
        (b"\0\0\0\0\7" + good[10:], "unknown_schema"),
        (point("", [1.0, 2.0]), "bad_id"),
        (point("nan", [1.0, math.nan]), "bad_coordinates"),
        (point("long", [1.0, 2.0, 3.0]), "wrong_dimensions"),
        (point("heavy", [1.0, 2.0], weight=51), "bad_weight"),
    ]
    with deploy() as service:
        for value, _ in bad:
            service.send(3)
            service.write([(0, b"key", value)])
        service.send(3)
        worker = service.run()
        assert service.check()["points"] == 36
        assert [(event["value"], event["reason"]) for event in service.events("rejected")] == bad
        assert {message.key() for message in service.records("rejected")} == {b"key"}
        assert {line["reason"] for line in worker.lines("records rejected")} == {reason for _, reason in bad}


def test_real_sites_fill_up_across_a_restart_and_live_in_one_partition(deploy):
    sites = [{"id": "north", "coordinates": [0, 9], "capacity": 6}, {"id": "south", "coordinates": [0, -9]}]
    home = murmur2(b"default", 2)
    with deploy(partitions=2, capacity=4, centers=sites, max_centers=2) as service:
        for first in (0, 7):
            service.write([(home, None, point(n, [0.0, 8.0])) for n in range(first, first + 7)])
            service.write([(1 - home, None, point(f"stray-{first}", [0.0, 8.0]))])
            service.run()
        assert service.check() == {"points": 10, "rejected": 6, "centers": 2}
        assert [event["name"] for event in service.events("centers", home)] == ["north", "south"]
        assert [event["reason"] for event in service.events("rejected", home)] == ["no_capacity"] * 4
        assert [event["reason"] for event in service.events("rejected", 1 - home)] == ["wrong_partition"] * 2


def test_sites_come_from_a_file_that_may_grow(deploy, tmp_path):
    with deploy() as service:
        for count, row in enumerate(("name,x,y,limit\nnorth,0,9,6\n", "south,0,-9,7\n"), 1):
            with (tmp_path / "sites.csv").open("a") as file:
                file.write(row)
            service.write([(0, None, point(count, [0.0, -8.0]))])
            worker = service.command(
                "run", centers=str(tmp_path / "sites.csv"), max_centers=count, until_idle=0.1
            )
            worker.wait(0)
            assert f"Sites: {count} from" in worker.lines("read a file of sites")[0]["note"]
        assert [(it["name"], it["capacity"]) for it in service.events("centers")] == [
            ("north", 6),
            ("south", 7),
        ]
        assert [it["distance"] for it in service.events("assignments")] == [17, 1]


def test_a_point_sent_again_gets_its_first_answer_while_it_is_remembered(deploy):
    with deploy(remembered_ids=1000) as service:
        first = service.send(600)
        service.write(first[:100])
        service.run()
        service.write(first)
        service.send(600)  # which makes it forget the first 200
        service.run()
        service.write(first[200:] + first[199:200])
        service.run()
        counts = service.check()
        assert (counts["points"], counts["repeats"]) == (1201, 1100)


def test_an_id_that_comes_again_from_elsewhere_is_counted_and_warned_of(deploy):
    with deploy() as service:
        service.write([(0, None, point("a", [1.0, 2.0]))])
        service.run()
        service.write([(0, None, point("a", place)) for place in ([1.0, 2.0], [7.0, 7.0])])
        worker = service.start(http_port=0)
        warning = worker.wait_for("ids may be colliding")
        assert (warning["point_id"], warning["count"]) == ("a", 1)
        with urlopen(f"http://127.0.0.1:{worker.wait_for('serving')['port']}/metrics") as page:
            assert b"\ncoca_id_collisions_total 1.0\n" in page.read()
        assert service.check() == {"points": 1, "repeats": 2, "centers": 1}


def test_it_warns_once_when_a_stream_outgrows_its_rule(deploy):
    with deploy(k=5, capacity=20) as service:
        service.send(100)
        assert not service.run().lines("outgrown")
        service.send(1)
        (warning,) = service.run().lines("outgrown")
        assert warning["stream"] == "default"
        assert "paced" in warning["event"]


def test_it_warns_of_a_stream_that_is_spread_over_partitions(deploy):
    with deploy(partitions=2) as service:
        service.write([(number, None, point(number, [1.0])) for number in range(2)])
        (warning,) = service.run().lines("spread over several partitions")
        assert warning["partition"] == 1 - murmur2(b"default", 2)


def test_an_idle_service_writes_nothing_and_neither_does_a_restart(deploy):
    with deploy(partitions=2) as service:
        service.send(100, streams=2)
        service.run()
        before = [service.ends(role) for role in WRITTEN]
        worker = service.run(until_idle=3)
        assert [service.ends(role) for role in WRITTEN] == before
        assert len(worker.lines("partition ready")) >= 2


def test_until_idle_works_off_a_backlog_first(deploy):
    with deploy(partitions=3, batch_size=500) as service:
        service.send(10_000, streams=3)
        service.run(until_idle=0)
        assert service.check()["points"] == 10_000


def test_aborted_input_gets_no_outcome_and_open_input_waits(deploy):
    with deploy() as service:
        service.create("points")
        producer = Producer(service.client | {"transactional.id": f"{service.name}.sender"})
        producer.init_transactions(60)

        def begin(count):
            producer.begin_transaction()
            for _, key, value in service.points(count):
                producer.produce(service.topic("points"), value, key)
            assert producer.flush(60) == 0

        for end in (producer.abort_transaction, producer.commit_transaction, producer.abort_transaction):
            begin(100)
            end(60)
        begin(50)
        service.run()
        assert sum(1 for _ in service.events("assignments")) == 100
        worker = service.start()
        producer.commit_transaction(60)
        service.drain()
        begin(10)  # a batch that holds no point at all
        producer.abort_transaction(60)
        service.drain()
        worker.stop()
        assert service.check()["points"] == 150
