"""The service beside a pass-through baseline, in one run on one real broker: `make bench`.

Needs COCA_DATA_DIR. The registry's row also needs Maven and Java 17. Run it on a quiet machine.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType

from benchmarks.registry import LocalRegistry
from benchmarks.rig import Load, Rig, Run, Settings, wait_for
from coca_stream import PointProducer, Subscriber
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader
from coca_stream.kafka.topics import extent
from coca_stream.local import SERVER_JVM, LocalKafka
from coca_stream.service.restore import read_saved

STANDARD = {"k": 10, "capacity": 200_000}
HELD = 100_000
UBER = {"algorithm": "paced", "metric": "haversine", "k": 200, "capacity": 20}


def report(measure: str, figure: str) -> None:
    print(f"{measure:<48} {figure}", flush=True)


def quotient(first: float, second: float, unit: str, digits: int = 0) -> str:
    """A ratio with the two figures from which it follows, as they are printed."""
    first, second = round(first, digits), round(second, digits)
    return f"{first:,.{digits}f} ÷ {second:,.{digits}f} {unit} = {first / second:.2f}"


class Bench:
    def __init__(self, rig: Rig, data: Path, points: int, rounds: int) -> None:
        self.rig, self.data, self.points, self.rounds = rig, data, points, rounds

    @cached_property
    def adult(self) -> np.ndarray:
        rows = np.loadtxt(self.data / "paper/adult.csv", delimiter=",", skiprows=1)
        cycled = np.resize(rows, (self.points, rows.shape[1]))
        return cycled + np.random.default_rng(0).normal(0, 0.001, cycled.shape)

    @cached_property
    def standard_load(self) -> Load:
        load = self.rig.load(self.adult)
        self.rig.drain(load, "pass-through")  # warms up the broker's JIT compiler
        return load

    def compare(self, measure: str, ours: Callable[[], Run], base: Callable[[], Run]) -> list[Run]:
        """The two alternate. Prints their median rates, and then each round's."""
        pairs = [(ours(), base()) for _ in range(self.rounds)]
        rates = [statistics.median(run.rate for run in runs) for runs in zip(*pairs, strict=True)]
        report(measure, quotient(*rates, "records a second"))
        for number, (one, other) in enumerate(pairs, 1):
            report(f"  round {number}", quotient(one.rate, other.rate, "records a second"))
        ratios = [one.rate / other.rate for one, other in pairs]
        report(
            "  the rounds' ratios",
            f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        )
        cpu = [statistics.median(run.cpu for run in runs) for runs in zip(*pairs, strict=True)]
        report("  CPU", quotient(*cpu, "µs a record", 2))
        report("  centers", f"about {pairs[0][0].centers:,}")
        return [run for run, _ in pairs]

    def run_standard(self) -> Run:
        return self.rig.drain(self.standard_load, STANDARD)

    def run_pass_through(self) -> Run:
        return self.rig.drain(self.standard_load, "pass-through")

    def standard(self) -> None:
        runs = self.compare("standard load ÷ pass-through", self.run_standard, self.run_pass_through)
        report("peak memory, standard load", f"{max(run.peak for run in runs):.0f} MB")

    def releases(self) -> None:
        load = self.rig.leaving_load(self.adult[: (self.points + HELD) // 2], HELD, released=True)
        own = STANDARD | {"releases": True}
        self.compare("all released ÷ standard", lambda: self.rig.drain(load, own), self.run_standard)

    def expiries(self) -> None:
        load = self.rig.leaving_load(self.adult, HELD, released=False)
        own = STANDARD | {"hold_for": f"{HELD}ms"}
        self.compare("all expire ÷ standard", lambda: self.rig.drain(load, own), self.run_standard)

    def against(self, checkout: Path) -> None:
        other = Rig(self.rig.servers, checkout)
        other.drain(self.standard_load, STANDARD)  # compiles its kernels
        self.compare(
            f"standard ÷ {checkout.name}",
            self.run_standard,
            lambda: other.drain(self.standard_load, STANDARD),
        )

    def per_point(self) -> None:
        slow = self.rig.drain(self.standard_load, "per-point", most=min(self.points, 200_000))
        report(
            "per-point loop ÷ pass-through",
            quotient(slow.rate, self.run_pass_through().rate, "records a second"),
        )

    def confluent(self) -> None:
        if not (shutil.which("mvn") and shutil.which("java")):
            report("Confluent framing ÷ standard", "skipped: the registry needs Maven and Java 17")
            return
        with LocalRegistry() as registry:
            own = {"schema_registry_url": registry.url}
            load = self.rig.load(self.adult, **own)
            self.compare(
                "Confluent framing ÷ standard",
                lambda: self.rig.drain(load, STANDARD | own),
                self.run_standard,
            )

    def json(self) -> None:
        load = self.rig.load(self.adult, input_framing="json")
        own = STANDARD | {"input_framing": "json", "output_framing": "json"}
        self.compare("JSON on both sides ÷ standard", lambda: self.rig.drain(load, own), self.run_standard)

    def streams(self) -> None:
        load = self.rig.load(self.adult, streams=10_000)
        self.compare("10,000 streams ÷ standard", lambda: self.rig.drain(load, STANDARD), self.run_standard)

    def uber(self) -> None:
        rows = np.loadtxt(self.data / "geo/uber.csv", delimiter=",", skiprows=1, usecols=(1, 2))
        load = self.rig.load(np.resize(rows, (self.points, 2)))
        drain = self.rig.drain
        self.compare(
            "Uber, paced ÷ pass-through", lambda: drain(load, UBER), lambda: drain(load, "pass-through")
        )

    def workers(self) -> None:
        load = self.rig.load(self.adult, streams=16, partitions=4)
        own = STANDARD | {"capacity": 12_500}
        drain = self.rig.drain
        self.compare("two workers ÷ one, 4 partitions", lambda: drain(load, own, 2), lambda: drain(load, own))

    def delay(self) -> None:
        # Small requests take other paths through the broker's JIT compiler.
        self.delays("pass-through", seconds=30)
        runs = np.array(
            [[self.delays(what) for what in (STANDARD, "pass-through")] for _ in range(self.rounds)]
        )
        for name, share in (("median", 50), ("p99", 99)):
            ours, base = np.percentile(runs, share, axis=(0, 2)) * 1000
            report(f"{name} delay at 1,000 a second ÷ pass-through", quotient(ours, base, "ms", 1))

    def delays(self, what: str | Settings, seconds: int = 12, settling: int = 4) -> np.ndarray:
        """Seconds from each send to the committed read of its event, once all is warm."""
        count, sent, read = 1000 * seconds, [], []
        with (
            self.rig.deployment() as connection,
            self.rig.start(connection, what) as process,
            self.producer(connection, kafka={"linger.ms": 0}) as producer,
            Reader(connection, patience=30) as reader,
        ):

            def send() -> None:
                began = time.perf_counter()
                for row in range(count):
                    time.sleep(max(began + row / 1000 - time.perf_counter(), 0))
                    sent.append(time.perf_counter())
                    producer.send(row, self.adult[row])

            producer.send("first", self.adult[0])
            wait_for(connection, 1, [process])
            sender = threading.Thread(target=send)
            sender.start()
            for messages in reader.read(connection.topics.assignments, 0, range(1, 2**62)):
                read += [time.perf_counter()] * len(messages)
                if len(read) == count:
                    break
            sender.join()
        return (np.array(read) - np.array(sent))[1000 * settling :]

    def start(self) -> None:
        command = [sys.executable, "-m", "coca_stream", "--help"]
        helps = [timed(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(5)]
        report("--help", f"{statistics.median(helps):.2f} s")
        with self.rig.deployment() as connection:
            starts = [self.first_decision(connection, STANDARD) for _ in range(1 + self.rounds)]
        again = statistics.median(starts[1:])
        report("start to first decision", f"{starts[0]:.2f} s new, {again:.2f} s from a checkpoint")

    def first_decision(self, connection: Connection, settings: Settings, dimensions: int = 6) -> float:
        with self.producer(connection) as producer:
            producer.send(f"probe-{time.time_ns()}", self.adult[0, :dimensions])
        fast = {"name": connection.settings.name, "kafka": {"fetch.wait.max.ms": 20}}
        with Subscriber("assignments", self.rig.servers, **fast) as events:
            began = time.perf_counter()
            with self.rig.start(connection, settings):
                while not events.poll(0.01) and time.perf_counter() - began < 120:
                    pass
                return time.perf_counter() - began

    def restore(self) -> None:
        settings = {"algorithm": "paced", "k": 100_000, "capacity": 1000, "fill": 0.018}
        load = self.rig.load(np.random.default_rng(0).random((1_200_000, 6)))
        with self.rig.deployment(load) as connection:
            with self.rig.start(connection, settings) as process:
                wait_for(connection, load.points, [process])
            eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0.001"}
            entries = [
                ConfigEntry(k, v, incremental_operation=AlterConfigOpType.SET) for k, v in eager.items()
            ]
            state = ConfigResource(ResourceType.TOPIC, connection.topics.state, incremental_configs=entries)
            connection.admin.incremental_alter_configs([state])[state].result()
            self.first_decision(connection, settings)  # its commit closes the segment
            time.sleep(5)
            seconds = self.first_decision(connection, settings)
            with Reader(connection) as reader:
                saved = read_saved(connection, reader, 0)
        centers, ids = len(saved.models.state.centers.center), saved.head.next_id - saved.head.oldest_id
        size = f"{centers:,} centers, {ids:,} ids"
        report("start to first decision, large state", f"{seconds:.2f} s: {size}")

    def idle(self, seconds: int = 20) -> None:
        with self.rig.deployment() as connection, self.rig.start(connection, STANDARD) as process:
            with self.producer(connection) as producer:
                producer.send_many(range(1000), self.adult[:1000])
            wait_for(connection, 1000, [process])
            time.sleep(2)
            before = [extent(connection, topic, 0).stop for topic in connection.topics]
            share = process.cpu_percent(seconds)
            writes = sum(extent(connection, topic, 0).stop for topic in connection.topics) - sum(before)
        report("idle", f"{share:.1f}% of a core, {writes} writes")

    def producer(self, connection: Connection, **settings: object) -> PointProducer:
        own = {"name": connection.settings.name, "points_topic": connection.topics.points}
        return PointProducer(self.rig.servers, **own, **settings)


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


MEASURES = (
    "standard",
    "releases",
    "expiries",
    "per_point",
    "confluent",
    "json",
    "streams",
    "uber",
    "workers",
    "delay",
    "start",
    "restore",
    "idle",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=f"any of {', '.join(MEASURES)}")
    parser.add_argument("--points", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also compare with another commit")
    arguments = parser.parse_args()
    if unknown := set(arguments.measures) - set(MEASURES):
        parser.error(f"no such measure: {', '.join(sorted(unknown))}")
    if not (data := os.environ.get("COCA_DATA_DIR")):
        print("Skipped: set COCA_DATA_DIR to a folder with paper/adult.csv and geo/uber.csv.")
        return
    with LocalKafka(jvm_options=SERVER_JVM, properties={"log.cleaner.backoff.ms": 1000}) as kafka:
        bench = Bench(Rig(kafka.bootstrap_servers), Path(data), arguments.points, arguments.rounds)
        for measure in arguments.measures or MEASURES:
            getattr(bench, measure)()
        if arguments.against:
            bench.against(arguments.against)


if __name__ == "__main__":
    main()
