"""Sends records of any bytes to a deployment, runs the service under a memory cap, and reads its events."""

import contextlib
import subprocess
import sys
import time

from confluent_kafka import Producer

from coca_stream import Subscriber
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.topics import ensure_input
from coca_stream.settings import ConnectionSettings, TopicSettings
from tests.support.raw_produce import produce_raw

MEMORY_KB = 1 << 20  # of private memory, stacks and untouched buffers included


class Exchange:
    def __init__(self, bootstrap_servers, name, folder):
        self.servers, self.name, self.folder = bootstrap_servers, name, folder
        self._log = folder / "service.log"
        settings = ConnectionSettings(bootstrap_servers=bootstrap_servers, name=name)
        ensure_input(Connection(settings), TopicSettings())
        self._producer = Producer({"bootstrap.servers": bootstrap_servers, "enable.idempotence": True})
        self.sent = 0

    def send(self, values, key=None, headers=None):
        for value in values:
            self._producer.produce(f"{self.name}.points", value, key, headers=headers)
            self.sent += 1
        assert self._producer.flush(60) == 0

    def send_raw(self, value, headers):
        """With header names of any bytes, which Python's client cannot send."""
        produce_raw(self.servers, f"{self.name}.points", value, headers)
        self.sent += 1

    @property
    def log(self):
        return self._log.read_text()

    @contextlib.contextmanager
    def service(self, *flags):
        """The service, which must by itself catch up and exit with 0 soon after the block ends."""
        command = [sys.executable, "-m", "coca_stream", "run", "--until-idle=0.5", *map(str, flags)]
        command += [f"--bootstrap-servers={self.servers}", f"--name={self.name}"]
        capped = ["sh", "-c", f'ulimit -d {MEMORY_KB}; OPENBLAS_NUM_THREADS=1 exec "$@"', "sh", *command]
        with self._log.open("w") as log, subprocess.Popen(capped, stdout=log, stderr=log) as process:
            try:
                yield process
                assert process.wait(180) == 0, self.log
            finally:
                process.kill()

    def run(self, *flags):
        with self.service(*flags):
            pass

    def await_log(self, process, text):
        deadline = time.monotonic() + 180
        while text not in self.log:
            assert process.poll() is None, self.log
            assert time.monotonic() < deadline, self.log
            time.sleep(0.05)

    def events(self, kind):
        with Subscriber(kind, self.servers, name=self.name, from_beginning=True, until_idle=0.2) as events:
            return list(events)

    def outcomes(self):
        """By offset, the one event that each record got."""
        events = sorted(self.events("assignments") + self.events("rejected"), key=lambda e: e.source_offset)
        assert [event.source_offset for event in events] == list(range(self.sent))
        return events


def verdicts(events):
    """A rejection's reason, or the id of an assigned point."""
    return [getattr(event, "reason", None) or event.point_id for event in events]
