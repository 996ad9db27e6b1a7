"""What weights are calibrated on: the influence values of a working model of the whole cohort."""

import dataclasses

import numpy as np

from .._base.arrays import Floats
from .._base.errors import FitError, InputError
from .._base.linear import independent_columns, predictor, regress
from .._base.newton import CONVERGED
from .._extensions.raking import Raking
from .basis import Basis
from .specification import Specification
from .target import Target
from .terms import Terms

# Each auxiliary adds a little noise to every estimate. Two smooth measures sharpen the others too.
# A fixed score has no coefficients to protect, and no intercept to hold its O/E near 1.
MODEL_MEASURES = ("AUC", "Brier")
SCORE_MEASURES = ("AUC", "TPR", "Brier", "O/E")


def raking_on(formula: str, spec: Specification, target: Target) -> Raking:
    """Set up the calibration of the weights of a model's rows."""
    outcome = spec.outcome
    if outcome.undecided.any():
        raise InputError(
            "Calibration needs the subgroup's totals, but it is not known for everyone in the "
            "cohort whether they belong to it. Leave out calibrate, or define the subgroup by "
            "columns that are known for everyone."
        )
    return Raking(_auxiliaries(formula, spec, target), outcome.positions(spec.rows))


def _auxiliaries(formula: str, spec: Specification, target: Target) -> Floats:
    """Return a row per person: event, non-event, and the working model's influence values.

    The working model is the model itself, with each term replaced by its weighted least-squares
    prediction from the formula. A term that the formula holds is thus kept as it is. For a fixed
    score, the censoring-weighted failure indicator takes the place of the parameters' influence.
    """
    outcome, x, weights, fitted = spec.outcome, spec.x, spec.weights, spec.basis is not None
    cohort, everyone, rows = outcome.cohort, outcome.people, outcome.positions(spec.rows)
    need = "Calibration needs it for the whole cohort, sampled or not."
    terms = Terms(formula, cohort.rows(everyone), need)
    known = Basis(terms.matrix, terms.names).apply(terms.matrix)
    known = np.ascontiguousarray(known[:, independent_columns(known[rows])])
    groups = [cohort.event, ~cohort.event] + [outcome.event, outcome.competing] * outcome.changed
    columns: list[Floats] = [group[everyone] * 1.0 for group in groups if group[everyone].any()]
    if known.shape[1] == 1:
        return np.column_stack(columns)

    imputed = predictor(known, regress(known[rows], x, weights))
    if fitted:
        imputed = np.ascontiguousarray(imputed[:, independent_columns(imputed)])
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
    influence, size = working.derivatives(point).weight, model.size
    if (accuracy := working.accuracy) is None:
        # Without a horizon the intercept is the hazard by the last event, which few people decide.
        columns += list(influence[:, 1:].T)
    else:
        columns += list(influence[:, :size].T) if fitted else [accuracy.failed * point.omega[:, 0]]
        wanted = MODEL_MEASURES if fitted else SCORE_MEASURES
        columns += list(influence[:, size:].T[np.isin(accuracy.names, wanted)])
    return np.column_stack([column for column in columns if np.isfinite(column).all()])
