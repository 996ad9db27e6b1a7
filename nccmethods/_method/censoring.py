"""The censoring weight: the inverse probability of staying uncensored, from the whole cohort.

Section 2.3.1 of the paper. The twin in paper.py is `censoring_weights`. With G(t) the chance of
being uncensored at t, T_j the person's time and t0 the horizon:

    omega_j = 1 / G(T_j-)    for an event by the horizon
              1 / G(t0)      for someone followed past it
              0              for someone censored before it, whose status is unknown

The cohort is weighted by *unit*: a person, or several whom the estimator cannot tell apart.
``multipliers`` has shape (units or people, batch), and omega has shape (rows, batch).
"""

from typing import Protocol

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled, running_sums, sum_by
from .._base.linear import predictor, weighted_sums
from .._base.newton import CONVERGED
from .cox import Cox


class Censoring(Protocol):
    """``unit`` numbers everyone's unit. Weights are for the analysed rows only."""

    unit: Ints

    def weights(self, multipliers: Floats) -> Floats:
        """Return the censoring weights, given a batch of weights by unit or by person."""

    def influence(self, response: Floats, people: Ints) -> Floats:
        """Return these people's effect on estimates through the estimate of the censoring curve.

        ``response`` is the estimates' derivative in each row's log censoring weight.
        """


def status_known(time: Floats, event: Flags, horizon: float) -> Flags:
    """Flag those of whom it is known whether they had the event by the horizon."""
    return event | (time > horizon)


def censoring_units(time: Floats, event: Flags, horizon: float) -> Ints:
    """Pool each run of censorings between two events, and all censorings after the horizon.

    Kaplan-Meier's product over such a run telescopes, so only the run's total weight matters.
    """
    pooled = ~event & (time > horizon)
    follows_an_event = np.r_[True, event[:-1]]
    starts_a_unit = ~pooled & (event | follows_an_event)
    unit = np.cumsum(starts_a_unit) - 1
    unit[pooled] = unit.max() + 1
    return unit if unit.max() + 1 < len(unit) else np.arange(len(unit))


class KaplanMeierCensoring:
    """Censoring that is independent of everything, by Kaplan and Meier's estimate.

        1 / G(t) = product, over the units censored by t, of (weight at risk before) / (after)

    ``censored`` flags the censored units among those that leave by the horizon.
    """

    def __init__(self, time: Floats, event: Flags, horizon: float, rows: Ints):
        self.unit = censoring_units(time, event, horizon)
        early = time <= horizon
        self.censored = np.bincount(self.unit[early], ~event[early]) > 0
        # How many units leave before each row's status is settled. A further one marks "never".
        self.steps = np.minimum(self.unit[rows], len(self.censored))
        self.steps[~status_known(time, event, horizon)[rows]] = len(self.censored) + 1

    def weights(self, multipliers: Floats) -> Floats:
        if len(multipliers) == len(self.unit):
            multipliers = sum_by(self.unit, multipliers, self.unit.max() + 1)
        inverse = np.ones((len(self.censored) + 2, multipliers.shape[1]))  # 1 / G, step by step
        inverse[-1] = 0  # for those whose status is never settled
        _inverse_survival(inverse, self.censored, _remaining(multipliers), len(multipliers))
        return inverse[self.steps]

    def influence(self, response: Floats, people: Ints) -> Floats:
        """Each censored unit's step is log(before / after), and lifts log omega for later rows.

        A person adds to ``before`` if at risk at the step, and to ``after`` too if they outlast it.
        """
        early = len(self.censored)
        remaining = _remaining(np.bincount(self.unit)[:, None] * 1.0)[::-1]
        by_steps = sum_by(self.steps, response, early + 2)[:-1]
        affected = self.censored[:, None] * _remaining(by_steps)[early:0:-1]
        before, after = remaining[:early], remaining[1 : early + 1]
        effect = running_sums(affected * (1 / before - 1 / after))
        effect[:early] += affected / before
        return effect[np.minimum(self.unit[people], early)]


class CoxCensoring:
    """Censoring that follows a Cox model in columns known for everyone.

        1 / G_j(t) = exp{H(t) exp(beta'x_j)}, with H Breslow's baseline hazard of censoring

    ``x`` has shape (people, terms).
    """

    def __init__(self, x: Floats, time: Floats, event: Flags, horizon: float, rows: Ints):
        self.unit: Ints = np.arange(len(time))
        self.rows = rows
        # Ranks as times, with each censoring half a step after the events that it ties with.
        times, rank = np.unique(time, return_inverse=True)
        clock = rank.astype(float) + np.where(event, 1.0, 1.5)
        self.cox = Cox(x, time=clock, event=~event, entry=np.zeros(len(time)), ties="efron")
        censorings = times[self.cox.times.astype(int) - 1]
        self.steps = np.minimum(self.cox.last[rows], np.searchsorted(censorings, horizon, "right"))
        self.known = status_known(time, event, horizon)[rows, None]
        self.solution = self.cox.fit(np.ones((len(time), 1)), np.zeros(x.shape[1]))

    def weights(self, multipliers: Floats) -> Floats:
        beta, status = self.cox.fit(multipliers, self.solution.estimate[:, 0])
        omega = np.where(self.known, np.exp(self._cumulative_hazard(multipliers, beta)), 0)
        return np.where(status == CONVERGED, omega, np.nan)

    def influence(self, response: Floats, people: Ints) -> Floats:
        """A person moves log omega_j = H exp(beta'x_j) through H and through beta."""
        ones = np.ones((len(self.unit), 1))
        beta = self.solution.estimate
        x = self.cox.x[self.rows]
        of_beta = self.cox.influence(ones, beta)
        size = len(self.cox.times)
        by_steps = sum_by(self.steps, response * np.exp(predictor(x, beta)), size + 1)
        of_hazard = self.cox.hazard_influence(ones, beta, of_beta, _remaining(by_steps)[size:0:-1])
        slope = weighted_sums(x, response * self._cumulative_hazard(ones, beta))
        return of_hazard[people] + predictor(of_beta[people], slope)

    def _cumulative_hazard(self, multipliers: Floats, beta: Floats) -> Floats:
        baseline = running_sums(self.cox.hazard(multipliers, beta))[self.steps]
        return np.asarray(baseline * np.exp(predictor(self.cox.x[self.rows], beta)))


def _remaining(values: Floats) -> Floats:
    """Row ``k`` of the result is the sum of the last ``k`` rows."""
    return running_sums(values[::-1])


@compiled
def _inverse_survival(inverse: Floats, censored: Flags, remaining: Floats, units: int) -> None:
    """Fill row u + 1 of ``inverse``, (early units + 2, batch), with 1 / G after unit u has left.

    Row k of ``remaining`` is the weight of the last k of the ``units``.
    """
    for u in range(len(censored)):
        for b in range(inverse.shape[1]):
            ratio = remaining[units - u, b] / remaining[units - u - 1, b] if censored[u] else 1.0
            inverse[u + 1, b] = inverse[u, b] * ratio
