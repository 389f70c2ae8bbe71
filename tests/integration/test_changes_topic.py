"""Releases, expiries and commands through a real broker, against the plain reference."""

import time
from itertools import pairwise

import pytest
from confluent_kafka import Producer

from coca_stream.partition.reference import ReferencePartition
from coca_stream.settings import FormatSettings, ModelSettings, validate
from coca_stream.wire.events import Assignment, Change, EventDecoder
from tests.support.offline import command, contents, point, points, release
from tests.support.service import Service

MODEL = {"k": 3, "capacity": 50, "algorithm": "paced", "hold_for": "1s", "center_commands": True}
EVENTS = EventDecoder(FormatSettings())


@pytest.fixture
def service(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, **MODEL, batch_size=250) as service:
        service.create("points", message_timestamp_after_max_ms=10**9)
        yield service


def send(service, values, timestamp):
    producer = Producer(service.client)
    for value in values:
        producer.produce(service.topic("points"), value, partition=0, timestamp=timestamp)
    assert producer.flush(60) == 0


def changes(service):
    return [EVENTS.change(message.value()) for message in service.records("changes")]


def test_the_events_are_the_references_also_where_one_record_expires_more_than_a_transaction_takes(service):
    now = int(time.time() * 1000) - 10_000
    first = [command("add", name="depot", coordinates=(0.0,)), *points([[n % 17] for n in range(1800)])]
    send(service, [*first, release(5), release(5), command("retire", name="depot")], now)
    send(service, [point(7, [1]), point(7, [1]), release(7)], now + 1000)
    service.run()

    reference, expected = ReferencePartition(validate(ModelSettings, MODEL)), []
    for message in service.records("points"):
        expected += reference.take(*contents([message.value()]), message.offset(), message.timestamp()[1])
    assignments = [EVENTS.assignment(message.value()) for message in service.records("assignments")]
    assert assignments == [each for each in expected if isinstance(each, Assignment)]
    assert changes(service) == [each for each in expected if isinstance(each, Change)]
    expiries = [m.offset() for m in service.records("changes") if EVENTS.change(m.value()).kind == "expired"]
    markers = sum(later - earlier > 1 for earlier, later in pairwise(expiries))
    assert (len(expiries), markers >= 3) == (1799, True)


def test_resets_restart_a_clock_that_ran_ahead_and_use_no_sequence_twice(service):
    now = int(time.time() * 1000)
    send(service, [point("early", [0])], now)
    send(service, [point("stuck", [0])], now + 10**8)
    assert service.run().lines("ahead of this machine's clock")
    service.command("reset", "clock", "--yes").wait()
    send(service, [point("a", [0])], now)
    send(service, [point("b", [0]), release("b")], now + 1000)
    service.run()
    service.write([(0, b"head", None)], "state")  # so that only the changes tell how far it came
    assert "points that it holds are forgotten" in service.command("reset", "models", "--yes").wait()
    send(service, [point("c", [0]), release("c")], now + 1000)
    service.run()

    found = changes(service)
    assert [each.point_id for each in found if each.point_id] == ["early", "stuck", "a", "b", "c"]
    assert [each.sequence for each in found] == list(range(len(found)))
    assert not list(service.records("rejected"))
