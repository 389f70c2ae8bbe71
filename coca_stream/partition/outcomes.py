"""What a batch of records came to."""

from dataclasses import dataclass, field

import numpy as np

from coca_stream.clustering.layout import Structs
from coca_stream.clustering.state import NO_CENTER, Bytes, Floats, Ints
from coca_stream.partition.id_index import Flags
from coca_stream.wire.batch import PointBatch, Rejection, Texts

CHANGE = np.dtype(
    [
        ("row", np.int64),  # of the record that caused it
        ("center", np.int64),
        ("weight", np.int64),
        ("capacity", np.int64),
        ("remaining", np.int64),
        ("stream", np.int32),
        ("place", np.int32),  # among the held points, of the one that left; else 0
        ("kind", np.uint8),  # a ChangeKind
        ("relation", np.uint8),  # a Relation
    ],
    align=True,
)


@dataclass(frozen=True)
class ChangeRows:
    """A batch's changes, in their order."""

    rows: Structs  # of CHANGE
    streams: Texts
    ids: Texts  # empty where no point left


@dataclass(frozen=True)
class Outcomes:
    """One row for each record. A decided row has a center, a rejection, or a change as its outcome."""

    center: Ints
    opened: Bytes  # 0, or an Opening
    distance: Floats
    remaining: Ints
    capacity: Ints  # of the center that the point opened
    repeat: Flags
    moved: Flags  # a repeat with other coordinates than at first
    rejections: dict[int, Rejection] = field(default_factory=dict)
    changes: ChangeRows | None = None  # None where the settings allow none
    stopped_at: int | None = None  # the first row that is left undecided, as too many points were due

    @property
    def placed(self) -> Flags:
        """Which rows took room in a center, as a repeat does not."""
        return (self.center >= 0) & ~self.repeat

    @classmethod
    def undecided(cls, batch: PointBatch) -> "Outcomes":
        rows = len(batch.weights)
        return cls(
            np.full(rows, NO_CENTER, np.int64),
            np.zeros(rows, np.uint8),
            np.full(rows, np.nan),
            np.zeros(rows, np.int64),
            np.zeros(rows, np.int64),
            np.zeros(rows, np.bool_),
            np.zeros(rows, np.bool_),
            dict(batch.rejections),
        )
