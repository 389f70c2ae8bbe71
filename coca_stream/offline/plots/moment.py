"""Finds the moment at which a stream whose points leave holds the most."""

from typing import NamedTuple

import numpy as np

from coca_stream.clustering.state import Floats, Ints


class Moment(NamedTuple):
    """The points that were held, each with its center's id. Among them are those just rejected, with -1."""

    time: int
    newest: int  # the last of them, among the points that were just added
    places: Floats
    centers: Ints


class BusiestMoment:
    """It keeps only the points that are held."""

    def __init__(self, hold: int, dimensions: int) -> None:
        self._hold, self._most = hold, -1.0
        self._places: Floats = np.zeros((0, dimensions))
        self._centers: Ints = np.zeros(0, np.int64)
        self._times: Ints = np.zeros(0, np.int64)

    def add(self, places: Floats, centers: Ints, times: Ints, held: Floats) -> Moment | None:
        """More points, with the weight that was `held` after each. Gives the busiest moment, if it is new."""
        top = int(held.argmax())
        last = len(self._times) + top
        places, centers = np.concatenate((self._places, places)), np.concatenate((self._centers, centers))
        times = np.concatenate((self._times, times))
        first, kept = np.searchsorted(times, times[[last, -1]] - self._hold, "right")
        self._places, self._centers, self._times = places[kept:], centers[kept:], times[kept:]
        if held[top] <= self._most:
            return None
        self._most = held[top]
        return Moment(int(times[last]), top, places[first : last + 1], centers[first : last + 1])
