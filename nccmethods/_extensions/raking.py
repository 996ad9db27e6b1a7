"""Raking: the least change of the weights that makes them reproduce the cohort's totals."""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.linear import (
    independent_columns,
    predictor,
    regress,
    solve_rows,
    weighted_squares,
    weighted_sums,
)
from .._base.newton import CONVERGED, maximize
from .logistic import MAX_LEVERAGE


class Raking:
    """Calibrates the weights of the sampled rows on auxiliaries known for the whole cohort."""

    def __init__(self, auxiliaries: Floats, rows: Ints):
        auxiliaries = auxiliaries[:, independent_columns(auxiliaries[rows])]
        self.cohort = np.ascontiguousarray(auxiliaries / np.sqrt((auxiliaries**2).mean(axis=0)))
        self.sampled = self.cohort[rows]

    def weights(self, weights: Floats, multipliers: Floats) -> Floats:
        """Multiply a batch of weights by exp(auxiliaries @ lambda); NaN where no lambda will do."""
        totals = weighted_sums(self.cohort, multipliers)

        def raked(lam: Floats) -> Floats:
            return weights * np.exp(predictor(self.sampled, lam))

        def objective(lam: Floats) -> tuple[Floats, Floats, Floats]:
            w = raked(lam)
            value = (totals * lam).sum(axis=0) - w.sum(axis=0)
            return value, totals - weighted_sums(self.sampled, w), weighted_squares(self.sampled, w)

        lam, status = maximize(objective, np.zeros(len(totals)), weights.sum(axis=0))
        return raked(np.where(status == CONVERGED, lam, np.nan))

    def residuals(self, influence: Floats, raked: Floats) -> Floats:
        """Return the part of the influence values that the auxiliaries do not explain.

        Each row's is found with that row left out. Ordinary residuals are too small, since the
        weights were raked on these same rows.
        """
        x = self.sampled
        squares = weighted_squares(x, raked[:, None])[:, :, 0]
        leverage = np.minimum(raked * (solve_rows(x, squares) * x).sum(axis=1), MAX_LEVERAGE)
        return (influence - predictor(x, regress(x, influence, raked))) / (1 - leverage)[:, None]
