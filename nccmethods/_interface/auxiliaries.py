"""What weights are raked on: the influence values of a working model of the whole cohort."""

import dataclasses

import numpy as np

from .._base.arrays import Floats
from .._base.errors import FitError, InputError
from .._base.linear import independent_columns, predictor, regress
from .._base.newton import CONVERGED
from .._extensions.raking import Raking
from .basis import Basis
from .formula import columns_of
from .specification import Specification
from .subgroups import refuse_filled_in
from .target import Target
from .terms import Terms

# Each auxiliary adds a little noise to every estimate. Two smooth measures sharpen the others too.
# A fixed score has no coefficients to protect, and no intercept to hold its O/E near 1.
MODEL_MEASURES = ("AUC", "Brier")
SCORE_MEASURES = ("AUC", "TPR", "Brier", "O/E")
# Predictions that differ by a smaller angle than this, in radians, count as the same.
REDUNDANT = 1e-6


def raking_on(formula: str, spec: Specification, target: Target) -> Raking:
    """Set up the raking of the weights of a model's rows."""
    outcome = spec.outcome
    if outcome.undecided.any():
        raise InputError(
            "Raking needs the subgroup's totals, but it is not known for everyone in the "
            "cohort whether they belong to it. Leave out calibrate, or define the subgroup by "
            "columns that are known for everyone."
        )
    refuse_filled_in(spec.weighting, columns_of(formula))
    return Raking(_auxiliaries(formula, spec, target), outcome.positions(spec.rows))


def _auxiliaries(formula: str, spec: Specification, target: Target) -> Floats:
    """Return the variables to rake on, of shape (people in the cohort, auxiliaries).

    They are the indicators of event and non-event, and the influence values of a working model
    (Breslow, Lumley, Ballantyne, Chambless and Kulich 2009, Am J Epidemiol 169:1398).
    """
    outcome = spec.outcome
    cohort, everyone = outcome.cohort, outcome.people
    groups = [cohort.event, ~cohort.event]
    if outcome.changed:
        groups += [outcome.event, outcome.competing]
    columns = [group[everyone].astype(float) for group in groups if group[everyone].any()]

    need = "Raking needs it for the whole cohort, sampled or not."
    terms = Terms(formula, cohort.rows(everyone, columns_of(formula)), need)
    known = Basis(terms.matrix, terms.names).apply(terms.matrix)
    sampled = outcome.positions(spec.rows)
    known = np.ascontiguousarray(known[:, independent_columns(known[sampled])])
    if known.shape[1] > 1:
        slopes = regress(known[sampled], spec.x, spec.weights)
        if spec.basis is not None:
            slopes = _without_redundant_columns(slopes)
        imputed = predictor(known, slopes)
        columns += _working_influence(imputed, spec, target, formula)
    return np.column_stack([column for column in columns if np.isfinite(column).all()])


def _without_redundant_columns(slopes: Floats) -> Floats:
    """Keep the terms whose predictions are not combinations of those of earlier terms.

    Predictions can be very nearly collinear, and then sums of squares, which `independent_columns`
    goes by, are too coarse to tell. The predictors are uncorrelated, so their slopes tell the same.
    """
    directions = slopes / np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)
    kept: list[int] = []
    for term in range(slopes.shape[1]):
        if np.linalg.matrix_rank(directions[:, [*kept, term]], tol=REDUNDANT) > len(kept):
            kept.append(term)
    return slopes[:, kept]


def _working_influence(
    imputed: Floats, spec: Specification, target: Target, formula: str
) -> list[Floats]:
    """Fit the model to the whole cohort, and return columns of its influence values.

    ``imputed`` holds everyone's terms, each replaced by its weighted least-squares prediction from
    the formula. A term that the formula holds is thus kept as it is. For a fixed score, the
    censoring-weighted failure indicator takes the place of the parameters' influence.
    """
    outcome, everyone = spec.outcome, spec.outcome.people
    is_fixed_score = spec.basis is None
    if not is_fixed_score:
        imputed[:, 0] = 1
        imputed = Basis(imputed, [""] * imputed.shape[1]).apply(imputed)
    model = spec.plain_model(everyone, imputed, target.end)
    working = dataclasses.replace(target, censoring=None).estimator(outcome, everyone, model)
    point = working.run(np.ones((len(everyone), 1)), working.counts, np.zeros(model.size))
    if point.status[0] != CONVERGED:
        raise FitError(
            f"The working model behind calibrate={formula!r} has no estimate on the whole cohort. "
            "Use fewer terms, or merge rare categories."
        )

    influence = working.derivatives(point).weight.T
    of_parameters, of_measures = influence[: model.size], influence[model.size :]
    accuracy = working.accuracy
    if accuracy is None:
        # Without a horizon the intercept is the hazard by the last event, which few people decide.
        return list(influence[1:])
    if is_fixed_score:
        failed = accuracy.failed * point.omega[:, 0]
        return [failed, *of_measures[np.isin(accuracy.names, SCORE_MEASURES)]]
    return [*of_parameters, *of_measures[np.isin(accuracy.names, MODEL_MEASURES)]]
