"""exp and log without branches or library calls, so that loops over rows vectorise."""

import math

import numpy as np

from glcascade.runtime.compiling import inlined

_LN2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def decay(z: float) -> tuple[float, float]:
    """exp(-z) and 1 - exp(-z) for z >= 0, each accurate to about 1e-14 of its own size."""
    z = np.float64(min(z, 300.0))  # keeps squares clear of subnormal numbers, which are slow
    halvings = np.int32(z * (1 / _LN2) + 0.5)
    rest = halvings * _LN2 - z
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = (series + coefficient) * rest
    scale = np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)
    value = scale * series + scale
    return value, (-series if halvings == 0 else 1 - value)


@inlined
def log(x: float) -> float:
    """The natural logarithm, and -inf for x <= 0."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    return np.int32(exponent) * _LN2 + ratio * series if x > 0 else -np.inf


@inlined
def squared_error(f: float, df: float, ddf: float, hits: float, misses: float) -> tuple[float, float, float]:
    """A row's squared error and its two derivatives, from those of the link."""
    excess = misses * f - hits * (1 - f)
    value = hits * (1 - f) * (1 - f) + misses * f * f
    return value, 2 * df * excess, 2 * ((hits + misses) * df * df + ddf * excess)
