"""Array types, and the decorator of the compiled inner loops.

Throughout the library a *batch* is a 2-D array with a row per person (or set) and a column per
weighting. The point estimate is a batch of one column; perturbations are batches of many.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk. The result releases the interpreter lock."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
    return cast(_Function, compiler(function))


def sum_by(groups: Ints, values: Floats, size: int) -> Floats:
    """Sum the rows of a batch within groups numbered from 0 to ``size - 1``."""
    totals = np.zeros((size, values.shape[1]))
    _add_rows(totals, groups.astype(np.intp, copy=False), np.ascontiguousarray(values, float))
    return totals


def running_sums(values: Floats) -> Floats:
    """Cumulate the rows of a batch: row ``k`` of the result is the sum of the first ``k`` rows."""
    totals = np.zeros((len(values) + 1, values.shape[1]))
    _cumulate(totals, np.ascontiguousarray(values, float))
    return totals


@compiled
def _add_rows(totals: Floats, groups: Ints, values: Floats) -> None:
    for i in range(len(groups)):
        total, value = totals[groups[i]], values[i]
        for b in range(len(value)):
            total[b] += value[b]


@compiled
def _cumulate(totals: Floats, values: Floats) -> None:
    for i in range(len(values)):
        before, after, value = totals[i], totals[i + 1], values[i]
        for b in range(len(value)):
            after[b] = before[b] + value[b]
