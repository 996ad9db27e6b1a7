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
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk. The result releases the interpreter lock."""
    return cast(_Function, numba.njit(cache=True, nogil=True, **_ARITHMETIC)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper into each of its callers, so that their loops can be vectorised."""
    return cast(_Function, numba.njit(forceinline=True, **_ARITHMETIC)(function))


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


def row_products(first: Floats, second: Floats, rows: Ints) -> Floats:
    """Return some rows of the product of two batches."""
    products = np.empty((len(rows), first.shape[1]))
    _multiply_rows(products, first, second, rows)
    return products


@compiled
def _multiply_rows(products: Floats, first: Floats, second: Floats, rows: Ints) -> None:
    for k in range(len(rows)):
        i = rows[k]
        for b in range(products.shape[1]):
            products[k, b] = first[i, b] * second[i, b]


@compiled
def _add_rows(totals: Floats, groups: Ints, values: Floats) -> None:
    for i in range(len(groups)):
        group = groups[i]
        for b in range(values.shape[1]):
            totals[group, b] += values[i, b]


@compiled
def _cumulate(totals: Floats, values: Floats) -> None:
    for i in range(len(values)):
        for b in range(values.shape[1]):
            totals[i + 1, b] = totals[i, b] + values[i, b]
