"""The perturbed weight: the sampling indicators and their probabilities, under random multipliers.

Section 2.5 of the paper. The twin in paper.py is `perturbed_weights`. The multipliers are Exp(1)
variables: I_jj for person j, and I_ij for the draw of j as a control of case i.

    w*_j  = delta_j V*_1j / pi* + (1 - delta_j) V*_0j / p*_j

    V*_1j = V_1j I_jj
    pi*   = sum of I_jj over the cases / sum of I_jj over the events
    V*_0j = 1 - product, over the cases i who drew j, of (1 - I_ij)
    p*_j  = 1 - product, over the sets i that j was eligible for, of (1 - sum of I_il / pool_i)

Refitting on w* many times (refits.py) shows how much the estimates vary from study to study.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, compiled, sum_by
from .._base.elementary import log
from .risk_sets import control_probability
from .sample import Sample
from .weights import weights_by_role

SCHEMES = ("fresh", "printed", "joint")


class Multipliers(NamedTuple):
    """Exp(1) draws, as batches.

    ``cohort`` holds the paper's I_jj, summed within units. ``controls`` holds its I_ij, a row per
    draw of a control, followed by one more row for each person who was drawn several times.
    """

    cohort: Floats
    controls: Floats


class ByPerson:
    """The joint scheme for any weighting: ``perturbed`` maps everyone's multiplier to weights."""

    def __init__(self, people: int, perturbed: Callable[[Floats], Floats]):
        self.longest = people  # the most rows that a batch has
        self.perturbed = perturbed

    def draw(self, rng: np.random.Generator, size: int) -> Multipliers:
        """Draw a batch."""
        return Multipliers(_exponentials(rng, self.longest, size), np.zeros((0, size)))

    def weights(self, multipliers: Multipliers) -> Floats:
        """Return the perturbed weights, of shape (rows, batch)."""
        return self.perturbed(multipliers.cohort)


class Perturber:
    """Draws multipliers, and turns them into perturbed weights of the rows with positive weight.

    ``unit`` numbers everyone's unit; each event must be a unit alone. The schemes are:

    - "printed": a control drawn several times gets 1 - prod(1 - I_ij), which can be negative;
    - "fresh": such a control gets a new draw of the same mean and variance instead;
    - "joint": each person has one multiplier, as a control, in the pools and in the cohort. Only
      this keeps the covariance between a control's weight and their part in a total of the cohort.
    """

    def __init__(self, sample: Sample, method: str, rows: Ints, unit: Ints, scheme: str):
        assert sample.sets is not None and sample.draws is not None
        self.sample, self.sets, self.draws = sample, sample.sets, sample.draws
        self.method, self.rows, self.scheme = method, rows, scheme
        self.unit = np.arange(len(unit)) if scheme == "joint" else unit
        self.sizes = np.bincount(self.unit)
        self.longest = max(len(self.sizes), len(self.draws.person), len(rows))
        self.index = self.sets.index.restrict(rows)

        # Where each non-event's perturbed indicator is found among the controls' multipliers.
        person = self.draws.person
        self.reused = np.flatnonzero(np.bincount(person) > 1)
        source = np.zeros(len(unit), np.intp)
        source[person] = np.arange(len(person))
        source[self.reused] = len(person) + np.arange(len(self.reused))
        self.source = source[self.rows]
        self.event = sample.cohort.event[self.rows]
        self.events = np.flatnonzero(sample.cohort.event)

    def draw(self, rng: np.random.Generator, size: int) -> Multipliers:
        """Draw a batch. The sum of k Exp(1) variables is one Gamma(k) variable."""
        cohort = _exponentials(rng, len(self.sizes), size)
        if self.scheme == "joint":
            return Multipliers(cohort, cohort[self.draws.person])
        pooled = np.flatnonzero(self.sizes > 1)
        cohort[pooled] = rng.standard_gamma(self.sizes[pooled, None], (len(pooled), size))
        controls = _exponentials(rng, len(self.draws.person) + len(self.reused), size)
        return Multipliers(cohort, controls)

    def indicators(self, multipliers: Multipliers) -> Floats:
        """Return the perturbed sampling indicators: I_jj for an event, V*_0j for a non-event."""
        if self.scheme == "joint":
            return multipliers.cohort[self.unit[self.rows]]
        controls, drawn = multipliers.controls, len(self.draws.person)
        if self.scheme == "printed":
            missed = np.ones((len(self.unit), controls.shape[1]))
            np.multiply.at(missed, self.draws.person, 1 - controls[:drawn])
            controls = np.vstack([controls[:drawn], 1 - missed[self.reused]])
        if drawn:
            indicators = controls[self.source]
        else:  # everyone with weight is an event, and is filled in below
            indicators = np.empty((len(self.rows), controls.shape[1]))
        indicators[self.event] = multipliers.cohort[self.unit[self.rows[self.event]]]
        return indicators

    def case_probability(self, multipliers: Multipliers) -> Floats:
        """Return pi*, the perturbed case fraction, of shape (strata, batch)."""
        return case_fractions(self.sample, multipliers.cohort[self.unit[self.events]])

    def control_probability(self, multipliers: Multipliers) -> Floats:
        """Return p*, the perturbed chance of being a control, of shape (rows, batch).

        A pool that was drawn whole involved no chance, and stays whole. Any other pool's perturbed
        sampling fraction is capped at 1.
        """
        sets = self.sets
        drawn = sum_by(self.draws.set, multipliers.controls[: len(self.draws.set)], len(sets))
        if self.scheme != "joint":
            fraction = sets.sampling_fraction(drawn)
        else:
            fraction = drawn / np.maximum(sets.index.over_people(multipliers.cohort), 1e-300)
        fraction[self.sample.set_sizes == sets.pool] = 1
        return control_probability(self.index, fraction)

    def weights(self, multipliers: Multipliers) -> Floats:
        """Return the perturbed weights w*, of shape (rows, batch)."""
        event = self.event
        p = self.control_probability(multipliers)
        pi = self.case_probability(multipliers)[self.sample.stratum[self.rows[event]]]
        weights = self.indicators(multipliers)

        # An event has V* / pi* under Zhou's weight. Under each weight that can be perturbed, it
        # counts as a case does.
        all_are_events = np.ones((1, 1), bool)
        as_case, _ = weights_by_role(self.method, all_are_events, pi, p[event])
        weights[event] *= as_case

        # A non-event has V* / p*. Dividing the events by 1 saves a copy of the batch.
        p[event] = 1
        weights /= p
        return weights


def case_fractions(sample: Sample, of_events: Floats) -> Floats:
    """Return each stratum's case fraction, for a batch of the events' multipliers."""
    event = sample.cohort.event
    stratum, case = sample.stratum[event], sample.case[event]
    sums = sum_by(2 * stratum + case, of_events, 2 * stratum.max() + 2)
    of_cases, of_others = sums[1::2], sums[::2]
    return np.asarray(of_cases / (of_cases + of_others))


def _exponentials(rng: np.random.Generator, rows: int, size: int) -> Floats:
    """Draw Exp(1) variables, of shape (rows, size)."""
    values = rng.random((rows, size))
    _to_exponential(values.ravel())
    return values


@compiled
def _to_exponential(uniform: Floats) -> None:
    """Replace each uniform variable u by -log(1 - u)."""
    for i in range(len(uniform)):
        uniform[i] = 0.0 - log(1 - uniform[i])
