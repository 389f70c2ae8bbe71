"""A small process that cleans up after this one, even if this one is killed.

The guard reads a pipe that the system closes when its owner dies, and then kills its own process group. A
child joins that group before its program starts, so at no moment could it be missed. This file is also the
guard's program, and so imports only the standard library.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Sequence
from pathlib import Path


def scratch_path(prefix: str) -> Path:
    """An unused name among the temporary files, for a `Guard`."""
    return Path(tempfile.gettempdir(), f"{prefix}-{uuid.uuid4().hex[:12]}")


class Guard:
    """Starts processes that cannot outlive this one. `scratch` is a new folder that goes with them."""

    def __init__(self, scratch: Path | None = None) -> None:
        if scratch and scratch.exists():
            raise FileExistsError(scratch)
        self._children: list[subprocess.Popen[bytes]] = []
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, *([str(scratch)] if scratch else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )
        if scratch:  # only now, so that at no moment is it unguarded
            scratch.mkdir(0o700)

    def spawn(
        self, command: Sequence[str | Path], log: Path, env: dict[str, str] | None = None
    ) -> subprocess.Popen[bytes]:
        """Start a command, apart from the terminal's Ctrl-C, with its output added to `log`."""
        with log.open("ab") as output:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=env,
                process_group=self._process.pid,
            )
        self._children.append(child)
        return child

    def close(self) -> None:
        """Kill the children that still run, with theirs, and remove the scratch folder."""
        for child in self._children:
            child.kill()
            child.wait()
        # Closing the pipe would not do: a forked child may hold it too.
        self._process.communicate(b"end\n")


def _watch(scratch: Sequence[str]) -> None:
    owner_died = not sys.stdin.readline()
    group = os.getpid()
    if os.fork():  # a leader cannot leave its group, but its child can
        os.wait()
        return
    os.setsid()
    os.killpg(group, signal.SIGKILL)
    if owner_died:
        time.sleep(0.5)  # until they have stopped writing
    for folder in scratch:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(sys.argv[1:])
