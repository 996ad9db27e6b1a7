"""Weights for the non-events from a logistic model of who was ever drawn as a control."""

import numpy as np

from .._base.arrays import Floats
from .._method.weighting import Weighting, squares
from .selection_model import Selection


class EstimatedWeighting(Weighting):
    """Gives non-event j the weight ``V_0j / p_j``, with p_j fitted in place of the design's.

    V_0j is 1 if j was ever a control. The events keep the weights of ``base``, and the same people
    carry weight. The idea is that of Samuelsen, Ånestad and Skrondal (2007). It is not in the
    paper, so it has no twin in `nccmethods.paper`.
    """

    def __init__(self, base: Weighting, selection: Selection):
        self.base, self.sample, self.method = base, base.sample, base.method
        self.people, self.model = selection.people, selection.model
        self.unequal = selection.unequal
        self.label = f"{base.label}, estimated for the non-events"
        self.probability = np.where(self.sample.cohort.event, base.probability, 0)
        self.probability[self.people] = self.model.p
        self.weights = base.weights.copy()
        drawn = self.model.chosen
        self.weights[self.people[drawn]] = 1 / self.model.p[drawn]
        self.event = self.sample.cohort.event[self.rows]

    def covariance(self, phi: Floats) -> Floats:
        """Return the events' parts as in ``base``, and add the non-events' to the controls' part.

        For ``phi`` of (rows, quantities), the result is (2, quantities, quantities). It adds

            sum over the controls of (1 - p) (phi / p - x'a)^2 / (1 - h),

        with x the model's row, a the least-squares fit and h the leverage: see `Logistic.explain`.
        """
        parts = self.base.covariance(phi * self.event[:, None])
        terms = self.weights[self.rows, None] * phi
        _, residuals = self.model.explain(terms[~self.event])
        parts[1] += squares(residuals, np.ones(len(residuals)))
        return parts

    def perturbed(self, multipliers: Floats) -> Floats:
        """Return a control's multiplier over their refitted p: (people, batch) to (rows, batch)."""
        weights = multipliers[self.rows]
        weights[self.event] = self.base.perturbed_events(multipliers)
        weights[~self.event] /= self.model.perturbed(multipliers[self.people])
        return weights

    def refusal(self, events_only: bool = False) -> str | None:
        return self.base.refusal(events_only=True)
