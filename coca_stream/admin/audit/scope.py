"""What is known of a partition before its topics are read."""

from collections.abc import Sequence
from dataclasses import dataclass

from coca_stream.partition.checkpoint.saved import Models
from coca_stream.settings import ModelSettings
from coca_stream.wire.checkpoint import Head, HeldPage

NO_LIMIT = 2**63 - 1


@dataclass(frozen=True)
class Scope:
    """The audit covers all that `head` has decided. A running service has since got as far as `latest`.

    `points`, `assignments`, `centers` and `rejected` are the offsets that the topics hold. `points` is None
    if the input is not the topic that the checkpoint was made from. `changes` is None if that topic is gone.
    """

    head: Head
    latest: Head
    models: Models | None
    points: range | None
    assignments: range
    centers: range
    rejected: range
    input_compacted: bool = False
    changes: range | None = None
    held: Sequence[HeldPage] = ()  # the checkpoint's points

    @property
    def changing(self) -> bool:
        """Whether points can leave, or centers change, or once could."""
        return self.head.format > 1

    @property
    def since(self) -> int:
        """The input offset from which the settings and the clock are known to have been the present ones."""
        return self.head.settings_since if self.changing and self.models else NO_LIMIT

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
