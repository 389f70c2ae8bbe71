"""What `status`, the metrics and the log show where points leave and centers change."""

import time

from coca_stream import PointProducer
from coca_stream.local.ports import free_port
from tests.support.operator import Probes, ask
from tests.support.processes import wait_until
from tests.support.service import Service

DEPOTS = [{"id": name, "coordinates": [10 * place]} for place, name in enumerate("abc")]


def test_status_and_the_metrics_follow_what_is_held(kafka, name, tmp_path):
    settings = {"k": 1, "capacity": 10, "centers": DEPOTS, "max_centers": 3, "hold_for": "30m"}
    streams = {"loose": {"centers": DEPOTS, "max_centers": None}}
    with Service(kafka.bootstrap_servers, name, tmp_path, **settings, streams=streams) as service:
        probes = Probes(free_port())
        worker = service.command(
            "run", "--center-commands", http_port=probes.port, stall_after=1, **service.settings
        )
        worker.wait_for("partition ready")
        with PointProducer(kafka.bootstrap_servers, name=name, broker_timeout=60) as producer:
            producer.send_many(range(25), [[0]] * 25, timestamps=int(1000 * time.time()) - 3_600_000)
            producer.send_many(range(100, 120), [[0]] * 20)
            producer.release_many([100, 100, 3])
            producer.retire_center("c")
            producer.add_center("d", [30])
            producer.pause_center("d")
        settled = ["streams_running_out", "free_room", "live_centers"]
        wait_until(lambda: probes.metrics()["coca_commands_total"] == 3, "the last command")
        wait_until(
            lambda: [probes.metrics()[f"coca_{each}", "0"] for each in settled] == [1, 31, 6], "the gauges"
        )

        metrics = probes.metrics()
        counted = ["releases", "expiries", "commands", "centers_closed"]
        assert [metrics[f"coca_{each}_total"] for each in counted] == [1, 25, 3, 1]
        assert metrics["coca_rejections_total", "not_held"] == 2
        gauges = ["held_weight", "held_points", "free_room", "fill_ratio", "live_centers"]
        assert [metrics[f"coca_{each}", "0"] for each in gauges] == [19, 19, 31, 19 / 50, 6]
        assert not worker.lines("records rejected")
        assert worker.lines("a stream is running out of room")[0]["stream"] == "default"
        (warning,) = worker.lines("the rule will open centers beside the given ones")
        assert all(word in warning["advice"] for word in ("'loose'", "paced", "max_centers"))

        (partition,) = ask(service, "status")["partitions"]
        keys = ["held_weight", "held_points", "room", "fill", "running_out", "live_centers"]
        assert [partition[key] for key in keys] == [19, 19, 31, 19 / 50, True, 6]
        default, loose = partition["streams"]
        assert [default[key] for key in keys] == [19, 19, 1, 19 / 20, True, 3]
        assert (default["weight"], loose["running_out"]) == (45, False)
        text = service.command("status").wait()
        assert "with room  held  free   fill" in text
        assert "The stream default is running out of room: it holds 19, and has 1 free." in text

        open_one = service.begin_transaction("stranger")
        open_one.produce(service.topic("changes"), b"not committed", partition=0)
        open_one.flush()
        (stall,) = ask(service, "status", status=4, stall_after=1)["stalls"]
        assert (stall["cause"], service.topic("changes") in stall["waits_for"]) == ("hidden_output", True)
        wait_until(lambda: ("coca_stalled", "hidden_output", "0") in probes.metrics(), "the worker to see it")
        open_one.abort_transaction()


def test_status_refuses_a_checkpoint_that_is_behind_a_release_as_the_service_does(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, hold_for="1d") as service:
        service.send(5)
        service.run()
        earlier = {record.key(): record.value() for record in service.records("state")}
        with PointProducer(kafka.bootstrap_servers, name=name, broker_timeout=60) as producer:
            producer.release("p0")
        service.run()
        service.write([(0, key, value) for key, value in earlier.items()], "state")
        (problem,) = ask(service, "status", status=3)["problems"]
        assert problem == service.run(status=3).lines("stopping")[0]["cause"]
