"""/healthz, /readyz and /metrics of real service processes."""

import contextlib
import json
import os
import socket
import subprocess
import sys

import psutil
import pytest

from coca_stream.local import free_port
from coca_stream.wire.schemas import confluent_prefix
from tests.support.offline import point
from tests.support.operator import Probes
from tests.support.processes import wait_until
from tests.support.service import Service, flags


@pytest.fixture
def service(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, k=3, capacity=20, http_port=0) as service:
        yield service


def probes_of(worker):
    return Probes(worker.wait_for("serving")["port"])


def listening(worker):
    return [each.laddr for each in psutil.Process(worker.pid).net_connections() if each.status == "LISTEN"]


def settled(probes, wanted):
    """The metrics, once these have these values: gauges follow a commit by a moment."""
    return wait_until(lambda: wanted.items() <= (got := probes.metrics()).items() and got, str(wanted))


def test_the_metrics_have_the_values_of_the_events_and_no_series_for_a_stream(service):
    sent = service.send(400, heaviest=3)
    service.write([*sent[:5], (0, None, point("p0", [-1, -1])), (0, None, None), (0, None, point("x", [1]))])
    worker = service.start()
    probes = probes_of(worker)
    service.drain()
    new = [each for each in service.events("assignments") if not each["repeat"]]
    rooms, distance = {each["center_id"]: each["remaining"] for each in new}, sum(e["distance"] for e in new)
    got = settled(probes, {("coca_fill_ratio", "0"): sum(each["weight"] for each in new) / (20 * len(rooms))})
    expected = {
        "coca_points_total": 400,
        "coca_repeats_total": 6,
        "coca_id_collisions_total": 1,
        ("coca_rejections_total", "tombstone"): 1,
        ("coca_rejections_total", "wrong_dimensions"): 1,
        ("coca_rejections_total", "no_capacity"): 0,
        "coca_centers_opened_total": len(rooms),
        "coca_distance_total": distance,
        "coca_failed_transactions_total": 0,
        "coca_restore_seconds_count": 1,
        ("coca_centers", "0"): len(rooms),
        ("coca_open_centers", "0"): sum(map(bool, rooms.values())),
        ("coca_mean_distance", "0"): distance / 400,
        ("coca_streams", "0"): 1,
        ("coca_outgrown_streams", "0"): 1,
    }
    assert {name: got[name] for name in expected} == pytest.approx(expected)
    assert min(got["coca_commit_seconds_count"], got["coca_commit_seconds_sum"]) > 0
    assert worker.wait_for("ids may be colliding")["point_id"] == "p0"

    service.write((0, None, point(row, [row], f"s{row}")) for row in range(500))
    more = settled(probes, {("coca_streams", "0"): 501, ("coca_lag_records", "0"): 0, "coca_ready": 1})
    assert more.keys() == got.keys()

    assert listening(worker) == [("127.0.0.1", probes.port)]
    assert [probes.get(path)[0] for path in ("/healthz", "/readyz?x=1", "/<b>")] == [200, 200, 404]
    assert probes.get("/healthz", "HEAD") == (200, "")


def test_lag_counts_the_input_that_an_open_transaction_holds_back(service):
    service.send(10)
    probes = probes_of(service.start())
    producer = service.begin_transaction("producer")
    producer.produce(service.topic("points"), point("held", [0, 0]))
    producer.flush()
    service.send(40)
    settled(probes, {"coca_points_total": 10, ("coca_lag_records", "0"): 41})
    producer.commit_transaction()
    settled(probes, {"coca_points_total": 51, ("coca_lag_records", "0"): 0})


def test_a_failed_transaction_is_counted_and_its_points_only_once(service):
    service.send(10)
    probes = probes_of(service.start())
    settled(probes, {"coca_points_total": 10})
    service.begin_transaction("writer-0").abort_transaction()  # which fences the worker's producer
    service.send(20)
    after = settled(probes, {"coca_points_total": 30})
    assert (after["coca_failed_transactions_total"], after["coca_restore_seconds_count"]) == (1, 2)


def test_a_long_restore_is_alive_but_not_ready(service):
    service.send(100)
    service.run()
    stranger = service.begin_transaction("stranger")  # a restore waits for it
    stranger.produce(service.topic("state"), b"", b"other", 0)
    stranger.flush()
    probes = probes_of(service.start(stuck_after=30, stall_after=1))
    probes.wait_for("/readyz", 503, "waiting for a restore")
    probes.wait_for(
        "/readyz", 503, f"offset {service.ends('state')[0] - 1} of partition 0 of {service.name}.state"
    )
    assert probes.get("/healthz")[0] == 200
    settled(probes, {"coca_restoring_partitions": 1, "coca_ready": 0, "coca_restore_seconds_count": 0})
    stranger.abort_transaction()
    probes.wait_for("/readyz", 200)
    after = settled(probes, {"coca_restoring_partitions": 0, ("coca_streams", "0"): 1})
    assert (after["coca_restore_seconds_count"], after["coca_points_total"]) == (1, 0)
    assert after["coca_centers", "0"] == len(list(service.events("centers")))


