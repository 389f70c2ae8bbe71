"""A writer that has failed is dropped, and must then be freed.

It must await no answer by then: one that comes meanwhile makes librdkafka corrupt the heap.
"""

import contextlib
import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.partition.processor import Output
from coca_stream.service.writer import Writer
from coca_stream.settings import ConnectionSettings
from tests.support.processes import wait_until
from tests.support.proxy import Api


class Watched(Connection):
    """Keeps its last producer, so that one which is unsafe to drop fails a test and does not crash it."""

    def producer(self, *arguments):
        self.last_producer = super().producer(*arguments)
        return self.last_producer


@pytest.fixture
def service(deploy_proxied):
    with deploy_proxied() as service:
        for role in ("points", "state", "assignments"):
            service.create(role)
        yield service


@pytest.fixture
def connection(service, proxy):
    return Watched(ConnectionSettings(bootstrap_servers=proxy.address, name=service.name))


def commit_to_two_topics(writer, connection):
    output = Output(0, 1)
    output.state.add(b"key", b"to the state")
    output.assignments.add(b"key", b"to the assignments")
    with contextlib.closing(connection.consumer()) as outsider:
        writer.commit([output], outsider.consumer_group_metadata())


def test_a_fenced_writer_awaits_no_answer(service, proxy, connection):
    writer = Writer(connection, 0, 120)
    first, _never_released = proxy.trap(Api.PRODUCE), proxy.trap(Api.PRODUCE)
    with ThreadPoolExecutor(1) as thread:
        committing = thread.submit(commit_to_two_topics, writer, connection)
        first.wait()
        service.begin_transaction("writer-0")
        first.release()
        with pytest.raises(KafkaUnavailable):
            committing.result()
    assert connection.last_producer.flush(5) == 0


def test_a_writer_that_gave_up_awaits_no_answer(proxy, connection):
    held = proxy.trap(Api.PRODUCE)
    writer = Writer(connection, 0, 120, waiting=lambda: not held.sprung(0))
    with pytest.raises(KafkaUnavailable):
        commit_to_two_topics(writer, connection)
    assert connection.last_producer.flush(5) == 0


@pytest.mark.slow_except("fenced-END_TXN")
@pytest.mark.parametrize("api", [Api.PRODUCE, Api.ADD_OFFSETS_TO_TXN, Api.END_TXN], ids=lambda api: api.name)
@pytest.mark.parametrize("fenced", [True, False], ids=["fenced", "gave up"])
def test_a_failed_writer_is_freed(service, proxy, connection, api, fenced):
    step = proxy.trap(api)
    writer = Writer(connection, 0, 120, waiting=lambda: fenced or not step.sprung(0))
    with ThreadPoolExecutor(1) as thread:
        committing = thread.submit(commit_to_two_topics, writer, connection)
        step.wait()
        if fenced:
            service.begin_transaction("writer-0")
            step.release()
        assert isinstance(committing.exception(), KafkaUnavailable)
    step.release()
    dropped = weakref.ref(writer)
    del writer, committing

    def freed():
        gc.collect()
        return dropped() is None

    wait_until(freed, "the writer to be freed", 30)
