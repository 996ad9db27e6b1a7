"""The whole analysis as one function of the weights: the estimate and each perturbation run it.

It takes three steps, as in Section 2.3 of the paper: the censoring weights omega, the model's
parameters gamma, and the accuracy of the model's scores. The twin in paper.py is `estimate`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.newton import CONVERGED, STALLED
from .accuracy import Accuracy
from .accuracy_influence import Slopes, accuracy_slopes
from .censoring import Censoring
from .risk_models import Derivatives, RiskModel


class Estimates(NamedTuple):
    """``values`` holds gamma, then the accuracy measures, with a column per set of weights.

    ``status`` says how each column's search ended. ``weights`` and ``omega`` are the ones used,
    of shape (rows, batch).
    """

    values: Floats
    status: Ints
    weights: Floats
    omega: Floats


@dataclass(frozen=True)
class Estimator:
    """Censoring weights, a risk model and its accuracy. ``unit`` is as in `Censoring`."""

    model: RiskModel
    unit: Ints
    censoring: Censoring | None = None
    accuracy: Accuracy | None = None

    @property
    def counts(self) -> Floats:
        """The multipliers that leave the cohort as it is."""
        return np.bincount(self.unit)[:, None] * 1.0

    def run(self, weights: Floats, multipliers: Floats, start: Floats) -> Estimates:
        """Run on a batch of weights of the rows, and of the cohort by unit or by person."""
        with np.errstate(all="ignore"):  # a column that fails is flagged by its status
            omega: Floats = np.ones((len(weights), 1))
            if self.censoring is not None:
                omega = self.censoring.weights(multipliers)
            values, status = self.model.fit(weights, omega, start)
            usable = np.isfinite(values.sum(axis=0) + weights[0] + omega[0])
            status = np.where((status == CONVERGED) & ~usable, STALLED, status)
            if self.accuracy is not None:
                measures = self.accuracy.estimate(self.model.score(weights, values), weights, omega)
                values = np.vstack([values, measures])
        return Estimates(values, status, weights, omega)

    def derivatives(self, point: Estimates) -> Derivatives:
        """Differentiate every value of a batch of one column."""
        gamma = point.values[: self.model.size]
        with np.errstate(all="ignore"):  # a measure that is 0 / 0 has NaN derivatives
            parts = [self.model.derivatives(point.weights, point.omega, gamma)]
            if self.accuracy is not None:
                score = self.model.score(point.weights, gamma)[:, 0]
                slopes = accuracy_slopes(self.accuracy, score, point.weights, point.omega)
                parts.append(self.chain(point, parts[0], slopes))
        return Derivatives(*(np.hstack(part) for part in zip(*parts, strict=True)))

    def chain(self, point: Estimates, of_gamma: Derivatives, slopes: Slopes) -> Derivatives:
        """Add to a measure's direct derivatives those through the model's scores.

        dM / dw_j = (direct) + sum over people i of (dM / dR_i) (dR_i / dw_j)
        """
        gamma = point.values[: self.model.size]
        through = self.model.through_scores(point.weights, gamma, of_gamma, slopes.score)
        return Derivatives(slopes.weight + through.weight, slopes.log_omega + through.censoring)
