"""Checks that a document's columns fit each other. A checksum shows only that it is as it was written."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import KEPT, CenterRows, Ints
from coca_stream.wire.checkpoint import Head, HeldPage, IdPage, Segment


def check_segment(segment: Segment, streams: int) -> None:
    """Raises `ValueError`."""
    rows, centers, loads = segment.changes.streams, segment.changes.centers, segment.changes.loads
    words, coordinates = np.diff(rows.starts), np.diff(centers.starts)
    _same_length(rows.stream, segment.dimensions, segment.name_lengths, words)
    _same_length(centers.center, centers.stream, centers.remaining, centers.tally, coordinates)
    _same_length(loads.center, loads.remaining, loads.tally)
    _adding_up(segment.name_lengths, segment.names)
    _adding_up(words, rows.words)
    _adding_up(coordinates, centers.coordinates)
    _known(rows.stream, streams)
    _known(centers.stream, streams)
    for column, life in (
        (rows.stream, rows.life),
        (centers.center, centers.life),
        (loads.center, loads.life),
    ):
        _same_length(column, column if life is None else life)


def check_page(page: IdPage, streams: int) -> None:
    """Raises `ValueError`."""
    _same_length(page.stream, page.center, page.distance, page.fingerprint, page.lengths)
    _adding_up(page.lengths, page.ids)
    _known(page.stream, streams)


def check_held_page(page: HeldPage, head: Head) -> None:
    """Raises `ValueError`."""
    answers = page.center, page.weight, page.distance, page.fingerprint
    _same_length(page.number, page.stream, *answers, page.due, page.lengths)
    _adding_up(page.lengths, page.ids)
    _known(page.stream, head.streams)
    if np.any(np.diff(page.number, prepend=-1, append=head.next_held) <= 0) or np.any(page.number < 0):
        raise ValueError("the held points' numbers do not rise up to the next one")
    if np.any((page.weight < 1) | (page.due < 0) | (page.lengths == 0)):
        raise ValueError("a held point has impossible values")


def check_loads(pages: list[HeldPage], centers: CenterRows) -> None:
    """Raises `ValueError` unless these points are just what the centers can give back."""
    held: Ints = np.zeros(len(centers.center), np.int64)
    lives = centers.life
    for page in pages:
        if lives is None or not len(held):
            raise ValueError("points are held, but no center is kept")
        at = np.minimum(np.searchsorted(centers.center, page.center), len(held) - 1)
        found = (centers.center[at] == page.center) & (centers.stream[at] == page.stream)
        if not np.all(found & (lives["flags"][at] & KEPT != 0)):
            raise ValueError("a held point has no center")
        np.add.at(held, at, page.weight)
    if lives is not None and not np.array_equal(held, lives["load"] - lives["staying"]):
        raise ValueError("the held points do not add up to the centers' loads")


def _same_length(*columns: NDArray[Any]) -> None:
    if len({len(column) for column in columns}) > 1:
        raise ValueError("columns differ in length")


def _adding_up(lengths: NDArray[Any], flat: NDArray[Any]) -> None:
    if np.any(lengths < 0) or lengths.sum() != len(flat):
        raise ValueError("the lengths of rows do not add up")


def _known(slots: NDArray[Any], streams: int) -> None:
    if np.any((slots < 0) | (slots >= streams)):
        raise ValueError("a row belongs to no stream")
