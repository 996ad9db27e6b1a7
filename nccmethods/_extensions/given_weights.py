"""Weights from inclusion probabilities that are given, such as the 1 of a full cohort."""

import numpy as np

from .._base.arrays import Floats
from .._method.sample import Sample
from .._method.weighting import Weighting, squares


class GivenWeighting(Weighting):
    """Gives each sampled person the weight ``1 / p`` of Horvitz and Thompson (1952).

    People are taken to have been sampled independently. The three methods coincide.
    """

    def __init__(self, sample: Sample, method: str):
        self.sample, self.method, self.probability = sample, method, sample.control_probability
        self.label = "the full cohort" if sample.whole else "weights from the given probabilities"
        sampled = sample.case | sample.control
        self.weights = np.divide(1, self.probability, out=np.zeros(len(sampled)), where=sampled)

    def covariance(self, phi: Floats) -> Floats:
        """Return ``sum w (w - 1) phi phi'`` over the events, and over the non-events.

        ``phi`` is (rows, quantities), and the result (2, quantities, quantities).
        """
        w, event = self.weights[self.rows], self.sample.cohort.event[self.rows]
        groups = (event & (w > 1), ~event & (w > 1))
        return np.array([squares(phi[group], (w * (w - 1))[group]) for group in groups])

    def perturbed(self, multipliers: Floats) -> Floats:
        """Return each weight times its multiplier: (people, batch) to (rows, batch)."""
        return multipliers[self.rows] * self.weights[self.rows, None]
