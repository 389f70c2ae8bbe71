"""The service with a real schema registry (Apicurio), behind a gateway that asks for a password."""

import json
import uuid
from decimal import Decimal

import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from benchmarks.registry import LocalRegistry
from coca_stream import Clusterer, PointProducer
from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.schema_sources import SchemaUnavailable, open_formats
from coca_stream.settings import ConnectionSettings, FormatSettings
from tests.support.avro import (
    DEBEZIUM,
    KSQL,
    POINT,
    bare,
    change,
    confluent,
    outcomes,
    point,
    record,
    single_object,
)
from tests.support.exchange import Exchange, verdicts
from tests.support.gateway import Gateway, forward_to

USER_INFO = "coca:correct-horse"
CLUSTERING = ["--k=2", "--capacity=3"]


@pytest.fixture(scope="module")
def apicurio():
    with LocalRegistry() as registry:
        yield registry


@pytest.fixture
def client(apicurio):
    with SchemaRegistryClient({"url": apicurio.url}) as client:
        yield client


@pytest.fixture
def gateway(apicurio):
    with Gateway(forward_to(apicurio.url), USER_INFO) as gateway:
        yield gateway


@pytest.fixture
def exchange(kafka, name, tmp_path):
    return Exchange(kafka.bootstrap_servers, name, tmp_path)


def flags(gateway):
    table = ["basic.auth.credentials.source=USER_INFO", f"basic.auth.user.info={USER_INFO}"]
    table.append("not.found.wait.sec=0.2")
    return [f"--schema-registry-url={gateway.url}", *(f"--schema-registry={each}" for each in table)]


def serialized(client, topic, schema, datum):
    return AvroSerializer(client, json.dumps(schema))(datum, SerializationContext(topic, MessageField.VALUE))


def deserialized(client, servers, topic, count):
    """A topic's first records, as a program that knows nothing of coca-stream reads them."""
    consumer = Consumer(
        {"bootstrap.servers": servers, "group.id": topic, "isolation.level": "read_committed"}
    )
    try:
        consumer.assign([TopicPartition(topic, 0, 0)])
        messages = consumer.consume(count, 30)
    finally:
        consumer.close()
    read = AvroDeserializer(client)
    return [
        read(message.value(), SerializationContext(topic, MessageField.VALUE, message.headers()))
        for message in messages
    ]


def test_confluents_own_serializer_and_deserializer_work_against_the_service(exchange, client, gateway, name):
    places = [[float(index % 5), float(index % 3)] for index in range(13)]
    rows = [{"ID": str(index), "COORDINATES": place} for index, place in enumerate(places)]
    points = [point(str(index), place) for index, place in enumerate(places)]
    exchange.send(serialized(client, f"{name}.points", POINT, each) for each in points[:6])
    exchange.send(serialized(client, f"{name}.ksql", KSQL, row) for row in rows[6:11])
    framed = serialized(client, f"{name}.ksql", KSQL, rows[11])
    exchange.send([framed[5:]], headers=[("__value_schema_id", framed[:5])])
    registry = {"schema_registry_url": gateway.url, "schema_registry": {"basic.auth.user.info": USER_INFO}}
    with PointProducer(exchange.servers, name=name, **registry) as producer:
        producer.send("12", places[12])
    exchange.send([confluent(2**31 - 1, point()), b"\x01" + uuid.uuid4().bytes + bare(point())])

    exchange.run(*CLUSTERING, *flags(gateway))

    def read(role, count):
        return deserialized(client, exchange.servers, f"{name}.{role}", count)

    reference = Clusterer(k=2, capacity=3).assign_many(places)
    assignments = [(each["point_id"], each["center_id"]) for each in read("assignments", 13)]
    assert assignments == [(str(index), center) for index, center in enumerate(reference.center)]
    openers = [place for place, opened in zip(places, reference.opened, strict=True) if opened]
    assert [each["coordinates"] for each in read("centers", len(openers))] == openers
    assert [each["reason"] for each in read("rejected", 2)] == ["unknown_schema"] * 2
    assert read("points", 13)[-1] == points[-1]  # from our producer
    assert {f"{name}.{role}-value" for role in ("assignments", "centers", "rejected")} <= {
        *client.get_subjects()
    }


@pytest.mark.parametrize("needed_for", ["output", "input"])
def test_a_registry_that_is_down_or_refuses_us_delays_points_and_rejects_none(
    exchange, client, gateway, name, needed_for
):
    values = [serialized(client, name, KSQL, {"ID": str(n), "COORDINATES": [float(n)]}) for n in range(5)]
    exchange.send([single_object(point("first", [0.0])), *values])
    gateway.stop()
    output = "--output-framing=" + ("confluent" if needed_for == "output" else "single-object")
    with exchange.service(*CLUSTERING, *flags(gateway), output) as service:
        exchange.await_log(service, "ConnectError")
        gateway.user_info = "coca:another"
        gateway.start()
        exchange.await_log(service, "refuses us")
        assert exchange.events("rejected") == []
        gateway.user_info = USER_INFO
    assert verdicts(exchange.outcomes()) == ["first", "0", "1", "2", "3", "4"]
    assert "correct-horse" not in exchange.log


def formats(url, name="coca", **settings):
    return open_formats(ConnectionSettings(schema_registry_url=url, name=name), FormatSettings(**settings))


def test_a_schema_with_references(apicurio, client, name):
    place = record("geo.Place", lat="double", lon="double")
    client.register_schema(f"{name}-place", Schema(json.dumps(place)))
    references = [SchemaReference("geo.Place", f"{name}-place", 1)]
    schema = Schema(json.dumps(record(id="long", at="geo.Place")), references=references)
    value = confluent(
        client.register_schema(name, schema),
        {"id": 5, "at": {"lat": 1, "lon": 2}},
        record(id="long", at=place),
    )
    reader = formats(apicurio.url, coordinate_fields=["at.lat", "at.lon"]).point_decoder()
    assert outcomes(reader.decode([value])) == [point("5")]


def test_debeziums_envelope(apicurio, client, name):
    row = {"order_id": 5, "lat": Decimal(1), "lon": Decimal(2)}
    values = [serialized(client, name, DEBEZIUM, each) for each in (change("c", None, row), change("d", row))]
    reader = formats(apicurio.url, id_field="order_id", coordinate_fields=["lat", "lon"]).point_decoder()
    assert outcomes(reader.decode([*values, None])) == [point("5"), "deleted", "tombstone"]


def test_a_mapping_is_checked_against_a_real_subject(apicurio, client, name):
    formats(apicurio.url, name).doubt_mapping(lambda: False)
    client.register_schema(f"{name}.points-value", Schema(json.dumps(DEBEZIUM)))
    with pytest.raises(SettingsError, match=r"set id_field to one of .*'order_id'"):
        formats(apicurio.url, name).doubt_mapping(lambda: False)
    formats(apicurio.url, name, id_field="order_id", coordinate_fields=["lat"]).doubt_mapping(lambda: False)


def test_a_wrong_path_on_a_real_registry_rejects_nothing(apicurio):
    with pytest.raises(SchemaUnavailable, match="root of its API"):
        formats(apicurio.url.removesuffix("/v6")).point_decoder().decode([confluent(1, point())])


def test_a_subject_that_does_not_take_our_schema_is_named(apicurio, client, name):
    subject = f"{name}.assignments-value"
    client.register_schema(subject, Schema(json.dumps(record(other="int"))))
    client.set_compatibility(subject, "BACKWARD")
    with pytest.raises(CocaError, match=f"does not take .* {subject}"):
        formats(apicurio.url, name).event_encoder()
