"""Other writers' records, the limits and hostile records, through the real service under a memory cap."""

import json
import math
import zlib
from decimal import Decimal

import pytest
from confluent_kafka import Producer

from coca_stream import Clusterer
from coca_stream.kafka import topics
from coca_stream.kafka.connection import Connection
from coca_stream.settings import ConnectionSettings, TopicSettings
from tests.support.avro import (
    DEBEZIUM,
    KSQL,
    POINT,
    array,
    bare,
    change,
    confluent,
    container,
    long,
    point,
    raw_container,
    record,
    single_object,
)
from tests.support.exchange import Exchange, verdicts
from tests.support.gateway import Gateway
from tests.support.hostile import hostile_records
from tests.support.processes import Process


@pytest.fixture
def exchange(kafka, name, tmp_path):
    return Exchange(kafka.bootstrap_servers, name, tmp_path)


def test_debezium_rows_are_decided_as_plain_points_are_and_deletes_take_nothing(exchange, tmp_path):
    places = [[40 + (index * 37 % 100) / 64, -74 + (index * 61 % 100) / 64] for index in range(60)]
    framings = [
        lambda datum: exchange.send([bare(datum, DEBEZIUM)]),
        lambda datum: exchange.send([single_object(datum, DEBEZIUM)]),
        lambda datum: exchange.send([confluent(12, datum, DEBEZIUM)]),
        lambda datum: exchange.send(
            [bare(datum, DEBEZIUM)], headers=[("__value_schema_id", b"\0\0\0\0\x0c")]
        ),
        lambda datum: exchange.send([container([datum], DEBEZIUM, "snappy")]),
    ]
    expected = []
    for index, (lat, lon) in enumerate(places):
        row = {"order_id": index, "lat": Decimal(lat), "lon": Decimal(lon)}
        framings[index % 5](change("c", after=row))
        expected.append(str(index))
        if index % 7 == 0:
            framings[index % 5](change("d", before=row))
            exchange.send([None], key=b"row")
            expected += ["deleted", "tombstone"]

    (tmp_path / "orders.avsc").write_text(json.dumps(DEBEZIUM))
    (tmp_path / "orders.json").write_text(json.dumps({"id": 12, "schema": json.dumps(DEBEZIUM)}))
    config = tmp_path / "coca.toml"
    config.write_text('writer_schema = ["orders.avsc", "orders.json"]\nid_field = "order_id"')
    exchange.run("--k=3", "--capacity=5", "--config", config, "--coordinate-fields=LAT,lon")

    events = exchange.outcomes()
    assert verdicts(events) == expected
    assigned = [event for event in events if not hasattr(event, "reason")]
    reference = Clusterer(k=3, capacity=5).assign_many(places)
    assert [event.center_id for event in assigned] == reference.center.tolist()
    assert [event.distance for event in assigned] == reference.distance.tolist()
    assert (events[1].point_id, events[2].key, events[2].value) == ("0", b"row", None)


def test_each_limit_on_both_sides_and_every_hostile_record(exchange):
    longest, past = "é" * 512, math.nextafter(1e100, math.inf)
    wide = [0.5] * 4096
    cases = [
        (point(longest), longest),
        (point(longest + "a"), "bad_id"),
        (point(""), "bad_id"),
        (point("in the longest stream", [1], longest), "in the longest stream"),
        (point(stream=longest + "a"), "bad_stream"),
        (point(coordinates=[], stream="wide"), "bad_coordinates"),
        (point(coordinates=[*wide, 1], stream="wide"), "bad_coordinates"),
        (point("widest", wide, "wide"), "widest"),
        (point(coordinates=[1, 2, 3]), "wrong_dimensions"),
        (point("farthest", [1e100, -1e100]), "farthest"),
        (point(coordinates=[past, 0]), "bad_coordinates"),
        (point(coordinates=[0, -past]), "bad_coordinates"),
        (point(coordinates=[math.nan, 0]), "bad_coordinates"),
        (point("lightest", weight=2), "lightest"),
        (point("heaviest", weight=1000), "heaviest"),
        (point(stream="one too many"), "too_many_streams"),
    ]
    cases = [(datum | {"weight": max(datum["weight"], 2)}, verdict) for datum, verdict in cases]
    cases += [(point(weight=weight), "bad_weight") for weight in (1, 1001, -(2**63), 2**63 - 1)]
    records = [(single_object(datum), verdict) for datum, verdict in cases]
    for name, hostile in hostile_records().items():
        records += [hostile, (bare(point(f"after {name}", weight=2)), f"after {name}")]
    exchange.send(value for value, _ in records)
    exchange.send([b"\xff" * 490_000], key=b"k" * 490_000)
    exchange.send([container([{"ID": "last", "COORDINATES": [1, 2], "WEIGHT": 2}], KSQL)])

    exchange.run("--k=2", "--capacity=1000", "--min-weight=2", "--max-streams=3")

    *events, largest, last = exchange.outcomes()
    assert verdicts([*events, largest, last]) == [*(verdict for _, verdict in records), "malformed", "last"]
    assert (largest.truncated, largest.key, largest.value) == (True, b"k" * 2**14, b"\xff" * 2**18)
    for event, (value, _) in zip(events, records, strict=True):
        if hasattr(event, "reason"):
            assert (event.value, event.truncated) == (value and value[: 2**18], len(value or b"") > 2**18)


