"""An estimator joined to a weighting and an outcome: the estimate, a refit, and the closed form.

The closed form is Appendix B of the paper. Let phi_j be the derivative of an estimate in person j's
weight, and psi_j their effect on it through the censoring curve. To first order, the estimate errs
by the sum over the cohort of w_j phi_j + psi_j, whose variance has three parts:

    cohort      sum of w_j (phi_j + psi_j)^2, which would remain if everyone were assayed
    cases       due to which events became cases
    controls    due to who was drawn as a control

Each kind of weight gives the last two: see declared_weights.py for the paper's.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.newton import CONVERGED
from .censoring import Censoring
from .estimator import Estimates, Estimator
from .outcome import Outcome
from .risk_models import Derivatives, RiskModel
from .weighting import Weighting, squares

PARTS = ("cohort", "cases", "controls")
# Variances are found for this many estimates at a time.
BLOCK = 16


class Influence(NamedTuple):
    """Linear terms of the estimates (columns), for everyone with positive weight.

    ``weight`` is the derivative in the person's weight, and ``censoring`` their effect through the
    censoring curve. ``sampling`` is what the sampling weights' errors multiply: the same as
    ``weight``, unless raking has explained some of it. Each has shape (rows, estimates).
    """

    weight: Floats
    censoring: Floats
    sampling: Floats


class Reweighting(Protocol):
    """A last change to the weights that uses the whole cohort, as raking does."""

    def weights(self, weights: Floats, multipliers: Floats) -> Floats:
        """Return a batch of weights, changed to agree with the cohort under these multipliers."""

    def residuals(self, influence: Floats, raked: Floats) -> Floats:
        """Return the part of the influence values that still varies from sample to sample."""


@dataclass(frozen=True)
class Analysis:
    """The estimator works on ``rows``: the subgroup's weighted people, in the outcome's order."""

    weighting: Weighting
    outcome: Outcome
    estimator: Estimator
    raking: Reweighting | None = None

    @cached_property
    def rows(self) -> Ints:
        """The people analysed."""
        return self.outcome.rows(self.weighting.weights)

    @cached_property
    def take(self) -> Ints | slice:
        """Where they are among the weighting's rows."""
        if self.outcome.as_drawn:
            return slice(None)
        return np.searchsorted(self.weighting.rows, self.rows)

    @cached_property
    def weights(self) -> Floats:
        """Their weights before any raking."""
        return self.weighting.weights[self.rows]

    @property
    def joint(self) -> bool:
        """Whether a person must have one multiplier, in the sample and in the cohort alike."""
        return self.raking is not None or self.outcome.changed or not self.weighting.has_schemes

    @property
    def unit(self) -> Ints:
        """Numbers the people of the cohort, some of whom may share a multiplier."""
        pooled = self.outcome.as_drawn and self.raking is None
        return self.estimator.unit if pooled else np.arange(len(self.outcome.cohort))

    @cached_property
    def point(self) -> Estimates:
        """The estimate."""
        weights = self.weighting.weights[self.weighting.rows, None]
        counts = np.bincount(self.unit)[:, None] * 1.0
        return self._run(weights, counts, np.zeros(self.estimator.model.size))

    @property
    def gamma(self) -> Floats:
        """The model's parameters, as a batch of one column."""
        return self.point.values[: self.estimator.model.size]

    @cached_property
    def scores(self) -> Floats:
        """Each row's score."""
        return self.estimator.model.score(self.point.weights, self.gamma)[:, 0]

    def with_model(self, model: RiskModel, censoring: Censoring | None = None) -> "Analysis":
        """Estimate something else from the same people and weights."""
        return dataclasses.replace(self, estimator=Estimator(model, self.estimator.unit, censoring))

    def refit(self, weights: Floats, multipliers: Floats) -> Floats:
        """Return the estimates for a batch of perturbations, a row each; NaN if one failed."""
        found = self._run(weights, multipliers, self.gamma[:, 0])
        return np.where(found.status == CONVERGED, found.values, np.nan).T

    @cached_property
    def influence(self) -> Influence:
        """The linear terms of gamma and of the accuracy measures."""
        return self.linearise(self.estimator.derivatives(self.point))

    def linearise(self, derivatives: Derivatives) -> Influence:
        """Add the effects of estimating the censoring curve, and of raking, to any derivatives."""
        weight = sampling = self._spread(derivatives.weight)
        censoring = np.zeros_like(weight)
        everyone = self.weighting.rows
        if self.estimator.censoring is not None:
            counted = self.outcome.population[everyone]
            positions = self.outcome.positions(everyone[counted])
            censoring[counted] = self.estimator.censoring.influence(
                derivatives.censoring, positions
            )
        if self.raking is not None:
            residuals = self.raking.residuals(derivatives.weight, self.point.weights[:, 0])
            sampling = self._spread(residuals * self.point.weights / self.weights[:, None])
        return Influence(weight, censoring, sampling)

    @cached_property
    def parts(self) -> Floats:
        """The closed-form covariance of the estimates, in its three parts."""
        return self.covariance_parts(self.influence)

    def covariance_parts(self, influence: Influence) -> Floats:
        """Return the covariance due to the cohort, the cases and the controls: (3, q, q)."""
        weights = self.weighting.weights[self.weighting.rows]
        cohort = squares(influence.weight + influence.censoring, weights)
        return np.array([cohort, *self.weighting.covariance(influence.sampling)])

    def variances(self, influence: Influence) -> Floats:
        """Return the closed-form variances alone, at a cost that is linear in their number."""
        found = []
        for first in range(0, influence.weight.shape[1], BLOCK):
            block = Influence(*(part[:, first : first + BLOCK] for part in influence))
            found.append(self.covariance_parts(block).sum(axis=0).diagonal())
        return np.concatenate(found)

    def _run(self, weights: Floats, multipliers: Floats, start: Floats) -> Estimates:
        """Keep to the subgroup, rake if asked to, and estimate."""
        if not self.outcome.as_drawn:
            weights = weights[self.take]
            multipliers = multipliers[self.outcome.people]
        if self.raking is not None:
            with np.errstate(all="ignore"):
                weights = self.raking.weights(weights, multipliers)
        return self.estimator.run(weights, multipliers, start)

    def _spread(self, values: Floats) -> Floats:
        """Lay out the analysed rows' values on the weighting's rows, with 0 for the others."""
        if self.outcome.as_drawn:
            return values
        everyone = np.zeros((len(self.weighting.rows), values.shape[1]))
        everyone[self.take] = values
        return everyone
