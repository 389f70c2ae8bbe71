"""Finds the partitions in which an open transaction hides the service's output from its readers."""

import time
from collections import deque
from collections.abc import Callable, Collection

from coca_stream.kafka.connection import KafkaUnavailable
from coca_stream.kafka.topics import Place, ends
from coca_stream.service.deployment import Deployment

SETTLE_SECONDS = 3.0  # for the markers of a transaction that has just ended
_LOOK_SECONDS = 5.0


def held_back(
    deployment: Deployment,
    partitions: Collection[int],
    seconds: float,
    waiting: Callable[[], bool] = lambda: True,
) -> dict[Place, int]:
    """The first hidden offset, wherever a transaction that is open now has not ended after `seconds`."""
    connection = deployment.connection
    hidden = written = ends(connection, _places(deployment, partitions), waiting=waiting)
    deadline, pause = time.monotonic() + seconds, 0.002
    while True:
        stable = ends(connection, list(hidden), stable=True, waiting=waiting)
        hidden = {place: offset for place, offset in stable.items() if offset < written[place]}
        if not hidden or time.monotonic() >= deadline:
            return hidden
        time.sleep(pause := min(2 * pause, 0.1))


def _places(deployment: Deployment, partitions: Collection[int]) -> list[Place]:
    return [(topic, partition) for topic in deployment.written for partition in partitions]


class OutputWatch:
    """For the loop, between its transactions.

    A writer's next marker would end a hanging transaction too, whichever way that should have gone, and
    another writer would bury it. So after anything that may have lost a marker, a partition is checked before
    it is written to again.
    """

    def __init__(
        self, deployment: Deployment, offsets_settled: Callable[[Collection[int], float], bool]
    ) -> None:
        self._deployment, self._offsets_settled = deployment, offsets_settled
        self._checked: set[int] = set()
        self._earlier: deque[dict[Place, int]] = deque([{}, {}], maxlen=2)  # the ends at the last two looks
        self._looked = time.monotonic()

    def doubt(self) -> None:
        self._checked.clear()

    def unsafe(self, partitions: Collection[int], waiting: Callable[[], bool]) -> set[int]:
        """Those of the partitions in which something is open. Raises `KafkaUnavailable`."""
        if not (doubted := set(partitions) - self._checked):
            return set()
        found = {number for _, number in held_back(self._deployment, doubted, SETTLE_SECONDS, waiting)}
        if not found and not self._offsets_settled(doubted, SETTLE_SECONDS):
            found = doubted
        self._checked |= doubted - found
        return found

    @property
    def due(self) -> bool:
        return time.monotonic() - self._looked > _LOOK_SECONDS

    def stalled(self, partitions: Collection[int]) -> set[int]:
        """Those in which something has been open since the look before last, or is open and was in doubt."""
        connection, places = self._deployment.connection, _places(self._deployment, partitions)
        try:
            found = self.unsafe(partitions, lambda: False)
            stable = ends(connection, places, stable=True, waiting=lambda: False)
            found |= {place[1] for place in places if stable[place] < self._earlier[0].get(place, 0)}
            self._earlier.append(ends(connection, places, waiting=lambda: False))
        except KafkaUnavailable:  # the loop's own calls will say so
            found = set()
        self._looked = time.monotonic()
        return found
