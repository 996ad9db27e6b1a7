"""The paper's perturbation of the sampling indicators, their probabilities and the cohort."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, compiled, sum_by
from .._base.checks import ASK_ANALYTIC, InputError
from .._base.elementary import log
from .._design.risk_sets import control_probability
from .._design.sample import Sample
from .._design.weights import weights_by_role
from .._estimators.estimator import Estimator
from .._estimators.newton import CONVERGED

SCHEMES = ("fresh", "printed", "joint")

# Draws are fitted side by side, as many as keep a batch within this many numbers.
BATCH_SIZES = (64, 32, 16, 8)
BATCH_NUMBERS = 1_000_000


class Multipliers(NamedTuple):
    """Exp(1) draws, as batches.

    ``cohort`` holds the paper's I_jj, summed within units. ``controls`` holds its I_ij, a row per
    draw of a control, followed by one more row for each person who was drawn several times.
    """

    cohort: Floats
    controls: Floats


def check_perturbable(sample: Sample, method: str) -> None:
    """Refuse what the scheme does not cover."""
    if sample.draws is None:
        raise InputError(
            "Perturbation needs to know which control was drawn for which case, and a study from "
            f"flags does not. Use the closed form ({ASK_ANALYTIC}), or give the sets "
            "(--sets, or Study.from_sets)."
        )
    if method == "samuelsen" and (sample.case != sample.cohort.event).any():
        raise InputError(
            "Perturbation is not defined for Samuelsen's weight when only some events are cases: "
            "the scheme assumes that the weights account for the sampling of cases. Use Zhou's "
            f"weight, or the closed form ({ASK_ANALYTIC})."
        )


class Perturber:
    """Draws multipliers, and turns them into perturbed weights of the rows with positive weight.

    ``unit`` numbers everyone's unit; each event must be a unit alone. The schemes are:

    - "printed": a control drawn several times gets 1 - prod(1 - I_ij), which can be negative;
    - "fresh": such a control gets a new draw of the same mean and variance instead;
    - "joint": each person has one multiplier, as a control, in the pools and in the cohort. Only
      this keeps the covariance between a control's weight and their part in a total of the cohort.
    """

    def __init__(self, sample: Sample, method: str, unit: Ints, scheme: str = "fresh"):
        check_perturbable(sample, method)
        assert sample.draws is not None
        self.sample, self.draws, self.method, self.scheme = sample, sample.draws, method, scheme
        self.rows = np.flatnonzero(sample.weights(method))
        self.unit = np.arange(len(unit)) if scheme == "joint" or sample.sets is None else unit
        self.sizes = np.bincount(self.unit)
        self.index = None if sample.sets is None else sample.sets.index.restrict(self.rows)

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
        if self.index is None or self.scheme == "joint":
            return multipliers.cohort[self.unit[self.rows]]
        controls, drawn = multipliers.controls, len(self.draws.person)
        if self.scheme == "printed":
            missed = np.ones((len(self.unit), controls.shape[1]))
            np.multiply.at(missed, self.draws.person, 1 - controls[:drawn])
            controls = np.vstack([controls[:drawn], 1 - missed[self.reused]])
        indicators = (
            controls[self.source] if drawn else np.empty((len(self.rows), controls.shape[1]))
        )
        indicators[self.event] = multipliers.cohort[self.unit[self.rows[self.event]]]
        return indicators

    def case_probability(self, multipliers: Multipliers) -> Floats:
        """Return the perturbed case fraction of each stratum."""
        stratum, case = self.sample.stratum[self.events], self.sample.case[self.events]
        sums = sum_by(
            2 * stratum + case, multipliers.cohort[self.unit[self.events]], 2 * stratum.max() + 2
        )
        return np.asarray(sums[1::2] / (sums[1::2] + sums[::2]))

    def control_probability(self, multipliers: Multipliers) -> Floats:
        """Return each row's perturbed chance of being a control, which lies in [0, 1].

        A pool that was drawn whole involved no chance, and stays whole. Any other pool's perturbed
        sampling fraction is capped at 1.
        """
        sets = self.sample.sets
        if sets is None or self.index is None:
            return np.ones((len(self.rows), 1))
        drawn = sum_by(self.draws.set, multipliers.controls[: len(self.draws.set)], len(sets))
        if self.scheme != "joint":
            fraction = sets.sampling_fraction(drawn)
        else:
            fraction = drawn / np.maximum(sets.index.over_people(multipliers.cohort), 1e-300)
        fraction[self.sample.set_sizes == sets.pool] = 1
        return control_probability(self.index, fraction)

    def weights(self, multipliers: Multipliers) -> Floats:
        """Return the perturbed weights, of shape (rows, batch)."""
        event, p = self.event, self.control_probability(multipliers)
        pi = self.case_probability(multipliers)[self.sample.stratum[self.rows[event]]]
        weights = self.indicators(multipliers)
        # Under each weight that can be perturbed, a weighted event counts as a case does.
        weights[event] *= weights_by_role(self.method, np.ones((1, 1), bool), pi, p[event])[0]
        p[event] = 1
        weights /= p
        return weights


def perturb(
    sample: Sample,
    method: str,
    estimators: Sequence[tuple[Estimator, Floats]],
    n: int,
    seed: int,
    scheme: str,
    n_jobs: int,
) -> list[Floats]:
    """Refit estimators, each from its own starting gamma, on the same ``n`` perturbations.

    Returns an array of shape (n, estimates) for each, with NaN in the rows of failed draws.
    """
    unit = estimators[0][0].unit
    if not all(np.array_equal(unit, e.unit) for e, _ in estimators):
        unit = np.arange(len(unit))
    if any(estimator.raking for estimator, _ in estimators):
        scheme = "joint"  # a control counts in both the sample and the totals it is raked to
    perturber = Perturber(sample, method, unit, scheme)
    longest = max(len(perturber.sizes), len(perturber.draws.person), len(perturber.rows))
    size = next((s for s in BATCH_SIZES if s * longest <= BATCH_NUMBERS), BATCH_SIZES[-1])

    def run_batch(number: int) -> list[Floats]:
        stream = np.random.SeedSequence(seed, spawn_key=(2, number))
        multipliers = perturber.draw(np.random.Generator(np.random.SFC64(stream)), size)
        weights = perturber.weights(multipliers)
        fits = [
            estimator.run(weights, multipliers.cohort, start) for estimator, start in estimators
        ]
        return [np.where(fit.status == CONVERGED, fit.values, np.nan).T for fit in fits]

    # Freeing one large block makes the C library keep its heap from batch to batch. Otherwise it
    # hands the memory back each time, and a third of the run goes on page faults.
    np.empty(4_000_000)
    numbers = range(-(-n // size))
    if n_jobs == 1:
        batches = list(map(run_batch, numbers))
    else:
        with ThreadPoolExecutor(n_jobs) as pool:
            batches = list(pool.map(run_batch, numbers))
    return [np.vstack(parts)[:n] for parts in zip(*batches, strict=True)]


def _exponentials(rng: np.random.Generator, rows: int, size: int) -> Floats:
    values = rng.random((rows, size))
    _to_exponential(values.ravel())
    return values


@compiled
def _to_exponential(uniform: Floats) -> None:
    for i in range(len(uniform)):
        uniform[i] = 0.0 - log(1 - uniform[i])
