"""A small process that cleans up after this one, even if this one is killed.

The guard reads a pipe that the system closes when its owner dies. This file is also the guard's
program, and so imports only the standard library.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO


class Guard:
    """Starts processes that cannot outlive this one. `scratch` is a folder that goes with them."""

    def __init__(self, scratch: Path | None = None) -> None:
        self._children: list[subprocess.Popen[bytes]] = []
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, *([str(scratch)] if scratch else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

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
                start_new_session=True,
            )
        self._children.append(child)
        self.refresh()
        return child

    def refresh(self) -> None:
        """Tell the guard who lives. Call it after waiting for a child, whose id may then be reused."""
        self._children = [child for child in self._children if child.returncode is None]
        self._say(" ".join(str(child.pid) for child in self._children))

    def close(self) -> None:
        """Kill the children that still run, and remove the scratch folder."""
        for child in self._children:
            if child.returncode is None:
                _kill(child.pid)
                child.wait()
        self.refresh()
        # Closing the pipe would not do: a forked child may hold it too.
        self._say("end")
        self._process.communicate()

    def _say(self, line: str) -> None:
        if self._process.stdin is not None:
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.write(f"{line}\n".encode())


def _kill(pid: int) -> None:
    """Each child leads a process group, which holds what it has started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS says the latter of a zombie
        os.killpg(pid, signal.SIGKILL)


def _watch(pipe: IO[str], scratch: Sequence[str]) -> None:
    living: list[str] = []
    for line in pipe:
        if line == "end\n":
            break
        living = line.split()
    for pid in living:
        _kill(int(pid))
    if living:
        time.sleep(0.5)  # until they have stopped writing
    for folder in scratch:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(sys.stdin, sys.argv[1:])
