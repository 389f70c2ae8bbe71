"""Runs `coca-stream` as a user would, in processes that cannot outlive the demo."""

import os
import subprocess
import sys
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

from coca_stream.errors import CocaError
from coca_stream.local.guard import Guard, scratch_path

FINISH_SECONDS = 600  # enough to compile every kernel on a slow and busy machine


@dataclass(frozen=True)
class Command:
    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def finish(self) -> str:
        """Wait for it to succeed, and give what it wrote."""
        try:
            status = self.process.wait(FINISH_SECONDS)
        except subprocess.TimeoutExpired:
            raise self._failure(f"did not end within {FINISH_SECONDS} seconds") from None
        if status != 0:
            raise self._failure(f"ended with status {status}")
        return self.log.read_text(errors="replace")

    def require_running(self) -> None:
        if (status := self.process.poll()) is not None:
            raise self._failure(f"ended with status {status}")

    def _failure(self, what: str) -> CocaError:
        said = self.log.read_text(errors="replace").splitlines()[-12:]
        return CocaError("\n".join([f"`coca-stream {self.name}` {what}.", *said]))


class Commands:
    def __enter__(self) -> Self:
        self.folder = scratch_path("coca-demo")
        self._guard = Guard(self.folder)
        self._numbers = count()
        return self

    def __exit__(self, *_: object) -> None:
        self._guard.close()

    def start(self, name: str, *arguments: str) -> Command:
        # The shell may hold the settings of a real deployment, which the demo must not touch.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("COCA_")}
        log = self.folder / f"{next(self._numbers)}.log"
        # -P: a coca_stream in the current folder may not be the one that is running.
        program = [sys.executable, "-P", "-m", "coca_stream", name, *arguments]
        return Command(name, self._guard.spawn(program, log, environment), log)
