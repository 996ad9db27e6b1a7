"""Raking: the least change of the weights that makes them reproduce the cohort's totals.

With auxiliaries a_j known for everyone, the raked weight is w_j exp(a_j lambda), and lambda solves

    sum over the sample of w_j exp(a_j lambda) a_j = sum over the cohort of a_j

(Deville and Sarndal 1992, JASA 87:376). The paper does not rake, so `nccmethods.paper` has no twin.
"""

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
    """Rakes the weights of the sampled ``rows`` on auxiliaries known for the whole cohort.

    ``cohort`` holds the auxiliaries, scaled and without redundant ones, in shape (people,
    auxiliaries). ``sampled`` holds its rows for the sample.
    """

    def __init__(self, auxiliaries: Floats, rows: Ints):
        auxiliaries = auxiliaries[:, independent_columns(auxiliaries[rows])]
        scale = np.sqrt((auxiliaries**2).mean(axis=0))
        self.cohort = np.ascontiguousarray(auxiliaries / scale)
        self.sampled = self.cohort[rows]

    def weights(self, weights: Floats, multipliers: Floats) -> Floats:
        """Return raked weights, of shape (rows, batch); a column is NaN if no lambda will do.

        In a perturbation each person counts in the cohort's totals as their multiplier, of shape
        (people, batch). The equation for lambda is the gradient of the concave function
        totals lambda - sum w_j exp(a_j lambda), so Newton's method maximises that.
        """
        totals = weighted_sums(self.cohort, multipliers)

        def raked(lam: Floats) -> Floats:
            return weights * np.exp(predictor(self.sampled, lam))

        def objective(lam: Floats) -> tuple[Floats, Floats, Floats]:
            w = raked(lam)
            value = (totals * lam).sum(axis=0) - w.sum(axis=0)
            shortfall = totals - weighted_sums(self.sampled, w)
            return value, shortfall, weighted_squares(self.sampled, w)

        lam, status = maximize(objective, np.zeros(len(totals)), weights.sum(axis=0))
        return raked(np.where(status == CONVERGED, lam, np.nan))

    def residuals(self, influence: Floats, raked: Floats) -> Floats:
        """Return the part of the influence values that the auxiliaries do not explain.

        It is (phi_j - a_j b) / (1 - h_j), where b is the weighted regression of phi on a and h_j is
        the leverage w_j a_j (sum w a'a)^-1 a_j'. Dividing by 1 - h_j leaves row j out of the
        regression: ordinary residuals are too small, as the weights were raked on these same rows.
        ``influence`` and the result have shape (rows, estimates), and ``raked`` has (rows,).
        """
        a = self.sampled
        squares = weighted_squares(a, raked[:, None])[:, :, 0]
        leverage = raked * (solve_rows(a, squares) * a).sum(axis=1)
        explained = predictor(a, regress(a, influence, raked))
        return (influence - explained) / (1 - np.minimum(leverage, MAX_LEVERAGE))[:, None]
