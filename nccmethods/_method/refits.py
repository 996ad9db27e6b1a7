"""Refitting analyses on perturbed weights, in batches and on several threads.

Section 2.5 of the paper; the twin in paper.py is `perturb`. The standard deviation of an estimate
over the refits is its standard error. Each batch has a random stream of its own, so the number of
threads changes no result.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._base.arrays import Floats
from .._base.errors import InputError
from .analysis import Analysis

# Draws are fitted side by side, as many as keep a batch within this many numbers.
BATCH_SIZES = (64, 32, 16, 8)
BATCH_NUMBERS = 1_000_000


def perturb(
    analyses: Sequence[Analysis], n: int, seed: int, scheme: str, n_jobs: int
) -> list[Floats]:
    """Refit analyses with one weighting on the same ``n`` perturbations.

    Returns an array of shape (n, estimates) for each, with NaN in the rows of failed draws.
    """
    weighting, unit = analyses[0].weighting, analyses[0].unit
    refusal = weighting.refusal()
    if refusal:
        raise InputError(refusal)
    if not all(np.array_equal(unit, each.unit) for each in analyses):
        unit = np.arange(len(unit))
    if any(each.joint for each in analyses):
        scheme = "joint"
    perturber = weighting.perturber(unit, scheme)
    size = batch_size(perturber.longest)
    for each in analyses:
        _ = each.point  # each draw starts from the estimate, so find that before the threads do

    def run_batch(number: int) -> list[Floats]:
        stream = np.random.SeedSequence(seed, spawn_key=(2, number))
        multipliers = perturber.draw(np.random.Generator(np.random.SFC64(stream)), size)
        weights = perturber.weights(multipliers)
        return [each.refit(weights, multipliers.cohort) for each in analyses]

    # Freeing one large block makes the C library keep its heap from batch to batch. Otherwise it
    # hands the memory back each time, and a third of the run goes on page faults.
    np.empty(4_000_000)
    numbers = range(math.ceil(n / size))
    if n_jobs == 1:
        batches = list(map(run_batch, numbers))
    else:
        with ThreadPoolExecutor(n_jobs) as pool:
            batches = list(pool.map(run_batch, numbers))
    return [np.vstack(parts)[:n] for parts in zip(*batches, strict=True)]


def batch_size(rows: int) -> int:
    """Return how many draws to fit side by side."""
    return next((size for size in BATCH_SIZES if size * rows <= BATCH_NUMBERS), BATCH_SIZES[-1])
