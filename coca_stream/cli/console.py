"""Standard output for data, and standard error for notes and progress."""

import io
import os
import select
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from coca_stream.cli.terminal import printable
from coca_stream.errors import CocaError

CLOSED_PIPE_STATUS = 141  # as if by SIGPIPE
_LOG_SECONDS = 10.0

Advance = Callable[[float | None, str], None]
"""Takes the share of the work that is done, if known, and a few words on it."""


def say(line: str) -> None:
    """A note that nobody can read is no reason to stop, nor to put it among the data."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(line), file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


@contextmanager
def progress(task: str, *, bar: bool = True) -> Iterator[Advance]:
    """A bar in a terminal; elsewhere a line now and then, so that a log shows long work going on."""
    if not (bar and sys.stderr is not None and sys.stderr.isatty()):
        yield _logger(task)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (task, BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    console = Console(stderr=True, soft_wrap=True)
    with Progress(
        *columns, TimeRemainingColumn(), console=console, transient=True, redirect_stdout=False
    ) as shown:
        row = shown.add_task("", total=None)
        yield lambda share, words: shown.update(
            row, total=None if share is None else 1, completed=share, description=words
        )


def _logger(task: str) -> Advance:
    last = time.monotonic()

    def advance(share: float | None, words: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_SECONDS:
            last = time.monotonic()
            say(f"{task}: {words}" + ("" if share is None else f" ({share:.0%})"))

    return advance


@contextmanager
def data_output() -> Iterator[TextIO]:
    """Standard output as UTF-8 whatever the locale. A reader that leaves, as `head` does, ends us quietly."""
    if sys.stdout is None:
        raise CocaError("cannot write the output: it is closed")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(CLOSED_PIPE_STATUS)
        raise CocaError(f"cannot write the output: {error.strerror}") from None


def may_be_on_screen(output: TextIO) -> bool:
    """Whether it is a terminal, or a pipe to a program that may print in one."""
    try:
        return output.isatty() or stat.S_ISFIFO(os.fstat(output.fileno()).st_mode)
    except OSError:  # no real file
        return False


def require_reader(output: TextIO) -> None:
    """Raise `BrokenPipeError` if the pipe's other end has closed, without waiting for something to write."""
    try:
        watch = select.poll()
        watch.register(output.fileno(), select.POLLERR)
    except (AttributeError, OSError):  # Windows, or no real file
        return
    if watch.poll(0):
        raise BrokenPipeError
