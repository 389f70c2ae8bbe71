"""Checks what a caller wants to send, as far as that needs no clustering settings."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import repeat
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coca_stream.clustering.inputs import as_floats, as_points, as_weights
from coca_stream.clustering.settings import MAX_CAPACITY, MAX_DIMENSIONS, MAX_MAGNITUDE, MAX_NAME_BYTES
from coca_stream.errors import InputError
from coca_stream.wire.commands import CenterCommand

Timestamp = int | datetime | np.datetime64
_YEAR_10000_MS = 253_402_300_800_000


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
    names, owners = check_names(ids, streams)
    lengths, coordinates = _coordinates(points)
    _require_one_each(len(names), len(lengths), "points")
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


def check_names(ids: Iterable[str | int], streams: str | Iterable[str]) -> tuple[list[str], list[str]]:
    """The ids as text, and a stream for each."""
    names = _texts(ids, "id")
    if not all(names):
        raise InputError(f"the id in row {names.index('')} is empty")
    owners = (
        _texts([streams], "stream") * len(names) if isinstance(streams, str) else _texts(streams, "stream")
    )
    _require_one_each(len(names), len(owners), "streams")
    return names, owners


def check_timestamps(timestamps: Timestamp | Iterable[Timestamp] | None, count: int) -> Iterable[int]:
    """Milliseconds since 1970 for each of `count` records. To the client, 0 means now."""
    if timestamps is None:
        return repeat(0, count)
    if isinstance(timestamps, str) or not isinstance(timestamps, Iterable):
        return repeat(_milliseconds(timestamps), count)
    whole = isinstance(timestamps, np.ndarray) and timestamps.dtype.kind == "i"
    times = list(map(_milliseconds, np.asarray(timestamps).tolist() if whole else timestamps))
    _require_one_each(count, len(times), "timestamps")
    return times


def _milliseconds(timestamp: object) -> int:
    time = timestamp
    if isinstance(time, datetime):
        if time.tzinfo is None:
            raise InputError(f"the timestamp {time} has no time zone; give it one, such as datetime.UTC")
        time = (time - datetime.fromtimestamp(0, UTC)) // timedelta(milliseconds=1)
    elif isinstance(time, np.datetime64):
        time = time.astype("datetime64[ms]").astype(np.int64)
    if isinstance(time, bool) or not isinstance(time, int | np.integer):
        raise InputError(
            f"the timestamp {time!r:.80} is neither a datetime nor whole milliseconds since 1970"
        )
    if not 0 < time < _YEAR_10000_MS:
        raise InputError(
            f"the timestamp {timestamp} is not, in milliseconds, after 1970 began and before 10000"
        )
    return int(time)


def check_command(
    action: str, center: int | str, stream: str, coordinates: Any = None, capacity: int | None = None
) -> CenterCommand:
    """`center` is an id if it is a number, and else a name."""
    (stream,) = _texts([stream], "stream")
    if capacity is not None and not (_is_whole(capacity) and 0 <= capacity <= MAX_CAPACITY):
        raise InputError(f"the capacity {capacity!r:.80} is no whole number up to {MAX_CAPACITY:,}")
    center_id = name = place = None
    if action != "add" and not isinstance(center, str):
        if not (_is_whole(center) and 0 <= center < 2**53):
            raise InputError(f"the center {center!r:.80} is neither a center's id nor a name")
        center_id = int(center)
    elif not (name := _texts([center], "name")[0]):
        raise InputError("the center's name is empty")
    if coordinates is not None:
        place = tuple(check_points([center], [coordinates], stream, None).coordinates.tolist())
    command = CenterCommand(
        action, stream, center_id, name, place, None if capacity is None else int(capacity)
    )
    if fault := command.fault():
        raise InputError(fault)
    return command


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _require_one_each(ids: int, count: int, what: str) -> None:
    if count != ids:
        raise InputError(f"there are {ids:,} ids, but {count:,} {what}")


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
