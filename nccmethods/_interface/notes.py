"""What a reader of a fit should know. Notes hold counts only, so that reports may show them."""

import numpy as np
import pandas as pd

from .._base.arrays import Floats, sum_by
from .._base.errors import ASK_ANALYTIC, Note, some
from .._method.accuracy import Accuracy
from .._method.analysis import Analysis
from .._method.risk_models import FixedScore
from .few_people import ASK_SCORE, on_coefficients, on_measures
from .terms import Terms
from .workings import Workings

# With fewer weighted events than this for each term, large-sample intervals are doubtful.
EVENTS_PER_TERM = 5
# A standard error that is expected to be too large by this factor is pointed out.
OVERSTATED = 1.15
FEW_SCORES = 20
FEW_SURVIVORS = 20
# Controls of one category are taken to be alike beyond this many standard errors.
CLUSTERED = 3.5


def notes_on(
    workings: Workings, table: pd.DataFrame, horizon: float, draws: Floats | None
) -> list[str]:
    """Return the notes on a fit whose coefficients and measures are in ``table``."""
    analysis = workings.analysis
    notes = _on_small_categories(analysis, workings.spec.terms)
    notes += _on_few_people(workings)

    undefined = table.index[table["estimate"].isna()]
    if len(undefined):
        notes.append(f"{some(undefined)} is undefined: everyone falls on one side of the cutoff.")
    lost = table.index[table["estimate"].notna() & table["se"].isna()]
    if workings.uncertainty.variance and len(lost):
        notes.append(f"The sample is too small to give a variance for {some(lost)}.")
    accuracy = analysis.estimator.accuracy
    if accuracy is not None:
        measures = dict(zip(accuracy.names, analysis.point.values[workings.size :, 0], strict=True))
        notes += _on_accuracy(analysis, accuracy, measures, horizon)
    if draws is not None:
        notes += _on_perturbations(analysis, draws, workings.uncertainty.scheme)
    return notes


def _on_few_people(workings: Workings) -> list[str]:
    """Name what a few people decide. Failing that, say if the events are few for so many terms."""
    terms = workings.spec.terms
    groups = {}
    for term, columns in terms.slices.items():
        names = [name for name in terms.names[columns] if name in workings.terms]
        if names:
            groups[names[0] if len(names) == 1 else term] = names
    notes = on_coefficients(workings, groups) + on_measures(workings)
    if notes:
        return notes

    analysis = workings.analysis
    accuracy = analysis.estimator.accuracy
    event = analysis.outcome.event[analysis.rows] if accuracy is None else accuracy.failed
    weights = analysis.weights[event]
    effective = weights.sum() ** 2 / (weights**2).sum()  # Kish's number
    slopes = len(workings.terms.drop("Intercept", errors="ignore"))
    if effective >= EVENTS_PER_TERM * max(slopes, 2) - 1e-9:
        return []
    text = (
        f"Few sampled events inform this fit (in effect {effective:,.0f}). Its intervals rest on "
        f"large-sample theory, and may be too narrow. Use fewer terms, or {ASK_SCORE}."
    )
    return [Note(text, kind="few events")]


def _on_perturbations(analysis: Analysis, draws: Floats, scheme: str) -> list[str]:
    notes = []
    failed = np.isnan(draws[:, 0])
    if failed.any():
        notes.append(
            f"{failed.sum():,} of {len(draws):,} perturbations gave no estimate (separation, "
            "or no convergence), and are left out of the standard errors."
        )
    defined = np.isfinite(analysis.point.values[:, 0])
    partial = (~np.isfinite(draws[~failed][:, defined])).any(axis=1).sum()
    if partial:
        notes.append(
            f"In {partial:,} perturbations everyone fell on one side of the cutoff. They are "
            "left out of the standard error of the PPV or NPV."
        )
    overstated = [] if scheme == "joint" else _overstated(analysis)
    if overstated:
        notes.append(
            f"This scheme of perturbation overstates the standard error of {some(overstated)} by "
            f"more than {OVERSTATED - 1:.0%}. The closed form does not ({ASK_ANALYTIC}), "
            "nor does --scheme joint (scheme='joint')."
        )
    return notes


def _on_small_categories(analysis: Analysis, terms: Terms) -> list[str]:
    """Name the terms that differ between matching categories whose hazards differ too."""
    control = ~analysis.outcome.cohort.event[analysis.rows]
    matched = analysis.weighting.sample.sets.match if analysis.weighting.sample.sets else {}
    own = [term for term, columns in terms.uses.items() if not columns <= set(matched)]
    for name, code in analysis.weighting.unequal.items():
        group = code[analysis.rows][control]
        alike = []
        for term in own:
            ranks = pd.DataFrame(terms.matrix[control, terms.slices[term]]).rank().to_numpy()
            ranks = ranks - ranks.mean(axis=0)
            # Sums over the ordered pairs of controls that share a category.
            pairs, spread = (
                (sum_by(group, r, code.max() + 1) ** 2).sum(axis=0) - (r**2).sum(axis=0)
                for r in (ranks, ranks**2)
            )
            if (pairs > CLUSTERED * np.sqrt(2 * spread.clip(0))).any():
                alike.append(repr(term))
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
    notes = []
    outcome = analysis.outcome
    if measures["AUC"] < 0.5 - 1e-9 and isinstance(analysis.estimator.model, FixedScore):
        notes.append(
            f"The AUC is {measures['AUC']:.3f}, below one half: the score runs the wrong way, as "
            "higher values go with lower risk. If it measures protection, negate it; if it is a "
            "probability of staying free of the event, give one minus it."
        )
    survivors = (outcome.time[analysis.rows] > horizon).sum()
    if survivors < FEW_SURVIVORS:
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
    count = len(np.unique(analysis.scores))
    if np.isnan(accuracy.tpr) and measures["FPR"] < accuracy.fpr / 2:
        notes.append(
            f"The scores are tied or few near the cutoff, so the FPR reached is "
            f"{measures['FPR']:.3f} for a target of {accuracy.fpr:g}. TPR, PPV and NPV refer to "
            "the FPR reached."
        )
    elif count <= FEW_SCORES:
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
