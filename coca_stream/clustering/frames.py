"""Frames and series of pandas and Polars, as arrays. Neither library is ever imported here."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from coca_stream.clustering.state import Floats
from coca_stream.errors import InputError

Convert = Callable[[Any, str], Floats]
"""Takes an array, and what to call it in an error."""


def is_a(value: object, kind: str) -> bool:
    """`kind` is the name of a class, such as "DataFrame"."""
    return any(isinstance(value, getattr(sys.modules.get(name), kind, ())) for name in ("pandas", "polars"))


def frame_floats(frame: Any, what: str, convert: Convert) -> Floats:
    """A column of lists gives several coordinates."""
    columns = frame.get_columns() if hasattr(frame, "get_columns") else [it for _, it in frame.items()]
    named = (series_floats(it, f"{what} in the column {it.name!r:.80}", convert) for it in columns)
    return np.column_stack([np.zeros((len(frame), 0)), *named])


def series_floats(series: Any, what: str, convert: Convert) -> Floats:
    """A column, or in pandas also a row."""
    values = np.asarray(series)
    if values.dtype.kind == "f" and not np.isnan(values).any():
        return convert(values, what)
    missing = np.asarray(series.isna() if hasattr(series, "isna") else series.is_null())
    if missing.any():
        raise InputError(
            f"{what} must have no missing value, but one is at {_place(series, missing.argmax())}"
        )
    if values.dtype.kind in "OU":
        for row, value in enumerate(values):
            if isinstance(value, str | bytes):
                raise InputError(
                    f"{what} must be numbers, but {_place(series, row)} is the text {value!r:.80}"
                )
        if len(values) and isinstance(values[0], list | tuple | np.ndarray):
            return convert(values.tolist(), what)
    return convert(values, what)


def _place(series: Any, row: Any) -> str:
    """In a row of a frame, the label is the column's name."""
    label = series.index[row] if hasattr(series, "index") else None
    return repr(label)[:80] if isinstance(label, str) else f"row {row}"
