"""Checks that a document's columns fit each other. A checksum shows only that it is as it was written."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.wire.checkpoint import IdPage, Segment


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


def check_page(page: IdPage, streams: int) -> None:
    """Raises `ValueError`."""
    _same_length(page.stream, page.center, page.distance, page.fingerprint, page.lengths)
    _adding_up(page.lengths, page.ids)
    _known(page.stream, streams)


def _same_length(*columns: NDArray[Any]) -> None:
    if len({len(column) for column in columns}) > 1:
        raise ValueError("columns differ in length")


def _adding_up(lengths: NDArray[Any], flat: NDArray[Any]) -> None:
    if np.any(lengths < 0) or lengths.sum() != len(flat):
        raise ValueError("the lengths of rows do not add up")


def _known(slots: NDArray[Any], streams: int) -> None:
    if np.any((slots < 0) | (slots >= streams)):
        raise ValueError("a row belongs to no stream")
