"""The fault tests start, watch and kill their workers from several threads."""

import multiprocessing.forkserver
import signal
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.processes import Process, wait_until


def test_threads_agree_on_how_a_process_ended(tmp_path, monkeypatch):
    read = multiprocessing.forkserver.read_signed

    def read_late(pipe):
        time.sleep(0.2)  # widens the gap in which another thread can take the status
        return read(pipe)

    def status(_):
        wait_until(lambda: process.status is not None, "its end")
        return process.status

    process = Process(["--help"], tmp_path / "log", cold=True)
    monkeypatch.setattr(multiprocessing.forkserver, "read_signed", read_late)
    with ThreadPoolExecutor(3) as threads:
        seen = threads.map(status, range(3))
        process.kill()
        assert {*seen, process.status} in ({-signal.SIGKILL}, {0})
