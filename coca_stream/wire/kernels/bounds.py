"""Checks the arrays that go to a compiled encoder, which tests no bounds of its own."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coca_stream.clustering.state import Ints, Scalar, plain
from coca_stream.wire.batch import Texts
from coca_stream.wire.kernels.encode import Strings, span_total


def column(array: ArrayLike, dtype: type[Scalar], count: int) -> NDArray[Scalar]:
    result = plain(array, dtype)
    if result.shape != (count,):
        raise ValueError(f"a column has the shape {result.shape}, and there are {count} rows")
    return result


def spanned(starts: Ints, ends: Ints, limit: int) -> int:
    """The summed length of spans in an array of `limit` items."""
    total = span_total(starts, ends, limit)
    if total < 0:
        raise ValueError("a span reaches outside its array")
    return total


def strings(texts: Texts, count: int) -> tuple[Strings, int]:
    """The arrays of `texts`, and the summed length of its strings."""
    data = plain(texts.data, np.uint8)
    starts, ends = column(texts.starts, np.int64, count), column(texts.ends, np.int64, count)
    return (data, starts, ends), spanned(starts, ends, len(data))
