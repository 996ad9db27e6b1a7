"""Ordering each column of a batch, in less than half the time of numpy's argsort."""

import numpy as np

from .arrays import Floats, Ints, compiled


def argsort(values: Floats) -> Ints:
    """Return the order of each column, as a row of the result.

    Each position rides in the lowest bits of its value through a plain sort, which is vectorised.
    The few values that differ only in those bits are then put right.
    """
    mask = (1 << len(values).bit_length()) - 1
    keys = np.empty(values.shape[::-1], np.int64)
    _pack(keys, values, mask)
    keys.sort()
    _unpack(keys, values, mask)
    return keys


@compiled
def _pack(keys: Ints, values: Floats, mask: int) -> None:
    """Fill ``keys``, (batch, rows), with each value's high bits, and its row under ``mask``."""
    for i in range(len(values)):
        for b in range(len(keys)):
            bits = np.float64(values[i, b] - values[0, b]).view(np.int64)
            # Flipping a negative number's lower bits makes the integers rank as the floats do.
            keys[b, i] = (bits ^ (bits >> 63 & 0x7FFF_FFFF_FFFF_FFFF)) & ~mask | i


@compiled
def _unpack(keys: Ints, values: Floats, mask: int) -> None:
    """Order the sorted ``keys`` whose high bits tie, by insertion, and keep only their rows."""
    for b in range(len(keys)):
        for k in range(1, len(values)):
            while (
                k > 0
                and keys[b, k] | mask == keys[b, k - 1] | mask
                and values[keys[b, k] & mask, b] < values[keys[b, k - 1] & mask, b]
            ):
                keys[b, k], keys[b, k - 1] = keys[b, k - 1], keys[b, k]
                k -= 1
        for k in range(len(values)):
            keys[b, k] &= mask
