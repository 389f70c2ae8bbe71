"""Waits for the outcome of one command."""

import time
from collections.abc import Callable

from coca_stream.client.delivery import Receipt
from coca_stream.errors import CocaError
from coca_stream.kafka.acls import READ, require_rights
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.range_reader import Reader
from coca_stream.kafka.topics import describe, ends, why_no_changes
from coca_stream.wire.events import Change, EventDecoder, Rejected

_PAUSE_SECONDS = 0.05


class OutcomeWatch:
    """Make it before the command is sent. Raises `CocaError` if no service here would take one."""

    def __init__(self, connection: Connection, reader: Reader, events: EventDecoder) -> None:
        self._connection, self._reader = connection, reader
        rejected = connection.topics.rejected
        self._decoders: dict[str, Callable[[bytes | None], Change | Rejected]] = {
            connection.changes: events.change,
            rejected: events.rejected,
        }
        if cause := why_no_changes(connection):
            raise CocaError(f"{cause}. Commands need center_commands")
        topics = describe(connection, self._decoders)
        if len(topics) < len(self._decoders):
            raise CocaError(
                f"no service has run with the name {connection.settings.name}: there is no topic {rejected}. "
                "Check `name`, or start one with `coca-stream run --center-commands`"
            )
        require_rights(connection, {name: [READ] for name in topics}, "wait for a command's outcome")
        places = [(name, number) for name, topic in topics.items() for number in range(topic.partitions)]
        self._read_to = ends(connection, places, stable=True)

    def wait(self, receipt: Receipt, seconds: float) -> list[Change] | Rejected | None:
        """The change that is the outcome, with those that followed from it. None if the time is up."""
        partition, offset = receipt
        deadline = time.monotonic() + seconds
        places = [place for place in self._read_to if place[1] == partition]
        while True:
            late = time.monotonic() >= deadline
            # A topic shows all of a transaction's events at once.
            for place, end in ends(self._connection, places, stable=True).items():
                decode = self._decoders[place[0]]
                found: list[Change] = []
                for messages in self._reader.read(*place, range(self._read_to[place], end)):
                    if not messages or decode(messages[-1].value()).source_offset < offset:
                        continue  # a backlog is not worth decoding
                    for event in (decode(message.value()) for message in messages):
                        if event.source_offset > offset:
                            break
                        if isinstance(event, Rejected) and event.source_offset == offset:
                            return event
                        if (
                            isinstance(event, Change)
                            and event.source_offset == offset
                            and event.relation != "before"
                        ):
                            found.append(event)
                if found:
                    return found
                self._read_to[place] = max(self._read_to[place], end)
            if late:
                return None
            time.sleep(_PAUSE_SECONDS)
