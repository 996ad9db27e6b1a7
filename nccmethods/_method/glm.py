"""The weighted likelihood of a binary outcome, under each link."""

import math

import numpy as np

from .._base.arrays import Flags, Floats, compiled, inlined
from .._base.elementary import exp, expm1, log
from .._base.linear import add_row, add_square, predict_row, solve_rows
from .._base.newton import Solution, maximize

LOGIT, CLOGLOG, PROBIT = range(3)
CODES = {"logit": LOGIT, "cloglog": CLOGLOG, "probit": PROBIT}


class Binomial:
    """A generalised linear model for whether each row failed."""

    def __init__(self, x: Floats, failed: Flags, link: str):
        self.x, self.sign, self.code = x, np.where(failed, 1.0, -1.0), CODES[link]

    def fit(self, weights: Floats, start: Floats) -> Solution:
        """Maximise the weighted likelihood for a batch of weights."""
        scores = np.empty((1, weights.shape[1]))
        return maximize(lambda gamma: self._sweep(weights, gamma, scores), start, weights.sum(0))

    def influence(self, weights: Floats, gamma: Floats) -> Floats:
        """Return the derivative of the coefficients in each row's weight, for one column."""
        scores = np.empty_like(weights)
        information = self._sweep(weights, gamma, scores)[2]
        return solve_rows(self.x * scores, information[:, :, 0])

    def _sweep(
        self, weights: Floats, gamma: Floats, scores: Floats
    ) -> tuple[Floats, Floats, Floats]:
        terms, size = gamma.shape
        results = np.zeros(size), np.zeros((terms, size)), np.zeros((terms, terms, size))
        scratch = np.empty(size), np.empty(size), np.empty(size)
        _sweep(self.code, self.x, self.sign, weights, gamma, scores, *scratch, *results)
        return results


@compiled
def _sweep(
    code: int,
    x: Floats,
    sign: Floats,
    weights: Floats,
    gamma: Floats,
    scores: Floats,
    value: Floats,
    score: Floats,
    curvature: Floats,
    total: Floats,
    gradient: Floats,
    information: Floats,
) -> None:
    """Sum the rows' terms. ``scores`` keeps each row's unweighted score, if it has the room."""
    for i in range(len(x)):
        predict_row(value, x, i, gamma)
        _likelihood(code, sign[i], value, score, curvature)
        if i < len(scores):
            for b in range(len(score)):
                scores[i, b] = score[b]
        for b in range(len(score)):
            total[b] += weights[i, b] * value[b]
            score[b] *= weights[i, b]
            curvature[b] *= weights[i, b]
        add_row(gradient, x, i, score)
        add_square(information, x, i, curvature)


@inlined
def _likelihood(code: int, sign: float, value: Floats, score: Floats, curvature: Floats) -> None:
    """Turn a row's linear predictors into log-likelihoods; give their slope and minus its slope."""
    if code == LOGIT:
        for b in range(len(value)):
            curvature[b] = exp(-sign * value[b])
        for b in range(len(value)):
            fitted = 1 / (1 + curvature[b])
            missed = curvature[b] * fitted
            value[b], score[b], curvature[b] = fitted, sign * missed, missed * fitted
        for b in range(len(value)):
            value[b] = log(value[b])
    elif code == CLOGLOG and sign < 0:
        for b in range(len(value)):
            hazard = exp(value[b])
            value[b], score[b], curvature[b] = -hazard, -hazard, hazard
    elif code == CLOGLOG:
        for b in range(len(value)):
            hazard = exp(min(value[b], 700.0))
            risk = -expm1(-hazard)
            slope = hazard * (1 - risk) / risk
            value[b], score[b], curvature[b] = log(risk), slope, slope * (hazard + slope - 1)
    else:
        for b in range(len(value)):
            z = sign * value[b]
            fitted = math.erfc(-z / math.sqrt(2)) / 2
            mills = exp(-z * z / 2) / (math.sqrt(2 * math.pi) * fitted)
            value[b], score[b], curvature[b] = log(fitted), sign * mills, mills * (mills + z)
