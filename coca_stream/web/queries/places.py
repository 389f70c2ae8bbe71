"""Places and areas on the map. On the globe, x is the longitude, and goes round."""

import numpy as np

from coca_stream.web.index.columns import Rows
from coca_stream.wire.batch import Doubles, Flags


def places_of(centers: Rows, geographic: bool) -> tuple[Doubles, Doubles]:
    first, second = centers["place"].T
    if not geographic:
        return first, second
    outside = np.abs(second) > 180
    return np.where(outside, (second + 180) % 360 - 180, second) if outside.any() else second, first


def within(x: Doubles, y: Doubles, box: list[float], geographic: bool) -> Flags:
    x0, y0, x1, y1 = box
    across = (x0 <= x) & (x <= x1)
    if geographic and (x0 < -180 or x1 > 180):
        across = (x - x0) % 360 <= x1 - x0
    return across & (y0 <= y) & (y <= y1)


class Extent:
    """The box around all the places that it was given."""

    def __init__(self, geographic: bool) -> None:
        self._geographic = geographic
        self._lows, self._highs = np.full(3, np.inf), np.full(3, -np.inf)

    def add(self, x: Doubles, y: Doubles) -> None:
        if len(x):
            axes = x, y, x + 360 * (x < 0) if self._geographic else x
            self._lows = np.minimum(self._lows, [each.min() for each in axes])
            self._highs = np.maximum(self._highs, [each.max() for each in axes])

    @property
    def box(self) -> list[float] | None:
        """The shorter way round."""
        (x0, y0, east0), (x1, y1, east1) = self._lows.tolist(), self._highs.tolist()
        if x0 > x1:
            return None
        return [east0, y0, east1, y1] if x1 - x0 > max(180, east1 - east0) else [x0, y0, x1, y1]
