"""How a stall shows to an operator."""

from tests.support.operator import Probes, ask
from tests.support.processes import wait_until

SOON = {"stall_after": 1, "http_port": 0}


def stalled(worker, partition, cause, holding=""):
    """What the worker's log says that it waits for, once its metrics show that stall too."""

    def told():
        assert worker.status is None, worker.output
        lines = [
            each
            for each in worker.lines("stalled")
            if (each["partition"], each["cause"]) == (partition, cause)
        ]
        return [each["waits_for"] for each in lines if holding in each["waits_for"]]

    waits_for = wait_until(told, f"a stall of partition {partition} for {cause}")[-1]
    probes = Probes(worker.wait_for("serving")["port"])
    series = ("coca_stalled", cause, "" if partition is None else str(partition))
    wait_until(lambda: probes.metrics().get(series) == 1, str(series))
    return waits_for


def stalls_in_status(service):
    """Each one's partition and cause."""
    return [
        (each["partition"], each["cause"])
        for each in ask(service, "status", status=4, stall_after=1)["stalls"]
    ]
