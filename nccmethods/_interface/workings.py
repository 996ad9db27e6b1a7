"""What a `Fit` is made of, and the way from an estimator's values to named results."""

from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._method.analysis import Analysis
from .specification import Specification
from .uncertainty import Uncertainty


class Workings:
    """The model as specified, its analysis, and how its standard errors are found.

    The estimator's values are gamma, the ``size`` parameters of the model in a basis of their own,
    and then the accuracy measures. ``to_terms @ gamma`` gives the coefficients of the ``terms``.
    ``names`` lists the terms and then the ``measures``.
    """

    def __init__(self, spec: Specification, analysis: Analysis, uncertainty: Uncertainty):
        self.spec = spec
        self.analysis = analysis
        self.uncertainty = uncertainty
        estimator = analysis.estimator
        self.size = estimator.model.size
        self.terms, self.to_terms = spec.coefficients(estimator.model)
        self.measures = list(estimator.accuracy.names) if estimator.accuracy else []

    @cached_property
    def names(self) -> pd.Index:
        """The names of the coefficients, and then of the measures."""
        return pd.Index([*self.terms, *self.measures], dtype=object)

    @property
    def contrasts(self) -> Floats:
        """A row per coefficient, which picks it out of the parameters that the model reports."""
        return self.to_terms[:, self.analysis.estimator.model.reported]

    def reported(self, values: Floats) -> Floats:
        """Turn the estimator's values, along the last axis, into coefficients and measures."""
        coefficients = np.einsum("...g,tg->...t", values[..., : self.size], self.to_terms)
        return np.concatenate([coefficients, values[..., self.size :]], axis=-1)

    def reported_variances(self, covariance: Floats) -> Floats:
        """Turn the covariance of the estimator's values into the variances of `reported`."""
        of_gamma = covariance[: self.size, : self.size]
        of_coefficients = ((self.to_terms @ of_gamma) * self.to_terms).sum(axis=1)
        return np.concatenate([of_coefficients, covariance.diagonal()[self.size :]])
