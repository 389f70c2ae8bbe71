"""Which partition a stream belongs to, and which center ids a partition hands out."""

from collections.abc import Callable
from dataclasses import dataclass

from coca_stream.settings import StreamSettings

CENTER_BITS = 40  # with 13 bits for the partition, every id is below 2**53

Partitioner = Callable[[bytes, int], int]


@dataclass(frozen=True)
class Routing:
    """One partition among several. `partitioner` is the producers': Java's murmur2."""

    partition: int
    partitions: int
    partitioner: Partitioner

    def home(self, name: str, settings: StreamSettings) -> int:
        """The partition to which our producer sends the stream."""
        if settings.partition is not None:
            return settings.partition
        return self.partitioner(name.encode(), self.partitions) if self.partitions > 1 else 0


def first_center(partition: int) -> int:
    return partition << CENTER_BITS
