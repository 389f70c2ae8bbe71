"""PointProducer, Subscriber and their commands, on a real broker."""

import base64
import gc
import json
import shlex
import signal
import socket
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from coca_stream import CenterOpened, CocaError, PointProducer, Rejected, Subscriber
from coca_stream.cli import produce as produce_command
from coca_stream.cli.main import main
from coca_stream.client import feed
from coca_stream.client.producer import DeliveryError
from coca_stream.client.subscriber import UnreadableEvent
from coca_stream.errors import SettingsError
from coca_stream.settings import FormatSettings
from coca_stream.wire.events import EventEncoder, Prefixes
from coca_stream.wire.points import PointDecoder
from tests.files.test_workbooks import workbook
from tests.support.manual import ROOT, aimed, blocks, shell

ENCODER = EventEncoder(Prefixes.single_object())


def center(number):
    return CenterOpened(number, "default", None, f"p{number}", (1.5, 2.0), 10, "sampled", 0, number)


class Deployment:
    """The topics of one name, with the test in the service's place."""

    def __init__(self, servers, name):
        self.servers, self.name = servers, name
        self.settings = {"bootstrap_servers": servers, "name": name}
        self.flags = ["--bootstrap-servers", servers, "--name", name]
        self.admin = AdminClient({"bootstrap.servers": servers})
        self._writer = Producer({"bootstrap.servers": servers, "enable.idempotence": True})

    def create(self, role, partitions=1, **config):
        topic = f"{self.name}.{role}"
        self.admin.create_topics([NewTopic(topic, partitions, 1, config=config)])[topic].result()
        while topic not in self.topics():
            time.sleep(0.02)

    def topics(self):
        return self.admin.list_topics(timeout=10).topics

    def write(self, role, values, partition=0, writer=None):
        writer = self._writer if writer is None else writer
        for value in values:
            writer.produce(f"{self.name}.{role}", value, partition=partition)
        assert writer.flush(30) == 0

    def publish(self, numbers, partition=0, writer=None):
        self.write("centers", [ENCODER.center(center(number))[1] for number in numbers], partition, writer)

    def points(self):
        """(partition, key, id, stream, coordinates, weight) of each record of the input."""
        topic = f"{self.name}.points"
        consumer = Consumer({"bootstrap.servers": self.servers, "group.id": "-", "fetch.wait.max.ms": 10})
        places = [TopicPartition(topic, it, 0) for it in self.topics()[topic].partitions]
        count = sum(consumer.get_watermark_offsets(place, timeout=10)[1] for place in places)
        consumer.assign(places)
        records = consumer.consume(count, 30) if count else []
        consumer.close()
        batch = PointDecoder(FormatSettings()).decode([record.value() for record in records])
        points = map(batch.outcome, range(len(batch)))
        return [
            (record.partition(), record.key(), it.id, it.stream, it.coordinates.tolist(), it.weight)
            for record, it in zip(records, points, strict=True)
        ]

    def run(self, *arguments, **options):
        return CliRunner().invoke(
            main, [*map(str, arguments), *self.flags], catch_exceptions=False, **options
        )

    def start(self, *arguments):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, "-m", "coca_stream", *arguments, *self.flags]
        # Tests that a script started in the background ignore Ctrl-C, and a child would inherit that.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            return subprocess.Popen(command, **pipes)
        finally:
            signal.signal(signal.SIGINT, before)

    def centers(self, **options):
        return Subscriber("centers", **self.settings, **options)


@pytest.fixture
def deployment(kafka, name):
    return Deployment(kafka.bootstrap_servers, name)


def numbers(events):
    return [event.center_id for event in events]


def take(subscriber, count):
    events, deadline = [], time.monotonic() + 30
    while len(events) < count and time.monotonic() < deadline:
        events += subscriber.poll(0.2)
    return numbers(events)


def test_points_arrive_in_order_in_a_topic_made_for_them(deployment):
    with PointProducer(**deployment.settings, kafka={"queue.buffering.max.messages": 50}) as producer:
        producer.send("007", [1.5, 2], stream="Zürich", weight=3)
        producer.send_many(range(500), [[n] for n in range(500)])
        with pytest.raises(ValueError, match="'bad'"):
            producer.send_many(["good", "bad"], [[1], [float("inf")]])
    first, *others = deployment.points()
    assert first == (0, "Zürich".encode(), "007", "Zürich", [1.5, 2], 3)
    assert others == [(0, b"default", str(n), "default", [n], 1) for n in range(500)]
    assert producer.delivered == 501
    with pytest.raises(CocaError, match="closed"):
        producer.send("late", [1])


