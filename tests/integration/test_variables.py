"""COCA_* variables that Kubernetes sets, and others that are wrong."""

import pytest

from tests.support.forked import coca_stream


def service_links(service):
    links = {
        "SERVICE_HOST": "127.0.0.1",
        "SERVICE_PORT": "9092",
        "SERVICE_PORT_TCP_CLIENTS": "9092",
        "PORT": "tcp://127.0.0.1:9092",
        "PORT_9092_TCP": "tcp://127.0.0.1:9092",
        "PORT_9092_TCP_PROTO": "tcp",
        "PORT_9092_TCP_PORT": "9092",
        "PORT_9092_TCP_ADDR": "127.0.0.1",
    }
    return {f"{service}_{suffix}": value for suffix, value in links.items()}


def run(kafka, name, folder, environment):
    place = [f"--bootstrap-servers={kafka.bootstrap_servers}", f"--name={name}"]
    return coca_stream(
        "run", "--k=2", "--capacity=3", "--until-idle=0", *place, folder=folder, environment=environment
    )


def test_the_links_to_services_are_ignored(kafka, name, tmp_path):
    services = ("COCA_KAFKA", "COCA_KAFKA_BOOTSTRAP", "COCA_SCHEMA_REGISTRY", "COCA_HTTP")
    ended = run(kafka, name, tmp_path, {k: v for each in services for k, v in service_links(each).items()})
    assert ended.status == 0, ended.stderr


@pytest.mark.parametrize(
    "variable",
    [
        "COCA_KAFKA_VERSION",
        "COCA_KAFKA_SOCKET_TIMEOUT_MS",
        "COCA_KAFKA_ACKS",
        "COCA_HTTP_PORT",
        "COCA_STREAMS",
    ],
)
def test_a_bad_variable_is_named(kafka, name, tmp_path, variable):
    ended = run(kafka, name, tmp_path, {variable: "wrong", "COCA_KAFKA_CLIENT_ID": "fine", "COCA_SEED": "1"})
    assert ended.status == 2
    assert f"(from {variable})" in ended.stderr
    assert ended.stderr.count("(from ") == 1
