"""Runs a command in a process of its own, forked from one that has already paid for the imports."""

import multiprocessing
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


@dataclass(frozen=True)
class Ended:
    status: int
    stdout: str
    stderr: str


def coca_stream(*arguments, folder, environment=None, seconds=180):
    """Run in `folder`. Fails if the command has not ended after `seconds`."""
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, name) for name in ("stdout", "stderr")]
        process = _CONTEXT.Process(target=_main, args=([*map(str, arguments)], folder, environment, files))
        process.start()
        try:
            process.join(seconds)
            status = process.exitcode
        finally:
            process.kill()
            process.join()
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
