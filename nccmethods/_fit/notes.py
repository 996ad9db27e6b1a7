"""What a reader of a fit should know. Notes hold counts only, so that reports may show them."""

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._checks import some
from .analysis import Analysis

# With fewer weighted events than this for each term, large-sample intervals are doubtful.
EVENTS_PER_TERM = 5


def notes_on(
    analysis: Analysis, table: pd.DataFrame, variance: str | None, draws: Floats | None
) -> list[str]:
    """Return the notes on a fit whose coefficients and measures are in ``table``."""
    notes, accuracy = [], analysis.estimator.accuracy
    events = int(analysis.sample.cohort.event[analysis.rows].sum())
    terms = analysis.estimator.n_parameters - 1
    if accuracy is not None:
        events = int(accuracy.failed.sum())
    if events < EVENTS_PER_TERM * max(terms, 2):
        notes.append(
            f"Only {events:,} sampled events inform this fit. Its intervals rest on large-sample "
            "theory, and may be too narrow."
        )
    if len(undefined := table.index[table["estimate"].isna()]):
        notes.append(f"{some(undefined)} is undefined: everyone falls on one side of the cutoff.")
    if variance and len(lost := table.index[table["estimate"].notna() & table["se"].isna()]):
        notes.append(f"The sample is too small to give a variance for {some(lost)}.")
    if accuracy is not None and np.isnan(accuracy.threshold):
        reached = analysis.point.values[terms + 1 + accuracy.names.index("FPR"), 0]
        if reached < accuracy.fpr / 2:
            notes.append(
                f"The scores are tied or few near the cutoff, so the FPR reached is {reached:.3f} "
                f"for a target of {accuracy.fpr:g}. TPR, PPV and NPV refer to the FPR reached."
            )
    if draws is not None:
        failed = np.isnan(draws[:, 0])
        if failed.any():
            notes.append(
                f"{failed.sum():,} of {len(draws):,} perturbations gave no estimate (separation, "
                "or no convergence), and are left out of the standard errors."
            )
        defined = np.isfinite(analysis.point.values[:, 0])
        if partial := (~np.isfinite(draws[~failed][:, defined])).any(axis=1).sum():
            notes.append(
                f"In {partial:,} perturbations everyone fell on one side of the cutoff. They are "
                "left out of the standard error of the PPV or NPV."
            )
    return notes
