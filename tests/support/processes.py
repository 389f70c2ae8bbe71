"""Real `coca-stream` processes, to signal and to watch.

They are forked from a process that has loaded the kernels, which spares each some seconds of start-up.
"""

import contextlib
import json
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
import time

PATIENCE = 180

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.preloaded"])
# A child's status is read once from a pipe, and a second reader makes it 255. Any start reads them all.
_STATUSES = threading.Lock()


class Child:
    """A forked process that several threads may watch."""

    def __init__(self, target, *arguments, daemon=False):
        self._process = _FORKS.Process(target=target, args=arguments, daemon=daemon)
        with _STATUSES:
            self._process.start()
        self.pid = self._process.pid

    @property
    def status(self):
        """None while it runs."""
        with _STATUSES:
            return self._process.exitcode

    def join(self, seconds=None):
        """Its status, or None if it still runs after these seconds."""
        multiprocessing.connection.wait([self._process.sentinel], seconds)
        return self.status

    def signal(self, number):
        if self.status is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.signal(signal.SIGKILL)
        self.join()


def wait_until(condition, what, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} seconds for {what}"
        time.sleep(pause)
        pause = min(1.5 * pause, 0.2)
    return value


def _main(arguments, log, cold):
    os.setsid()  # a process group that is orphaned while a member is stopped gets SIGHUP
    with log.open("w") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    if cold:
        os.execv(sys.executable, [sys.executable, "-m", "coca_stream", *arguments])
    from coca_stream.cli.main import main

    threading.Thread(target=_end_with_parent, daemon=True).start()
    main(arguments, "coca-stream")


def _end_with_parent():
    multiprocessing.parent_process().join()
    os._exit(1)


class Process(Child):
    """A command, with its output in the file `log`. A `cold` one starts from nothing, as a user's does."""

    def __init__(self, arguments, log, cold=False):
        log.touch()
        self.log = log
        super().__init__(_main, list(map(str, arguments)), log, cold, daemon=True)

    @property
    def output(self):
        return self.log.read_text()

    def lines(self, event=""):
        """The log's lines whose event holds this text."""
        whole = self.output.rpartition("\n")[0].splitlines()
        lines = [json.loads(line) for line in whole if line.startswith("{")]
        return [line for line in lines if event in line["event"]]

    def wait_for(self, event, count=1):
        def logged():
            status, lines = self.status, self.lines(event)
            assert len(lines) >= count or status is None, f"it ended with {status}:\n{self.output}"
            return lines[count - 1 :]

        return wait_until(logged, f"{event!r} in {self.log}")[0]

    def wait(self, status=0, seconds=PATIENCE):
        """Its output, once it has ended with this status and no traceback."""
        wait_until(lambda: self.status is not None, f"the end of the process that writes {self.log}", seconds)
        assert self.status == status, f"it ended with {self.status}:\n{self.output}"
        assert "Traceback" not in self.output, self.output
        return self.output

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.wait()
