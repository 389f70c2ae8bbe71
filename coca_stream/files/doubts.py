"""What is odd in a file and does not stop it. It is counted on the way, and told at the end."""

import unicodedata

import numpy as np

from coca_stream.files.points import Points, Skipped
from coca_stream.files.table import quote

_SHOWN = 3
_MOST_STREAMS = 100_000  # that are compared


class Doubts:
    def __init__(self, unit: str, *, on_earth: bool, has_streams: bool) -> None:
        self.skipped = 0
        self.first_skipped: list[Skipped] = []
        self._unit, self._on_earth, self._has_streams = unit, on_earth, has_streams
        self._zeros = self._first_zero = 0
        self._streams: dict[str, None] = {}

    def add(self, points: Points) -> None:
        self.skipped += len(points.skipped)
        self.first_skipped += points.skipped[: _SHOWN - len(self.first_skipped)]
        if self._on_earth and not points.coordinates.all():
            zeros = np.flatnonzero(~np.logical_or.reduceat(points.coordinates != 0, points.starts[:-1]))
            if len(zeros) and not self._zeros:
                self._first_zero = points.lines[zeros[0]]
            self._zeros += len(zeros)
        if self._has_streams and len(self._streams) < _MOST_STREAMS:
            self._streams |= dict.fromkeys(points.streams)

    def notes(self) -> list[str]:
        """Each of one line."""
        warnings = []
        if self._zeros:
            warnings.append(
                f"{self._zeros:,} {'points are' if self._zeros > 1 else 'point is'} at 0, 0, first in "
                f"{self._unit} {self._first_zero}. That is in the Atlantic, and often stands for an unknown "
                "place. Such points take capacity, and may open centers."
            )
        alike: dict[str, list[str]] = {}
        for name in self._streams:
            alike.setdefault("".join(unicodedata.normalize("NFKC", name).casefold().split()), []).append(name)
        if groups := [" and ".join(map(quote, names[:_SHOWN])) for names in alike.values() if len(names) > 1]:
            more = f"; and {len(groups) - _SHOWN:,} more" if len(groups) > _SHOWN else ""
            warnings.append(
                "these streams differ only in case or spaces, yet each has centers of its own: "
                f"{'; '.join(groups[:_SHOWN])}{more}."
            )
        rows = [f"  {self._unit} {it.line}: {it.cause}" for it in self.first_skipped]
        if self.skipped:
            first = f". The first {_SHOWN}" if self.skipped > _SHOWN else ""
            warnings.append(f"skipped {self.skipped:,} bad row{'s' * (self.skipped > 1)}{first}:")
        return [f"warning: {warning}" for warning in warnings] + rows
