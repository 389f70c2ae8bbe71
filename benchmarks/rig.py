"""Starts the service and its baselines as processes against one broker, and watches them from outside."""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from coca_stream import PointProducer
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader
from coca_stream.kafka.topics import describe, ensure_all, extent
from coca_stream.settings import ConnectionSettings, TopicSettings

Settings = Mapping[str, Any]

_CHUNK = 50_000
_TURN = 100  # points, and then as many releases


@dataclass(frozen=True)
class Load:
    """An input topic with a backlog."""

    topic: str
    points: int


@dataclass(frozen=True)
class Run:
    rate: float  # points a second
    cpu: float  # the processes' µs for each point
    peak: float  # MB
    centers: int


class Rig:
    """The service is run from the folder `checkout`, if there is one."""

    def __init__(self, servers: str, checkout: Path | None = None) -> None:
        self.servers, self._checkout = servers, checkout
        self._names = (f"bench-{uuid.uuid4().hex[:6]}-{number}" for number in itertools.count())

    def load(self, points: np.ndarray, streams: int = 1, **settings: Any) -> Load:
        """Send `points`, with ids like those of `produce`, each to a stream drawn at random."""
        random = np.random.default_rng(0)
        names = np.array([f"stream-{number}" for number in range(streams)] if streams > 1 else ["default"])
        with PointProducer(self.servers, name=next(self._names), **settings) as producer:
            for first in range(0, len(points), _CHUNK):
                chunk = points[first : first + _CHUNK]
                ids = _ids(range(first, first + len(chunk)))
                producer.send_many(ids, chunk, stream=random.choice(names, len(chunk)).tolist())
        return Load(producer.topic, len(points))

    def leaving_load(self, points: np.ndarray, held: int, *, released: bool) -> Load:
        """Points a millisecond apart. If `released`, each is released once `held` more have come."""
        start, records = round(1000 * time.time()) - len(points), 0
        with PointProducer(self.servers, name=next(self._names)) as producer:
            for first in range(0, len(points), _TURN):
                rows = range(first, min(first + _TURN, len(points)))
                if released and first >= held:
                    producer.release_many(_ids(range(first - held, rows.stop - held)))
                    records += len(rows)
                producer.send_many(_ids(rows), points[first : rows.stop], timestamps=start + np.array(rows))
                records += len(rows)
        return Load(producer.topic, records)

    @contextlib.contextmanager
    def deployment(self, load: Load | None = None) -> Iterator[Connection]:
        """New topics, on `load` or on an empty input. They are deleted afterwards."""
        own = {"name": next(self._names), "points_topic": load and load.topic, "broker_timeout": 60}
        connection = Connection(ConnectionSettings(bootstrap_servers=self.servers, **own))
        ensure_all(connection, TopicSettings())
        yield connection
        written = list(describe(connection, [*connection.topics[1:], connection.changes]))
        for deleted in connection.admin.delete_topics(written).values():
            deleted.result()

    @contextlib.contextmanager
    def start(self, connection: Connection, what: str | Settings) -> Iterator[psutil.Popen]:
        """The baseline that `what` names, or the service with `what` for its settings."""
        name, points = connection.settings.name, connection.topics.points
        if isinstance(what, str):
            arguments = ["benchmarks.peers", what, self.servers, name, points]
        else:
            flags = {"bootstrap_servers": self.servers, "name": name, "points_topic": points, **what}
            arguments = ["coca_stream", "run", *itertools.starmap(_flag, flags.items())]
        with tempfile.TemporaryFile("w+") as log:
            process = psutil.Popen(
                [sys.executable, "-m", *arguments], stderr=log, stdout=subprocess.DEVNULL, cwd=self._checkout
            )
            try:
                yield process
            finally:
                died = process.poll() is not None
                if not died:
                    process.terminate()
                    process.wait()
                log.seek(0)
                if died:
                    raise RuntimeError(f"{arguments[0]} stopped by itself:\n{log.read()[-3000:]}")

    def drain(self, load: Load, what: str | Settings, workers: int = 1, most: int | None = None) -> Run:
        """Work off a backlog, or its first `most` points. Timed from the first assignment to the last."""
        with self.deployment(load) as connection:
            with contextlib.ExitStack() as stack:
                processes = [stack.enter_context(self.start(connection, what)) for _ in range(workers)]
                began = wait_for(connection, 1, processes)
                cpu = _cpu(processes)
                done = wait_for(connection, most or load.points, processes)
                cpu = (_cpu(processes) - cpu) / max(done - began, 1) * 1e6
                peak = max(map(peak_megabytes, processes))
            seconds, centers = span_of(connection)
            return Run(wait_for(connection, 0, []) / seconds, cpu, peak, centers)


def _flag(setting: str, value: object) -> str:
    return "--" + setting.replace("_", "-") + ("" if value is True else f"={value}")


def _ids(rows: range) -> list[str]:
    return [f"0123456789abcdef-{row}" for row in rows]


def wait_for(connection: Connection, points: int, processes: list[psutil.Popen]) -> int:
    """Until that many input records are done, over all partitions. Returns how many are."""
    deadline = time.monotonic() + 600
    with _progress(connection) as committed:
        while (done := committed()) < points:
            if time.monotonic() > deadline or any(process.poll() is not None for process in processes):
                raise RuntimeError(f"stuck at {done} of {points} points")
            time.sleep(0.1)
    return done


@contextlib.contextmanager
def _progress(connection: Connection) -> Iterator[Callable[[], int]]:
    """The sum of the group's offsets. It does not wait for an open transaction."""
    settings, topic = connection.settings, connection.topics.points
    partitions = [TopicPartition(topic, n) for n in range(describe(connection, [topic])[topic].partitions)]
    own = {"group.id": settings.name, "isolation.level": "read_uncommitted", "enable.auto.commit": False}
    with contextlib.closing(Consumer({"bootstrap.servers": settings.bootstrap_servers, **own})) as consumer:

        def committed() -> int:
            try:
                return sum(max(each.offset, 0) for each in consumer.committed(partitions, timeout=60))
            except KafkaException as failure:  # a new broker is still creating its topic of offsets
                if failure.args[0].code() != KafkaError.NOT_COORDINATOR:
                    raise
                return -1

        yield committed


def peak_megabytes(process: psutil.Process) -> float:
    """The high-water mark where the system keeps one, else what is resident now."""
    with contextlib.suppress(OSError), open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return process.memory_info().rss / 2**20


def _cpu(processes: list[psutil.Popen]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def span_of(connection: Connection) -> tuple[float, int]:
    """The seconds between the first assignment and the last, and about how many centers opened."""
    topics, stamps, centers = connection.topics, [], 0
    with Reader(connection, patience=90) as reader:
        for partition in range(describe(connection, [topics.points])[topics.points].partitions):
            for messages in reader.read(topics.assignments, partition, range(1)):
                stamps += [message.timestamp()[1] for message in messages]
            stable = extent(connection, topics.assignments, partition, stable=True)
            for messages in reader.read(topics.assignments, partition, stable[-2:]):
                stamps += [message.timestamp()[1] for message in messages]
            centers += len(extent(connection, topics.centers, partition))
    return (max(stamps) - min(stamps)) / 1000, centers
