"""Folds a log of segments into the state that it stands for."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import (
    LIFE,
    STREAM_LIFE,
    CenterRows,
    Changes,
    Ints,
    LifeRows,
    LoadRows,
    StreamRows,
    starts_of,
)
from coca_stream.wire.checkpoint import Segment, UnreadableState


def merge(segments: Sequence[Segment]) -> Segment:
    """One segment with the newest row of every stream and of every open center, both in order."""
    changes = [segment.changes for segment in segments]
    streams = _joined(change.streams.stream for change in changes)
    newest = _last_of_each(streams)
    name_lengths, names = _rows(
        _joined(each.name_lengths for each in segments), _joined(each.names for each in segments), newest
    )
    counts, words = _rows(
        _joined(np.diff(change.streams.starts) for change in changes),
        _joined(change.streams.words for change in changes),
        newest,
    )
    nothing, has_lives = np.zeros(0, np.int64), any(change.streams.life is not None for change in changes)
    lives = _lives([change.streams for change in changes], STREAM_LIFE)[newest] if has_lives else None
    centers = _centers(changes, has_lives)
    center_names = {center: name for each in segments for center, name in each.center_names.items()}
    named = np.intersect1d(np.array(list(center_names), np.int64), centers.center, assume_unique=True)
    return Segment(
        next((each.settings for each in reversed(segments) if each.settings is not None), None),
        _joined(each.dimensions for each in segments)[newest],
        name_lengths,
        names,
        Changes(
            StreamRows(streams[newest], starts_of(counts), words, lives),
            centers,
            LoadRows(nothing, nothing, np.zeros(0)),
            nothing,
        ),
        {center: center_names[center] for center in named.tolist()},
    )


def _centers(changes: Sequence[Changes], has_lives: bool) -> CenterRows:
    closed = _joined(change.closed for change in changes)
    full = [change.centers for change in changes]
    ids = _joined(rows.center for rows in full)
    newest = _last_of_each(ids, without=closed)
    loads = [rows for change in changes for rows in (change.loads, change.centers)]
    load_ids = _joined(rows.center for rows in loads)
    newest_load = _last_of_each(load_ids, without=closed)
    if len(newest_load) != len(newest):
        raise UnreadableState("a center has a load, but no coordinates")
    lengths, coordinates = _rows(
        _joined(np.diff(rows.starts) for rows in full), _joined(rows.coordinates for rows in full), newest
    )
    return CenterRows(
        ids[newest],
        _joined(rows.stream for rows in full)[newest],
        _joined(rows.remaining for rows in loads)[newest_load],
        _joined(rows.tally for rows in loads)[newest_load],
        starts_of(lengths),
        coordinates,
        _lives(loads, LIFE)[newest_load] if has_lives else None,
    )


def _lives(parts: Sequence[StreamRows | CenterRows | LoadRows], kind: np.dtype[np.void]) -> LifeRows:
    """Zeros stand for the rows that were written without."""
    counts = [len(rows.stream if isinstance(rows, StreamRows) else rows.center) for rows in parts]
    return _joined(
        np.zeros(count, kind) if rows.life is None else rows.life
        for rows, count in zip(parts, counts, strict=True)
    )


def _joined(columns: Iterable[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(list(columns))


def _last_of_each(keys: NDArray[Any], without: Ints | None = None) -> Ints:
    """The index of each key's last occurrence, in the keys' order."""
    unique, from_the_end = np.unique(keys[::-1], return_index=True)
    last = len(keys) - 1 - from_the_end
    return last if without is None else last[~np.isin(unique, without)]


def _rows(lengths: NDArray[Any], flat: NDArray[Any], chosen: Ints) -> tuple[Ints, NDArray[Any]]:
    """The lengths of the chosen rows, and those rows end to end."""
    kept = lengths[chosen].astype(np.int64)
    shifts = starts_of(lengths)[chosen] - starts_of(kept)[:-1]
    places = np.repeat(shifts, kept)
    places += np.arange(len(places))
    return kept, flat[places]
