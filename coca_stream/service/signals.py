"""What SIGTERM and SIGINT do to the service."""

import os
import signal
from collections.abc import Callable


def on_stop(finish: Callable[[], None] | None) -> None:
    """Have them call `finish`. With None they exit at once: for when no batch can be open."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: finish() if finish else os._exit(0))
