"""The whole analysis as one function of the weights: the estimate and each perturbation run it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .accuracy import Accuracy
from .accuracy_influence import accuracy_derivatives
from .censoring import Censoring
from .linear import predictor
from .newton import CONVERGED, STALLED
from .raking import Raking
from .risk_models import Derivatives, RiskModel


class Estimates(NamedTuple):
    """``values`` holds gamma, then the accuracy measures. The weights are those finally used."""

    values: Floats
    status: Ints
    weights: Floats
    omega: Floats


class Influence(NamedTuple):
    """Linear terms of the estimates (columns), for each sampled row.

    ``weight`` is the derivative in the row's weight, and ``censoring`` the row's effect through the
    censoring curve. ``sampling`` is what the sampling weights' errors multiply: the same as
    ``weight``, unless calibration has explained some of it.
    """

    weight: Floats
    censoring: Floats
    sampling: Floats


@dataclass(frozen=True)
class Estimator:
    """Raking, censoring weights, a risk model and its accuracy. ``unit`` is as in `Censoring`."""

    model: RiskModel
    unit: Ints
    censoring: Censoring | None = None
    accuracy: Accuracy | None = None
    raking: Raking | None = None

    @property
    def n_parameters(self) -> int:
        """The length of gamma."""
        return self.model.x.shape[1]

    def estimate(self, weights: Floats) -> Estimates:
        """Run the analysis with the weights as they are."""
        counts = np.bincount(self.unit)[:, None] * 1.0
        return self.run(weights[:, None], counts, np.zeros(self.n_parameters))

    def run(self, weights: Floats, multipliers: Floats, start: Floats) -> Estimates:
        """Run the analysis on a batch of weights of the sampled rows and of the cohort.

        The cohort's are given by unit or by person; raking needs them by person.
        """
        with np.errstate(all="ignore"):  # a column that fails is flagged by its status
            if self.raking is not None:
                weights = self.raking.weights(weights, multipliers)
            omega: Floats = np.ones((len(weights), 1))
            if self.censoring is not None:
                omega = self.censoring.weights(multipliers)
            values, status = self.model.fit(weights, omega, start)
            usable = np.isfinite(values.sum(axis=0) + weights[0] + omega[0])
            status = np.where((status == CONVERGED) & ~usable, STALLED, status)
            if self.accuracy is not None:
                measures = self.accuracy.estimate(predictor(self.model.x, values), weights, omega)
                values = np.vstack([values, measures])
        return Estimates(values, status, weights, omega)

    def influence(self, weights: Floats, point: Estimates) -> Influence:
        """Linearise the analysis at its estimate. ``weights`` are those before raking."""
        gamma = point.values[: self.n_parameters]
        with np.errstate(all="ignore"):  # a measure that is 0 / 0 has NaN derivatives
            parts = [self.model.derivatives(point.weights, point.omega, gamma)]
            if self.accuracy is not None:
                arguments = self.model.x, gamma, point.weights, point.omega, parts[0]
                parts.append(accuracy_derivatives(self.accuracy, *arguments))
        joined = Derivatives(*(np.hstack(part) for part in zip(*parts, strict=True)))
        return self.linearise(joined, weights, point)

    def linearise(self, derivatives: Derivatives, weights: Floats, point: Estimates) -> Influence:
        """Add the effects of estimating the censoring curve, and of raking, to any derivatives."""
        weight, censoring = derivatives.weight, np.zeros_like(derivatives.weight)
        if self.censoring is not None:
            censoring = self.censoring.influence(derivatives.censoring)
        if self.raking is None:
            return Influence(weight, censoring, weight)
        residuals = self.raking.residuals(weight, point.weights[:, 0])
        return Influence(weight, censoring, residuals * point.weights / weights[:, None])
