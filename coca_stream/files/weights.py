"""Weights, which are whole numbers: as they stand, or scaled to a smaller unit."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.files.numbers import Numbers
from coca_stream.files.table import Unclear, quote

# In decimal, since 0.07 × 100 is above 7 in floats. Upwards, so that no center holds more than its capacity.
_UPWARDS = Context(prec=60, rounding=ROUND_CEILING)


class Weights:
    def __init__(self, numbers: Numbers, scale: Decimal | None) -> None:
        self.rounded = 0  # how many were not whole even when scaled
        self._numbers = numbers
        self._scale = scale

    def read_plain(self, cells: Sequence[Any]) -> NDArray[np.int64] | None:
        """All cells at once, or None where one of them needs `read`."""
        values = None if self._scale else self._numbers.read_plain(cells)
        if values is None or not ((values >= 1) & (values <= MAX_CAPACITY) & (values % 1 == 0)).all():
            return None
        return values.astype(np.int64)

    def read(self, cell: object) -> int:
        exact = self._numbers.read_exactly(cell)
        scaled = _UPWARDS.multiply(exact, self._scale or 1)
        if not 0 < scaled <= MAX_CAPACITY:
            times = f" × {self._scale:f}" if self._scale else ""
            raise ValueError(f"the weight {quote(cell)}{times} is not from 1 to {MAX_CAPACITY:,}")
        whole = int(_UPWARDS.to_integral_value(scaled))
        if whole != scaled and not self._scale and (float(exact) % 1 or exact < 1):
            scale = next((10**power for power in range(1, 6) if not exact * 10**power % 1), 10**6)
            raise Unclear(
                f"the weight {quote(cell)} is not whole. Count in a smaller unit: give --weight-scale "
                f"{scale}, say, and a capacity {scale} times as large"
            )
        if not self._scale:
            return round(exact)
        self.rounded += whole != scaled
        return whole
