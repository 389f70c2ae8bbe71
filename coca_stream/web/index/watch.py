"""Asks Kafka, again and again, which topics there are and where they end."""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from coca_stream.kafka.acls import READ, require_rights
from coca_stream.kafka.connection import AccessError, Connection, KafkaUnavailable
from coca_stream.kafka.topics import Topic, describe, ends
from coca_stream.web.index.progress import ASSIGNMENTS, CENTERS, CHANGES, REJECTED, STATE

Ends = dict[tuple[str, int], int]  # by role and partition

REQUIRED = ASSIGNMENTS, CENTERS, REJECTED

_PAUSE_SECONDS = 0.25
_LEAST_PAUSE_SECONDS = 0.002  # however many requests ask for a look
_THOROUGH_SECONDS = 2.0


@dataclass(frozen=True)
class Survey:
    """All that was committed at the time `began` lies before `ends`."""

    began: float
    cluster: str
    topics: dict[str, Topic]  # by role, those that exist and may be read
    denied: frozenset[str]
    ends: Ends  # past open transactions too
    stable: Ends  # up to them; only now and then, and otherwise empty


def names_of(connection: Connection) -> dict[str, str]:
    names = {role: getattr(connection.topics, role) for role in (*REQUIRED, STATE)}
    return names if connection.changes in connection.topics else names | {CHANGES: connection.changes}


class Watch:
    """`report` gets each survey, or why there was none."""

    def __init__(self, connection: Connection, report: Callable[[Survey | str], None]) -> None:
        self._connection, self._report = connection, report
        self._names = names_of(connection)
        self._wanted = threading.Event()
        self._cluster, self._denied = "", frozenset[str]()
        self._thorough_at = 0.0

    def hurry(self) -> None:
        self._wanted.set()

    def run(self) -> None:
        """Until the connection is closing. Raises `AccessError`."""
        while not self._connection.closing:
            self._wanted.clear()
            try:
                self._report(self._survey())
            except KafkaUnavailable as error:
                self._report(str(error))
                self._thorough_at = 0
                time.sleep(_PAUSE_SECONDS)
            time.sleep(_LEAST_PAUSE_SECONDS)
            self._wanted.wait(_PAUSE_SECONDS)

    def _survey(self) -> Survey:
        connection, began = self._connection, time.monotonic()
        if thorough := began >= self._thorough_at:
            self._thorough_at = began + _THOROUGH_SECONDS
            answer = connection.admin.describe_cluster(request_timeout=connection.timeout)
            self._cluster = str(connection.result(answer, "reach the cluster").cluster_id)
            self._denied = frozenset(filter(self._is_denied, self._names.keys() - set(REQUIRED)))
        names = {role: name for role, name in self._names.items() if role not in self._denied}
        found = describe(connection, names.values())
        topics = {role: found[name] for role, name in names.items() if name in found}
        places = [(role, number) for role, topic in topics.items() for number in range(topic.partitions)]

        def ask(stable: bool) -> Ends:
            named = [(names[role], number) for role, number in places]
            # The next survey tries again, and first sees if the topic is still there.
            offsets = ends(connection, named, stable=stable, waiting=lambda: False)
            return dict(zip(places, offsets.values(), strict=True))

        return Survey(began, self._cluster, topics, self._denied, ask(False), ask(True) if thorough else {})

    def _is_denied(self, role: str) -> bool:
        try:
            with contextlib.suppress(KafkaUnavailable):  # it may not exist
                require_rights(self._connection, {self._names[role]: [READ]}, "serve")
        except AccessError:
            self._connection.check()  # it is not our credentials that are refused
            return True
        return False
