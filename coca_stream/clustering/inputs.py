"""Turn what a Python caller passes into settings and arrays, or say what is wrong with it."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from coca_stream.clustering.frames import frame_floats, is_a, series_floats
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats, Ints
from coca_stream.clustering.wording import describe
from coca_stream.errors import InputError, SettingsError

_MOST = np.iinfo(np.int64).max
_PLAIN = (list, tuple, np.ndarray)


def parse_settings(given: Mapping[str, Any]) -> ClusterSettings:
    try:
        return ClusterSettings.model_validate(given)
    except ValidationError as error:
        faults = (describe(ClusterSettings, each, keyword=True) for each in error.errors())
        raise SettingsError("; ".join(faults)) from None


def as_floats(values: ArrayLike, what: str) -> Floats:
    """Refuses what numpy would convert with a loss or by guessing: text, complex numbers, dates, masks."""
    if type(values) not in _PLAIN:
        if is_a(values, "DataFrame"):
            return frame_floats(values, what, as_floats)
        if is_a(values, "Series"):
            return series_floats(values, what, as_floats)
        if is_a(values, "LazyFrame"):
            raise InputError(f"{what} cannot be a lazy frame: call its collect() first")
    try:
        array = np.asarray(values)
        if array.dtype == np.float64 and type(values) in _PLAIN:
            return array
        text = array.dtype.kind == "O" and any(isinstance(value, str | bytes) for value in array.flat)
        if array.dtype.kind in "fiubO" and not text and not np.ma.is_masked(values):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be real numbers, in rows of one length: {error}") from None
    raise InputError(f"{what} must be real numbers, with none missing")


def as_points(points: ArrayLike) -> Floats:
    rows = as_floats(points, "coordinates")
    if rows.shape == (0,):
        return rows.reshape(0, 0)
    if rows.ndim != 2:
        raise InputError(f"points must be a table with a row for each point, not of shape {rows.shape}")
    return rows


def as_whole(value: object, what: str) -> int:
    """Like a weight in `as_weights`, it may be a float that is whole."""
    if type(value) is int:
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer():
        return int(value) if isinstance(value, numbers.Integral) else int(float(value))
    raise InputError(f"{what} must be a whole number, not {repr(value)[:80]}")


def as_weights(weights: ArrayLike | None, count: int) -> Ints:
    if weights is None:
        return np.ones(count, np.int64)
    values = as_floats(weights, "weights")
    if values.shape != (count,):
        raise InputError(
            f"weights must be one number for each of {count} points, not of shape {values.shape}"
        )
    whole = (values == np.floor(values)) & (np.abs(values) < _MOST)
    if not whole.all():
        raise InputError(f"a weight must be a whole number within the capacity, not {values[whole.argmin()]}")
    return np.asarray(weights).astype(np.int64)  # not from the floats, which round past 2⁵³
