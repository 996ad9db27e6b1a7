"""The simulated cohort of the paper's Section 4.1. The twin in paper.py has the same name."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._base.errors import MAX_ROWS, InputError, check_count, check_number, check_seed


def simulate_cohort(
    n: int,
    *,
    effects: Sequence[float] = (0.5, 0.5),
    log_scale: float = 1.5,
    censoring_rate: float = 2.0,
    time_step: float | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate a cohort with two markers; the defaults are the paper's.

    The cumulative hazard is ``(t / exp(log_scale))**2 * exp(effects[0] * Z + effects[1] * B)``.
    Follow-up ends at ``min(0.1 + Gamma(shape 2, censoring_rate), Uniform(0.5, 2))``.

    Parameters
    ----------
    n : int
        Number of people.
    effects : pair of float
        Log hazard ratios of the clinical marker ``Z`` and the biomarker ``B``.
    log_scale : float
        Log of the Weibull scale. Lower values make events more common.
    censoring_rate : float
        Rate of the Gamma term. Higher values censor earlier.
    time_step : float, optional
        Round follow-up up to a multiple of this, which ties the times.
    seed : int, optional

    Returns
    -------
    DataFrame of shape (n, 7)
        Columns ``id, time, event, Z, B`` and the matching variables ``M1`` (0 or 1, related to
        ``Z``) and ``M2`` (0 to 5, related to ``B``).

    Examples
    --------
    >>> simulate_cohort(100, seed=1).shape
    (100, 7)
    """
    n = check_count("n", n, most=MAX_ROWS)
    if np.shape(effects) != (2,):
        raise InputError(f"effects must be two numbers, for Z and B; got {effects!r}.")
    effect_z, effect_b = (check_number("effects", effect) for effect in effects)
    scale = np.exp(check_number("log_scale", log_scale))
    rate = check_number("censoring_rate", censoring_rate, above=0)

    rng = np.random.default_rng(check_seed(seed))
    z = rng.standard_normal(n)
    b = z + rng.standard_normal(n)
    onset = scale * np.sqrt(rng.standard_exponential(n) / np.exp(effect_z * z + effect_b * b))
    end = np.minimum(0.1 + rng.gamma(2, 1 / rate, n), rng.uniform(0.5, 2, n))
    time = np.minimum(onset, end)
    if time_step is not None:
        step = check_number("time_step", time_step, above=0)
        time = np.round(np.ceil(time / step) * step, 12)
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "time": time,
            "event": (onset <= end).astype(int),
            "Z": z,
            "B": b,
            "M1": (z + rng.standard_normal(n) > 0).astype(int),
            "M2": np.rint(5 * ndtr(b + rng.standard_normal(n))).astype(int),
        }
    )