def test_a_stream_goes_where_java_would_send_it_unless_it_has_a_partition(deployment):
    # murmur2 of these keys, as in Apache Kafka's own UtilsTest.
    hashes = {
        "21": -973932308,
        "foobar": -790332482,
        "a-little-bit-long-string": -985981536,
        "abc": 479470107,
    }
    pinned = {"partition": 6, "streams": {"depots": {"partition": 0}}}
    with PointProducer(**deployment.settings, partitions=7, **pinned) as producer:
        for stream in (*hashes, "default", "depots"):
            producer.send("a", [1], stream=stream)
    expected = {key: (value & 0x7FFFFFFF) % 7 for key, value in hashes.items()} | {"default": 6, "depots": 0}
    assert {stream: partition for partition, _, _, stream, *_ in deployment.points()} == expected
    with pytest.raises(SettingsError, match=r"streams\.depots\.partition: is 7, but .* 0 to 6"):
        PointProducer(**deployment.settings, streams={"depots": {"partition": 7}})


def test_a_point_that_the_broker_refuses_is_reported(deployment):
    deployment.create("points", **{"max.message.bytes": "2000"})
    producer = PointProducer(**deployment.settings)
    producer.send("small", [1])
    producer.flush()
    producer.send("large", range(1000))
    with pytest.raises(DeliveryError, match="too large") as caught:
        producer.close()
    assert (caught.value.point_ids, producer.delivered) == (["large"], 1)


def test_the_count_is_exact_when_ctrl_c_strikes_just_after_a_point_is_queued(deployment, monkeypatch):
    class Interrupted(Producer):
        def produce(self, *arguments):
            super().produce(*arguments)
            raise KeyboardInterrupt

    monkeypatch.setattr("coca_stream.kafka.connection.Producer", Interrupted)
    with pytest.raises(KeyboardInterrupt), PointProducer(**deployment.settings) as producer:
        producer.send_many(["a", "b"], [[1], [2]])
    assert producer.queued == producer.delivered == len(deployment.points()) == 1


def test_a_producer_that_is_never_closed_loses_nothing(deployment):
    PointProducer(**deployment.settings, kafka={"linger.ms": 20_000}).send("a", [1])
    gc.collect()
    assert [point[2] for point in deployment.points()] == ["a"]


def test_only_committed_events_are_seen(deployment):
    deployment.create("centers")
    writer = Producer({"bootstrap.servers": deployment.servers, "transactional.id": deployment.name})
    writer.init_transactions(30)
    for number, end in enumerate((writer.commit_transaction, writer.abort_transaction) * 2):
        writer.begin_transaction()
        deployment.publish([number], writer=writer)
        end(30)
    with deployment.centers(from_beginning=True, until_idle=0.5) as events:
        assert list(events) == [center(0), center(2)]


def test_idleness_counts_only_once_every_partition_is_read_to_its_end(deployment):
    deployment.create("centers", 3)
    deployment.publish(range(3000), partition=0)
    deployment.publish(range(3000, 3005), partition=2)
    with deployment.centers(from_beginning=True, until_idle=0) as events:
        assert sorted(numbers(events)) == list(range(3005))
    assert not [
        it for it in deployment.admin.list_consumer_groups().result().valid if deployment.name in it.group_id
    ]


def test_it_starts_at_the_moment_it_is_made_and_follows_new_partitions(deployment, monkeypatch):
    monkeypatch.setattr(feed, "_LOOK_SECONDS", 0.1)
    deployment.create("centers")
    deployment.publish([1])
    with deployment.centers() as events:
        deployment.publish([2])
        assert take(events, 1) == [2]
        topic = f"{deployment.name}.centers"
        deployment.admin.create_partitions([NewPartitions(topic, 2)])[topic].result()
        while len(deployment.topics()[topic].partitions) < 2:
            time.sleep(0.02)
        deployment.publish([3], partition=1, writer=Producer({"bootstrap.servers": deployment.servers}))
        assert take(events, 1) == [3]


@pytest.mark.parametrize("grouped", [False, True])
def test_it_waits_for_its_topic_without_creating_it_and_misses_nothing(deployment, grouped):
    notes = []
    group = f"{deployment.name}.readers" if grouped else None
    with deployment.centers(until_idle=0, group=group, notify=notes.append) as events:
        assert (events.poll(0.4), events.finished) == ([], False)
        assert events.topic not in deployment.topics()
        deployment.create("centers")
        deployment.publish([1, 2])
        assert numbers(events) == [1, 2]
    assert "Waiting for the topic" in notes[0]


