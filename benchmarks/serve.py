"""`serve` beside the service, in one run on one real broker: `make bench-serve`, on a quiet machine."""

import argparse
import contextlib
import hashlib
import http.client
import itertools
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.rig import Load, Rig, peak_megabytes, span_of, wait_for
from benchmarks.service import quotient, report
from coca_stream import PointProducer
from coca_stream.kafka.connection import Connection
from coca_stream.local import SERVER_JVM, LocalKafka

CASES = {
    "few": {"k": 10, "capacity": 200_000},
    "many": {"k": 7000, "capacity": 2000},  # opens over 100,000 centers, and all take points throughout
    "json": {"k": 10, "capacity": 200_000, "output_framing": "json"},
    "expiring": {"k": 10, "capacity": 200_000, "hold_for": "100s"},  # each point leaves 100,000 points later
}

_CHUNK, _TURN_SECONDS = 50_000, 0.02


def id_of(row: int) -> str:
    """Like a UUID, so that no index gains from their order."""
    return hashlib.md5(b"%d" % row, usedforsecurity=False).hexdigest()


def load_of(servers: str, points: int) -> Load:
    random, start = np.random.default_rng(0), round(1000 * time.time()) - points
    with PointProducer(servers, name=f"bench-serve-{start}") as producer:
        for first in range(0, points, _CHUNK):
            rows = np.arange(first, min(first + _CHUNK, points))
            producer.send_many(
                list(map(id_of, rows.tolist())), random.random((len(rows), 2)), timestamps=start + rows
            )
    return Load(producer.topic, points)


class Client:
    def __init__(self, port: int) -> None:
        self.port, self._connection = port, http.client.HTTPConnection("127.0.0.1", port, timeout=60)

    def get(self, target: str, *statuses: int) -> tuple[float, Any]:
        """The milliseconds that it took, and the answer."""
        began = time.perf_counter()
        self._connection.request("GET", target)
        response = self._connection.getresponse()
        body, took = response.read(), 1000 * (time.perf_counter() - began)
        if response.status not in (statuses or [200]):
            raise RuntimeError(f"{target}: {response.status} {body[:500]!r}")
        return took, json.loads(body)


@contextlib.contextmanager
def serving(connection: Connection, index: Path) -> Iterator[tuple[psutil.Popen, int]]:
    where = connection.settings
    flags = [
        "--port=0",
        f"--index={index}",
        f"--bootstrap-servers={where.bootstrap_servers}",
        f"--name={where.name}",
    ]
    process = psutil.Popen(
        [sys.executable, "-m", "coca_stream", "serve", *flags], stderr=subprocess.PIPE, text=True
    )
    try:
        if not (port := re.search(r"Serving .*:(\d+)/", line := process.stderr.readline())):
            raise RuntimeError(line)
        yield process, int(port[1])
    finally:
        process.terminate()
        process.wait()


def percentiles(milliseconds: list[float]) -> str:
    median, high = np.percentile(milliseconds, [50, 99])
    return f"median {median:.1f} ms, 99th percentile {high:.1f} ms, of {len(milliseconds):,}"


def look_ups(client: Client, rows: range, seconds: float, *statuses: int) -> list[float]:
    random, took, end = np.random.default_rng(), [], time.monotonic() + seconds
    while time.monotonic() < end:
        took.append(
            client.get(f"/api/point?id={id_of(random.integers(rows.start, rows.stop))}", *statuses)[0]
        )
        time.sleep(0.002)
    return took


