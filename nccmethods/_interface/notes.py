"""What a reader of a fit should know. Notes hold counts only, so that reports may show them."""

import numpy as np
import pandas as pd

from .._base.arrays import Floats, sum_by
from .._base.errors import ASK_ANALYTIC, some
from .._method.accuracy import Accuracy
from .._method.analysis import Analysis
from .._method.risk_models import FixedScore
from .terms import Terms
from .uncertainty import Uncertainty

# With fewer weighted events than this for each term, large-sample intervals are doubtful.
EVENTS_PER_TERM = 5
# A standard error that is expected to be too large by this factor is pointed out.
OVERSTATED = 1.15
FEW_SCORES = 20
FEW_SURVIVORS = 20
# Controls of one category are taken to be alike beyond this many standard errors.
CLUSTERED = 3.5


def notes_on(
    analysis: Analysis,
    table: pd.DataFrame,
    horizon: float,
    options: Uncertainty,
    draws: Floats | None,
) -> list[str]:
    """Return the notes on a fit whose coefficients and measures are in ``table``."""
    notes, outcome, accuracy = [], analysis.outcome, analysis.estimator.accuracy
    model = analysis.estimator.model
    events = int((outcome.event[analysis.rows] if accuracy is None else accuracy.failed).sum())
    terms = len(table) - (len(accuracy.names) if accuracy else 0) - ("Intercept" in table.index)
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
    if accuracy is not None:
        measures = dict(zip(accuracy.names, analysis.point.values[model.size :, 0], strict=True))
        notes += _on_accuracy(analysis, accuracy, measures, horizon)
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
                "nor does --scheme joint (scheme='joint')."
            )
    return notes


def on_small_categories(analysis: Analysis, terms: Terms) -> list[str]:
    """Name the terms that differ between matching categories whose hazards differ too."""
    control = ~analysis.outcome.cohort.event[analysis.rows]
    matched = analysis.weighting.sample.sets.match if analysis.weighting.sample.sets else {}
    own = [term for term, columns in terms.uses.items() if not columns <= set(matched)]
    for name, code in analysis.weighting.unequal.items():
        group, alike = code[analysis.rows][control], []
        for term in own:
            ranks = pd.DataFrame(terms.matrix[control, terms.slices[term]]).rank().to_numpy()
            ranks = ranks - ranks.mean(axis=0)
            # Sums over the ordered pairs of controls that share a category.
            pairs, spread = (
                (sum_by(group, r, code.max() + 1) ** 2).sum(axis=0) - (r**2).sum(axis=0)
                for r in (ranks, ranks**2)
            )
            alike += [repr(term)] * bool((pairs > CLUSTERED * np.sqrt(2 * spread.clip(0))).any())
        if alike:
            return [
                f"The categories of {name!r} differ both in hazard and in {some(alike)}, and each "
                "has too few cases for the weights to allow for that. The coefficients and the "
                "accuracy can be biased. fit_conditional estimates the effects within categories."
            ]
    return []


def _on_accuracy(
    analysis: Analysis, accuracy: Accuracy, measures: dict[str, float], horizon: float
) -> list[str]:
    notes, outcome = [], analysis.outcome
    if measures["AUC"] < 0.5 - 1e-9 and isinstance(analysis.estimator.model, FixedScore):
        notes.append(
            f"The AUC is {measures['AUC']:.3f}, below one half: the score runs the wrong way, as "
            "higher values go with lower risk. If it measures protection, negate it; if it is a "
            "probability of staying free of the event, give one minus it."
        )
    if (survivors := (outcome.time[analysis.rows] > horizon).sum()) < FEW_SURVIVORS:
        notes.append(
            f"Only {survivors:,} sampled people were followed past the horizon, and they stand for "
            "everyone who was event-free then. The intervals of the accuracy measures are too "
            "narrow. Choose an earlier horizon."
        )
    if outcome.undecided.any():
        notes.append(
            "It is not known for everyone whether they belong to the subgroup, so censoring is "
            "estimated from the wider cohort, and assumed to be the same in the subgroup."
        )
    if not np.isnan(accuracy.threshold):
        return notes
    if np.isnan(accuracy.tpr) and measures["FPR"] < accuracy.fpr / 2:
        notes.append(
            f"The scores are tied or few near the cutoff, so the FPR reached is "
            f"{measures['FPR']:.3f} for a target of {accuracy.fpr:g}. TPR, PPV and NPV refer to "
            "the FPR reached."
        )
    elif (count := len(np.unique(analysis.scores))) <= FEW_SCORES:
        notes.append(
            f"The score takes only {count} values, so the cutoff for a target rate moves in "
            "jumps, and the intervals at that cutoff are rough. Give a cutoff instead."
        )
    return notes


def _overstated(analysis: Analysis) -> list[str]:
    """Name the measures that suffer when controls and the censoring curve are perturbed apart."""
    estimator, weighting = analysis.estimator, analysis.weighting
    if estimator.accuracy is None or analysis.joint:
        return []
    influence = analysis.influence
    weights = (weighting.weights * ~weighting.sample.cohort.event)[weighting.rows]
    missed = 2 * np.einsum("i,iq,iq->q", weights, influence.weight, influence.censoring)
    variance = analysis.parts.sum(axis=0).diagonal()
    large = (variance - missed > OVERSTATED**2 * variance)[estimator.model.size :]
    return [name for name, flag in zip(estimator.accuracy.names, large, strict=True) if flag]
