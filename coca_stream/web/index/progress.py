"""How far the index has read, and what it knows of each partition's past. It is stored with each batch."""

from sqlite3 import Connection
from typing import Any, Self

import msgspec
import numpy as np
from msgspec import Struct

from coca_stream.web.index.file import Outdated

ASSIGNMENTS, CENTERS, REJECTED, CHANGES, STATE = "assignments", "centers", "rejected", "changes", "state"
ORDERED = ASSIGNMENTS, REJECTED, CHANGES  # not compacted, and in the order of the input


class Trail(Struct):
    """One partition of one topic."""

    next: int = 0
    last: int = -1  # the offset of the last record, which must still be there when reading goes on
    checksum: int = 0  # of that record
    source: int = -1  # of the last event
    source_at: int = -1  # that event's offset
    lost_until: int = 0  # a time. Kafka had deleted records from before it, when we came to them
    in_gap: bool = False  # no record has come since, so that time is only when we noticed


class Partition(Struct):
    trails: dict[str, Trail] = {}  # by role
    first_center: int = 0  # `reset models` has forgotten those below it
    origins: list[tuple[int, ...]] = []  # for each `reset input`, where the ORDERED topics then ended
    jumps: list[tuple[str, int, int]] = []  # a role, and two offsets between which source_offset fell
    dropped_until: int = 0  # the time of the last event that the index has dropped
    has_changes: bool = False  # by its checkpoint

    def lost_until(self, *roles: str) -> int:
        return max((trail.lost_until for role, trail in self.trails.items() if role in roles), default=0)

    @property
    def has_departures(self) -> bool:
        """Whether points may have left."""
        return self.has_changes or self.has_read(CHANGES) or self.lost_until(CHANGES) > 0

    def has_read(self, role: str) -> bool:
        return role in self.trails and self.trails[role].source_at >= 0

    @property
    def tangled(self) -> bool:
        """Whether the input began again at a place that no checkpoint has told."""
        return any(self._input(role, one) == self._input(role, other) for role, one, other in self.jumps)

    def facts(self) -> object:
        """All that its centers are settled by."""
        losses = self.lost_until(ASSIGNMENTS), self.lost_until(CHANGES)
        return self.first_center, len(self.origins), self.tangled, losses

    def order(self, role: str, offset: Any, source: Any, relation: Any, time: Any) -> tuple[Any, Any, Any]:
        """What orders events across the topics. It takes numbers, or arrays of them."""
        return (time // 1000 if self.tangled else self._input(role, offset)), source, relation

    def _input(self, role: str, offset: Any) -> Any:
        starts = (origin[ORDERED.index(role)] for origin in self.origins)
        return sum((np.int64(start) <= offset for start in starts), 0 * offset)


class Progress(Struct):
    cluster: str = ""
    names: dict[str, str] = {}  # of the topics, by role
    ids: dict[str, str] = {}
    partitions: dict[int, Partition] = {}
    metric: str | None = None
    metrics: dict[str, str] = {}  # of the streams that have their own
    rejected: dict[str, int] = {}  # by reason
    unreadable: int = 0
    first_unreadable: str = ""
    dropped: int = 0  # events that were past the index's bound
    unexplained: int = 0  # centers with a load that the assignments do not account for

    @classmethod
    def load(cls, db: Connection) -> Self:
        row = db.execute("SELECT document FROM progress").fetchone()
        try:
            return msgspec.msgpack.decode(row[0], type=cls) if row else cls()
        except (msgspec.DecodeError, TypeError) as error:
            raise Outdated(f"it was damaged ({error})") from None

    def store(self, db: Connection) -> Self:
        """Returns a copy, for other threads."""
        document = msgspec.msgpack.encode(self)
        db.execute("REPLACE INTO progress (rowid, document) VALUES (1, ?)", [document])
        return msgspec.msgpack.decode(document, type=type(self))

    def of(self, partition: int) -> Partition:
        return self.partitions.get(partition) or Partition()

    def trail(self, role: str, partition: int) -> Trail:
        """It is added if it is new."""
        return self.partitions.setdefault(partition, Partition()).trails.setdefault(role, Trail())

    def position(self, role: str, partition: int) -> int:
        trail = self.of(partition).trails.get(role)
        return trail.next if trail else 0

    def lost(self) -> list[str]:
        """The roles of the topics of which records were deleted before the index came to them."""
        roles = (*ORDERED, CENTERS)
        return [role for role in roles if any(each.lost_until(role) for each in self.partitions.values())]

    def metric_of(self, stream: str) -> str | None:
        return self.metrics.get(stream, self.metric)
