"""Ctrl-C and SIGTERM, for the commands that tidy up by unwinding.

Python raises a handler's exception wherever the program happens to be. A class definition, an extension
module or a callback from C may turn it into another error, and a finaliser or a bare `except` drops it.
"""

import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_RETRY_SECONDS = 0.05
_CAN_RETRY = hasattr(signal, "setitimer")  # not on Windows


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__()
        self.exit_status = 128 + number


@contextmanager
def interruptible(*, by_sigterm: bool = True) -> Iterator[None]:
    """After a signal, the block ends with `Interrupted` and nothing else. A second one cuts tidying short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    stop = _Stop()
    numbers = (signal.SIGINT, signal.SIGTERM) if by_sigterm else (signal.SIGINT,)
    before = {number: signal.getsignal(number) for number in numbers}
    try:
        for number, handler in before.items():
            if handler != signal.SIG_IGN:  # as for a shell's background job
                signal.signal(number, stop)
        yield
    finally:
        stop.armed = False
        stop.end_retries()
        for number, handler in before.items():
            if signal.getsignal(number) is stop:  # the service keeps its own to the end
                signal.signal(number, handler)
        if stop.number:
            raise Interrupted(stop.number) from None


class _Stop:
    """A handler that raises at a fit moment, and again until the exception is seen to be on its way."""

    def __init__(self) -> None:
        self.number = 0
        self.armed = True
        self._before: tuple[Any, Any] | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        first, self.number = not self.number, self.number or number
        if not self.armed:
            return
        if not (first and _CAN_RETRY):
            raise Interrupted(self.number)
        self._before = signal.signal(signal.SIGALRM, self._try), sys.unraisablehook
        sys.unraisablehook = lambda _: None
        signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS, _RETRY_SECONDS)
        self._try(number, frame)

    def end_retries(self) -> None:
        if self._before:
            signal.setitimer(signal.ITIMER_REAL, 0)
            handler, sys.unraisablehook = self._before
            signal.signal(signal.SIGALRM, handler)

    def _try(self, _: int, frame: FrameType | None) -> None:
        tidying = sys.exception() is not None
        if self.armed and not tidying and not _is_importing(frame):
            raise Interrupted(self.number)


def _is_importing(frame: FrameType | None) -> bool:
    """A broken import can print its own traceback, and leaves half a module to the code that tidies up."""
    return any(
        each.f_code.co_filename.startswith("<frozen importlib") for each, _ in traceback.walk_stack(frame)
    )
