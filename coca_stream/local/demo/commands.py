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
        if self.process.wait() != 0:
            raise self._failure()
        return self.log.read_text(errors="replace")

    def require_running(self) -> None:
        if self.process.poll() is not None:
            raise self._failure()

    def _failure(self) -> CocaError:
        said = self.log.read_text(errors="replace").splitlines()[-12:]
        ended = f"`coca-stream {self.name}` ended with status {self.process.returncode}."
        return CocaError("\n".join([ended, *said]))


class Commands:
    def __enter__(self) -> Self:
        self._folder = scratch_path("coca-demo")
        self._guard = Guard(self._folder)
        self._numbers = count()
        return self

    def __exit__(self, *_: object) -> None:
        self._guard.close()

    def start(self, name: str, *arguments: str) -> Command:
        # The shell may hold the settings of a real deployment, which the demo must not touch.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("COCA_")}
        log = self._folder / f"{next(self._numbers)}.log"
        # -P: a coca_stream in the current folder may not be the one that is running.
        program = [sys.executable, "-P", "-m", "coca_stream", name, *arguments]
        return Command(name, self._guard.spawn(program, log, environment), log)
