"""Checks a file's times against what the input topic does with timestamps."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coca_stream.cli.console import say
from coca_stream.errors import InputError
from coca_stream.files.reader import name_of
from coca_stream.files.times import in_words
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.topics import timestamp_bound, visible_config
from coca_stream.settings import ConnectionSettings, Sources


class ReplayedTimes:
    """A broker that refused a timestamp midway would leave half a file sent."""

    def __init__(self, settings: Sources, file: str) -> None:
        connection = Connection(settings.build(ConnectionSettings))
        self._file, self._topic = name_of(file), connection.topics.points
        config = visible_config(connection, self._topic)
        if config.get("message.timestamp.type") == "LogAppendTime":
            raise InputError(
                f"{self._topic} has message.timestamp.type=LogAppendTime, so the broker would replace the "
                "times of --time-column with its own"
            )
        self._ahead, self._behind = timestamp_bound(config, "after"), timestamp_bound(config, "before")
        self._retention = int(config.get("retention.ms", -1))

    def check(self, times: NDArray[np.int64] | None, lines: Sequence[int], unit: str = "line") -> None:
        if times is None or not len(times):
            return
        now, topic = int(1000 * time.time()), self._topic
        for refused, cause in (
            (times == 0, "is sent as the present by Kafka's client. Begin at least a millisecond later"),
            (
                times - now > self._ahead,
                f"is further ahead than {topic} allows (message.timestamp.after.max.ms)",
            ),
            (now - times > self._behind, f"is older than {topic} allows (message.timestamp.before.max.ms)"),
        ):
            for row in np.flatnonzero(refused)[:1]:
                raise InputError(f"{self._file}, {unit} {lines[row]}: {in_words(int(times[row]))} {cause}")
        if 0 <= self._retention < now - times.min():
            self._retention = -1  # so that it is said once
            say(
                f"warning: these times are older than the retention of {topic}, so Kafka may delete them "
                "within minutes, read or not. Keep the service running, or set retention.ms=-1 on the topic."
            )
