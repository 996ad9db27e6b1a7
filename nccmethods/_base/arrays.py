"""Array types, and the decorator of the compiled inner loops.

Throughout the library a *batch* is a 2-D array with a row per person (or set) and a column per
weighting. The point estimate is a batch of one column; perturbations are batches of many.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk. The result releases the interpreter lock.

    Where no cache can be written, each process compiles afresh.
    """
    dispatcher = numba.njit(nogil=True, **_ARITHMETIC)(function)
    # numba watches only the function's own file. It names the cache after the function, so a
    # digest in that name makes it notice a change to a helper too.
    name = function.__qualname__
    function.__qualname__ = f"{name}-{_digest_of_helpers(function.__module__)}"
    if is_jitted(dispatcher):  # It is not under NUMBA_DISABLE_JIT.
        with suppress(RuntimeError):
            dispatcher.enable_caching()
    function.__qualname__ = name
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """Compile a helper into each of its callers, so that their loops can be vectorised."""
    return cast(_Function, numba.njit(forceinline=True, **_ARITHMETIC)(function))


def _digest_of_helpers(module: str) -> str:
    """Digest the compiled functions and the numbers that a module imports by name, at any depth."""
    digest = hashlib.sha256()
    modules = list(dict.fromkeys([__name__, module]))
    for name in modules:  # The list grows as helpers are found.
        digest.update(_source(name))
        for value in vars(sys.modules[name]).values():
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
            elif is_jitted(value) and value.__module__ not in modules:
                modules.append(value.__module__)
    return digest.hexdigest()[:12]


@functools.cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()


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


def weighted_quantiles(values: ArrayLike, weights: Floats, shares: ArrayLike) -> NDArray[Any]:
    """Return the lowest values at or below which these shares of the total weight lie."""
    values = np.asarray(values)
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    # Rounding must not pass over a value at which a share is reached exactly.
    return values[order[np.searchsorted(reached, np.asarray(shares) - 1e-12)]]


def with_ones(values: Floats) -> Floats:
    """Put a column of ones before the others, so that one sum gives a total weight too."""
    return np.concatenate([np.ones((len(values), 1)), values], axis=1)


def row_products(first: Floats, second: Floats, rows: Ints) -> Floats:
    """Return some rows of the product of two batches."""
    products = np.empty((len(rows), first.shape[1]))
    _multiply_rows(products, first, second, rows)
    return products


@compiled
def _multiply_rows(products: Floats, first: Floats, second: Floats, rows: Ints) -> None:
    """Fill row k of ``products`` with row ``rows[k]`` of ``first * second``."""
    for k in range(len(rows)):
        i = rows[k]
        for b in range(products.shape[1]):
            products[k, b] = first[i, b] * second[i, b]


@compiled
def _add_rows(totals: Floats, groups: Ints, values: Floats) -> None:
    """Add each row of ``values``, (rows, batch), to its group's in ``totals``, (groups, batch)."""
    for i in range(len(groups)):
        group = groups[i]
        for b in range(values.shape[1]):
            totals[group, b] += values[i, b]


@compiled
def _cumulate(totals: Floats, values: Floats) -> None:
    """Fill ``totals``, (rows + 1, batch) and starting at 0, with running sums of ``values``."""
    for i in range(len(values)):
        for b in range(values.shape[1]):
            totals[i + 1, b] = totals[i, b] + values[i, b]


def centre_within(groups: Ints, values: Floats, weights: Floats) -> Floats:
    """Subtract each group's weighted mean."""
    totals = sum_by(groups, weights[:, None] * with_ones(values), groups.max() + 1)
    return values - totals[groups, 1:] / totals[groups, :1]
