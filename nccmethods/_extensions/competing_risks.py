"""Cumulative incidence from cause-specific Cox models (Aalen and Johansen, 1978, with weights).

This goes beyond the paper. Let h_k(t) = exp(beta_k'x) dH_k(t) be a person's hazard at the event
time t, where k is 1 for the event and 2 for the competing event:

    risk  = sum over the times t in the period of S(t-) h_1(t)
    S(t-) = product over the earlier times u in the period of {1 - h_1(u) - h_2(u)}

Every risk is a pass over the event times. People are taken a few at a time, so no matrix of all
the people by the event times is formed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, compiled
from .._base.linear import predictor
from .._base.newton import CONVERGED, Solution
from .._method.hazards import Hazards
from .._method.links import IDENTITY
from .._method.risk_models import Derivatives, Likelihood

TILE = 128


class Profiles(NamedTuple):
    """Those whose risks are wanted: their terms for each cause, their strata, and the period."""

    x: Sequence[Floats]
    stratum: Ints
    start: float
    end: Floats


class CompetingRisk:
    """The first cause is the event; a second competes with it. Gamma joins their coefficients.

    A row's score is its risk by the horizon.
    """

    link = IDENTITY

    def __init__(self, causes: Sequence[Hazards], horizon: float):
        self.causes = causes
        edges = np.cumsum([0, *(cause.x.shape[1] for cause in causes)])
        self.slices = [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)]
        self.size = int(edges[-1])
        self.reported = self.slices[0]

        # The event times of both causes in one list, in which ``slots`` places each cause's own.
        keys, first = np.unique(np.concatenate([c.keys for c in causes]), return_index=True)
        self.slots = [np.searchsorted(keys, cause.keys) for cause in causes]
        self.times = np.concatenate([cause.times for cause in causes])[first]
        self.stratum = np.concatenate([cause.stratum for cause in causes])[first]
        rows = causes[0].row_stratum
        self.own = Profiles(
            x=[cause.x for cause in causes],
            stratum=rows,
            start=-np.inf,
            end=np.full(len(rows), horizon),
        )

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        fits = [c.fit(weights, start[own]) for c, own in zip(self.causes, self.slices, strict=True)]
        status = np.where(fits[0].status == CONVERGED, fits[-1].status, fits[0].status)
        return Solution(np.vstack([fit.estimate for fit in fits]), status)

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        pairs = zip(self.causes, self.slices, strict=True)
        of_gamma = np.hstack([cause.influence(weights, gamma[own]) for cause, own in pairs])
        return Derivatives(of_gamma, np.zeros_like(of_gamma))

    def likelihood(self) -> Likelihood:
        return Likelihood(self.causes[0].cox, self.causes[0].order, uses_omega=False)

    def score(self, weights: Floats, gamma: Floats) -> Floats:
        return self.risks(weights, gamma, self.own)

    def through_scores(
        self, weights: Floats, gamma: Floats, of_gamma: Derivatives, slopes: Floats
    ) -> Derivatives:
        found = self.risk_influence(weights, gamma, of_gamma.weight, self.own, slopes)
        return Derivatives(found, np.zeros_like(found))

    def risks(self, weights: Floats, gamma: Floats, profiles: Profiles) -> Floats:
        """Return each profile's risk, of shape (profiles, batch)."""
        steps, ratios = self._ingredients(weights, gamma, profiles)
        risks = np.zeros((gamma.shape[1], len(profiles.end)))
        for who, times in self._tiles(profiles):
            found = np.zeros((gamma.shape[1], len(who)))
            _accumulate(found, steps[:, :, times].copy(), ratios[:, :, who].copy())
            risks[:, who] = found
        return np.ascontiguousarray(risks.T)

    def risk_influence(
        self,
        weights: Floats,
        gamma: Floats,
        of_gamma: Floats,
        profiles: Profiles,
        slopes: Floats | None = None,
    ) -> Floats:
        """Return the derivative of ``slopes.T @ risks``, or of each risk, in each row's weight.

        A weight moves a risk through each cause's baseline steps, and through its coefficients,
        whose derivatives are ``of_gamma``. The shape is (rows, columns of slopes or profiles).
        """
        steps, ratios = (part[:, 0] for part in self._ingredients(weights, gamma, profiles))
        size = len(profiles.end) if slopes is None else slopes.shape[1]
        in_steps = np.zeros((2, len(self.times), size))  # d risk / d baseline step
        in_ratios = np.zeros_like(ratios)  # d risk / d log hazard ratio
        for who, times in self._tiles(profiles):
            found = np.empty((2, times.stop - times.start, len(who)))
            _differentiate(found, steps[:, times].copy(), ratios[:, who].copy())
            in_ratios[:, who] = np.einsum("ct,cti->ci", steps[:, times], found)
            if slopes is None:
                in_steps[:, times, who] = found
            else:
                in_steps[:, times] += found @ slopes[who]
        influence = np.zeros((len(weights), size))
        for c, (cause, own) in enumerate(zip(self.causes, self.slices, strict=True)):
            in_beta = profiles.x[c].T * in_ratios[c]
            if slopes is not None:
                in_beta = in_beta @ slopes
            influence += predictor(of_gamma[:, own], in_beta)
            a = in_steps[c, self.slots[c]]
            influence += cause.steps_influence(weights, gamma[own], of_gamma[:, own], a)
        return influence

    def _ingredients(
        self, weights: Floats, gamma: Floats, profiles: Profiles
    ) -> tuple[Floats, Floats]:
        """Return baseline steps (cause, batch, time) and hazard ratios (cause, batch, profile)."""
        steps = np.zeros((2, gamma.shape[1], len(self.times)))
        ratios = np.zeros((2, gamma.shape[1], len(profiles.end)))
        for c, (cause, own) in enumerate(zip(self.causes, self.slices, strict=True)):
            steps[c][:, self.slots[c]] = cause.steps(weights, gamma[own]).T
            ratios[c] = np.exp(predictor(profiles.x[c], gamma[own])).T
        return steps, ratios

    def _tiles(self, profiles: Profiles) -> Iterator[tuple[Ints, slice]]:
        """Yield a few profiles at a time, with the run of event times that they share."""
        for stratum in np.unique(profiles.stratum):
            first, last = np.searchsorted(self.stratum, [stratum, stratum + 1])
            members, times = np.flatnonzero(profiles.stratum == stratum), self.times[first:last]
            start = first + np.searchsorted(times, profiles.start, "right")
            stops = first + np.searchsorted(times, profiles.end[members], "right")
            for stop in np.unique(stops[stops > start]):
                who = members[stops == stop]
                for k in range(0, len(who), TILE):
                    yield who[k : k + TILE], slice(start, stop)


