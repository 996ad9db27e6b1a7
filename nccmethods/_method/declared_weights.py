"""The paper's weights, from the probabilities that the declared design implies."""

from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints, centre_within
from .._base.errors import ASK_ANALYTIC
from .perturbation import Multipliers, Perturber, case_fractions
from .risk_sets import pair_coefficients
from .sample import Sample
from .weighting import Weighting, squares
from .weights import weights_by_role


class DeclaredWeighting(Weighting):
    """Zhou's, Samuelsen's or the Horvitz-Thompson weight."""

    has_schemes = True

    def __init__(self, sample: Sample, method: str):
        self.sample, self.method, self.label = sample, method, f"{method} weights"
        self.probability = sample.control_probability
        as_case, as_control = weights_by_role(
            method, sample.cohort.event, sample.case_probability, self.probability
        )
        self.weights = np.where(sample.case, as_case, sample.control * as_control)
        # What an event adds to the expected weighted sum by being a case and not left to chance.
        self.gain = (as_case - self.probability * as_control)[self.rows]

    def covariance(self, phi: Floats) -> Floats:
        """Return the last two parts of the paper's Appendix B."""
        sample, rows = self.sample, self.rows
        assert sample.sets is not None
        w, pi, event = self.weights[rows], sample.case_probability[rows], sample.cohort.event[rows]
        stratum = sample.stratum[rows][event]
        centred = centre_within(stratum, (self.gain[:, None] * phi)[event], w[event])
        size = np.bincount(stratum)[stratum]  # each stratum's mean costs one degree of freedom
        cases = squares(centred, (w * pi * (1 - pi))[event] * size / np.maximum(size - 1, 1))

        control = ~sample.case[rows]
        terms, p = (w[:, None] * phi)[control], self.probability[rows][control]
        g = terms * ((1 - p) / p)[:, None]
        index = sample.sets.index.restrict(rows[control])
        c = pair_coefficients(sample.set_sizes[:, None], sample.sets.pool[:, None])
        pairs = squares(index.over_people(g), c[:, 0]) - squares(g, index.over_sets(c)[:, 0])
        return np.array([cases, squares(terms, 1 - p) - pairs])

    def perturber(self, unit: Ints, scheme: str) -> Perturber:
        return Perturber(self.sample, self.method, self.rows, unit, scheme)

    def perturbed(self, multipliers: Floats) -> Floats:
        return self._joint.weights(Multipliers(multipliers, multipliers[self._joint.draws.person]))

    def perturbed_events(self, multipliers: Floats) -> Floats:
        if self._events_as_controls:
            return super().perturbed_events(multipliers)
        sample = self.sample
        fractions = case_fractions(sample, multipliers[sample.cohort.event])
        return np.asarray(multipliers[sample.case] / fractions[sample.stratum[sample.case]])

    def refusal(self, events_only: bool = False) -> str | None:
        if self.sample.draws is None and (self._events_as_controls or not events_only):
            return (
                "Perturbation needs to know which control was drawn for which case, and a study "
                f"from flags does not. Use the closed form ({ASK_ANALYTIC}), or give the sets "
                "(--sets, or Study.from_sets)."
            )
        if self.method == "samuelsen" and self._events_as_controls:
            return (
                "Perturbation is not defined for Samuelsen's weight when only some events are "
                "cases: the scheme assumes that the weights account for the sampling of cases. "
                f"Use Zhou's weight, or the closed form ({ASK_ANALYTIC})."
            )
        return None

    @property
    def _events_as_controls(self) -> bool:
        """Whether an event's weight depends on the chance of being a control."""
        return self.method != "zhou" and bool((self.sample.case != self.sample.cohort.event).any())

    @cached_property
    def _joint(self) -> Perturber:
        return self.perturber(np.arange(len(self.weights)), "joint")
