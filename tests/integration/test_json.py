"""JSON on the topics, and other writers' keys and geometries, through every command on a real broker."""

import json
import struct

import pytest

from coca_stream import PointProducer, Subscriber
from coca_stream.client.producer import DeliveryError
from tests.support.manual import blocks
from tests.support.service import Service

JSON_IN = {"input_framing": "json"}


@pytest.fixture
def deploy(kafka, name, tmp_path):
    return lambda **settings: Service(kafka.bootstrap_servers, name, tmp_path, **settings)


def events(service, kind):
    with Subscriber(kind, service.servers, name=service.name, from_beginning=True, until_idle=0) as found:
        return list(found)


def audit(service, **settings):
    report = json.loads(service.command("verify", "--json", **settings).wait())
    return [each["kind"] for each in report["unchecked"]]


def test_the_manuals_records_and_every_command(deploy, tmp_path):
    records, event = blocks("json.md", "json")
    (tmp_path / "points.csv").write_text("id,x,y\nrow,1,2\n")
    with deploy(**JSON_IN, output_framing="json", releases=True, center_commands=True) as service:
        service.write([(0, b"oslo", line.encode()) for line in records.splitlines()])
        worker = service.start()
        service.drain()  # a command waits only so long, and the worker may have to compile
        service.command("produce", tmp_path / "points.csv", "--id-column=id", **JSON_IN).wait()
        service.command("release", "row", **JSON_IN).wait()
        assert (
            "resized"
            in service.command(
                "centers", "resize", "depot-9", "--capacity=7", "--stream=oslo", **JSON_IN
            ).wait()
        )
        service.command("release", "sent as Avro").wait()
        service.drain()
        worker.stop()
        assert next(service.records("assignments")).value().decode() == event.strip()
        outcomes = [each.kind for each in events(service, "changes") if each.relation == "outcome"]
        assert outcomes == ["released", "added", "released", "resized"]
        (rejected,) = events(service, "rejected")
        assert "--input-framing json" in rejected.message
        assert rejected.value.endswith(b"sent as Avro\x0edefault")
        printed = service.command("subscribe", "assignments", "--from-beginning", "--until-idle=0").wait()
        assert json.loads(printed.splitlines()[0]) == json.loads(event)
        assert "depot-9" in service.command("centers", "list").wait()
        service.command("status").wait()
        assert audit(service, **JSON_IN) == []
        assert audit(service) == ["input_unreadable"]


@pytest.mark.slow
def test_the_output_framing_changes_midway_and_the_producer_keeps_to_avro(deploy):
    with deploy() as service:
        for number, framing in enumerate(("json", "auto", "json")):
            with PointProducer(
                service.servers, name=service.name, partitions=1, output_framing=framing
            ) as producer:
                producer.send_many([number, "again"], [[number, 0.1]] * 2)
            service.write([(0, None, b"rubbish")])
            service.run(output_framing=framing)
        assert [each.value()[:1] for each in service.records("rejected")] == [b"{", b"\xc3", b"{"]
        assert service.check() == {"points": 4, "repeats": 2, "rejected": 3, "centers": 3}
        assert audit(service) == []


def test_a_point_that_the_broker_refuses_is_named(deploy):
    with deploy() as service:
        service.create("points", max_message_bytes=2000)
        with (
            pytest.raises(DeliveryError) as caught,
            PointProducer(service.servers, name=service.name, **JSON_IN) as producer,
        ):
            producer.send("large", range(4000))
        assert caught.value.point_ids == ["large"]


@pytest.mark.slow
def test_keys_and_geometries_with_a_reset_to_another_metric(deploy):
    def row(key, x, y):
        after = {"geom": {"wkb": struct.pack("<BIdd", 1, 1, x, y).hex(), "srid": 4326}}
        return 0, json.dumps(key).encode(), json.dumps({"before": None, "after": after, "op": "c"}).encode()

    mapping = JSON_IN | {"id_field": "@key", "coordinate_fields": "geom", "weight_field": "kg"}
    with deploy(k=1, algorithm="paced", output_framing="json", **mapping) as service:
        service.write([row({"a": 1, "b": 1}, 10.75, 59.91)])
        assert service.run().lines("no field 'kg'")
        service.command("reset", "models", "--yes").wait()
        service.write([row({"a": 1, "b": 2}, 10.75, 59.91), row({"a": 1, "b": 3}, 5.32, 60.39)])
        service.run(metric="haversine", max_centers=1)
        assert [each.coordinates for each in events(service, "centers")] == [(10.75, 59.91), (59.91, 10.75)]
        last = events(service, "assignments")[-1]
        assert (last.point_id, round(last.distance)) == ("1|3", 305)
        assert audit(service, **mapping) == ["old_settings"]
