"""Releases, commands and timestamps from the clients and their commands, with the real service."""

import json
import textwrap
import time
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest

from coca_stream import CocaError, InputError, PointProducer, Subscriber
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.topics import ensure_all, misfits, timestamp_warning, visible_config
from coca_stream.settings import ConnectionSettings, TopicSettings
from tests.integration.test_clients import Deployment
from tests.support.gateway import Gateway
from tests.support.manual import aimed
from tests.support.service import Service

# The names are numbers that differ from the ids, which count from 0.
DEPOTS = [{"id": "1", "coordinates": [0, 0]}, {"id": "2", "coordinates": [9, 9]}]
AT_DEPOTS = {"k": 2, "capacity": 1, "max_centers": 2, "algorithm": "paced", "centers": DEPOTS}


class Registry:
    """An `answer` for a `Gateway`. Each subject takes one schema, whose id is the subject's number."""

    def __init__(self):
        self.subjects = {}

    def __call__(self, method, path, body):
        match method, urlsplit(path).path.split("/")[1:]:
            case "POST", ["subjects", subject, *_]:
                schema = self.subjects.setdefault(subject, json.loads(body)["schema"])
                return 200, {"id": list(self.subjects).index(subject), "schema": schema, "subject": subject}
            case "GET", ["schemas", "ids", number]:
                return 200, {"schema": list(self.subjects.values())[int(number)]}
        return 404, {"error_code": 40401, "message": "Subject not found"}


@pytest.fixture
def deployment(kafka, name):
    return Deployment(kafka.bootstrap_servers, name)


@pytest.fixture
def service(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path) as service:
        yield service


def events(deployment, topic, *fields):
    with Subscriber(topic, **deployment.settings, from_beginning=True, until_idle=0) as subscriber:
        return [tuple(getattr(event, field) for field in fields) for event in subscriber]


def test_releases_and_commands_go_with_their_streams_points_and_in_order(deployment, service):
    streams, table = ["a", "b", "c", "d", "pinned"], {"pinned": {"partition": 2}}
    with Gateway(registry := Registry()) as gateway:
        own = {"partitions": 3, "streams": table, "schema_registry_url": gateway.url}
        with PointProducer(**deployment.settings, **own) as producer:
            producer.send_many(["p"] * 5, [[0, 0]] * 5, stream=streams)
            added = [producer.add_center("depot", [5, 5], stream=each, capacity=3) for each in streams]
            producer.release_many(["p"] * 5, stream=streams)
            producer.resize_center("depot", 4, stream="pinned")
            producer.pause_center((2 << 40) + 999, stream="a")
            with pytest.raises(InputError, match="has no partition 3"):
                producer.retire_center(3 << 40)
        service.run(**own, releases=True, center_commands=True)
    for record in ("Release", "CenterCommand"):
        assert f"{producer.topic}-coca_stream.{record}" in registry.subjects
    assert f"{deployment.name}.changes-value" in registry.subjects

    homes = dict(events(deployment, "assignments", "stream", "source_partition"))
    changes = events(deployment, "changes", "stream", "kind", "source_partition", "source_offset")
    assert homes["pinned"] == 2
    assert len(set(homes.values())) > 1
    for stream, receipt in zip(streams, added, strict=True):
        first, second, *_ = (each[1:] for each in changes if each[0] == stream)
        assert (first, second[:2]) == (("added", *receipt), ("released", homes[stream]))
    assert ("pinned", "resized") in [each[:2] for each in changes]
    assert events(deployment, "rejected", "reason", "source_partition") == [("unknown_center", 2)]


def test_an_operators_commands(deployment, service, tmp_path):
    def centers(*arguments, status=0):
        result = deployment.run("centers", *arguments)
        assert result.exit_code == status, result.output
        return result.output

    assert "no service has run" in centers("pause", "x", status=1)
    assert "there is no topic" in deployment.run("release", "a").stderr
    worker = service.start(**AT_DEPOTS, releases=True, center_commands=True)
    with Subscriber("centers", **deployment.settings, from_beginning=True) as opened:
        assert opened.poll(120)
    with PointProducer(**deployment.settings) as producer:
        producer.send_many(["a", "b"], [[0, 0], [9, 9]])

    assert "Center 2 'new' of 'default' is added: capacity 5" in centers(
        "add", "new", "--coordinates", "-1,2", "--capacity", 5
    )
    assert "rejected as name_in_use" in centers("add", "new", "--coordinates", "1,2", status=1)
    assert "Give --by name or --by id" in centers("retire", 1, status=1)
    assert "Center 1 '2' of 'default' is paused" in centers("pause", 2, "--by", "name")
    assert json.loads(centers("resize", 0, "--capacity", 3, "--json"))["remaining"] == 2
    listed = [json.loads(line) for line in centers("list", "--json").splitlines()]
    assert [list(each.values()) for each in listed] == [
        [0, "default", "1", "open", 3, 1, 2, [0, 0]],
        [1, "default", "2", "paused", 1, 1, 0, [9, 9]],
        [2, "default", "new", "open", 5, 0, 5, [-1, 2]],
    ]
    assert centers("list").splitlines()[3].split() == ["default", "new", "2", "open", "5", "0", "5", "-1,2"]

    (tmp_path / "ids").write_text("b\nunknown\n")
    assert "Sent 1 release" in deployment.run("release", "a").stderr
    assert "Sent 2 releases" in deployment.run("release", "--file", tmp_path / "ids").stderr
    assert "is resumed: capacity 1, room 1" in centers("resume", 1, "--by", "id")
    assert centers("retire", "new").splitlines()[1] == "Center 2 of 'default' is closed."
    printed = deployment.run("subscribe", "changes", "--from-beginning", "--until-idle", 0).stdout
    assert [json.loads(line)["point_id"] for line in printed.splitlines() if "released" in line] == ["a", "b"]

    worker.stop()
    told = centers("pause", "1", "--by", "name", "--wait", 0.1, status=4)
    assert "no worker is running" in told
    assert "do not send it again" in told


