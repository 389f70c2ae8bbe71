"""The faults of the soak run. Each strikes a loaded deployment, and leaves it to recover by itself."""

import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

from coca_stream.local import LocalKafka
from tests.support.processes import Process, wait_until
from tests.support.proxy import Api, Proxy, Trap
from tests.support.service import Service, in_sync

_STEPS = [Api.ADD_PARTITIONS_TO_TXN, Api.PRODUCE, Api.ADD_OFFSETS_TO_TXN, Api.TXN_OFFSET_COMMIT, Api.END_TXN]
_MOST_WORKERS = 4

# How many of each in a deck of 25.
DECK = {
    "kill_worker": 2,
    "kill_worker_in_transaction": 3,
    "freeze_worker_until_replaced": 2,
    "freeze_worker_briefly": 3,
    "replace_worker": 3,
    "add_or_remove_worker": 3,
    "cut_connection_in_transaction": 3,
    "deliver_commit_late": 2,
    "cut_all_connections": 1,
    "kill_broker": 1,
    "restart_broker_in_commit": 1,
    "freeze_broker": 1,
}


def deal(count: int, chance: random.Random) -> list[str]:
    """`count` faults in random order; even a short run has each kind, if it can."""
    rest = [kind for kind, copies in DECK.items() for _ in range(copies - 1)]
    faults = ([*DECK, *rest] * (count // sum(DECK.values()) + 1))[:count]
    chance.shuffle(faults)
    return faults


class Faults:
    def __init__(
        self, service: Service, kafka: LocalKafka, proxy: Proxy, chance: random.Random, workers: int = 3
    ) -> None:
        self.recoveries: list[float] = []  # seconds from a SIGKILL until every partition decides new points
        self._service, self._kafka, self._proxy, self._chance = service, kafka, proxy, chance
        self._workers: dict[Process, str] = {}  # each with its client id
        self._background = ThreadPoolExecutor(1)
        self._restart = self._background.submit(lambda: None)
        for _ in range(workers):
            self._start()

    def kill_worker(self) -> None:
        time.sleep(self._chance.uniform(0, 0.5))
        self._kill(self._busy_worker())

    def kill_worker_in_transaction(self) -> None:
        worker, trap = self._catch(self._chance.choice(_STEPS))
        self._kill(worker, trap)

    def freeze_worker_until_replaced(self) -> None:
        worker, trap = self._catch(self._chance.choice(_STEPS))
        worker.signal(signal.SIGSTOP)
        self.await_decisions()
        trap.release()
        worker.signal(signal.SIGCONT)

    def freeze_worker_briefly(self) -> None:
        self._freeze(self._busy_worker().pid)

    def replace_worker(self) -> None:
        self._start()
        self._stop(self._busy_worker())

    def add_or_remove_worker(self) -> None:
        if len(self._workers) > self._chance.randrange(2, _MOST_WORKERS):
            self._stop(self._busy_worker())
        else:
            self._start().wait_for("partitions assigned")

    def cut_connection_in_transaction(self) -> None:
        self._catch(self._chance.choice(_STEPS))[1].cut()

    def deliver_commit_late(self) -> None:
        """A commit is cut off and sent again, and its first copy arrives within a later transaction."""
        worker, commit = self._catch(Api.END_TXN, "request")
        commit.cut()
        later = self._proxy.trap(Api.PRODUCE, "answer", self._workers[worker].encode())
        later.sprung(5)
        commit.replay()
        later.release()

    def cut_all_connections(self) -> None:
        self._proxy.cut_all()

    def kill_broker(self) -> None:
        self._kafka.kill(self._broker())
        self.await_decisions()
        self._restart = self._background.submit(self._kafka.start)  # the next faults strike meanwhile

    def restart_broker_in_commit(self) -> None:
        """Killed just after a batch and started at once, a coordinator may lose some of its markers."""
        broker = self._broker()
        sent = self._service.sent
        wait_until(lambda: self._service.sent > sent, "the next batch")
        time.sleep(self._chance.uniform(0, 0.08))
        self._kafka.kill(broker)
        self._kafka.start()
        self.await_decisions()

    def freeze_broker(self) -> None:
        self._freeze(self._kafka.pid(self._broker()))

    def await_decisions(self) -> None:
        """Wait until each partition has decided a record that is not yet sent."""
        service, ends = self._service, self._service.ends()

        def flowing() -> bool:
            service.require_no_failure()
            return all(done > end for done, end in zip(service.committed(), ends, strict=True))

        wait_until(flowing, "decisions to flow again")

    def stop_all(self) -> None:
        self._restart.result()
        for worker in list(self._workers):
            self._stop(worker)

    def _start(self, cold: bool = False) -> Process:
        client = f"worker-{len(self._service.processes):04}"
        worker = self._service.start(
            bootstrap_servers=self._proxy.address, kafka=f"client.id={client}", cold=cold
        )
        self._workers[worker] = client
        return worker

    def _stop(self, worker: Process) -> None:
        del self._workers[worker]
        worker.wait_for("starting")  # before that, it has no handler for the signal
        worker.stop()

    def _kill(self, worker: Process, trap: Trap | None = None) -> None:
        began = time.monotonic()
        worker.kill()
        if trap:
            trap.cut()
        del self._workers[worker]
        self._start(cold=True)  # as a supervisor would
        self.await_decisions()
        self.recoveries.append(time.monotonic() - began)

    def _freeze(self, pid: int) -> None:
        os.kill(pid, signal.SIGSTOP)
        try:
            time.sleep(self._chance.uniform(0.2, 3))
        finally:
            os.kill(pid, signal.SIGCONT)

    def _broker(self) -> int:
        """One that the cluster can do without."""
        self._restart.result()
        wait_until(lambda: in_sync(self._service.admin), "all replicas to be in sync")
        return self._chance.randrange(self._kafka.brokers)

    def _busy_worker(self) -> Process:
        busy = wait_until(lambda: list(filter(_has_partitions, self._workers)), "a worker with partitions")
        return self._chance.choice(busy)

    def _catch(self, api: Api, what: str | None = None) -> tuple[Process, Trap]:
        """A worker that is held at this step of a transaction."""
        what = what or self._chance.choice(["request", "answer"])
        while True:
            worker = self._busy_worker()
            trap = self._proxy.trap(api, what, self._workers[worker].encode())
            if trap.sprung(10):
                return worker, trap
            trap.release()  # a rebalance took its partitions
            self._service.require_no_failure()


def _has_partitions(worker: Process) -> bool:
    changes = [line for line in worker.lines("partitions ") if "partitions" in line]
    return sum(len(line["partitions"]) * (1 if "assigned" in line["event"] else -1) for line in changes) > 0
