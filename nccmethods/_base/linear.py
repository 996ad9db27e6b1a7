"""Products of a design matrix with a batch.

They avoid BLAS, whose rounding depends on the number of threads and on a row's position: seeds must
fix every result, and equal rows must get exactly equal scores.
"""

import numpy as np

from .arrays import Floats, compiled, inlined


def predictor(x: Floats, beta: Floats) -> Floats:
    """Return ``x @ beta``, of shape (rows, batch)."""
    eta = np.empty((len(x), beta.shape[1]))
    _product(eta, np.ascontiguousarray(x), np.ascontiguousarray(beta))
    return eta


def weighted_sums(x: Floats, weights: Floats) -> Floats:
    """Return ``x.T @ weights``, of shape (terms, batch)."""
    sums = np.zeros((x.shape[1], weights.shape[1]))
    _add_sums(sums, np.ascontiguousarray(x), np.ascontiguousarray(weights))
    return sums


def weighted_squares(x: Floats, weights: Floats) -> Floats:
    """Return the lower triangle of ``x.T @ diag(w) @ x``, of shape (terms, terms, batch)."""
    squares = np.zeros((x.shape[1], x.shape[1], weights.shape[1]))
    _add_squares(squares, np.ascontiguousarray(x), np.ascontiguousarray(weights))
    return squares


def symmetric(lower: Floats) -> Floats:
    """Return the symmetric matrix with this lower triangle, above which it must hold zeros."""
    return lower + lower.T - np.diag(lower.diagonal())


def solve_rows(rows: Floats, lower: Floats) -> Floats:
    """Multiply each row by the inverse of the symmetric matrix with this lower triangle."""
    return predictor(rows, np.linalg.inv(symmetric(lower)))


def independent_columns(x: Floats) -> list[int]:
    """Return the columns that are not, to working precision, combinations of earlier ones."""
    left = symmetric(weighted_squares(x, np.ones((len(x), 1)))[:, :, 0])
    sizes = left.diagonal().copy()
    kept = []
    for k in range(x.shape[1]):
        if left[k, k] > 1e-10 * sizes[k]:
            kept.append(k)
            left = left - np.outer(left[k], left[k]) / left[k, k]
    return kept


def regress(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the weighted least-squares coefficients, of shape (columns of x, columns of y)."""
    squares = weighted_squares(x, weights[:, None])[:, :, 0]
    return solve_rows(weighted_sums(x, weights[:, None] * y).T, squares).T


@inlined
def predict_row(eta: Floats, x: Floats, i: int, beta: Floats) -> None:
    """Fill ``eta`` with row i of ``x @ beta``."""
    for b in range(len(eta)):
        eta[b] = 0.0
    for k in range(x.shape[1]):
        value = x[i, k]
        for b in range(len(eta)):
            eta[b] += value * beta[k, b]


@inlined
def add_row(sums: Floats, x: Floats, i: int, weight: Floats) -> None:
    """Add row i's term to `weighted_sums`."""
    for k in range(x.shape[1]):
        value = x[i, k]
        for b in range(len(weight)):
            sums[k, b] += value * weight[b]


@inlined
def add_square(squares: Floats, x: Floats, i: int, weight: Floats) -> None:
    """Add row i's term to `weighted_squares`."""
    for k in range(x.shape[1]):
        for c in range(k + 1):
            value = x[i, k] * x[i, c]
            for b in range(len(weight)):
                squares[k, c, b] += value * weight[b]


@compiled
def _product(eta: Floats, x: Floats, beta: Floats) -> None:
    """Fill ``eta``, (rows, batch), from ``x``, (rows, terms), and ``beta``, (terms, batch)."""
    for i in range(len(x)):
        predict_row(eta[i], x, i, beta)


@compiled
def _add_sums(sums: Floats, x: Floats, weights: Floats) -> None:
    """Add to ``sums``, (terms, batch), each row of ``x`` times its ``weights``, (rows, batch)."""
    for i in range(len(x)):
        add_row(sums, x, i, weights[i])


@compiled
def _add_squares(squares: Floats, x: Floats, weights: Floats) -> None:
    """Add to the lower triangle of ``squares``, (terms, terms, batch), each row's w x x'."""
    for i in range(len(x)):
        add_square(squares, x, i, weights[i])
