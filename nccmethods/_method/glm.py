"""The time-dependent GLM: the weighted likelihood of a binary outcome, under each link.

Section 2.3.1 of the paper. The twin in paper.py is `fit_glm`. With P_j = g(gamma'x_j), and Y_j = 1
for an event by the horizon:

    l = sum over j of w_j omega_j {Y_j log P_j + (1 - Y_j) log(1 - P_j)}

Here ``weights`` is the product w omega, of shape (rows, batch). ``x`` is (rows, terms) with the
intercept first, and ``gamma`` is (terms, batch).
"""

import math

import numpy as np

from .._base.arrays import Flags, Floats, compiled, inlined
from .._base.elementary import exp, expm1, log
from .._base.linear import add_row, add_square, predict_row, solve_rows
from .._base.newton import Objective, Solution, maximize
from .row_scores import RowScores

LOGIT, CLOGLOG, PROBIT = range(3)
CODES = {"logit": LOGIT, "cloglog": CLOGLOG, "probit": PROBIT}


class Binomial:
    """A generalised linear model for whether each row failed."""

    def __init__(self, x: Floats, failed: Flags, link: str):
        self.x = x
        self.events = np.flatnonzero(failed)
        self.sign = np.where(failed, 1.0, -1.0)
        self.code = CODES[link]

    def objective(self, weights: Floats) -> Objective:
        """Return the function that gives l, its score U and its information I."""
        no_rows = np.empty((0, weights.shape[1]))
        return lambda gamma: self._sums(weights, gamma, self.sign, no_rows)

    def fit(self, weights: Floats, start: Floats) -> Solution:
        """Maximise the weighted likelihood for a batch of weights."""
        return maximize(self.objective(weights), start, weights.sum(axis=0))

    def influence(self, weights: Floats, gamma: Floats) -> Floats:
        """Return d gamma / d weight_j = I^-1 x_j u_j, (rows, terms), for a batch of one."""
        _, _, information = self.objective(weights)(gamma)
        return solve_rows(self.residuals(weights, gamma), information[:, :, 0])

    def residuals(self, weights: Floats, gamma: Floats) -> Floats:
        """Return dU / d weight_j = x_j u_j, of shape (rows, terms), for a batch of one."""
        return self.x * self._slopes(weights, gamma, self.sign)

    def row_scores(self, weights: Floats, gamma: Floats) -> RowScores:
        """Return what each row adds to the score and to I, for a batch of one."""
        everyone = np.ones(len(self.x))
        if_event = self._slopes(weights, gamma, everyone)
        if_not = -self._slopes(weights, gamma, -everyone)
        return RowScores(self.x, if_event, if_not, expected=if_not)

    def _slopes(self, weights: Floats, gamma: Floats, sign: Floats) -> Floats:
        """Return u_j, the slope of row j's log likelihood in gamma'x_j: Y_j - P_j for the logit."""
        slopes = np.empty(weights.shape)
        self._sums(weights, gamma, sign, slopes)
        return slopes

    def _sums(
        self, weights: Floats, gamma: Floats, sign: Floats, by_row: Floats
    ) -> tuple[Floats, Floats, Floats]:
        terms, size = gamma.shape
        total = np.zeros(size)
        gradient = np.zeros((terms, size))
        information = np.zeros((terms, terms, size))
        _sum_over_rows(
            code=self.code,
            x=self.x,
            sign=sign,
            weights=weights,
            gamma=gamma,
            value=np.empty(size),
            score=np.empty(size),
            curvature=np.empty(size),
            by_row=by_row,
            total=total,
            gradient=gradient,
            information=information,
        )
        return total, gradient, information


@compiled
def _sum_over_rows(
    code: int,
    x: Floats,
    sign: Floats,
    weights: Floats,
    gamma: Floats,
    value: Floats,
    score: Floats,
    curvature: Floats,
    by_row: Floats,
    total: Floats,
    gradient: Floats,
    information: Floats,
) -> None:
    """Add up the rows' log likelihoods and their first two derivatives.

    Input
        code                  the link
        x, weights, gamma     as in the module's docstring
        sign                  (rows,): 1 for those who failed, and -1 for the others
    Work, each of shape (batch,), for one row
        value                 its linear predictor, and then its log likelihood
        score, curvature      the slope of that in the linear predictor, and minus the slope's slope
    Output
        by_row                (rows, batch): each row's unweighted score, unless it has no rows
        total, gradient       (batch,) and (terms, batch): l and U, added to zeros
        information           (terms, terms, batch): the lower triangle of I, added to zeros
    """
    for i in range(len(x)):
        predict_row(value, x, i, gamma)
        _likelihood(code, sign[i], value, score, curvature)
        if i < len(by_row):
            for b in range(len(score)):
                by_row[i, b] = score[b]
        for b in range(len(score)):
            total[b] += weights[i, b] * value[b]
            score[b] *= weights[i, b]
            curvature[b] *= weights[i, b]
        add_row(gradient, x, i, score)
        add_square(information, x, i, curvature)


@inlined
def _likelihood(code: int, sign: float, value: Floats, score: Floats, curvature: Floats) -> None:
    """Turn a row's linear predictors, in ``value``, into log likelihoods; fill in the other two.

    Short loops over the batch are vectorised, where one long loop would not be.
    """
    if code == LOGIT:
        for b in range(len(value)):
            curvature[b] = exp(-sign * value[b])  # for now, the odds against what happened
        for b in range(len(value)):
            fitted = 1 / (1 + curvature[b])  # the chance of what happened
            missed = curvature[b] * fitted
            value[b] = fitted
            score[b] = sign * missed
            curvature[b] = missed * fitted
        for b in range(len(value)):
            value[b] = log(value[b])
    elif code == CLOGLOG and sign < 0:  # log(1 - P) is minus the cumulative hazard
        for b in range(len(value)):
            hazard = exp(value[b])
            value[b] = -hazard
            score[b] = -hazard
            curvature[b] = hazard
    elif code == CLOGLOG:
        for b in range(len(value)):
            hazard = exp(min(value[b], 700.0))
            risk = -expm1(-hazard)
            slope = hazard * (1 - risk) / risk
            value[b] = log(risk)
            score[b] = slope
            curvature[b] = slope * (hazard + slope - 1)
    else:
        for b in range(len(value)):
            z = sign * value[b]
            fitted = math.erfc(-z / math.sqrt(2)) / 2
            mills = exp(-z * z / 2) / (math.sqrt(2 * math.pi) * fitted)
            value[b] = log(fitted)
            score[b] = sign * mills
            curvature[b] = mills * (mills + z)
