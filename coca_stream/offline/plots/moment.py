"""Finds the moment at which a stream whose points leave holds the most."""

from typing import NamedTuple

import numpy as np

from coca_stream.clustering.state import Floats, Ints
from coca_stream.offline.occupancy import held_at_once
from coca_stream.partition.outcomes import Outcomes
from coca_stream.wire.events import ChangeKind


class Moment(NamedTuple):
    """Coordinates, each with a center's id. Among the points are those just rejected, with -1."""

    time: int
    points: tuple[Floats, Ints]
    centers: tuple[Floats, Ints]


class BusiestMoment:
    """It keeps only the points that are held and the centers that are open."""

    def __init__(self, hold: int, preset_coordinates: Floats, preset_ids: Ints) -> None:
        self._hold, self._most = hold, -1.0
        self._sites, self._ids = preset_coordinates, preset_ids
        self._places: Floats = preset_coordinates[:0]
        self._held: Ints = np.zeros((0, 3), np.int64)  # time, weight, center

    def add(
        self, rows: Ints, places: Floats, weights: Ints, clock: Ints, outcomes: Outcomes
    ) -> Moment | None:
        """The stream's `rows` of a batch, which lie at `places`. Gives the busiest moment, if it is new."""
        centers, opened, before = outcomes.center[rows], outcomes.opened[rows] > 0, len(self._held)
        new = np.column_stack((clock[rows], weights[rows] * (centers >= 0), centers))
        held, everywhere = np.concatenate((self._held, new)), np.concatenate((self._places, places))
        loads, firsts = held_at_once(held[:, 0], held[:, 1], self._hold)
        open_before = len(self._ids)
        self._sites = np.concatenate((self._sites, places[opened]))
        self._ids = np.concatenate((self._ids, centers[opened]))
        self._held, self._places = held[firsts[-1] :], everywhere[firsts[-1] :]

        top = int(loads[before:].argmax())
        if loads[before + top] <= self._most:
            return None
        self._most, then = loads[before + top], slice(firsts[before + top], before + top + 1)
        ids = self._ids[: open_before + np.count_nonzero(opened[: top + 1])]
        live = np.flatnonzero(~np.isin(ids, _closed(outcomes, rows[top])))
        return Moment(int(new[top, 0]), (everywhere[then], held[then, 2]), (self._sites[live], ids[live]))

    def drop_closed(self, outcomes: Outcomes) -> None:
        """After every batch, as another stream's row may close a center of this one."""
        live = ~np.isin(self._ids, _closed(outcomes, len(outcomes.center)))
        self._sites, self._ids = self._sites[live], self._ids[live]


def _closed(outcomes: Outcomes, last_row: int) -> Ints:
    if outcomes.changes is None:
        return np.zeros(0, np.int64)
    changes = outcomes.changes.rows
    closed: Ints = changes["center"][(changes["kind"] == ChangeKind.CLOSED) & (changes["row"] <= last_row)]
    return closed
