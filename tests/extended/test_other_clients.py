"""The manual's kcat and Java examples, with the real service. Needs kcat, a JDK and Maven."""

import dataclasses
import json
import shutil
import uuid

import pytest
from confluent_kafka import Producer

from coca_stream import PointProducer, Subscriber
from tests.support.manual import ROOT, aimed, blocks, shell

PARTITIONS = 7
# Every length modulo four, and bytes above 127 in the tail, which Java reads as negative.
STREAMS = ["Zürich", "Genève", "default", "a", "é", "aé", "東", "東京", "Москва", "🚚", "x🚚", "x" * 1024]
SCHEMAS = {
    "assignments": "assignment",
    "centers": "center_opened",
    "rejected": "rejected",
    "changes": "change",
}
QUICK_START = {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
AS_TEXT = {"kcat": bytes.hex, "Java": lambda value: value.decode("latin-1")}


class Deployment:
    def __init__(self, servers, folder):
        self.servers, self.folder = servers, folder
        self.name = f"other-clients-{uuid.uuid4().hex[:8]}"

    def run(self, example):
        return shell(aimed(example, self.servers, self.name), self.folder, **QUICK_START).stdout

    def events(self, kind):
        with Subscriber(kind, self.servers, name=self.name, from_beginning=True, until_idle=0) as events:
            return list(events)

    def abort_a_record_in_each_topic(self):
        """What a crash leaves behind, and what a reader with the wrong isolation level would show."""
        writer = Producer({"bootstrap.servers": self.servers, "transactional.id": self.name})
        writer.init_transactions(60)
        writer.begin_transaction()
        for kind in SCHEMAS:
            writer.produce(f"{self.name}.{kind}", b"aborted", b"key")
        assert writer.flush(60) == 0
        writer.abort_transaction(60)


@pytest.fixture(scope="module")
def deployment(kafka, tmp_path_factory):
    """Three producers have sent their points, and the service has decided them."""
    folder = tmp_path_factory.mktemp("clone")
    for part in ("schemas", "docs/examples"):
        shutil.copytree(ROOT / part, folder / part)
    deployment = Deployment(kafka.bootstrap_servers, folder)

    with PointProducer(deployment.servers, name=deployment.name, partitions=PARTITIONS) as producer:
        producer.send_many(["ours"] * len(STREAMS), [[47, 8]] * len(STREAMS), stream=STREAMS)
        producer.send("too long", [1, 2, 3], stream="東京")
    with (folder / "docs/examples/java/points.csv").open("a", encoding="utf-8") as file:
        file.writelines(f"{stream},java,-1.5,2e10\n" for stream in STREAMS)
    fetch, send, release, _ = blocks("clients.md", "sh", "Java")
    shell(fetch, folder, **QUICK_START)
    deployment.run(send)
    for stream in STREAMS:
        deployment.run(blocks("clients.md", "sh", "kcat with Avro")[0].replace("Zürich", stream))
    deployment.run(release)
    deployment.run(blocks("clients.md", "sh", "kcat with Avro")[1])

    deployment.run(
        'coca-stream run --bootstrap-servers localhost:9092 --name "coca" --k 9 --capacity 5 --until-idle 1'
        " --releases"
    )
    deployment.abort_a_record_in_each_topic()
    return deployment


def test_their_points_arrive_whole(deployment):
    # With k = 9, each of a stream's few points opens a center at its own coordinates.
    centers = {(it.stream, it.point_id): it.coordinates for it in deployment.events("centers")}
    assert centers["Genève", "java-2"] == (46.2044, 6.1432)
    for stream in STREAMS:
        assert centers[stream, "java"] == (-1.5, 2e10)
        assert centers[stream, "kcat-1"] == (47.3667, 8.55)
    assert [it.point_id for it in deployment.events("rejected")] == ["too long"]


def test_their_releases_give_the_capacity_back(deployment):
    released = {
        (it.stream, it.point_id, it.weight) for it in deployment.events("changes") if it.kind == "released"
    }
    theirs = [
        ("Zürich", "kcat-1"),
        ("Zürich", "java-1"),
        ("Genève", "java-2"),
        *((it, "java") for it in STREAMS),
    ]
    assert released == {(*each, 1) for each in theirs}


@pytest.mark.parametrize("point_id", ["java", "kcat-1"])
def test_they_pick_the_same_partition_as_our_producer(deployment, point_id):
    events = deployment.events("assignments")
    ours, theirs = (
        {it.stream: it.source_partition for it in events if it.point_id == sender}
        for sender in ("ours", point_id)
    )
    assert theirs == ours
    assert set(ours) == set(STREAMS)
    assert len(set(ours.values())) > 3


@pytest.mark.parametrize("kind", SCHEMAS)
@pytest.mark.parametrize("client", AS_TEXT)
def test_they_read_the_committed_events_and_no_others(deployment, client, kind):
    example = blocks("clients.md", "sh", "kcat with Avro" if client == "kcat" else client)[-1]
    example = example.replace(".assignments", f".{kind}").replace("assignment.avsc", f"{SCHEMAS[kind]}.avsc")
    read = [json.loads(line) for line in deployment.run(example).split("\n")[:-1]]
    expected = json.loads(
        json.dumps(list(map(dataclasses.asdict, deployment.events(kind))), default=AS_TEXT[client])
    )
    assert expected
    assert sorted(read, key=source) == sorted(expected, key=source)


def source(event):
    return event["source_partition"], event["source_offset"]


def test_the_lines_that_the_manual_quotes_are_in_the_program():
    program = (ROOT / "docs/examples/java/ReadEvents.java").read_text(encoding="utf-8")
    [quoted] = blocks("clients.md", "java")
    assert set(quoted.splitlines()) <= set(map(str.strip, program.splitlines()))
