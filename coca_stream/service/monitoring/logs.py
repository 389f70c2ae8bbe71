"""Logs go to standard error: readable in a terminal, and JSON elsewhere."""

import logging
import sys
from collections.abc import Hashable
from time import monotonic

import structlog
from structlog.typing import Processor

from coca_stream.settings import LogSettings, ModelSettings
from coca_stream.settings.advice import preset_advice


def configure_logs(settings: LogSettings) -> None:
    readable = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    # Users' text goes in values, never in the event, and both renderers escape values.
    renderer: Processor = (
        structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), repr_native_str=True, sort_keys=False)
        if readable
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    if settings.log_level == "debug":
        kafka = logging.getLogger("coca_stream.kafka")
        kafka.setLevel(logging.DEBUG)
        kafka.handlers = [_ToStructlog()]


def warn_of_settings(settings: ModelSettings) -> None:
    if advice := preset_advice(settings):
        log = structlog.get_logger()
        log.warning("the rule will open centers beside the given ones", advice=advice)


class _ToStructlog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().debug("librdkafka", message=record.getMessage())


class Throttle:
    """Lets each kind of line through at most once in `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._next: dict[Hashable, float] = {}

    def due(self, kind: Hashable = None) -> bool:
        if (now := monotonic()) < self._next.get(kind, now):
            return False
        self._next[kind] = now + self._seconds
        return True
