"""Weights for the non-events from a logistic model of who was ever drawn as a control."""

import numpy as np

from .._base.arrays import Floats
from .._method.weighting import Weighting, squares
from .selection_model import Selection


class EstimatedWeighting(Weighting):
    """The events keep the weights of ``base``, and the same people carry weight."""

    def __init__(self, base: Weighting, selection: Selection):
        self.base, self.sample, self.method = base, base.sample, base.method
        self.people, self.model, _, self.unequal = selection
        self.label = f"{base.label}, estimated for the non-events"
        self.probability = np.where(self.sample.cohort.event, base.probability, 0)
        self.probability[self.people] = self.model.p
        self.weights = base.weights.copy()
        self.weights[self.people[self.model.chosen]] = 1 / self.model.p[self.model.chosen]
        self.event = self.sample.cohort.event[self.rows]

    def covariance(self, phi: Floats) -> Floats:
        parts = self.base.covariance(phi * self.event[:, None])
        _, residuals = self.model.explain((self.weights[self.rows, None] * phi)[~self.event])
        parts[1] += squares(residuals, np.ones(len(residuals)))
        return parts

    def perturbed(self, multipliers: Floats) -> Floats:
        weights = multipliers[self.rows]
        weights[self.event] = self.base.perturbed_events(multipliers)
        weights[~self.event] /= self.model.perturbed(multipliers[self.people])
        return weights

    def refusal(self, events_only: bool = False) -> str | None:
        return self.base.refusal(events_only=True)
