"""A deployment's topics as a worker found them, and the watch for changes to them."""

import math
import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Self

import structlog
from confluent_kafka import murmur2

from coca_stream.kafka.acls import DESCRIBE_CONFIGS, READ, WRITE, require_rights
from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.kafka.topics import (
    UNKNOWN_ID,
    Topic,
    compacts,
    describe,
    ensure_all,
    misfits,
    same_id,
    timestamp_warning,
)
from coca_stream.kafka.versions import require_fencing, require_group_protocol
from coca_stream.partition.routing import Routing
from coca_stream.service import refusals
from coca_stream.service.monitoring.logs import Throttle
from coca_stream.settings import ModelSettings, TopicSettings

log = structlog.get_logger()

_ANSWER_SECONDS = 1.0


class TopicsChanged(Exception):
    """A topic was deleted, created again or given partitions. All that was checked must be checked again."""


@dataclass(frozen=True)
class Deployment:
    connection: Connection
    topics: Mapping[str, Topic]

    @classmethod
    def open(
        cls, connection: Connection, settings: TopicSettings, model: ModelSettings | None = None
    ) -> Self:
        """Create the topics that are missing. Raises `StateError` if one that exists is unfit."""
        require_fencing(connection)
        require_group_protocol(connection)
        changes, timed = (model.publishes_changes, model.keeps_time) if model else (False, False)
        deployment = cls(connection, ensure_all(connection, settings, changes=changes, timed=timed))
        points, *written = [*connection.topics, *([connection.changes] if changes else [])]
        needs = {points: [READ], **{name: [READ, WRITE, DESCRIBE_CONFIGS] for name in written}}
        require_rights(connection, needs, "run the service")
        needed = deployment.input.partitions
        for name, topic in reversed(list(deployment.topics.items())):
            if topic.partitions < needed:
                raise refusals.too_few_partitions(name, topic.partitions, connection.topics.points, needed)
        if unfit := list(misfits(connection, changes=changes)):
            raise refusals.unfit_topics(unfit)
        if compacts(connection, points):  # not refused: a change-data topic is keyed by row, and is fine
            log.warning(
                "the input is compacted: of the points that share a key, all but the last can vanish unread",
                topic=points,
                remedy="set cleanup.policy=delete on it, unless each point has a key of its own",
            )
        if timed and (warning := timestamp_warning(connection)):
            log.warning("the input may take timestamps far ahead", cause=warning)
        return deployment

    @property
    def input(self) -> Topic:
        return self.topics[self.connection.topics.points]

    @property
    def written(self) -> list[str]:
        return [name for name in self.topics if name != self.connection.topics.points]

    def placement(self, partition: int) -> Routing:
        return Routing(partition, self.input.partitions, murmur2)


class TopicWatch:
    """Asks after the topics in the background, so that a broker that is down hardly holds up the loop."""

    def __init__(self, deployment: Deployment) -> None:
        self.reachable = True
        self._deployment = deployment
        self._thread = ThreadPoolExecutor(1, "topics")
        self._answer: Future[dict[str, Topic]] | None = None
        self._asked = -math.inf
        self._known = dict(deployment.topics)
        self._lines = Throttle(30)

    def check(self, max_age: float) -> None:
        """Raise `TopicsChanged` if they have.

        Asks again if the last answer is older than `max_age` seconds.
        """
        deployment = self._deployment
        self._take_answer()  # it may be from before a long freeze
        if self._answer is None and time.monotonic() - self._asked > max_age:
            self._answer = self._thread.submit(describe, deployment.connection, deployment.topics)
            self._asked = time.monotonic()
            wait([self._answer], timeout=_ANSWER_SECONDS)
            self._take_answer()

    def _take_answer(self) -> None:
        if self._answer is not None and self._answer.done():
            answer, self._answer = self._answer, None
            try:
                found = answer.result()
            except KafkaUnavailable as failure:
                if self._lines.due():
                    log.warning("waiting for Kafka", cause=str(failure))
                self.reachable = False
                return
            self.reachable = True
            for name, known in self._known.items():
                now = found.get(name)
                if now is None or now.partitions != known.partitions or not same_id(now.id, known.id):
                    raise TopicsChanged
            self._known |= {name: topic for name, topic in found.items() if topic.id != UNKNOWN_ID}

    def close(self) -> None:
        self._thread.shutdown(wait=False)