def test_a_header_whose_name_is_not_text_harms_neither_its_record_nor_verify(exchange):
    schema_id = (b"__value_schema_id", b"\0\0\0\0\x07")
    exchange.send([bare(point("before"))])
    exchange.send_raw(bare(point("alone")), [(b"\xff", b"x")])
    exchange.send_raw(bare(point()), [(b"\xff", b""), schema_id, (b"\xfe", b"y")])
    exchange.send([bare(point("after"))])

    exchange.run("--k=2", "--capacity=10")

    assert verdicts(exchange.outcomes()) == ["before", "alone", "unknown_schema", "after"]
    where = [f"--bootstrap-servers={exchange.servers}", f"--name={exchange.name}"]
    assert "No violations" in Process(["verify", *where], exchange.folder / "verify.log").wait(0)


def taken(servers, topic, *sizes):
    """Whether the broker takes one zstd batch of records of these sizes."""
    errors = []
    batching = {
        "compression.type": "zstd",
        "message.max.bytes": 2**25,
        "batch.size": 2**25,
        "linger.ms": 60_000,
    }
    producer = Producer({"bootstrap.servers": servers, **batching})
    producer.list_topics(topic, 60)
    for size in sizes:
        producer.produce(topic, b"\xff" * size, on_delivery=lambda error, _: errors.append(error))
    assert producer.flush(60) == 0
    return not any(errors)


def test_a_record_in_a_compressed_batch_is_bounded_and_never_skipped(exchange, name):
    assert not taken(exchange.servers, f"{name}.points", 2**24 + 1)
    assert taken(exchange.servers, f"{name}.points", 2**24 - 100)
    exchange.sent += 1
    exchange.send([bare(point("after"))])
    flags = ["--k=2", "--capacity=10"]

    too_little = ["-Xfetch.max.bytes=1000000", "-Xreceive.message.max.bytes=2000000"]
    with exchange.service(*flags, *too_little) as service:
        exchange.await_log(service, "give -X receive.message.max.bytes")
        service.terminate()
    exchange.run(*flags)

    assert verdicts(exchange.outcomes()) == ["malformed", "after"]


@pytest.mark.parametrize(
    ("config", "bounded"),
    [({"compression.type": "uncompressed"}, True), ({"unknown.to.this.broker": "1"}, False)],
    ids=["an uncompressed input bounds a batch", "an older broker's input is created without the bound"],
)
def test_the_inputs_configuration(kafka, name, monkeypatch, config, bounded):
    monkeypatch.setattr(topics, "_INPUT", topics.Wanted(tuning={k: [v] for k, v in config.items()}))
    settings = ConnectionSettings(bootstrap_servers=kafka.bootstrap_servers, name=name)
    topics.ensure_input(Connection(settings), TopicSettings())
    assert taken(kafka.bootstrap_servers, f"{name}.points", 500_000, 500_000)
    assert taken(kafka.bootstrap_servers, f"{name}.points", 600_000, 600_000) != bounded


@pytest.mark.slow
def test_floods_of_unknown_ids_new_schemas_and_inflating_containers_do_not_stop_the_stream(exchange):
    def answer(_method, path, _body):
        if path.partition("?")[0] == "/schemas/ids/7":
            return 200, {"schema": json.dumps(POINT)}
        return 404, {"error_code": 40403, "message": "Schema not found"}

    narrow = record(id="long", coordinates=array("int"))
    inflating = raw_container(narrow, zlib.compress(long(1) + long(4096) + bytes(4097))[2:-4], "deflate")
    exchange.send(confluent(1000 + index, point()) for index in range(1000))
    exchange.send(
        raw_container(record(f"R{n}", id="long", coordinates="int"), long(n) * 2) for n in range(2000)
    )
    exchange.send([inflating] * 20_000)  # 650 MB as coordinates
    exchange.send([confluent(7, point("last", [1.0]))])

    with Gateway(answer) as registry:
        where = ["--schema-registry-url", registry.url, "--schema-registry=not.found.wait.sec=0"]
        exchange.run("--k=5", "--capacity=1000", "--output-framing=raw", *where)

    expected = ["unknown_schema"] * 1000 + list(map(str, range(2000))) + ["too_large"] * 20_000 + ["last"]
    assert verdicts(exchange.outcomes()) == expected
    # Each id with the topic's subject and without, the known id, and the subject itself.
    assert len(registry.requests) == 2 * 1000 + 2
