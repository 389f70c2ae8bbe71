"""The map: the centers in an area or, where they are too many, their sums on a grid."""

import json
import math
from typing import Any

import numpy as np

from coca_stream.web import answers, asks
from coca_stream.web.index.centers import FULL, STATES
from coca_stream.web.queries.centers import pieces
from coca_stream.web.queries.places import Extent, places_of, within
from coca_stream.web.queries.view import View
from coca_stream.wire.batch import Doubles

_LONGEST_NAME = 80


def chart(view: View, ask: asks.OfMap) -> answers.Map:
    box, stream = asks.corners(ask.box), view.stream(ask.stream)
    geographic, exact, total = view.is_geographic(stream.text), view.is_current, 0
    extent, grid, dots = Extent(geographic), _Grid(ask.cells, geographic), list[Any]()
    for rows, own in pieces(view, stream):
        exact = exact and bool(rows["exact"][own].all())
        (x, y), shown = places_of(rows, geographic), own & rows["announced"]
        extent.add(x[shown], y[shown])
        inside = np.flatnonzero(shown & within(x, y, box, geographic) if box else shown)
        x, y, total = x[inside], y[inside], total + len(inside)
        ids, capacity, load, state = (rows[name][inside] for name in ("id", "capacity", "load", "state"))
        grid.add(np.array([x, y, np.ones(len(x)), state == FULL, capacity, load], np.float64))
        if total <= ask.limit:
            dots += zip(*(each.tolist() for each in (ids, x, y, capacity, load, state)), strict=True)

    kinds: dict[int, Any] = {0: "plane", 1: "line", 2: "geographic" if geographic else "plane"}
    projection = kinds.get(stream.dimensions, "projected")
    answer = answers.Map(projection, extent.box, None, total, [], [], exact, index=view.index)
    if total > ask.limit:
        answer.step = [grid.step] * 2
        answer.cells = [answers.Cell(x, y, *map(int, sums)) for x, y, *sums in grid.cells.T.tolist()]
        return answer
    named = "name NOTNULL AND center IN (SELECT value FROM json_each(:ids))"
    found = view.select(
        f"SELECT center, name FROM places WHERE {named}", ids=json.dumps([d[0] for d in dots])
    )
    names = {id: name[:_LONGEST_NAME] for id, name in found}
    for id, east, north, capacity, load, state in dots:
        answer.centers.append(answers.Dot(id, names.get(id), east, north, capacity, load, STATES[state]))
    return answer


class _Grid:
    """Its step is a power of two. So the cells stay where they are while the area moves, and merge whole."""

    def __init__(self, across: int, geographic: bool) -> None:
        self._across, self._extent = across, Extent(geographic)
        self.step = 0.0
        self.cells = np.zeros((6, 0))  # a row for each field of `Cell`

    def add(self, cells: Doubles) -> None:
        self._extent.add(cells[0], cells[1])
        if not cells.size or (box := self._extent.box) is None:
            return
        side = max(box[2] - box[0], box[3] - box[1], max(map(abs, box)) * 2**-40, 2**-900)
        self.step = max(self.step, 2.0 ** math.ceil(math.log2(side / self._across)))
        x, y, *amounts = np.concatenate([self.cells, cells], axis=1)
        column, row = np.floor(x / self.step), np.floor(y / self.step)
        _, cell = np.unique(
            (column - column.min()) * (np.ptp(row) + 1) + row - row.min(), return_inverse=True
        )
        self.cells = np.array(
            [np.bincount(cell, each) for each in (x * amounts[0], y * amounts[0], *amounts)]
        )
        self.cells[:2] /= self.cells[2]
