"""Strikes a loaded deployment on three brokers with random faults, then checks every event that it published.

python -m tests.soak [--faults N] [--points N] [--seed N] [--logs FOLDER] [--single-broker]

The seed fixes the points and the order of the faults; where exactly each one lands is up to the scheduler.
"""

import argparse
import contextlib
import random
import shutil
import statistics
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from coca_stream.local import LocalKafka
from tests.soak.faults import Faults, deal
from tests.support.oracle import OUTCOMES
from tests.support.processes import wait_until
from tests.support.proxy import Proxy, proxied_listener
from tests.support.service import Service

SETTINGS = {
    "partitions": 6,
    "k": 50,
    "capacity": 500,
    "streams": {
        "stream-1": {"algorithm": "paced"},
        "stream-2": {"algorithm": "coch", "metric": "manhattan"},
        "stream-3": {"algorithm": "paced", "objective": "kmedian", "min_weight": 2},
        "stream-4": {"algorithm": "csca", "expected_points": 400_000, "cost_lower_bound": 1e5},
    },
    "center_commands": True,
}
# The even partitions have streams whose points leave, and get commands. The odd ones have those above.
_LEAVING = [
    {"hold_for": "20s", "algorithm": "paced"},
    {"hold_for": "5s", "max_centers": 30, "max_distance": 20},
    {"hold_for": "10s", "algorithm": "paced", "metric": "manhattan", "min_weight": 2},
]
_MIXED_SHARE = 4  # points for each record of the mix, whose reference is slow
_SHAPE = {"streams": 12, "dimensions": 3, "heaviest": 3}
# So that every broker is a coordinator. All timeouts are Kafka's defaults.
_BROKER = {"offsets.topic.num.partitions": 3, "transaction.state.log.num.partitions": 3}
_SINGLE_BROKER = {"broker.session.timeout.ms": 2000}  # for which a restart has to wait


@dataclass(frozen=True)
class Report:
    faults: Counter[str]
    records: int  # that were sent
    outcomes: Counter[str]
    recoveries: list[float]
    failed_transactions: int
    restores: int
    healed: int = 0  # partitions in which a transaction hung


class Loader(threading.Thread):
    """Sends a trickle all the time, and at full speed up to `allowance` points; also repeats and rubbish.

    The streams in `leaving` get a mix with releases and commands, and the partitions in `plain` the points.
    """

    def __init__(self, service: Service, seed: int, leaving: list[str], plain: range) -> None:
        super().__init__(daemon=True)
        self.allowance = self.records = 0
        self.done = threading.Event()
        self._service, self._chance = service, random.Random(seed)
        self._mix, self._plain = {"streams": leaving, "seed": seed}, plain

    def run(self) -> None:
        service, earlier = self._service, []
        while not self.done.wait(0.05):
            records = service.points(2000 if service.sent < self.allowance else 50, **_SHAPE)
            if self._chance.random() < 0.1:
                records, earlier = (
                    [*records, *earlier, (self._chance.randrange(12), None, b"{}")],
                    records[:200],
                )
            records = [(self._plain[number % len(self._plain)], *rest) for number, *rest in records]
            records += service.mix(max(len(records) // _MIXED_SHARE, 30), **self._mix)
            service.write(records)
            self.records += len(records)


def soak(
    count: int, points: int, seed: int, folder: Path, say: Callable[[str], None] = print, single: bool = False
) -> Report:
    """Raises `AssertionError` if a worker fails, decisions stop, or an event is lost, doubled or changed."""
    brokers, properties = (1, _SINGLE_BROKER) if single else (3, _BROKER)
    chance, listeners = random.Random(seed), proxied_listener(brokers)
    settings = SETTINGS | {"partitions": 3} if single else SETTINGS
    partitions = settings["partitions"]
    leaving = {
        f"leaving-{number}": {
            "k": 10,
            "capacity": 50,
            "partition": 2 * number % (partitions + partitions % 2),
        }
        | own
        for number, own in enumerate(_LEAVING)
    }
    settings, plain = settings | {"streams": settings["streams"] | leaving}, range(1, partitions, 2)
    kinds = ["restart_broker_in_commit"] * count if single else deal(count, chance)
    with (
        LocalKafka(brokers, properties=properties, listeners=listeners) as kafka,
        contextlib.closing(Proxy(kafka, listeners)) as proxy,
        Service(kafka.bootstrap_servers, "soak", folder, **settings) as service,
    ):
        service.create("points")
        (loader := Loader(service, seed, list(leaving), plain)).start()
        try:
            faults = Faults(service, kafka, proxy, chance, 2 if single else 3)
            for number, kind in enumerate(kinds, 1):
                # Half of the faults strike while the deployment still recovers from the one before.
                if chance.random() < 0.5 or number == 1 or kind.startswith("kill_worker"):
                    faults.await_decisions()
                loader.allowance, began = points * number // count, time.monotonic()
                getattr(faults, kind)()
                say(f"{number:4} {kind:30} {time.monotonic() - began:5.1f} s {service.sent:12,} points")
            wait_until(lambda: service.sent >= points, "the last points to be sent")
        finally:
            loader.done.set()
            loader.join()
            for broker in range(brokers):
                shutil.copy(kafka.log(broker), folder / f"broker-{broker}.txt")
        service.drain()
        faults.stop_all()
        say("Checking every event against the oracle, and with `coca-stream verify`.")
        verify = service.command("verify")
        outcomes = service.check(plain=plain)
        assert sum(outcomes[kind] for kind in OUTCOMES) == loader.records
        verify.wait(0, seconds=1800)
        failed, restores, healed = (
            sum(len(process.lines(event)) for process in service.processes)
            for event in ("a transaction failed", "partition ready", "aborted a hanging transaction")
        )
    return Report(Counter(kinds), loader.records, outcomes, faults.recoveries, failed, restores, healed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--points", type=int, default=5_000_000, help="at least so many")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logs", type=Path, help="the folder for the workers' logs")
    parser.add_argument(
        "--single-broker", action="store_true", help="one broker, and no fault but its restart"
    )
    given, began = parser.parse_args(), time.monotonic()
    folder = given.logs or Path(tempfile.mkdtemp(prefix="coca-soak-"))
    folder.mkdir(parents=True, exist_ok=True)
    print(f"The workers' logs are in {folder}.")
    report = soak(
        given.faults, given.points, given.seed, folder, partial(print, flush=True), given.single_broker
    )
    print(f"\nNothing lost, doubled or changed, in {(time.monotonic() - began) / 60:.1f} minutes.")
    rows = {
        "faults": report.faults.total(),
        **{f"  {kind.replace('_', ' ')}": count for kind, count in report.faults.most_common()},
        "transactions given up": report.failed_transactions,
        "partitions restored": report.restores,
        "  after a hanging transaction": report.healed,
        "input records": report.records,
        **{f"  {kind}": report.outcomes[kind] for kind in OUTCOMES},
        "expiries": report.outcomes["expired"],
        "centers closed": report.outcomes["closed"],
        "centers": report.outcomes["centers"],
    }
    for name, count in rows.items():
        print(f"{name:34}{count:12,}")
    if seconds := report.recoveries:
        print("From a worker's SIGKILL to new decisions in every partition:")
        print(f"  median {statistics.median(seconds):.1f} s, longest {max(seconds):.1f} s")
        print(f"  {sum(each > 15 for each in seconds)} of {len(seconds)} took more than 15 s")