def test_a_reader_that_is_meant_to_end_does_not_wait_for_ever(deployment, monkeypatch):
    monkeypatch.setattr(feed, "_PATIENCE", 0.01)
    with deployment.centers(until_idle=0) as events, pytest.raises(CocaError, match="did not appear"):
        list(events)


def test_a_group_resumes_after_the_last_event_that_it_handled(deployment):
    deployment.create("centers", 2)
    deployment.publish([0])
    options = {"group": f"{deployment.name}.readers", "until_idle": 0}
    deployment.centers(**options).close()  # the group begins here, after center 0
    deployment.publish([1, 2, 3, 4], partition=1)
    with deployment.centers(**options) as events:
        assert next(iter(events)) == center(1)
    with pytest.raises(ZeroDivisionError), deployment.centers(**options) as events:
        [1 / (event.center_id - 2) for event in events]
    with deployment.centers(**options) as events:
        assert numbers(events) == [2, 3, 4]
    with deployment.centers(**options, from_beginning=True) as events:
        assert numbers(events) == []


def test_a_record_that_is_no_event_is_reported_and_hides_no_other(deployment):
    deployment.create("centers")
    deployment.write("centers", [ENCODER.center(center(1))[1], b"junk", None, ENCODER.center(center(2))[1]])
    with deployment.centers(from_beginning=True) as events:
        assert take(events, 1) == [1]
        with pytest.raises(UnreadableEvent, match="partition 0, offset 1"):
            events.poll(10)
        assert take(events, 1) == [2]
    command = ("subscribe", "centers", "--from-beginning", "--until-idle", 0)
    stopped, skipped = deployment.run(*command), deployment.run(*command, "--skip-unreadable")
    assert (stopped.exit_code, len(stopped.stdout.splitlines())) == (1, 1)
    assert (skipped.exit_code, len(skipped.stdout.splitlines())) == (0, 2)


def test_subscribe_prints_json_that_is_safe_in_a_terminal(deployment):
    deployment.create("rejected")
    events = [
        Rejected("bad_weight", "why", text, None, None, b"\xff\x00", False, 0, 5) for text in ("é", "\x9b2J")
    ]
    deployment.write("rejected", [ENCODER.rejected(event)[1] for event in events])
    lines = deployment.run("subscribe", "rejected", "--from-beginning", "--until-idle", 0).stdout.splitlines()
    assert all(line.isprintable() for line in lines)
    assert [json.loads(line)["point_id"] for line in lines] == ["é", "\x9b2J"]
    assert base64.b64decode(json.loads(lines[0])["value"]) == b"\xff\x00"


@pytest.mark.parametrize(("end", "status"), [("pipe", 141), ("interrupt", 130)])
def test_subscribe_ends_quietly(deployment, end, status):
    deployment.create("centers")
    deployment.publish([1])
    with deployment.start("subscribe", "centers", "--from-beginning") as process:
        try:
            assert json.loads(process.stdout.readline())["coordinates"] == [1.5, 2.0]
            process.stdout.close() if end == "pipe" else process.send_signal(signal.SIGINT)
            assert (process.wait(30), process.stderr.read()) == (status, b"")
        finally:
            process.kill()


def test_a_file_sent_twice_has_the_same_ids_and_two_files_never_do(deployment, tmp_path, monkeypatch):
    monkeypatch.setattr(produce_command, "DEFAULT_REMEMBERED_IDS", 2)
    (tmp_path / "monday.csv").write_text("day,x\nmonday,1\nmonday,2\n")
    (tmp_path / "friday.csv").write_text("day,x\nfriday,1\nfriday,2\nfriday,3\n")
    results = [deployment.run("produce", tmp_path / f"{day}.csv") for day in ("monday", "monday", "friday")]
    results += [deployment.run("produce", "-", input="1\n") for _ in range(2)]
    ids = [point[2] for point in deployment.points()]
    assert ids[:2] == ids[2:4]
    assert len(set(ids)) == 7
    assert [it.partition("-")[2] for it in ids] == ["1", "2", "1", "2", "1", "2", "3", "1", "1"]
    assert f"Sent 2 points to {deployment.name}.points." in results[0].stderr
    assert ["Created the topic" in result.stderr for result in results] == [True, False, False, False, False]
    assert ["remembered_ids" in result.stderr for result in results] == [False, False, True, False, False]


