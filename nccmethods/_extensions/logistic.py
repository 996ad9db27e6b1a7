"""The logistic regression behind an estimated probability, and what estimating it does to a sum.

Unlike a risk model, it is wanted for its fitted values alone. These exist even when terms are
collinear, or when everyone or nobody of some kind was chosen, so neither is an error here.
"""

import numpy as np
from scipy.special import expit, logit

from .._base.arrays import Flags, Floats

# A row that alone decides a term has leverage 1, and nothing to be predicted from.
MAX_LEVERAGE = 0.75
MAX_STEPS = 100
CHUNK = 20_000


class Logistic:
    """Fits ``logit p = x'beta + offset`` to ``chosen``, by Newton's method with halved steps.

    ``x`` is (people, terms): its first column is 1, and its others are standardised. ``start`` may
    give the first few coefficients. ``inverse`` is the generalised inverse of the information.
    """

    def __init__(
        self, x: Floats, chosen: Flags, start: Floats | None = None, offset: Floats | float = 0.0
    ):
        self.x, self.chosen, self.offset = x, chosen, np.broadcast_to(offset, len(x))
        self.beta = np.zeros(x.shape[1])
        if start is None:
            start = np.array([logit((chosen.sum() + 0.5) / (len(chosen) + 1))])
        self.beta[: len(start)] = start
        deviance, gain = self._deviance(self.beta), np.inf
        for _ in range(MAX_STEPS):
            self.p = expit(x @ self.beta + self.offset)
            self.inverse = np.linalg.pinv(self.information(x, x), 1e-14, hermitian=True)
            if gain < 1e-9:
                break
            step = self.inverse @ ((chosen - self.p) @ x)
            trial = self._deviance(self.beta + step)
            while not trial <= deviance + 1e-9:  # written so that NaN halves the step too
                step /= 2
                trial = self._deviance(self.beta + step)
            self.beta = self.beta + step
            gain = deviance - trial
            deviance = trial

    def information(self, first: Floats, second: Floats) -> Floats:
        """Return ``first.T @ diag(p (1 - p)) @ second``, without a copy of either."""
        v, total = self.p * (1 - self.p), np.zeros((first.shape[1], second.shape[1]))
        for start in range(0, len(v), CHUNK):
            part = slice(start, start + CHUNK)
            total += first[part].T @ (v[part, None] * second[part])
        return total

    def score_covariance(self, terms: Floats) -> Floats:
        """Return the covariance of ``(chosen - p) @ terms``, allowing for the fitting of p.

        With I(a, b) for `information`, it is I(terms, terms) - I(terms, x) I(x, x)^-1 I(x, terms).
        """
        shared = self.information(self.x, terms)
        return self.information(terms, terms) - shared.T @ self.inverse @ shared

    def perturbed(self, multipliers: Floats) -> Floats:
        """Return the chosen people's probabilities after one Newton step, for a batch of weights.

        The step is I^-1 sum m (chosen - p) x, for multipliers m of (people, batch). It has the same
        first-order variance as a refit, and cannot fail. The result is (chosen, batch).
        """
        steps = self.inverse @ (self.x.T @ (multipliers * (self.chosen - self.p)[:, None]))
        eta = self.x[self.chosen] @ (self.beta[:, None] + steps) + self.offset[self.chosen, None]
        return np.asarray(expit(eta))

    def explain(self, terms: Floats) -> tuple[Floats, Floats]:
        """Regress the chosen people's terms of a weighted sum on x.

        Returns the coefficients, and residuals whose squares add up to the sum's variance: what x
        predicts of the terms is the same in every sample, because p was fitted to that sample
        (Robins, Rotnitzky and Zhao, 1994). The regression has weights 1 - p, and a residual is

            sqrt(1 - p) (term - x'a) / sqrt(1 - h),

        where h is its leverage. ``terms`` and the residuals are (chosen, quantities), and the
        coefficients a are (columns of x, quantities).
        """
        root = np.sqrt(1 - self.p[self.chosen])[:, None]
        u, size, v = np.linalg.svd(root * self.x[self.chosen], full_matrices=False)
        kept = size > max(1e-8 * size[0], 1e-4)
        u = u[:, kept]
        along = u.T @ (root * terms)
        leverage = np.minimum((u**2).sum(axis=1, keepdims=True), MAX_LEVERAGE)
        residuals = (root * terms - u @ along) / np.sqrt(1 - leverage)
        return v[kept].T @ (along / size[kept, None]), residuals

    def _deviance(self, beta: Floats) -> float:
        eta = self.x @ beta + self.offset
        return float(2 * np.logaddexp(0, np.where(self.chosen, -eta, eta)).sum())


def standardised(x: Floats) -> Floats:
    """Give columns mean 0 and variance 1, in place. A constant one becomes 0."""
    for column in x.T:
        column -= column[0]
        column -= column.mean()
        column /= np.sqrt(np.mean(column**2)) or 1
    return x


def with_intercept(matrix: Floats) -> Floats:
    """Standardise a copy of a formula's matrix, all but its first column."""
    x = np.array(matrix)
    standardised(x[:, 1:])
    return x