class PredictedRisks(CompetingRisk):
    """The same model, whose estimates are gamma followed by the risks of some profiles."""

    def __init__(self, causes: Sequence[Hazards], profiles: Profiles):
        super().__init__(causes, np.inf)
        self.profiles = profiles

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        gamma, status = super().fit(weights, omega, start)
        return Solution(np.vstack([gamma, self.risks(weights, gamma, self.profiles)]), status)

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        of_gamma = super().derivatives(weights, omega, gamma).weight
        found = np.hstack([of_gamma, self.risk_influence(weights, gamma, of_gamma, self.profiles)])
        return Derivatives(found, np.zeros_like(found))


@compiled
def _accumulate(risks: Floats, steps: Floats, ratios: Floats) -> None:
    """Go back through time, with risk(from t) = h_1(t) + {1 - h_1(t) - h_2(t)} risk(after t).

    ``risks`` is (batch, profiles) and starts at 0. ``steps`` is (2, batch, times), and ``ratios``
    is (2, batch, profiles). A step cannot take more people than are left.
    """
    for b in range(len(risks)):
        risk, first, second = risks[b], ratios[0, b], ratios[1, b]
        for t in range(steps.shape[2] - 1, -1, -1):
            one, two = steps[0, b, t], steps[1, b, t]
            for i in range(len(risk)):
                event = min(first[i] * one, 1.0)
                risk[i] = event + max(1 - event - second[i] * two, 0.0) * risk[i]


@compiled
def _differentiate(found: Floats, steps: Floats, ratios: Floats) -> None:
    """Fill ``found``, (2, times, profiles), with each risk's derivative in each baseline step.

        d risk / d dH_1(t) =  S(t-) ratio_1 {1 - risk(after t)}
        d risk / d dH_2(t) = -S(t-) ratio_2 risk(after t)

    ``steps`` is (2, times) and ``ratios`` is (2, profiles). A pass forwards leaves S(t-) in
    ``found[0]``, and a pass backwards finds risk(after t).
    """
    size = ratios.shape[1]
    first, second = ratios[0], ratios[1]
    free = np.ones(size)  # S(t-)
    later = np.zeros(size)  # risk(after t)
    for t in range(steps.shape[1]):
        one, two, before = steps[0, t], steps[1, t], found[0, t]
        for i in range(size):
            before[i] = free[i]
            free[i] *= max(1 - first[i] * one - second[i] * two, 0.0)
    for t in range(steps.shape[1] - 1, -1, -1):
        one, two = steps[0, t], steps[1, t]
        in_one, in_two = found[0, t], found[1, t]
        for i in range(size):
            event = min(first[i] * one, 1.0)
            stays = max(1 - event - second[i] * two, 0.0)
            lost = later[i] if stays > 0 else 0.0
            in_two[i] = -second[i] * in_one[i] * lost
            in_one[i] *= first[i] * (1 - lost) if event < 1 else 0.0
            later[i] = event + stays * later[i]
