"""What is known of a partition before its topics are read."""

from dataclasses import dataclass

from coca_stream.partition.checkpoint.saved import Models
from coca_stream.settings import ModelSettings
from coca_stream.wire.checkpoint import Head

NO_LIMIT = 2**63 - 1


@dataclass(frozen=True)
class Scope:
    """The audit covers all that `head` has decided. A running service has since got as far as `latest`.

    `points`, `assignments`, `centers` and `rejected` are the offsets that the topics hold. `points` is None
    if the input is not the topic that the checkpoint was made from.
    """

    head: Head
    latest: Head
    models: Models | None
    points: range | None
    assignments: range
    centers: range
    rejected: range
    input_compacted: bool = False

    @property
    def settings(self) -> ModelSettings | None:
        return self.models.settings if self.models else None

    @property
    def decided(self) -> range:
        """The input offsets that are there to be matched with their outcomes."""
        if self.points is None:
            return range(0)
        start = max(self.points.start, self.head.input_origin)
        return range(start, max(start, min(self.points.stop, self.head.next_offset)))
