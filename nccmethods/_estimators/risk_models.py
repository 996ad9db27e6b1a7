"""Risk models in the paper's common form: risk = g(x @ gamma), where x starts with a 1."""

from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Flags, Floats, row_products
from .binomial import Binomial
from .cox import Cox
from .links import LINKS, Link
from .newton import CONVERGED, Solution


class Derivatives(NamedTuple):
    """How estimates (columns) respond to each row's sampling weight and log censoring weight."""

    weight: Floats
    censoring: Floats


class RiskModel(Protocol):
    """``link`` is None for a score that ranks people without being a risk."""

    x: Floats

    @property
    def link(self) -> Link | None: ...

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        """Estimate gamma for a batch of sampling weights and censoring weights."""

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        """Differentiate gamma, for a batch of one column."""


class CoxRisk:
    """The Cox model, whose intercept is the log baseline cumulative hazard at the horizon."""

    link = LINKS["cloglog"]

    def __init__(
        self, x: Floats, time: Floats, event: Flags, entry: Floats, ties: str, horizon: float
    ):
        self.x = x
        self.cox = Cox(x[:, 1:], time, event, entry, ties)
        self.by_horizon = self.cox.times <= horizon

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        beta, status = self.cox.fit(weights, start[1:])
        alpha = np.log(self.cox.hazard(weights, beta)[self.by_horizon].sum(axis=0))
        return Solution(np.vstack([alpha, beta]), status)

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        beta = gamma[1:]
        of_beta = self.cox.influence(weights, beta)
        a = self.by_horizon[:, None] / np.exp(gamma[0])
        of_gamma = np.c_[self.cox.hazard_influence(weights, beta, of_beta, a), of_beta]
        return Derivatives(of_gamma, np.zeros_like(of_gamma))


class BinomialRisk:
    """The time-dependent GLM, fitted to the rows whose status at the horizon is known."""

    def __init__(self, x: Floats, failed: Flags, known: Flags, link: str):
        self.x, self.link, self.known = x, LINKS[link], np.flatnonzero(known)
        self.binomial = Binomial(x[known], failed[known], link)

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        return self.binomial.fit(row_products(weights, omega, self.known), start)

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        both = row_products(weights, omega, self.known)
        of_gamma = np.zeros_like(self.x)
        of_gamma[self.known] = self.binomial.influence(both, gamma) * omega[self.known]
        return Derivatives(of_gamma, weights * of_gamma)


class FixedScore:
    """A score from outside the study, in the second column of x: nothing is estimated."""

    def __init__(self, x: Floats, link: Link | None):
        self.x, self.link = x, link

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        size = weights.shape[1]
        return Solution(np.repeat([[0.0], [1.0]], size, axis=1), np.full(size, CONVERGED))

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        return Derivatives(np.zeros_like(self.x), np.zeros_like(self.x))
