"""The paper's weights, from the probabilities that the declared design implies."""

from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints, centre_within
from .._base.errors import ASK_ANALYTIC
from .perturbation import Multipliers, Perturber, case_fractions
from .risk_sets import pair_coefficients, pair_sum
from .sample import Sample
from .weighting import Weighting, squares
from .weights import weights_by_role


class DeclaredWeighting(Weighting):
    """Zhou's, Samuelsen's or the Horvitz-Thompson weight, whose formulas are in weights.py.

    The twin in paper.py is `sampling_weights`.
    """

    has_schemes = True

    def __init__(self, sample: Sample, method: str):
        self.sample = sample
        self.method = method
        self.label = f"{method} weights"
        self.probability = sample.control_probability
        as_case, as_control = weights_by_role(
            method, sample.cohort.event, sample.case_probability, self.probability
        )
        self.weights = np.where(sample.case, as_case, sample.control * as_control)
        # What an event adds to the expected weighted sum by being a case and not left to chance.
        self.gain = (as_case - self.probability * as_control)[self.rows]

    def covariance(self, phi: Floats) -> Floats:
        """Return the last two parts of the variance in the paper's Appendix B: (2, q, q).

        ``phi`` holds the influence values of q estimates, (rows, q).
        """
        return np.array([self._due_to_cases(phi), self._due_to_controls(phi)])

    def _due_to_cases(self, phi: Floats) -> Floats:
        """Return the variance of drawing a fixed number of each stratum's events.

            sum over the events of pi (1 - pi) (gain_j phi_j - its mean in the stratum)^2

        The weighted events stand for all. Under Zhou's weight the gain is 1 / pi, and this is 0 if
        every event is a case.
        """
        event = self.sample.cohort.event[self.rows]
        events = self.rows[event]
        w = self.weights[events]
        pi = self.sample.case_probability[events]
        stratum = self.sample.stratum[events]
        centred = centre_within(stratum, (self.gain[:, None] * phi)[event], w)
        size = np.bincount(stratum)[stratum]  # each stratum's mean costs one degree of freedom
        return squares(centred, w * pi * (1 - pi) * size / np.maximum(size - 1, 1))

    def _due_to_controls(self, phi: Floats) -> Floats:
        """Return the variance of drawing the controls, given the cases.

            sum over the controls of (1 - p_j) (w_j phi_j)^2 - Samuelsen's sum over their pairs

        The first term would be all of it if people were drawn independently.
        """
        sample = self.sample
        assert sample.sets is not None
        control = ~sample.case[self.rows]
        controls = self.rows[control]
        p = self.probability[controls]
        terms = self.weights[controls, None] * phi[control]
        g = terms * ((1 - p) / p)[:, None]
        c = pair_coefficients(sample.set_sizes[:, None], sample.sets.pool[:, None])
        return squares(terms, 1 - p) - pair_sum(sample.sets.index.restrict(controls), c, g)

    def perturber(self, unit: Ints, scheme: str) -> Perturber:
        return Perturber(self.sample, self.method, self.rows, unit, scheme)

    def perturbed(self, multipliers: Floats) -> Floats:
        of_draws = multipliers[self._joint.draws.person]
        return self._joint.weights(Multipliers(cohort=multipliers, controls=of_draws))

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
