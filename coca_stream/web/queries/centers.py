"""Centers: one, a page of them, and the map."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from coca_stream.web import answers, asks
from coca_stream.web.index.centers import BLOCK, BLOCK_BITS, CENTER, CLOSED, FULL, STATES, unpacked
from coca_stream.web.index.columns import Rows
from coca_stream.web.queries.view import Absent, StreamRow, View, text
from coca_stream.wire.batch import Doubles, Flags

_SHOWN = np.dtype(
    [
        (name, CENTER[name])
        for name in ("id", "capacity", "load", "room", "place", "state", "announced", "exact")
    ]
)
_LISTED_COORDINATES, _DOT_NAME = 16, 80
_WHOLE = 10**9  # a fill of 100%, in a page's `next`


def center(view: View, ask: asks.OfCenter) -> answers.OneCenter:
    if (found := find_center(view, ask.center_id)) is None:
        raise Absent("unknown_center", f"the center {ask.center_id}")
    return answers.OneCenter(found, index=view.index)


def find_center(view: View, center_id: int) -> answers.Center | None:
    for (stored,) in view.select(
        "SELECT centers FROM blocks WHERE block = :block", block=center_id >> BLOCK_BITS
    ):
        rows = unpacked(stored)[center_id % BLOCK :][:1]
        for (name,) in view.select(
            "SELECT name FROM streams WHERE stream = :stream", stream=int(rows["stream"][0])
        ):
            return _described(view, text(name), rows, most_coordinates=2**20)[0]
    return None


def centers(view: View, ask: asks.OfCenters) -> answers.Centers:
    box, by_fill = asks.corners(ask.box), ask.order == "fill"
    after = None if ask.after is None else asks.cursor(ask.after, 1 + by_fill)
    rows = _of_stream(view, stream := view.stream(ask.stream), closed=ask.state == "closed")
    wanted = rows["state"] == STATES.index(ask.state) if ask.state else np.ones(len(rows), np.bool_)
    if box:
        wanted &= rows["announced"] & _within(
            *_places(view, stream.text, rows), box, view.is_geographic(stream.text)
        )
    ids = rows["id"]
    fills = (np.minimum(rows["load"] / np.maximum(rows["capacity"], 1), 1e6) * _WHOLE).astype(np.int64)
    fills = np.where(rows["state"] == FULL, np.maximum(fills, _WHOLE), fills) * by_fill
    total = int(wanted.sum())
    if after:
        fill = after[0] if by_fill else 0
        wanted &= (fills < fill) | ((fills == fill) & (ids > after[-1]))
    chosen = np.flatnonzero(wanted)
    page = chosen[np.argsort(-fills[chosen], kind="stable")[: ask.limit]]
    following = None
    if len(chosen) > ask.limit:
        following = f"{fills[page[-1]]}-{ids[page[-1]]}" if by_fill else str(ids[page[-1]])
    listed = _described(view, stream.text, rows[page], _LISTED_COORDINATES)
    return answers.Centers(listed, total, following, index=view.index)


def chart(view: View, ask: asks.OfMap) -> answers.Map:
    box = asks.corners(ask.box)
    rows = _of_stream(view, stream := view.stream(ask.stream))
    geographic, exact = view.is_geographic(stream.text), view.is_current and bool(rows["exact"].all())
    rows = rows if rows["announced"].all() else rows[rows["announced"]]
    x, y = _places(view, stream.text, rows)
    extent = _extent(x, y, geographic) if len(rows) else None
    inside = np.flatnonzero(_within(x, y, box, geographic)) if box else np.arange(len(rows))
    kinds: dict[int, Any] = {0: "plane", 1: "line", 2: "geographic" if geographic else "plane"}
    projection = kinds.get(stream.dimensions, "projected")
    answer = answers.Map(projection, extent, None, len(inside), [], [], exact, index=view.index)
    if len(inside) > ask.limit:
        answer.step, answer.cells = _cells(rows, x, y, inside, ask.cells, geographic)
        return answer
    rows = rows[inside]
    sql = (
        "SELECT center, name FROM places WHERE center IN (SELECT value FROM json_each(:ids)) AND name NOTNULL"
    )
    names = {id: name[:_DOT_NAME] for id, name in view.select(sql, ids=json.dumps(rows["id"].tolist()))}
    columns = rows["id"], x[inside], y[inside], rows["capacity"], rows["load"], rows["state"]
    for id, east, north, capacity, load, state in zip(*(each.tolist() for each in columns), strict=True):
        answer.centers.append(answers.Dot(id, names.get(id), east, north, capacity, load, STATES[state]))
    return answer


def _of_stream(view: View, stream: StreamRow, *, closed: bool = False) -> Rows:
    """By id: those that are closed, or the others."""

    def pieces() -> Iterator[Rows]:
        yield np.zeros(0, _SHOWN)
        sql = "SELECT centers FROM stream_blocks JOIN blocks USING (block) WHERE stream = ?"
        blocks = view.db.execute(
            f"{sql} {'' if closed else 'AND closed_in_era ISNULL'} ORDER BY block", [stream.stream]
        )
        while some := blocks.fetchmany(128):
            rows = np.frombuffer(b"".join(unpacked(stored).data.cast("B") for (stored,) in some), CENTER)
            own = np.flatnonzero((rows["stream"] == stream.stream) & ((rows["state"] == CLOSED) == closed))
            piece = np.empty(len(own), _SHOWN)
            for name in _SHOWN.names or ():
                piece[name] = rows[name] if len(own) == len(rows) else rows[name][own]
            yield piece

    return np.frombuffer(b"".join(piece.tobytes() for piece in pieces()), _SHOWN)


def _places(view: View, stream: str, rows: Rows) -> tuple[Doubles, Doubles]:
    first, second = rows["place"].T
    return (_longitudes(second), first) if view.is_geographic(stream) else (first, second)


def _longitudes(x: Doubles) -> Doubles:
    outside = np.abs(x) > 180
    return np.where(outside, (x + 180) % 360 - 180, x) if outside.any() else x


def _within(x: Doubles, y: Doubles, box: list[float], geographic: bool) -> Flags:
    x0, y0, x1, y1 = box
    across = (x0 <= x) & (x <= x1)
    if geographic and (x0 < -180 or x1 > 180):
        across = (x - x0) % 360 <= x1 - x0
    return across & (y0 <= y) & (y <= y1)


def _extent(x: Doubles, y: Doubles, geographic: bool) -> list[float]:
    if geographic and np.ptp(x) > 180 and np.ptp(x % 360) < np.ptp(x):
        x = x % 360
    return [float(each) for each in (x.min(), y.min(), x.max(), y.max())]


def _cells(
    rows: Rows, x: Doubles, y: Doubles, inside: Rows, across: int, geographic: bool
) -> tuple[list[float], list[answers.Cell]]:
    """The steps are powers of two, so that the cells stay where they are while the area moves."""
    x, y = x[inside], y[inside]
    x0, y0, x1, y1 = _extent(x, y, geographic)
    x = x % 360 if x1 > x.max() else x
    sides = max(x1 - x0, y1 - y0), max(abs(x0), abs(x1), abs(y0), abs(y1)) * 2**-40, 2**-900
    step = 2.0 ** math.ceil(math.log2(max(sides) / across))
    column, row = ((np.floor(each / step) - low // step).astype(np.int64) for each, low in ((x, x0), (y, y0)))
    cell = column * (across + 2) + row
    used = np.flatnonzero(counts := np.bincount(cell))
    amounts = x, y, rows["state"][inside] == FULL, rows["capacity"][inside], rows["load"][inside]
    sums = [np.bincount(cell, each)[used] for each in amounts]
    east, north = sums[0] / counts[used], sums[1] / counts[used]
    columns = _longitudes(east) if geographic else east, north, counts[used], *sums[2:]
    cells = zip(*(each.tolist() for each in columns), strict=True)
    return [step, step], [answers.Cell(x, y, *map(int, rest)) for x, y, *rest in cells]


def _described(view: View, stream: str, rows: Rows, most_coordinates: int) -> list[answers.Center]:
    sql = f"SELECT center, name, substr(coordinates, 1, {8 * most_coordinates}) FROM places"
    found = view.select(
        f"{sql} WHERE center IN (SELECT value FROM json_each(:ids))", ids=json.dumps(rows["id"].tolist())
    )
    places = {id: (name, np.frombuffer(stored or b"", "<f8").tolist()) for id, name, stored in found}
    x, y = (each.tolist() for each in _places(view, stream, rows))
    described = []
    for row, (id, state, exact) in enumerate(rows[["id", "state", "exact"]].tolist()):
        name, coordinates = places.get(id, (None, None))
        east, north = (x[row], y[row]) if id in places else (None, None)
        capacity, load, room = rows[["capacity", "load", "room"]][row].tolist()
        fill = capacity or None, load, room, STATES[state], exact and view.is_current
        described.append(answers.Center(id, stream, name, coordinates, east, north, *fill))
    return described