def test_a_partitions_gauges_move_with_it(kafka, name, tmp_path):
    def owned(probes):
        return [key[1] for key in probes.metrics() if key[0] == "coca_lag_records"]

    with Service(kafka.bootstrap_servers, name, tmp_path, partitions=2, http_port=0) as service:
        first = probes_of(service.start())
        wait_until(lambda: len(owned(first)) == 2, "one worker to have both")
        second = probes_of(service.start())
        wait_until(lambda: sorted([owned(first), owned(second)]) == [["0"], ["1"]], "each to have one")


def test_a_stuck_loop_is_unhealthy_until_it_turns_again(service, tmp_path):
    """The loop sticks as it would if the collector of its log did: on a full pipe."""
    os.mkfifo(pipe := tmp_path / "log")
    where = {"bootstrap_servers": service.servers, "name": service.name, "stuck_after": 1}
    command = [sys.executable, "-m", "coca_stream", "run", *flags(service.settings | where)]
    service.send(1)
    with contextlib.ExitStack() as stack:
        # The test's own end never blocks, and the worker's does.
        log = stack.enter_context(os.fdopen(os.open(pipe, os.O_RDWR | os.O_NONBLOCK), "r+b", buffering=0))
        worker = stack.enter_context(subprocess.Popen(command, stderr=stack.enter_context(pipe.open("wb"))))
        stack.callback(worker.kill)
        logged = bytearray()

        def has_logged(text):
            logged.extend(log.read(2**20) or b"")
            return text in logged

        # After this line the worker has none to write, so it gets as far as the rejection.
        wait_until(lambda: has_logged(b'"committed"'), "the first point")
        probes = Probes(json.loads(logged.splitlines()[0])["port"])
        for size in (4096, 1):
            while log.write(bytes(size)):
                pass
        service.write([(0, None, b"a record that is rejected, with a warning")])
        wait_until(lambda: probes.metrics()["coca_rejections_total", "malformed"], "the rejection")
        probes.wait_for("/healthz", 503, "the loop is stuck")
        assert (probes.get("/readyz")[0], probes.metrics()["coca_ready"]) == (503, 0)
        wait_until(lambda: has_logged(b"records rejected") and probes.get("/healthz")[0] == 200, "health")


def test_a_warning_of_rejections_has_the_plain_reason_and_an_example(service):
    service.send(3)
    service.write([(0, None, b"no Avro")] * 2)
    (line,) = [
        each for each in service.run(log_format="text").output.splitlines() if "records rejected" in each
    ]
    event = next(service.events("rejected"))
    assert f"reason='malformed' count=2 partition=0 offset=3 cause={event['message']!r}" in line


def test_waiting_for_the_registry_is_counted_and_not_ready(service):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        service.write([(0, None, confluent_prefix(7) + b"a point of the registry's schema 7")])
        probes = probes_of(service.start(schema_registry_url=url, output_framing="single-object"))
        probes.wait_for("/readyz", 503, "waiting for the schema registry")
        assert probes.get("/healthz")[0] == 200
        assert settled(probes, {("coca_lag_records", "0"): 1})["coca_registry_failures_total"] > 0


def test_waiting_for_kafka_is_alive_but_not_ready(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with Service(f"127.0.0.1:{closed.getsockname()[1]}", "coca", tmp_path, http_port=0) as service:
            probes = probes_of(service.start())
            assert probes.get("/readyz") == (503, "waiting for Kafka\n")
            assert probes.get("/healthz") == (200, "ok\n")


def test_nothing_listens_unless_asked(service):
    del service.settings["http_port"]
    (worker := service.start()).wait_for("partition ready")
    assert listening(worker) == []


def test_a_port_in_use_or_a_bad_host_is_a_clear_error(service):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        cause = service.run(status=2, http_port=port).lines("stopping")[0]["cause"]
    assert cause == f"http_port: cannot listen on port {port} of http_host 127.0.0.1: Address already in use"
    bad = service.run(status=2, http_port=free_port(), http_host="é" * 70).lines("stopping")[0]["cause"]
    assert bad.endswith("that is no host's name")
