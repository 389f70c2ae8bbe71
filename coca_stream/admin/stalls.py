"""Finds a deployment's stalls from outside, by watching whatever waits until it moves."""

import contextlib
import time
from collections.abc import Callable, Collection, Hashable, Iterator
from typing import NamedTuple

from coca_stream.kafka.connection import Connection
from coca_stream.service.monitoring.lookout import Lookout, Sight
from coca_stream.service.monitoring.stalls import Cause, Stall, Waits, held_back, open_input

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0


class Workers(NamedTuple):
    total: int
    owners: dict[int, str]  # the address of each partition's


def find_workers(connection: Connection) -> Workers:
    group = connection.settings.name
    answer = connection.admin.describe_consumer_groups([group], request_timeout=connection.timeout)
    members = connection.result(answer[group], f"describe the group {group}").members
    owners = {
        owned.partition: member.host.lstrip("/")
        for member in members
        for owned in member.assignment.topic_partitions
        if owned.topic == connection.topics.points
    }
    return Workers(len(members), owners)


def find_stalls(
    connection: Connection, partitions: Collection[int], seconds: float, watching: Callable[[float], None]
) -> tuple[Workers, list[Stall]]:
    """The waits that last for `seconds` from now. It returns as soon as each has ended, or has moved on.

    `watching` is told the share of that time that has passed.
    """
    with contextlib.closing(Lookout(connection)) as lookout:

        def look(numbers: Collection[int]) -> tuple[Workers, Waits]:
            workers, sights = find_workers(connection), lookout.look(numbers, changes=True).items()
            return workers, dict(wait for each in sights for wait in _waits(connection, workers, *each))

        workers, waits = look(partitions)
        began, pause = time.monotonic(), _FIRST_PAUSE
        while waits:
            time.sleep(pause)
            pause, share = min(2 * pause, _LONGEST_PAUSE), (time.monotonic() - began) / seconds
            workers, now = look({stall.partition for stall in waits.values() if stall.partition is not None})
            waits = {key: now[key] for key in waits if key in now}
            if share >= 1:
                break
            watching(share)
    return workers, list(waits.values())


def _waits(
    connection: Connection, workers: Workers, partition: int, sight: Sight
) -> Iterator[tuple[Hashable, Stall]]:
    yield from held_back(connection.settings, partition, sight)
    topic, decided = connection.topics.points, sight.group_offset
    # Input that waits for a service that is stopped is no stall.
    if not workers.total or decided is None or sight.end.get(topic, 0) <= decided:
        return
    if worker := workers.owners.get(partition):
        what = (
            f"its worker at {worker}, which decides nothing from offset {decided} of {topic} on. "
            "That worker's log has the cause, under `stalled`"
        )
        stall = Stall(partition, Cause.WORKER, what)
    else:
        what = f"a worker: the group {connection.settings.name} has members, but gives it to none of them"
        stall = Stall(partition, Cause.GROUP, what)
    yield ("progress", partition, decided), open_input(topic, partition, sight, decided) or stall
