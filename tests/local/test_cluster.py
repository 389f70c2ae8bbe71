"""Real local brokers, by the class and by `coca-stream broker`."""

import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from coca_stream.errors import CocaError
from coca_stream.local import Listener, LocalKafka, free_port
from coca_stream.local.config import render
from coca_stream.local.ports import is_listening
from tests.support.brokers import fast_kafka, is_running
from tests.support.processes import wait_until


def commit(address, value):
    producer = Producer({"bootstrap.servers": address, "transactional.id": "writer", "log_level": 0})
    producer.init_transactions(90)
    producer.begin_transaction()
    producer.produce("words", value)
    producer.commit_transaction(90)


def read(address, count):
    config = {"bootstrap.servers": address, "group.id": "reader", "enable.auto.commit": False, "log_level": 0}
    with Consumer(config) as consumer:
        consumer.assign([TopicPartition("words", 0, OFFSET_BEGINNING)])
        return [message.value() for message in consumer.consume(count, 60)]


@pytest.fixture
def start_command():
    started = []

    def start(port, *arguments):
        command = [sys.executable, "-m", "coca_stream", "broker", "--port", str(port), *arguments]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        assert any(f"ready at 127.0.0.1:{port}" in line for line in started[-1].stderr)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_three_brokers_on_loopback_commit_without_the_leader_and_take_it_back():
    with fast_kafka(3, listeners={"OTHER": Listener()}) as kafka:
        processes = [psutil.Process(kafka.pid(node)) for node in range(3)]
        bound = [each.laddr.ip for p in processes for each in p.net_connections() if each.status == "LISTEN"]
        assert bound == ["127.0.0.1"] * 9

        commit(kafka.address("OTHER"), b"before")
        admin = AdminClient({"bootstrap.servers": kafka.bootstrap_servers, "log_level": 0})
        leader = admin.list_topics("words", 30).topics["words"].partitions[0].leader
        kafka.kill(leader)
        commit(kafka.bootstrap_servers, b"after")
        kafka.start(leader)
        processes.append(psutil.Process(kafka.pid(leader)))
        assert read(kafka.bootstrap_servers.split(",")[leader], 2) == [b"before", b"after"]
    assert not any(map(is_running, processes))
    assert not kafka.directory.exists()


@pytest.mark.slow
def test_the_command_keeps_topics_in_a_folder_and_stops_cleanly(start_command, tmp_path):
    port, folder = free_port(), tmp_path / "my Küfka"
    broker = start_command(port, "--directory", folder)
    commit(f"127.0.0.1:{port}", b"kept")
    with pytest.raises(CocaError, match="Another local Kafka is using"), LocalKafka(directory=folder):
        pass
    broker.send_signal(signal.SIGTERM)
    assert broker.wait(60) == 0
    assert not is_listening(port)

    with LocalKafka(directory=folder) as again:
        assert read(again.bootstrap_servers, 1) == [b"kept"]
        again.kill()


def test_nothing_outlives_a_killed_owner(start_command):
    broker = start_command(free_port())
    children = psutil.Process(broker.pid).children(recursive=True)
    (java,) = [child for child in children if child.name() == "java"]
    folder = Path(java.cmdline()[-1]).parent.parent
    assert folder.is_dir()
    broker.kill()
    wait_until(lambda: not folder.exists() and not any(map(is_running, children)), "the clean-up", 30)


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(CocaError, match=f"127.0.0.1:{port}: Address already in use"),
            LocalKafka(port=port),
        ):
            pass


def test_a_bad_property_is_told_in_kafkas_words():
    kafka = LocalKafka(properties={"num.partitions": "many"})
    with pytest.raises(CocaError, match=r"Invalid value many for configuration num\.partitions"), kafka:
        pass
    assert not kafka.directory.exists()


def test_properties_are_escaped_as_java_reads_them():
    assert render({"a": "C:\\ü\n😀", "b": True}) == "a=C:\\u005c\\u00fc\\u000a\\ud83d\\ude00\nb=true\n"
