"""What a stall is, for the service and for `status`: the same wait, seen for `stall_after` seconds."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from coca_stream.service.monitoring.lookout import Sight
from coca_stream.settings import ConnectionSettings

STALLED_EXIT_STATUS = 4

_TRANSACTIONS_PAGE = "If it does not end, see docs/transactions.md"


class Cause(StrEnum):
    """The values are stable codes."""

    HIDDEN_OUTPUT = "hidden_output"
    PENDING_OFFSETS = "pending_offsets"
    OPEN_INPUT = "open_input"
    NO_LEADER = "no_leader"
    FETCH = "fetch"
    REGISTRY = "registry"
    RESTORE = "restore"
    COMMIT = "commit"
    GROUP = "group"
    KAFKA = "kafka"
    LOOP = "loop"
    WORKER = "worker"


@dataclass(frozen=True)
class Stall:
    """`partition` is None for a whole worker. `waits_for` follows the words "it waits for"."""

    partition: int | None
    cause: Cause
    waits_for: str


Waits = dict[Hashable, Stall]
"""A key holds the offset at which things stand. A busy service always waits, but never for long under one."""


def held_back(settings: ConnectionSettings, partition: int, sight: Sight) -> Iterator[tuple[Hashable, Stall]]:
    """The waits that the brokers show by themselves, whether or not there is input."""
    for topic in sight.leaderless:
        what = f"a leader of partition {partition} of {topic}: it has none, or none that answers"
        yield (Cause.NO_LEADER, partition, topic), Stall(partition, Cause.NO_LEADER, what)
    for topic in (*settings.topics[1:], settings.changes):
        if (stable := sight.stable.get(topic, 0)) < sight.end.get(topic, 0):
            what = (
                f"a transaction that is open at offset {stable} of partition {partition} of {topic}, and "
                f"hides all up to offset {sight.end[topic]} from readers. {_TRANSACTIONS_PAGE}"
            )
            yield (Cause.HIDDEN_OUTPUT, partition, topic, stable), Stall(partition, Cause.HIDDEN_OUTPUT, what)
    if sight.pending:
        what = (
            f"a transaction that holds a pending offset of the group {settings.name} for partition "
            f"{partition} of {settings.topics.points}. {_TRANSACTIONS_PAGE}"
        )
        yield (Cause.PENDING_OFFSETS, partition), Stall(partition, Cause.PENDING_OFFSETS, what)


def open_input(topic: str, partition: int, sight: Sight, decided: int) -> Stall | None:
    """For a partition with input past the offset `decided`: the wait, if none of it can be read yet."""
    if (stable := sight.stable[topic]) > decided:
        return None
    what = (
        f"a producer's transaction that is open at offset {stable} of partition {partition} of {topic}. "
        f"The producer must commit or abort it. {_TRANSACTIONS_PAGE}"
    )
    return Stall(partition, Cause.OPEN_INPUT, what)
