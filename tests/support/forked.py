"""Runs a command in a process of its own, forked from one that has already paid for the imports."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.support.processes import Child


@dataclass(frozen=True)
class Ended:
    status: int
    stdout: str
    stderr: str


def coca_stream(*arguments, folder, environment=None, seconds=180):
    """Run in `folder`. Fails if the command has not ended after `seconds`."""
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, name) for name in ("stdout", "stderr")]
        process = Child(_main, [*map(str, arguments)], folder, environment, files)
        try:
            status = process.join(seconds)
        finally:
            process.kill()
        ended = Ended(status, *(file.read_text() for file in files))
    assert status is not None, f"{arguments} hangs: {ended.stderr[-3000:]}"
    return ended


def _main(arguments, folder, environment, files):
    from coca_stream.cli.main import main

    for descriptor, path in enumerate(files, 1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    os.chdir(folder)
    os.environ.update(environment or {})
    main(arguments, prog_name="coca-stream")
