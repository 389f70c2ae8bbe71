"""Checks the points that a caller wants to send, as far as that needs no clustering settings."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coca_stream.clustering.inputs import as_floats, as_points, as_weights
from coca_stream.clustering.settings import MAX_CAPACITY, MAX_DIMENSIONS, MAX_MAGNITUDE, MAX_NAME_BYTES
from coca_stream.errors import InputError


class CheckedPoints(NamedTuple):
    ids: list[str]
    streams: list[str]
    starts: NDArray[np.int64]
    coordinates: NDArray[np.float64]
    weights: NDArray[np.int64]


def check_points(
    ids: Iterable[str | int], points: Any, streams: str | Iterable[str], weights: ArrayLike | None
) -> CheckedPoints:
    """Raises `InputError` for the first point that the service would reject whatever its settings."""
    names = _texts(ids, "id")
    if not all(names):
        raise InputError(f"the id in row {names.index('')} is empty")
    owners = (
        _texts([streams], "stream") * len(names) if isinstance(streams, str) else _texts(streams, "stream")
    )
    lengths, coordinates = _coordinates(points)
    for what, count in (("streams", len(owners)), ("points", len(lengths))):
        if count != len(names):
            raise InputError(f"there are {len(names):,} ids, but {count:,} {what}")
    starts = np.concatenate(([0], np.cumsum(lengths))).astype(np.int64)
    loads = as_weights(weights, len(names))

    for row in np.flatnonzero((lengths < 1) | (lengths > MAX_DIMENSIONS))[:1]:
        raise _refusal(names[row], f"has {lengths[row]:,} coordinates, not 1 to {MAX_DIMENSIONS:,}")
    for index in np.flatnonzero(~(np.abs(coordinates) <= MAX_MAGNITUDE))[:1]:
        name = names[np.searchsorted(starts, index, side="right") - 1]
        raise _refusal(
            name, f"has the coordinate {coordinates[index]}; it must lie within ±{MAX_MAGNITUDE:g}"
        )
    for row in np.flatnonzero((loads < 1) | (loads > MAX_CAPACITY))[:1]:
        raise _refusal(names[row], f"has the weight {loads[row]}, not one from 1 to {MAX_CAPACITY:,}")
    return CheckedPoints(names, owners, starts, coordinates, loads)


def _refusal(point_id: str, fault: str) -> InputError:
    return InputError(f"the point {point_id[:80]!r} {fault}")


def _texts(values: Iterable[Any], what: str) -> list[str]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"give one {what} for each point, as a list of strings")
    texts = list(values)
    if set(map(type, texts)) != {str}:
        for text in texts:
            if isinstance(text, bool) or not isinstance(text, str | Integral):
                raise InputError(f"the {what} {text!r:.80} is neither a string nor an integer")
        texts = list(map(str, texts))
    try:
        longest = max(map(str.encode, texts), key=len, default=b"")
    except UnicodeEncodeError as error:
        raise InputError(f"the {what} {error.object[:80]!r} is not valid Unicode") from None
    if len(longest) > MAX_NAME_BYTES:
        start = longest.decode()[:40]
        raise InputError(
            f"the {what} {start!r}... has {len(longest):,} bytes; the most is {MAX_NAME_BYTES:,}"
        )
    return texts


def _coordinates(points: Any) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each point's length, and all coordinates. Points of different streams may differ in length."""
    if not isinstance(points, Sequence) or not points:
        matrix = as_points(points)
        return np.full(len(matrix), matrix.shape[1]), matrix.flatten()
    rows = [as_floats(point, "coordinates") for point in points]
    for row in rows:
        if row.ndim != 1:
            raise InputError(f"a point is a flat list of coordinates, not of shape {row.shape}")
    return np.array(list(map(len, rows))), np.concatenate(rows)
