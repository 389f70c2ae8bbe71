"""The service on a real broker, with a stand-in for Confluent's registry behind a password."""

import pytest

from tests.support.avro import POINT, confluent, point, record, single_object
from tests.support.confluent_registry import ConfluentRegistry
from tests.support.gateway import Gateway
from tests.support.service import Service

ORDER = record(order_id="long", coordinates="double")
ORDERS = [(0, None, confluent(1, {"order_id": n, "coordinates": n}, ORDER)) for n in range(5)]


@pytest.fixture
def registry():
    return ConfluentRegistry()


@pytest.fixture
def service(kafka, name, tmp_path, registry):
    with Gateway(registry, "ann:s3cr") as gateway:
        config = tmp_path / "coca.toml"
        config.write_text(
            f'schema_registry_url = "{gateway.url}"\n[schema_registry]\nnot.found.wait.sec = 1\n'
            'basic.auth.credentials.source = "USER_INFO"\nbasic.auth.user.info = "ann:s3cr"\n'
        )
        settings = {"partitions": 2, "config": config, "output_framing": "single-object"}
        with Service(kafka.bootstrap_servers, name, tmp_path, **settings) as service:
            yield service


def reasons(service):
    return [event["reason"] for event in service.events("rejected")]


def test_a_lagging_follower_among_junk_ids_loses_no_point(service, registry):
    registry.add("rows", 1, POINT, lag=0.3)
    values = [confluent(1, point(str(n))) for n in range(1000)]
    values[100:100] = [confluent(1000 + n, point()) for n in range(50)]
    service.write((0, None, value) for value in values)
    service.run()
    assert [event["point_id"] for event in service.events("assignments")] == list(map(str, range(1000)))
    assert reasons(service) == ["unknown_schema"] * 50


def test_a_reference_is_read_from_its_parents_context(service, registry):
    place = record("Place", lat="double", lon="double")
    registry.add("place", 2, record("Place", lon="double", lat="double"))
    registry.add(":.eu:place", 2, place)
    subject = f":.eu:{service.topic('points')}-value"
    registry.add(subject, 1, record(id="long", at="Place"), ("Place", "place", 1))
    value = confluent(1, {"id": 1, "at": {"lat": 40, "lon": -73}}, record(id="long", at=place))
    service.write([(0, None, value)])
    service.run(coordinate_fields="at.lat,at.lon")
    assert [event["coordinates"] for event in service.events("centers")] == [[40, -73]]


def test_a_forgotten_id_field_stops_the_service_before_it_decides_anything(service, registry):
    early = service.start()
    service.write([(1, None, b"a rejection is no accepted point")])
    service.drain()
    registry.add(f"{service.topic('points')}-value", 1, ORDER)
    service.write(ORDERS)
    assert "set id_field to one of 'order_id'" in early.wait(2)

    service.write([(1, None, single_object(point()))])
    assert "set id_field to one of 'order_id'" in service.run(2).output
    assert reasons(service) == list(service.events("assignments", 1)) == []

    service.run(id_field="order_id")
    assert [event["point_id"] for event in service.events("assignments")] == list("01234")


def test_a_bad_subject_does_not_stop_a_deployment_that_has_a_point_in_any_partition(service, registry):
    worker = service.start()
    service.write([(1, None, single_object(point()))])
    service.drain()
    registry.add(f"{service.topic('points')}-value", 1, ORDER)
    service.write(ORDERS)
    service.drain()
    worker.stop()
    assert reasons(service) == ["bad_schema"] * 5
