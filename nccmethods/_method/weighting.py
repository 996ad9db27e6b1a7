"""The one interface of every kind of weight."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints
from .perturbation import ByPerson, Perturber
from .sample import Sample


class Weighting(ABC):
    """Gives the weights, their perturbed versions, and the covariance of a weighted sum.

    ``weights`` and ``probability``, the chance of being a control, have an entry for everyone.
    Batches have a row for each of ``rows``, the people with positive weight.
    """

    sample: Sample
    method: str
    label: str
    weights: Floats
    probability: Floats
    #: Whether the paper's own schemes of perturbation apply. The joint one always does.
    has_schemes = False
    #: Matching categories that differ in hazard, but are too small for the weights to undo that.
    unequal: Mapping[str, Ints] = {}

    @cached_property
    def rows(self) -> Ints:
        """The people with positive weight."""
        return np.flatnonzero(self.weights)

    @abstractmethod
    def covariance(self, phi: Floats) -> Floats:
        """Return the covariance of ``sum w phi`` due to sampling the cases and the controls.

        ``phi`` has shape (rows, q), and the result (2, q, q).
        """

    @abstractmethod
    def perturbed(self, multipliers: Floats) -> Floats:
        """Return the weights, estimated afresh, when each person counts as their multiplier."""

    def perturbed_events(self, multipliers: Floats) -> Floats:
        """Return the events' rows of `perturbed`."""
        return self.perturbed(multipliers)[self.sample.cohort.event[self.rows]]

    def refusal(self, events_only: bool = False) -> str | None:
        """Say why the weights, or those of the events, cannot be perturbed, if they cannot."""
        return None

    def perturber(self, unit: Ints, scheme: str) -> Perturber | ByPerson:
        """Return what draws the multipliers and turns them into weights."""
        return ByPerson(len(self.weights), self.perturbed)


def squares(values: Floats, weights: Floats) -> Floats:
    """Return the sum of w_j v_j v_j', of shape (q, q), for ``values`` of shape (rows, q)."""
    return np.asarray(np.einsum("ia,ib->ab", values * weights[:, None], values))
