"""A logarithm and its inverse, the same on every processor. The system's may differ in their last bit."""

import math

from coca_stream.clustering.layout import INLINE
from coca_stream.compiled import kernel

_MIDDLE, _LOG_2 = math.sqrt(0.5), 0.6931471805599453


@kernel(**INLINE)
def log(x: float) -> float:
    """The natural logarithm of a positive number, to within 2e-6."""
    fraction, exponent = math.frexp(x)
    z = (fraction - _MIDDLE) / (fraction + _MIDDLE)
    return (exponent - 0.5) * _LOG_2 + z * (2 + z * z * (2 / 3 + z * z * 0.4))


@kernel(**INLINE)
def exp(x: float) -> float:
    """Its inverse, to within 2% from -6 to 6. It never falls as x rises, and stays finite."""
    power = 1 + min(max(x, -50.0), 50.0) / 1024
    for _ in range(10):
        power *= power
    return power
