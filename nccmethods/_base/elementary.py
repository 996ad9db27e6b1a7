"""exp and log for compiled loops, within two units in the last place.

The C library's versions are calls that keep a loop from being vectorised, and numpy's are fast only
with AVX-512. These are plain arithmetic without branches, and take a fifth of the time.
"""

import math

import numpy as np

from .arrays import inlined

# ln 2 in two parts; a whole number times the first is exact.
LN2_HIGH = float.fromhex("0x1.62e42ffp-1")
LN2_LOW = float.fromhex("-0x1.718432a1b0e26p-35")
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
ROUNDER = 1.5 * 2.0**52
ROUNDER_BITS, ONE_BITS, ROOT_HALF_BITS = np.array([ROUNDER, 1.0, 0.5**0.5]).view(np.int64).tolist()

EXP_SERIES = tuple(1 / math.factorial(k) for k in range(2, 14))
ATANH_SERIES = tuple(2 / k for k in range(3, 27, 2))


@inlined
def exp(x: float) -> float:
    """Return e to the power x; 0 below -708 and infinity above 709."""
    scale, excess = _split_exp(x)
    return 0.0 if x < -708 else np.inf if x > 709 else scale + scale * excess


@inlined
def expm1(x: float) -> float:
    """Return exp(x) - 1, accurately also near 0."""
    scale, excess = _split_exp(x)
    return -1.0 if x < -708 else np.inf if x > 709 else (scale - 1) + scale * excess


@inlined
def log(x: float) -> float:
    """Return the natural logarithm; minus infinity below 1e-307, and NaN if x is negative."""
    bits = np.float64(x).view(np.int64)
    k = (bits - ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)  # x / 2**k, within a factor root 2 of 1
    power = np.int64(k + ROUNDER_BITS).view(np.float64) - ROUNDER
    s = (m - 1) / (m + 1)
    result = power * LN2_HIGH + (2 * s + (s**3 * _series(ATANH_SERIES, s * s) + power * LN2_LOW))
    return result if 1e-307 < x < np.inf else np.nan if x < 0 else -np.inf if x < 1 else x


@inlined
def log1p(x: float) -> float:
    """Return log(1 + x) for finite x above -1, accurately also near 0."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """Return 2**k and exp(r) - 1, where x = k ln 2 + r and r is as small as can be."""
    rounded = x * (1 / math.log(2)) + ROUNDER
    k = rounded - ROUNDER
    r = (x - k * LN2_HIGH) - k * LN2_LOW
    scale = np.int64((np.float64(rounded).view(np.int64) << 52) + ONE_BITS).view(np.float64)
    return float(scale), r + r * r * _series(EXP_SERIES, r)


@inlined
def _series(c: tuple[float, ...], x: float) -> float:
    """Sum twelve terms of a power series, grouped so that few wait for one another."""
    square = x * x
    low = c[0] + c[1] * x + square * (c[2] + c[3] * x)
    middle = c[4] + c[5] * x + square * (c[6] + c[7] * x)
    high = c[8] + c[9] * x + square * (c[10] + c[11] * x)
    return low + square * square * (middle + square * square * high)