def test_a_file_is_replayed_with_its_times(deployment, service, tmp_path):
    rows = ["a,2014-04-01T08:00,0,0", "b,2014-04-01T08:29,0,0", "c,2014-04-01T08:30,0,0"]
    file, flags = tmp_path / "day.csv", ["--id-column", "id", "--time-column", "time"]
    deployment.create("points", **{"message.timestamp.after.max.ms": "60000", "retention.ms": "-1"})
    file.write_text("\n".join(["id,time,x,y", *rows, "d,9000-01-01T00:00,0,0"]))
    told = deployment.run("produce", file, *flags).stderr
    assert "line 5: 9000-01-01 00:00:00 UTC is further ahead" in told
    assert "Nothing was sent" in told

    file.write_text("\n".join(["id,time,x,y", *rows]))
    assert "warning" not in deployment.run("produce", file, *flags).stderr
    with PointProducer(**deployment.settings) as producer:
        producer.release("c", timestamp=datetime(2014, 4, 1, 8, 59, tzinfo=UTC))
    service.run(**AT_DEPOTS, hold_for="30m")
    changes = events(deployment, "changes", "kind", "point_id", "source_offset")
    assert changes == [("expired", "a", 2), ("expired", "b", 3), ("released", "c", 3)]


@pytest.mark.parametrize(
    ("config", "told"),
    [
        ({"retention.ms": "86400000"}, "may delete them"),
        ({"message.timestamp.type": "LogAppendTime"}, "Nothing was sent"),
    ],
)
def test_a_topic_that_would_spoil_a_replay_is_pointed_out(deployment, config, told):
    deployment.create("points", **config)
    assert told in deployment.run("produce", "-", "--time-column=t", input="t,x\n2014-04-01,1\n").stderr


def test_the_topic_of_changes_and_the_bound_on_timestamps_exist_only_where_asked_for(deployment):
    connection = Connection(ConnectionSettings(**deployment.settings))
    assert set(ensure_all(connection, TopicSettings())) == set(connection.topics)
    assert "set message.timestamp.after.max.ms=60000" in timestamp_warning(connection)
    with pytest.raises(CocaError, match="only when it runs with releases, hold_for or center_commands"):
        events(deployment, "changes")
    assert "Commands need center_commands" in deployment.run("centers", "pause", "x").stderr
    assert "rejects every release" in deployment.run("release", "x").stderr
    assert connection.changes not in deployment.topics()

    deployment.create("changes", **{"cleanup.policy": "compact"})
    assert [len(list(misfits(connection, changes=each))) for each in (False, True)] == [0, 1]

    other = Connection(ConnectionSettings(bootstrap_servers=deployment.servers, name=f"{deployment.name}-2"))
    assert other.changes in ensure_all(other, TopicSettings(), changes=True, timed=True)
    assert visible_config(other, other.topics.points)["message.timestamp.after.max.ms"] == "60000"
    assert timestamp_warning(other) is None
    with PointProducer(deployment.servers, name=other.settings.name) as producer:
        producer.release("late", timestamp=int(1000 * time.time()) + 3_600_000)
        with pytest.raises(CocaError, match=r"(?i)timestamp.*Releases not confirmed: 1, the first 'late'"):
            producer.flush()


def test_the_examples_in_the_docstrings(deployment, service, capsys):
    def run(documented):
        [example] = [part for part in documented.__doc__.split("\n\n") if part.lstrip().startswith("with ")]
        code = aimed(textwrap.dedent(example), deployment.servers, deployment.name)
        exec(
            code.replace("until_idle=2", f"until_idle=0, name={deployment.name!r}"),
            {documented.__name__: documented},
        )

    run(PointProducer)
    service.run(releases=True)
    run(Subscriber)
    assert capsys.readouterr().out == "order-17 0\n"
    assert events(deployment, "changes", "kind", "point_id", "weight")[0] == ("released", "order-17", 2)
