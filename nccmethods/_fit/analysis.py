"""The arrays behind a fit: an estimator set up for some rows of a cohort, and its estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints
from .._design.cohort import Cohort
from .._design.sample import Sample
from .._estimators.accuracy import Accuracy
from .._estimators.censoring import censoring_units
from .._estimators.estimator import Estimates, Estimator, Influence
from .._estimators.links import IDENTITY, Link
from .._estimators.raking import Raking
from .._estimators.risk_models import RiskModel
from .._variance.analytic import covariance_parts
from .outcome import censoring_model, status_at

# Sets up a model for some rows, their matrix, and a horizon, which is infinite if there is none.
ModelMaker = Callable[[Ints, Floats, float], RiskModel]


@dataclass(frozen=True)
class Recipe:
    """All that defines an estimator but its rows."""

    cohort: Cohort
    model: ModelMaker
    horizon: float | None
    fpr: float
    cutoff: float | None
    censoring: str | None

    def estimator(self, rows: Ints, x: Floats, raking: Raking | None = None) -> Estimator:
        """Set up the analysis of these rows."""
        cohort, model = self.cohort, self.model(rows, x, self.horizon or np.inf)
        censoring = accuracy = None
        if self.horizon is None:
            unit = censoring_units(cohort.time, cohort.event, -np.inf)
        else:
            censoring = censoring_model(cohort, rows, self.horizon, self.censoring)
            unit, status = censoring.unit, status_at(cohort, rows, self.horizon)
            accuracy = Accuracy(*status, model.link, self.fpr, self._threshold(model.link))
        if raking is not None:
            unit = np.arange(len(cohort))
        return Estimator(model, unit, censoring, accuracy, raking)

    def _threshold(self, link: Link | None) -> float:
        """Put the cutoff on the scale of the linear predictor; NaN if the FPR is to set it."""
        if self.cutoff is None:
            return np.nan
        if link is None or link is IDENTITY:
            return self.cutoff
        # A risk equal to the cutoff is not above it, however the inverse of the link rounds.
        return float(link.predictor(np.array(self.cutoff * (1 + 1e-12 * (1 - self.cutoff)))))


@dataclass(frozen=True)
class Analysis:
    """An estimate from the rows with positive weight. ``weights`` are those before raking."""

    sample: Sample
    method: str
    rows: Ints
    weights: Floats
    estimator: Estimator
    point: Estimates

    @property
    def gamma(self) -> Floats:
        """The model's parameters, as a batch of one column."""
        return self.point.values[: self.estimator.n_parameters]

    @cached_property
    def influence(self) -> Influence:
        """The linear terms of gamma and of the accuracy measures."""
        return self.estimator.influence(self.weights, self.point)

    @cached_property
    def parts(self) -> Floats:
        """Their closed-form covariance, in its three parts."""
        return covariance_parts(self.sample, self.method, self.influence)
