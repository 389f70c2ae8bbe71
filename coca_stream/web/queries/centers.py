"""One center, and a page of a stream's centers."""

import json
from collections.abc import Iterator

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.web import answers, asks
from coca_stream.web.index.centers import BLOCK, BLOCK_BITS, CENTER, CLOSED, FULL, STATES, unpacked
from coca_stream.web.index.columns import Rows
from coca_stream.web.queries.places import places_of, within
from coca_stream.web.queries.view import Absent, StreamRow, View, text
from coca_stream.wire.batch import Flags

_LISTED_COORDINATES = 16
_WHOLE = 10**9  # a fill of 100%, in a page's `next`
_PIECE = 128  # blocks


def center(view: View, ask: asks.OfCenter) -> answers.OneCenter:
    if (found := find_center(view, ask.center_id)) is None:
        raise Absent("unknown_center", f"the center {ask.center_id}")
    return answers.OneCenter(found, index=view.index)


def find_center(view: View, center_id: int) -> answers.Center | None:
    for (stored,) in view.select("SELECT centers FROM blocks WHERE block = :n", n=center_id >> BLOCK_BITS):
        rows = unpacked(stored)[center_id % BLOCK :][:1]
        for (name,) in view.select("SELECT name FROM streams WHERE stream = :n", n=int(rows["stream"][0])):
            return _described(view, text(name), rows)[0]
    return None


def centers(view: View, ask: asks.OfCenters) -> answers.Centers:
    box, by_fill = asks.corners(ask.box), ask.order == "fill"
    after = None if ask.after is None else asks.cursor(ask.after, 1 + by_fill)
    stream = view.stream(ask.stream)
    geographic, best, total = view.is_geographic(stream.text), np.zeros(0, CENTER), 0
    for rows, own in pieces(view, stream, closed=ask.state == "closed"):
        wanted = own & (rows["state"] == STATES.index(ask.state)) if ask.state else own
        if box:
            wanted &= rows["announced"] & within(*places_of(rows, geographic), box, geographic)
        total, fills = total + int(wanted.sum()), _fills(rows) * by_fill
        if after:
            fill = after[0] * by_fill
            wanted &= (fills < fill) | ((fills == fill) & (rows["id"] > after[-1]))
        chosen = np.flatnonzero(wanted)
        best = np.concatenate([best, rows[chosen[_first(fills[chosen], ask.limit + 1)]]])
        best = best[_first(_fills(best) * by_fill, ask.limit + 1)]
    page, following = best[: ask.limit], None
    if len(best) > ask.limit:
        following = f"{_fills(page)[-1]}-{page['id'][-1]}" if by_fill else str(page["id"][-1])
    listed = _described(view, stream.text, page, _LISTED_COORDINATES)
    return answers.Centers(listed, total, following, index=view.index)


def pieces(view: View, stream: StreamRow, *, closed: bool = False) -> Iterator[tuple[Rows, Flags]]:
    """Centers by id, a bounded number at a time, and which are the stream's and `closed` or not."""
    which = "stream = ?" if closed else "stream = ? AND closed_in_era ISNULL"
    sql = f"SELECT centers FROM stream_blocks CROSS JOIN blocks USING (block) WHERE {which} ORDER BY block"
    blocks = view.db.execute(sql, [stream.stream])
    while some := blocks.fetchmany(_PIECE):
        rows = unpacked(*(stored for (stored,) in some))
        yield rows, (rows["stream"] == stream.stream) & ((rows["state"] == CLOSED) == closed)


def _fills(rows: Rows) -> Ints:
    fills = (np.minimum(rows["load"] / np.maximum(rows["capacity"], 1), 1e6) * _WHOLE).astype(np.int64)
    ranked: Ints = np.where(rows["state"] == FULL, np.maximum(fills, _WHOLE), fills)
    return ranked


def _first(fills: Ints, count: int) -> Ints:
    return np.argsort(-fills, kind="stable")[:count]


def _described(view: View, stream: str, rows: Rows, most_coordinates: int = 2**20) -> list[answers.Center]:
    columns = f"center, name, substr(coordinates, 1, {8 * most_coordinates})"
    sql = f"SELECT {columns} FROM places WHERE center IN (SELECT value FROM json_each(:ids))"
    found = view.select(sql, ids=json.dumps(rows["id"].tolist()))
    places = {id: (name, np.frombuffer(stored or b"", "<f8").tolist()) for id, name, stored in found}
    x, y = (each.tolist() for each in places_of(rows, view.is_geographic(stream)))
    numbers = [rows[name].tolist() for name in ("id", "capacity", "load", "room", "state", "exact")]
    described, current = [], view.is_current
    for row, (id, capacity, load, room, state, exact) in enumerate(zip(*numbers, strict=True)):
        name, coordinates = places.get(id, (None, None))
        east, north = (x[row], y[row]) if id in places else (None, None)
        fill = capacity or None, load, room, STATES[state], exact and current
        described.append(answers.Center(id, stream, name, coordinates, east, north, *fill))
    return described
