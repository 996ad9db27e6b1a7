"""Signs that a sample was not drawn in the way declared, which would make its weights wrong."""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from .._base.arrays import Floats, Ints
from .._base.checks import some
from .sample import Sample

FALSE_ALARM = 1e-4  # the chance that a correctly drawn sample sets off one of the tests
MANY = 10.0  # a count expected to be this large is 0 with a chance of about exp(-10)
MOST_DRAWS = 2000  # enough to see any matching, and quick in the largest study


def design_warnings(sample: Sample) -> list[str]:
    """Return a sentence for each sign found."""
    if sample.sets is None:
        return []
    # Without the rest of the cohort the pools are wrong, and the other two tests mean nothing.
    return _only_sampled(sample) or _undeclared_matching(sample) + _no_reuse(sample)


def _only_sampled(sample: Sample) -> list[str]:
    non_event = ~sample.cohort.event
    unsampled = (non_event & ~sample.control).sum()
    expected = (1 - sample.control_probability[non_event]).sum()
    if not non_event.any() or (unsampled > 0 and expected < 10 * unsampled + MANY):
        return []
    return [
        f"The cohort seems to hold only sampled people: {unsampled:,} of its {non_event.sum():,} "
        "non-events are unsampled. The weights need the follow-up of everyone who could have been "
        "drawn. If the others were left out, every result is wrong: give the whole cohort."
    ]


def _no_reuse(sample: Sample) -> list[str]:
    draws = sample.set_sizes.sum()
    expected = draws - sample.control_probability.sum()
    if sample.control.sum() < draws or expected < MANY:
        return []
    return [
        f"No control was reused, although chance would give about {expected:,.0f} repeats in "
        f"{draws:,} draws. If a person could be drawn only once, the true sampling probabilities "
        "differ from those used here and the results may be biased. If repeats were removed from "
        "the file, put them back."
    ]


def _undeclared_matching(sample: Sample) -> list[str]:
    """Ask, column by column, if controls are nearer their case than fresh draws from the pool.

    Under the declared design the real and the fresh control are exchangeable, so a sign test
    applies, however the column is related to time or to the declared matching.
    """
    sets, draws, cohort = sample.sets, sample.draws, sample.cohort
    if sets is None or draws is None:
        return []
    tested = np.arange(len(sets)) % (len(draws.set) // MOST_DRAWS + 1) == 0
    rng = np.random.default_rng(0)
    number, fresh = sets.draw_controls(sample.set_sizes * tested, rng)
    real = draws.person[tested[draws.set]]
    case_of = np.zeros(len(sets), np.intp)
    case_of[sets.rule.own[sets.case]] = np.flatnonzero(sets.case)
    rows = cohort.order[np.r_[case_of[number], real, fresh]]
    unsampled = cohort.order[fresh[~(sample.case | sample.control)[fresh]]]

    outcome = [cohort.columns[role] for role in ("id", "time", "event")]
    found = {}
    for name, column in cohort.data.items():
        # Nobody matched on a marker or a flag that is blank or constant outside the sample.
        outside = column.iloc[unsampled].dropna().astype(str)
        if name in outcome or 2 * len(outside) < len(unsampled) or outside.nunique() < 2:
            continue
        to_real, to_fresh = _distances(column, rows)
        nearer, farther = (to_real < to_fresh).sum(), (to_real > to_fresh).sum()
        if (
            nearer > farther
            and bdtr(farther, nearer + farther, 0.5) < FALSE_ALARM / cohort.data.shape[1]
        ):
            found[name] = nearer / (nearer + farther)
    if not found:
        return []
    # Columns related to a matching variable are nearer too, but less so.
    names = [name for name, share in found.items() if share >= max(found.values()) - 0.05]
    return [
        f"The sets look matched on {some(map(repr, names))}: controls resemble their cases more "
        "than the declared design explains. Declare each matching column with its caliper "
        "(--match, or match= in Python), or the weights will be wrong."
    ]


def _distances(column: pd.Series, rows: Ints) -> Floats:
    """Return the distance from the cases (the first third of the rows) to each other third."""
    values = column.iloc[rows]
    if values.dtype.kind in "mM":
        values = (values - values.min()).dt.total_seconds()
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(float, na_value=np.nan).reshape(3, -1)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        return np.abs(numbers[1:] - numbers[0])
    codes = pd.factorize(values.astype(str))[0].reshape(3, -1)
    return (codes[1:] != codes[0]).astype(float)
