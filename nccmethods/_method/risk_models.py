"""Risk models: from weights to parameters gamma, and from those to a score for each row.

Equation (3) of the paper gives both of its models one form, with gamma = (alpha, beta):

    P(T <= t0 | x) = g(alpha + beta'x)

For the GLM (glm.py), g is the inverse link. For the Cox model (cox.py), g(u) = 1 - exp(-exp(u)),
and alpha is the log of the cumulative baseline hazard at t0. The twin in paper.py is `estimate`.
Shapes: ``weights``, ``omega`` and scores are (rows, batch), and ``gamma`` is (size, batch).
"""

from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Flags, Floats, Ints, row_products
from .._base.linear import predictor, weighted_sums
from .._base.newton import CONVERGED, Solution
from .cox import Cox
from .glm import Binomial
from .hazards import Hazards
from .links import LINKS, Link

# Stands for the hazard of 0 in a stratum without events, whose logarithm is needed.
NO_HAZARD = 1e-14


class Derivatives(NamedTuple):
    """How estimates (columns) respond to each row's sampling weight and log censoring weight."""

    weight: Floats
    censoring: Floats


class Likelihood(NamedTuple):
    """What the reported coefficients maximise.

    ``model`` is fitted to these ``rows``, with their censoring weights if it ``uses_omega``.
    """

    model: Cox | Binomial
    rows: Ints | slice
    uses_omega: bool


class RiskModel(Protocol):
    """``link`` turns a score into a risk; it is None for a score that only ranks people.

    Gamma has ``size`` entries, of which ``reported`` are the coefficients of the formula.
    """

    @property
    def size(self) -> int: ...

    @property
    def reported(self) -> slice: ...

    @property
    def link(self) -> Link | None: ...

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        """Estimate gamma for a batch of sampling weights and censoring weights."""

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        """Differentiate gamma, for a batch of one column."""

    def likelihood(self) -> Likelihood:
        """Return what the reported coefficients maximise."""

    def score(self, weights: Floats, gamma: Floats) -> Floats:
        """Return each row's score, for a batch."""

    def through_scores(
        self, weights: Floats, gamma: Floats, of_gamma: Derivatives, slopes: Floats
    ) -> Derivatives:
        """Differentiate ``slopes.T @ score``, for a batch of one column."""


class LinearScore:
    """The paper's common form: risk = g(x @ gamma)."""

    x: Floats
    reported = slice(None)

    @property
    def size(self) -> int:
        return self.x.shape[1]

    def score(self, weights: Floats, gamma: Floats) -> Floats:
        return predictor(self.x, gamma)

    def through_scores(
        self, weights: Floats, gamma: Floats, of_gamma: Derivatives, slopes: Floats
    ) -> Derivatives:
        gradients = weighted_sums(self.x, slopes)
        return Derivatives(*(predictor(part, gradients) for part in of_gamma))


class CoxRisk(LinearScore):
    """The Cox model, whose intercepts are the log cumulative baseline hazards of its strata.

    They cumulate from ``start`` to ``end``. Without an end, one intercept serves all the strata.
    """

    link = LINKS["cloglog"]

    def __init__(self, hazards: Hazards, start: float, end: float):
        self.hazards = hazards
        self.intercepts = hazards.n_strata if np.isfinite(end) else 1
        self.reported = slice(self.intercepts, None)
        self.x = self.with_intercepts(hazards.x, hazards.row_stratum)
        within = (start < hazards.times) & (hazards.times <= end)
        self.counted = within[:, None] * self._indicators(hazards.stratum)

    def with_intercepts(self, x: Floats, stratum: Ints) -> Floats:
        """Put the indicators of the strata before the terms."""
        return np.hstack([self._indicators(stratum), x])

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        beta, status = self.hazards.fit(weights, start[self.reported])
        cumulative = weighted_sums(self.counted, self.hazards.steps(weights, beta))
        cumulative[~self.counted.any(axis=0)] = NO_HAZARD
        return Solution(np.vstack([np.log(cumulative), beta]), status)

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        beta = gamma[self.reported]
        of_beta = self.hazards.influence(weights, beta)
        a = self.counted / np.exp(gamma[: self.intercepts, 0])  # d alpha / d step
        of_alpha = self.hazards.steps_influence(weights, beta, of_beta, a)
        of_gamma = np.hstack([of_alpha, of_beta])
        return Derivatives(of_gamma, np.zeros_like(of_gamma))

    def likelihood(self) -> Likelihood:
        return Likelihood(self.hazards.cox, self.hazards.order, uses_omega=False)

    def _indicators(self, stratum: Ints) -> Floats:
        """Return a column per intercept, with 1 in the rows that it serves."""
        return (stratum[:, None] % self.intercepts == np.arange(self.intercepts)) * 1.0


class BinomialRisk(LinearScore):
    """The time-dependent GLM, fitted to the rows whose status at the horizon is known."""

    def __init__(self, x: Floats, failed: Flags, known: Flags, link: str):
        self.x = x
        self.link = LINKS[link]
        self.known = np.flatnonzero(known)
        self.binomial = Binomial(x[known], failed[known], link)

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        return self.binomial.fit(row_products(weights, omega, self.known), start)

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        both = row_products(weights, omega, self.known)
        of_gamma = np.zeros_like(self.x)
        of_gamma[self.known] = self.binomial.influence(both, gamma) * omega[self.known]
        return Derivatives(of_gamma, weights * of_gamma)

    def likelihood(self) -> Likelihood:
        return Likelihood(self.binomial, self.known, uses_omega=True)


class FixedScore(LinearScore):
    """A score from outside the study, in the second column of x: nothing is estimated."""

    def __init__(self, x: Floats, link: Link | None):
        self.x, self.link = x, link

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        size = weights.shape[1]
        return Solution(np.repeat([[0.0], [1.0]], size, axis=1), np.full(size, CONVERGED))

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        return Derivatives(np.zeros_like(self.x), np.zeros_like(self.x))

    def likelihood(self) -> Likelihood:
        raise TypeError("A fixed score has no coefficients.")
