"""Correctly drawn studies of about a hundred pairs, which a few people can decide."""

import numpy as np
import pandas as pd

import nccmethods as ncc

MARKERS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "skewed": lambda rng, n: np.minimum(rng.lognormal(size=n), 25),
    "rare": lambda rng, n: rng.binomial(1, 0.02, n) * 1.0,
}


def cohort(marker, effect, seed, n=2000, rate=0.005, endpoint=1):
    """Follow people for 8 to 12 years. Their hazard is proportional to exp(effect x + 0.4 z)."""
    rng = np.random.default_rng([19, seed])
    x, z = MARKERS[marker](rng, n), rng.standard_normal(n)
    first = rng.standard_exponential(n)
    end = rng.uniform(8, 12, n)
    second = rng.standard_exponential(n)  # another disease of the same people
    onset = (first if endpoint == 1 else second) / (rate * np.exp(effect * x + 0.4 * z))
    columns = {"time": np.minimum(onset, end), "event": (onset <= end) * 1, "x": x, "z": z}
    return pd.DataFrame({"id": np.arange(n), **columns})


def pairs(marker, effect, seed, **size):
    return ncc.sample(cohort(marker, effect, seed, **size), 1.0, 1, seed=seed)


def few_people(notes):
    """Return the names of all that a few people are said to decide."""
    return [c for note in notes if getattr(note, "kind", "") == "few people" for c in note.columns]
