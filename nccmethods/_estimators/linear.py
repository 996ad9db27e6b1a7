"""Products of a design matrix with a batch.

They avoid BLAS, whose rounding depends on the number of threads and on a row's position: seeds must
fix every result, and equal rows must get exactly equal scores.
"""

import numpy as np

from .._arrays import Floats, compiled


def predictor(x: Floats, beta: Floats) -> Floats:
    """Return ``x @ beta``, of shape (rows, batch)."""
    eta = np.zeros((len(x), beta.shape[1]))
    _add_product(eta, x, np.ascontiguousarray(beta))
    return eta


def weighted_sums(x: Floats, weights: Floats) -> Floats:
    """Return ``x.T @ weights``, of shape (terms, batch)."""
    sums = np.zeros((x.shape[1], weights.shape[1]))
    _add_sums(sums, x, np.ascontiguousarray(weights))
    return sums


def weighted_squares(x: Floats, weights: Floats) -> Floats:
    """Return the lower triangle of ``x.T @ diag(w) @ x``, of shape (terms, terms, batch)."""
    squares = np.zeros((x.shape[1], x.shape[1], weights.shape[1]))
    _add_squares(squares, x, np.ascontiguousarray(weights))
    return squares


def solve_rows(rows: Floats, lower: Floats) -> Floats:
    """Multiply each row by the inverse of the symmetric matrix with this lower triangle."""
    return predictor(np.ascontiguousarray(rows), np.linalg.inv(lower + np.tril(lower, -1).T))


def independent_columns(x: Floats) -> list[int]:
    """Return the columns that are not, to working precision, combinations of earlier ones."""
    left = weighted_squares(x, np.ones((len(x), 1)))[:, :, 0]
    left = left + np.tril(left, -1).T
    sizes, kept = left.diagonal().copy(), []
    for k in range(x.shape[1]):
        if left[k, k] > 1e-10 * sizes[k]:
            kept.append(k)
            left = left - np.outer(left[k], left[k]) / left[k, k]
    return kept


def regress(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the weighted least-squares coefficients, of shape (columns of x, columns of y)."""
    squares = weighted_squares(x, weights[:, None])[:, :, 0]
    return solve_rows(weighted_sums(x, weights[:, None] * y).T, squares).T


@compiled
def _add_product(eta: Floats, x: Floats, beta: Floats) -> None:
    for i in range(x.shape[0]):
        for k in range(x.shape[1]):
            value = x[i, k]
            for b in range(eta.shape[1]):
                eta[i, b] += value * beta[k, b]


@compiled
def _add_sums(sums: Floats, x: Floats, weights: Floats) -> None:
    for i in range(x.shape[0]):
        for k in range(x.shape[1]):
            value = x[i, k]
            for b in range(sums.shape[1]):
                sums[k, b] += value * weights[i, b]


@compiled
def _add_squares(squares: Floats, x: Floats, weights: Floats) -> None:
    for i in range(x.shape[0]):
        for k in range(x.shape[1]):
            for c in range(k + 1):
                value = x[i, k] * x[i, c]
                for b in range(squares.shape[2]):
                    squares[k, c, b] += value * weights[i, b]