def test_produce_orders_x_and_y_by_the_metric_and_warns_where_it_knows_none(deployment, tmp_path):
    (tmp_path / "coca.toml").write_text('[streams.earth]\nmetric = "haversine"\n')
    ways = (
        ["--metric", "haversine"],
        ["--config", tmp_path / "coca.toml", "--stream", "earth"],
        ["--metric", "euclidean"],
        [],
    )
    text = "X,Y\n,\n-73.9,40.7\n"
    results = [deployment.run("produce", "-", "--skip-bad-rows", *flags, input=text) for flags in ways]
    assert [list(point[4]) for point in deployment.points()] == [[40.7, -73.9]] * 2 + [[-73.9, 40.7]] * 2
    assert ["needs --columns Y,X" in result.stderr for result in results] == [False, False, False, True]
    assert all("skipped 1 bad row" in result.stderr for result in results)
    assert deployment.run("produce", "-", "--metric", "haversin", input=text).exit_code == 2


def test_two_sheets_of_one_workbook_never_share_ids(deployment, tmp_path):
    (tmp_path / "days.xlsx").write_bytes(workbook(monday=[["x"], [1]], friday=[["x"], [2]]))
    for sheet in ("monday", "1", "friday"):
        deployment.run("produce", tmp_path / "days.xlsx", "--sheet", sheet)
    first, again, other = (point[2] for point in deployment.points())
    assert first == again != other


def test_a_failed_produce_says_what_was_sent(deployment, tmp_path):
    text = "x,note\n" + f"1,{'n' * 100}\n" * 4000 + "oops,\n"
    (tmp_path / "points.csv").write_text(text)
    result = deployment.run("produce", tmp_path / "points.csv")
    assert (result.exit_code, deployment.points()) == (1, [])
    assert "line 4002, column 'x': 'oops' is not a number\n" in result.stderr
    assert result.stderr.endswith("Nothing was sent.\n")

    result = deployment.run("produce", "-", input=text)
    assert result.exit_code == 1
    assert f"Sent the first {len(deployment.points()):,} points" in result.stderr


def test_produce_says_how_many_points_a_broker_that_refuses_some_has_confirmed(deployment):
    deployment.create("points", **{"max.message.bytes": "2000"})
    result = deployment.run("produce", "-", "-X", "batch.num.messages=1", input=f"[1]\n{list(range(1000))}\n")
    assert (result.exit_code, len(deployment.points())) == (1, 1)
    assert "too large" in result.stderr
    assert "Of the first 2 points, Kafka confirmed 1;" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_produce_sends_what_a_slow_pipe_has_given_so_far(deployment, stop):
    deployment.create("points")
    with deployment.start("produce", "-", "--id-column", "id") as process:
        try:
            process.stdin.write(b"id,x\na,1\n")
            process.stdin.flush()
            deadline = time.monotonic() + 60
            while not deployment.points() and time.monotonic() < deadline:
                time.sleep(0.2)
            process.send_signal(stop)
            assert process.wait(30) == 128 + stop
            assert b"Interrupted. Sent the first 1 point to" in process.stderr.read()
        finally:
            process.kill()


def test_subscribe_says_that_it_leaves_out_earlier_events(deployment):
    deployment.create("centers")
    deployment.publish([1])
    result = deployment.run("subscribe", "centers", "--until-idle", 0)
    assert (result.stdout, "give --from-beginning" in result.stderr) == ("", True)


@pytest.mark.slow
def test_the_manuals_examples_send_points_and_read_their_assignments(deployment, capsys):
    def ours(language, heading):
        examples = blocks("clients.md", language, heading)
        return [aimed(example, deployment.servers, deployment.name) for example in examples]

    (produce, subscribe), (send, read) = ours("sh", "The command line"), ours("python", "Python")
    shell(produce, ROOT, COCA_NAME=deployment.name)
    exec(send, {})
    shell(f"coca-stream run --k 2 --capacity 9 --until-idle 1 {shlex.join(deployment.flags)}", ROOT)

    expected = ["007", "008", "009", "010", "011", "012", "python-1", "python-2", "python-3"]
    printed = shell(subscribe, ROOT, COCA_NAME=deployment.name).stdout
    assert [json.loads(line)["point_id"] for line in printed.splitlines()] == expected
    exec(read, {})
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == expected


@pytest.mark.parametrize("command", [("produce", "-"), ("subscribe", "centers", "--until-idle", "0")])
def test_a_broker_that_is_not_there_is_named(command):
    with socket.socket() as held:  # ours, so that no other test's broker can take the port
        held.bind(("127.0.0.1", 0))
        nowhere = f"127.0.0.1:{held.getsockname()[1]}"
        flags = ("--bootstrap-servers", nowhere, "--broker-timeout", "0.5")
        result = CliRunner().invoke(main, [*command, *flags], input="1,2\n", catch_exceptions=False)
    assert result.exit_code == 1
    assert f"no answer from Kafka at {nowhere}" in result.stderr
