"""What weights are calibrated on: the influence values of a working model of the whole cohort."""

import dataclasses

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.checks import FitError
from .._estimators.linear import independent_columns, predictor, regress
from .._estimators.newton import CONVERGED
from .._formula.basis import Basis
from .._formula.terms import Terms
from .analysis import Recipe

# Each auxiliary adds a little noise to every estimate. Two smooth measures sharpen the others too.
# A fixed score has no coefficients to protect, and no intercept to hold its O/E near 1.
MODEL_MEASURES = ("AUC", "Brier")
SCORE_MEASURES = ("AUC", "TPR", "Brier", "O/E")


def auxiliaries(
    recipe: Recipe, formula: str, rows: Ints, x: Floats, weights: Floats, fitted: bool
) -> Floats:
    """Return a row per person: event, non-event, and the working model's influence values.

    The working model is the model itself, with each term replaced by its weighted least-squares
    prediction from the formula. A term that the formula holds is thus kept as it is. For a fixed
    score, the censoring-weighted failure indicator takes the place of the parameters' influence.
    """
    cohort, everyone = recipe.cohort, np.arange(len(recipe.cohort))
    need = "Calibration needs it for the whole cohort, sampled or not."
    design = Terms(formula, cohort.rows(everyone), need)
    known = Basis(design.matrix, design.names).apply(design.matrix)
    known = np.ascontiguousarray(known[:, independent_columns(known[rows])])
    columns: list[Floats] = [cohort.event * 1.0, ~cohort.event * 1.0]
    if known.shape[1] == 1:
        return np.column_stack(columns)

    imputed = predictor(known, regress(known[rows], x, weights))
    if fitted:
        imputed = np.ascontiguousarray(imputed[:, independent_columns(imputed)])
        imputed[:, 0] = 1
        imputed = Basis(imputed, [""] * imputed.shape[1]).apply(imputed)
    working = dataclasses.replace(recipe, censoring=None).estimator(everyone, imputed)
    ones = np.ones(len(cohort))
    point = working.estimate(ones)
    if point.status[0] != CONVERGED:
        raise FitError(
            f"The working model behind calibrate={formula!r} has no estimate on the whole cohort. "
            "Use fewer terms, or merge rare categories."
        )
    influence, size = working.influence(ones, point).weight, working.n_parameters
    if (accuracy := working.accuracy) is None:
        # Without a horizon the intercept is the hazard by the last event, which few people decide.
        columns += list(influence[:, 1:].T)
    else:
        columns += list(influence[:, :size].T) if fitted else [accuracy.failed * point.omega[:, 0]]
        wanted = MODEL_MEASURES if fitted else SCORE_MEASURES
        columns += list(influence[:, size:].T[np.isin(accuracy.names, wanted)])
    return np.column_stack([column for column in columns if np.isfinite(column).all()])
