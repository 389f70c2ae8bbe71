"""`verify` on a deployment, and on one four times as large: python -m benchmarks.audit

With a capacity of 10, at least a tenth of the points open a center, so keeping full centers would show.
Both deployments must be larger than the consumers' buffers and the window of remembered ids, which is set to
100,000 here. Memory is the process's peak resident size; speed is in CPU time, beside that of the service.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np
import psutil

from benchmarks.rig import Rig, peak_megabytes
from coca_stream.kafka.connection import Connection
from coca_stream.local import LocalKafka

GROWTH = 4
MOST_MEMORY = 1.15


@dataclass(frozen=True)
class Usage:
    output: str
    cpu: float
    megabytes: float


def command(connection: Connection, *arguments: str) -> Usage:
    settings, cpu, peak = connection.settings, 0.0, 0.0
    where = [f"--bootstrap-servers={settings.bootstrap_servers}", f"--name={settings.name}"]
    line = [
        sys.executable,
        "-m",
        "coca_stream",
        *arguments,
        *where,
        f"--points-topic={settings.topics.points}",
    ]
    with psutil.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, StopIteration):  # it has just ended
                cpu, peak = sum(process.cpu_times()[:2]), max(peak, peak_megabytes(process))
            time.sleep(0.05)
        output = process.stdout.read()
    if process.returncode:
        raise RuntimeError(f"{arguments[0]} ended with {process.returncode}: {output}")
    return Usage(output, cpu, peak)


def measure(rig: Rig, points: int, capacity: int, hold_for: str) -> tuple[Usage, Usage]:
    """The service's usage, and the audit's."""
    settings = "--k=100", f"--capacity={capacity}", "--remembered-ids=100000", "--log-level=error"
    with rig.deployment(rig.load(np.random.default_rng(0).normal(size=(points, 6)))) as connection:
        service = command(connection, "run", "--until-idle=0.1", f"--hold-for={hold_for}", *settings)
        audit = command(connection, "verify", "--json")
    report = json.loads(audit.output)
    if report["assignments"] != points or report["unchecked"]:
        raise RuntimeError(f"not all was checked: {report}")
    print(f"{points:>10,} points, {report['centers']:>8,} centers: {audit.megabytes:4.0f} MB", flush=True)
    return service, audit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=400_000, help="in the smaller deployment")
    parser.add_argument("--capacity", type=int, default=10)
    parser.add_argument("--hold-for", default="none", help="such as 50ms, so that nearly all points expire")
    parser.add_argument("--bootstrap-servers", help="a broker to use, in place of a local one")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        rig = Rig(arguments.bootstrap_servers or stack.enter_context(LocalKafka()).bootstrap_servers)
        (few_served, few), (many_served, many) = (
            measure(rig, times * arguments.points, arguments.capacity, arguments.hold_for)
            for times in (1, GROWTH)
        )
    ratio, extra = many.megabytes / few.megabytes, (GROWTH - 1) * arguments.points
    audit, service = (1e6 * (b.cpu - a.cpu) / extra for a, b in ((few, many), (few_served, many_served)))
    print(f"{GROWTH} times the points take {ratio:.2f} times the memory (at most {MOST_MEMORY})")
    print(f"CPU for each further point: {audit:.1f} µs, {audit / service:.2f} times the service's")
    sys.exit(ratio > MOST_MEMORY)


if __name__ == "__main__":
    main()
