"""Real `coca-stream` processes, to signal and to watch.

They are forked from a process that has loaded the kernels, which spares each some seconds of start-up.
"""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time

PATIENCE = 180

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.preloaded"])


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


class Process:
    """A command, with its output in the file `log`. A `cold` one starts from nothing, as a user's does."""

    def __init__(self, arguments, log, cold=False):
        log.touch()
        self.log = log
        self._process = _FORKS.Process(target=_main, args=(list(map(str, arguments)), log, cold), daemon=True)
        self._process.start()
        self.pid = self._process.pid

    @property
    def status(self):
        """None while it runs."""
        return self._process.exitcode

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

    def signal(self, number):
        if self.status is None:
            os.kill(self.pid, number)

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.signal(signal.SIGKILL)
        self._process.join()
