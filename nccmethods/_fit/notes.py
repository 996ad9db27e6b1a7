"""What a reader of a fit should know. Notes hold counts only, so that reports may show them."""

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.checks import ASK_ANALYTIC, some
from .._design.diagnostics import weight_warnings
from .analysis import Analysis
from .uncertainty import Uncertainty

# With fewer weighted events than this for each term, large-sample intervals are doubtful.
EVENTS_PER_TERM = 5
# A standard error that is expected to be too large by this factor is pointed out.
OVERSTATED = 1.15
FEW_SCORES = 20


def notes_on(
    analysis: Analysis, table: pd.DataFrame, options: Uncertainty, draws: Floats | None
) -> list[str]:
    """Return the notes on a fit whose coefficients and measures are in ``table``."""
    notes, accuracy = weight_warnings(analysis.sample), analysis.estimator.accuracy
    events = int(analysis.sample.cohort.event[analysis.rows].sum())
    terms = analysis.estimator.n_parameters - 1
    if accuracy is not None:
        events = int(accuracy.failed.sum())
    if events < EVENTS_PER_TERM * max(terms, 2):
        notes.append(
            f"Few sampled events inform this fit ({events:,}). Its intervals rest on large-sample "
            "theory, and may be too narrow."
        )
    if len(undefined := table.index[table["estimate"].isna()]):
        notes.append(f"{some(undefined)} is undefined: everyone falls on one side of the cutoff.")
    if options.variance and len(
        lost := table.index[table["estimate"].notna() & table["se"].isna()]
    ):
        notes.append(f"The sample is too small to give a variance for {some(lost)}.")
    if accuracy is not None and np.isnan(accuracy.threshold):
        reached = analysis.point.values[terms + 1 + accuracy.names.index("FPR"), 0]
        if reached < accuracy.fpr / 2:
            notes.append(
                f"The scores are tied or few near the cutoff, so the FPR reached is {reached:.3f} "
                f"for a target of {accuracy.fpr:g}. TPR, PPV and NPV refer to the FPR reached."
            )
        elif (count := len(np.unique(analysis.estimator.model.x, axis=0))) <= FEW_SCORES:
            notes.append(
                f"The score takes only {count} values, so the cutoff for a target FPR moves in "
                "jumps, and the intervals for TPR, PPV and NPV are rough. Give a cutoff instead."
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
        if options.scheme != "joint" and (names := _overstated(analysis)):
            notes.append(
                f"This scheme of perturbation overstates the standard error of {some(names)} by "
                f"more than {OVERSTATED - 1:.0%}. The closed form does not ({ASK_ANALYTIC}), "
                "nor does scheme='joint'."
            )
    return notes


def _overstated(analysis: Analysis) -> list[str]:
    """Name the measures that suffer when controls and the censoring curve are perturbed apart."""
    estimator, sample = analysis.estimator, analysis.sample
    if estimator.accuracy is None or estimator.raking or sample.sets is None:
        return []
    influence, weights = analysis.influence, analysis.weights * ~sample.cohort.event[analysis.rows]
    missed = 2 * np.einsum("i,iq,iq->q", weights, influence.weight, influence.censoring)
    variance = analysis.parts.sum(axis=0).diagonal()
    large = (variance - missed > OVERSTATED**2 * variance)[estimator.n_parameters :]
    return [name for name, flag in zip(estimator.accuracy.names, large, strict=True) if flag]
