"""Hands out a topic's events as the audit comes to their input offsets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coca_stream.admin.audit.records import Rows


class RowQueue:
    """`batches` have the fields `source` and `offset`, and are read only as far as is needed."""

    def __init__(self, batches: Iterator[Rows], dtype: np.dtype[Any]) -> None:
        self._batches = batches
        self._waiting: Rows = np.zeros(0, dtype)

    def through(self, source: int, origin: int) -> Iterator[Rows]:
        """The next rows, up to and with those of this input offset. Those before `origin` are always due."""
        while True:
            rows = self._waiting
            due = (rows["source"] <= source) | (rows["offset"] < origin)
            if count := int(np.count_nonzero(due)):
                self._waiting = rows[count:]
                yield rows[:count]
            if len(self._waiting) or (batch := next(self._batches, None)) is None:
                return
            self._waiting = batch