@contextlib.contextmanager
def arriving(connection: Connection, port: int, rate: int) -> Iterator[list[float]]:
    """Send points for the length of the block. Gives the ms from an event's writing to the feed's message."""
    done, delays = threading.Event(), list[float]()
    where = {"name": connection.settings.name, "points_topic": connection.topics.points}

    def send() -> None:
        random, count, began = np.random.default_rng(), round(rate * _TURN_SECONDS), time.time()
        with PointProducer(connection.settings.bootstrap_servers, **where) as producer:
            for turn in itertools.count():
                if done.wait(max(0, began + turn * _TURN_SECONDS - time.time())):
                    return
                producer.send_many([f"{began}-{turn}-{n}" for n in range(count)], random.random((count, 2)))

    def listen() -> None:
        last = Client(port).get("/api/events")[1]["last"]
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as feed:
            feed.request("GET", f"/api/live?stream=default&after={last}")
            shown = None  # an event that just missed one message waits for the next
            for line in filter(bytes.strip, feed.getresponse()):
                if done.is_set():
                    return
                if events := json.loads(line.removeprefix(b"data: "))["events"]:
                    delays.append(1000 * time.time() - (shown or events[0]["time"]))
                    shown = events[-1]["time"]

    threads = [threading.Thread(target=each) for each in (listen, send)]
    for thread in threads:
        thread.start()
    try:
        yield delays
    finally:
        done.set()
        for thread in threads:
            thread.join()


def measure(rig: Rig, points: int, case: str, seconds: float, per_second: int) -> None:
    print(f"\n{points:,} assignments, {case}: {CASES[case]}")
    load = load_of(rig.servers, points)
    with (
        rig.deployment(load) as connection,
        rig.start(connection, CASES[case]) as service,
        tempfile.TemporaryDirectory() as folder,
    ):
        wait_for(connection, points, [service])
        rate = points / span_of(connection)[0]
        with serving(connection, Path(folder) / "index") as (process, port):
            client, began, cpu = Client(port), time.perf_counter(), sum(process.cpu_times()[:2])
            while client.get("/api/status")[1]["index"]["state"] != "live":
                time.sleep(0.05)
            took, cpu = time.perf_counter() - began, sum(process.cpu_times()[:2]) - cpu
            stream = client.get("/api/stream")[1]["stream"]
            if stream["points"] != points:
                raise RuntimeError(f"it has {stream['points']} points")
            report("catching up ÷ the service", quotient(points / took, rate, "assignments a second"))
            report("  CPU", f"{cpu / points * 1e6:.1f} µs an assignment")
            report(
                "  on disk", f"{sum(each.stat().st_size for each in Path(folder).iterdir()) / 1e6:,.0f} MB"
            )
            kept = range(max(0, points - 9_000_000), points)  # each may have two events
            report("a look-up", percentiles(look_ups(client, kept, seconds)))
            _, whole = client.get("/api/map")
            center = client.get(f"/api/point?id={id_of(points - 1)}")[1]["center_id"]
            report("centers", f"{whole['total']:,}")
            targets = "map", "map?box=0.4,0.4,0.5,0.5", "centers?order=fill", "history"
            for target in (*targets, f"center/points?center_id={center}"):
                report(
                    f"  /api/{target}",
                    f"{np.median([client.get(f'/api/{target}')[0] for _ in range(9)]):.0f} ms",
                )
            with arriving(connection, port, per_second) as delays:
                report(
                    f"a look-up, at {per_second:,} points a second",
                    percentiles(look_ups(client, kept, seconds)),
                )
                unknown = look_ups(client, range(points, 2 * points), seconds / 2, 404, 410, 503)
                report("  of an unknown id", percentiles(unknown))
            report("  from an event to the feed", f"{percentiles(delays)}; longest {max(delays):.0f} ms")
            report("peak memory", f"{peak_megabytes(process):.0f} MB")
    connection.admin.delete_topics([load.topic])[load.topic].result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default two")
    parser.add_argument("--points", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--seconds", type=float, default=10, help="of each series of look-ups")
    parser.add_argument("--arriving", type=int, default=20_000, help="points a second, once it has caught up")
    parser.add_argument("--servers", help="a broker to use, rather than a new one")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    sys.setswitchinterval(0.0002)  # or the look-ups would be timed waiting for the thread that sends
    with contextlib.ExitStack() as stack:
        servers = (
            arguments.servers or stack.enter_context(LocalKafka(jvm_options=SERVER_JVM)).bootstrap_servers
        )
        for points, case in itertools.product(arguments.points, arguments.cases or list(CASES)[:2]):
            measure(Rig(servers), points, case, arguments.seconds, arguments.arriving)


if __name__ == "__main__":
    main()
