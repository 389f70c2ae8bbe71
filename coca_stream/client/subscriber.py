"""Reads a deployment's committed events."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar, overload

from confluent_kafka import Message

from coca_stream.client.feed import Feed
from coca_stream.client.keywords import gather
from coca_stream.errors import CocaError, InputError, SettingsError
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.schema_sources import open_formats
from coca_stream.kafka.topics import why_no_changes
from coca_stream.settings import ConnectionSettings, FormatSettings
from coca_stream.wire.events import Assignment, CenterOpened, Change, Rejected

Event = TypeVar("Event", Assignment, CenterOpened, Change, Rejected)

_DECODERS = {"assignments": "assignment", "centers": "center", "rejected": "rejected", "changes": "change"}
_WAIT_SECONDS = 0.2
_log = logging.getLogger("coca_stream.subscriber")


class UnreadableEvent(CocaError):
    """A record is no event. Reading can go on after it."""


class Subscriber(Generic[Event]):
    """The events of one topic, from committed transactions alone, in the order of each partition.

        with Subscriber("assignments", "localhost:9092", from_beginning=True, until_idle=2) as events:
            for event in events:
                print(event.point_id, event.center_id)

    It connects at once, for up to `broker_timeout` seconds. Iteration blocks until the next event comes, and
    waits for a topic that does not exist yet. Use it from one thread at a time.

    Args:
        events: "assignments", "centers", "rejected" or "changes", which give `Assignment`, `CenterOpened`,
            `Rejected` and `Change`. A deployment has changes only with `releases`, `hold_for` or
            `center_commands`.
        bootstrap_servers: Brokers, as host:port, separated by commas.
        from_beginning: Start at the oldest event, not at the next to come.
        until_idle: End the iteration once it has caught up and nothing came for this many seconds.
        group: A consumer group, in which to resume after the last event that was handled. An event counts as
            handled once the next is asked for, or the subscriber is closed with no error.
        notify: Takes each note on why nothing comes. By default they are logged.
        config: A TOML file of the service's settings. `COCA_*` variables are not read.
        **settings: The service's settings, such as `name` or `kafka`. They beat the file.

    Raises:
        SettingsError: A setting is unknown or bad.
        UnreadableEvent: While reading, for a record that is no event. Reading can go on after it.
        CocaError: Kafka refuses us, or does not answer at the start. With `until_idle`, also if it stops
            answering, or the topic does not come to exist.

    Attributes:
        topic: The topic that is read.
    """

    @overload
    def __init__(
        self: "Subscriber[Assignment]", events: Literal["assignments"], *servers: str, **keywords: Any
    ) -> None: ...
    @overload
    def __init__(
        self: "Subscriber[CenterOpened]", events: Literal["centers"], *servers: str, **keywords: Any
    ) -> None: ...
    @overload
    def __init__(
        self: "Subscriber[Rejected]", events: Literal["rejected"], *servers: str, **keywords: Any
    ) -> None: ...
    @overload
    def __init__(
        self: "Subscriber[Change]", events: Literal["changes"], *servers: str, **keywords: Any
    ) -> None: ...

    def __init__(  # type: ignore[misc]
        self,
        events: str,
        bootstrap_servers: str | None = None,
        *,
        from_beginning: bool = False,
        until_idle: float | None = None,
        group: str | None = None,
        notify: Callable[[str], None] = _log.warning,
        config: str | Path | None = None,
        **settings: Any,
    ) -> None:
        if events not in _DECODERS:
            raise SettingsError(f"events: is {events!r:.80}, not one of {', '.join(_DECODERS)}")
        if until_idle is not None and not (isinstance(until_idle, int | float) and until_idle >= 0):
            raise SettingsError(f"until_idle: should be 0 or more seconds (got {until_idle!r})")
        sources = gather(bootstrap_servers, config, settings)
        connection = Connection(sources.build(ConnectionSettings))
        if group in ("", connection.settings.name):
            raise SettingsError("group: should be a name, and not the service's own")
        decoder = open_formats(connection.settings, sources.build(FormatSettings)).event_decoder()
        self._decode: Callable[[bytes], Event] = getattr(decoder, _DECODERS[events])
        self.topic: str = connection.changes if events == "changes" else getattr(connection.topics, events)
        if events == "changes" and (cause := why_no_changes(connection)):
            if until_idle is not None or self.topic in connection.topics:
                raise CocaError(cause)
            notify(f"warning: {cause}")
        self._feed = Feed(connection, self.topic, group, from_beginning, until_idle, notify)
        self._records: deque[Message] = deque()
        self._handed: dict[int, int] = {}  # by partition, the offset after the last event given out
        self._closed = False

    @property
    def finished(self) -> bool:
        """Whether it is closed, or has been idle for `until_idle` seconds."""
        return self._closed or (self._feed.idle and not self._records)

    def __iter__(self) -> Iterator[Event]:
        while not self.finished:
            self._fetch(_WAIT_SECONDS)
            while self._records:
                yield self._next()

    def poll(self, timeout: float = 1.0) -> list[Event]:
        """The events that have arrived, waiting up to `timeout` seconds for the first.

        Raises as iteration does, and `CocaError` once it is closed.
        """
        deadline = time.monotonic() + timeout
        self._fetch(min(timeout, _WAIT_SECONDS))
        while not self._records and not self.finished and (left := deadline - time.monotonic()) > 0:
            self._fetch(min(left, _WAIT_SECONDS))
        events = [self._next()] if self._records else []
        with suppress(UnreadableEvent):  # the next call raises it, so that the events before it are not lost
            while self._records:
                events.append(self._next(retry=True))
        return events

    def close(self) -> None:
        """Stop reading. With a `group`, it blocks until its progress is stored. Leaving a `with` does it."""
        if not self._closed:
            self._closed = True
            self._records.clear()
            self._feed.close(self._handed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self._handed.clear()
        self.close()

    def _fetch(self, timeout: float) -> None:
        if self._closed:
            raise CocaError("the subscriber is closed")
        if not self._records:
            self._feed.commit(self._handed)
            self._handed = {}
            self._records.extend(self._feed.fetch(max(0.0, timeout)))

    def _next(self, *, retry: bool = False) -> Event:
        record: Any = self._records[0]
        try:
            event = self._decode(record.value())
        except InputError as error:
            if not retry:
                self._records.popleft()
            place = f"{self.topic}, partition {record.partition()}, offset {record.offset()}"
            raise UnreadableEvent(f"{place}: {error}") from error
        self._records.popleft()
        self._handed[record.partition()] = record.offset() + 1
        return event
