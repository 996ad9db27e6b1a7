"""The public ways to a fit: the Cox model, the time-dependent GLM, and a fixed score."""

from typing import TypedDict, Unpack

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.checks import FitError, InputError, check_choice, check_number, suggest
from .._design.study import Study
from .._estimators.cox import TIES
from .._estimators.links import IDENTITY, LINKS
from .._estimators.newton import Solution
from .._estimators.raking import Raking
from .._estimators.risk_models import BinomialRisk, CoxRisk, FixedScore, RiskModel
from .._formula.basis import Basis
from .._formula.terms import Terms
from .._variance.perturbation import check_perturbable
from .analysis import Analysis, ModelMaker, Recipe
from .auxiliaries import auxiliaries
from .outcome import check_horizon, status_at
from .result import Fit
from .uncertainty import Uncertainty

NEEDED = (
    "They carry weight, so they cannot be left out without bias. Measure or impute it, or draw "
    "the study again among those who can be measured."
)


class Options(TypedDict, total=False):
    """The keywords that every fit takes; `fit_cox` explains them."""

    weights: str
    fpr: float
    cutoff: float | None
    censoring: str | None
    calibrate: str | None
    variance: str | None
    n_perturbations: int
    scheme: str
    seed: int | None
    level: float
    interval: str
    n_jobs: int


def fit_cox(
    study: Study,
    formula: str,
    horizon: float | None = None,
    *,
    ties: str = "efron",
    **options: Unpack[Options],
) -> Fit:
    """Fit a weighted Cox model, and judge its prediction of the event by a horizon.

    Parameters
    ----------
    study : Study
    formula : str
        The terms, as in ``"Z + log(B) + C(site)"``. A formula is evaluated as code.
    horizon : float, optional
        Without it, the fit has coefficients and a baseline hazard only.
    ties : {"efron", "breslow"}
    weights : {"zhou", "samuelsen", "horvitz-thompson"}, default "zhou"
    fpr : float, default 0.05
        The target false positive rate, at which TPR, PPV and NPV are taken.
    cutoff : float, optional
        Call a risk above this high, instead of aiming at ``fpr``.
    censoring : str, optional
        Terms of a Cox model for censoring, known for everyone. By default, Kaplan-Meier.
    calibrate : str, optional
        Terms known for everyone, on which the weights are raked.
    variance : {"perturbation", "analytic", None}, default "perturbation"
    n_perturbations : int, default 1000
    scheme : {"fresh", "printed", "joint"}, default "fresh"
        How to perturb. "printed" is the paper's scheme, which can give a reused control a negative
        weight; "fresh" gives that control a new draw. Both leave out a covariance with the
        censoring curve, which matters mostly for O/E. "joint" keeps it, and is slower. Calibrated
        weights are always perturbed jointly.
    seed : int, optional
    level : float, default 0.95
    interval : {"wald", "logit"}, default "wald"
        Estimate +/- z * SE, or the same on the logit scale for proportions and on the log scale
        for O/E, which keeps the limits in range.
    n_jobs : int, default -1
        Threads for the perturbations; -1 uses every core. It changes no result.

    Raises
    ------
    FitError
        On separation, collinearity or non-convergence.

    Examples
    --------
    >>> from nccmethods import sample, simulate_cohort
    >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 3, seed=1)
    >>> fit_cox(study, "Z + B", horizon=1.0, seed=1).coefficients.shape
    (2, 4)
    """
    check_choice("ties", ties, TIES)

    def model(rows: Ints, x: Floats, until: float) -> RiskModel:
        cohort = study._sample.cohort
        follow_up = cohort.time[rows], cohort.event[rows], cohort.entry[rows]
        return CoxRisk(x, *follow_up, ties, until)

    return _fit("Cox model", model, study, formula, horizon, options)


def fit_glm(
    study: Study, formula: str, horizon: float, *, link: str = "logit", **options: Unpack[Options]
) -> Fit:
    """Fit a time-dependent GLM for the event by a horizon, and judge its predictions.

    Parameters
    ----------
    study, formula, horizon, **options
        As in `fit_cox`.
    link : {"logit", "cloglog", "probit"}

    Examples
    --------
    >>> from nccmethods import sample, simulate_cohort
    >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 3, seed=1)
    >>> fit_glm(study, "Z + B", horizon=1.0, variance="analytic").coefficients.index.tolist()
    ['Intercept', 'Z', 'B']
    """
    check_choice("link", link, LINKS)
    check_number("horizon", horizon)

    def model(rows: Ints, x: Floats, until: float) -> RiskModel:
        return BinomialRisk(x, *status_at(study._sample.cohort, rows, until), link)

    return _fit(f"Time-dependent GLM ({link})", model, study, formula, horizon, options)


def evaluate_score(
    study: Study, column: str, horizon: float, *, is_risk: bool = False, **options: Unpack[Options]
) -> Fit:
    """Judge a score from outside the study as it stands, estimating nothing.

    Parameters
    ----------
    study, horizon, **options
        As in `fit_cox`. A ``cutoff`` is on the scale of the score.
    column : str
        The score; higher means riskier.
    is_risk : bool
        Whether the score is the probability of the event by the horizon. Only then are the Brier
        score, O/E, calibration and net benefit defined.

    Examples
    --------
    >>> from nccmethods import sample, simulate_cohort
    >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 3, seed=1)
    >>> bool(evaluate_score(study, "Z", 1.0, variance=None).accuracy.at["AUC", "estimate"] > 0.5)
    True
    """
    check_number("horizon", horizon)
    check_choice("is_risk", is_risk, (False, True))

    def model(rows: Ints, x: Floats, until: float) -> RiskModel:
        return FixedScore(x, IDENTITY if is_risk else None)

    return _fit("Fixed score", model, study, f"`{column}`", horizon, options, bool(is_risk))


def _fit(
    title: str,
    model: ModelMaker,
    study: Study,
    formula: str,
    horizon: float | None,
    options: Options,
    is_risk: bool | None = None,
) -> Fit:
    """Check the options, and estimate. ``is_risk`` is None unless the score is a fixed one."""
    if not isinstance(study, Study):
        raise InputError(
            f"A fit needs a Study, not a {type(study).__name__}. Make one with sample(), "
            "Study.from_sets(), Study.from_flags() or Study.full_cohort()."
        )
    for name in options.keys() - Options.__optional_keys__:
        raise TypeError(f"A fit has no option {name!r}. {suggest(name, Options.__annotations__)}")
    sample, method = study._sample, options.get("weights", "zhou")
    uncertainty = Uncertainty.from_options(options)
    everyone = sample.weights(method)
    rows = np.flatnonzero(everyone)
    weights = everyone[rows]
    recipe = _recipe(model, study, rows, horizon, options, any_cutoff=is_risk is False)
    design = Terms(formula, sample.cohort.rows(rows), NEEDED)
    basis = Basis(design.matrix, design.names) if is_risk is None else None
    x = basis.apply(design.matrix) if basis else _score(design, study, rows, bool(is_risk))
    if uncertainty.variance == "perturbation":
        check_perturbable(sample, method)

    raking = None
    if (calibrate := options.get("calibrate")) is not None:
        raking = Raking(auxiliaries(recipe, calibrate, rows, x, weights, bool(basis)), rows)
    estimator = recipe.estimator(rows, x, raking)
    point = estimator.estimate(weights)
    if not np.isfinite(point.weights).all():
        raise FitError(
            f"No positive weights reproduce the cohort's totals for calibrate={calibrate!r}: the "
            "sample is too small for them. Calibrate on fewer terms, or not at all."
        )
    analysis = Analysis(sample, method, rows, weights, estimator, point)
    if basis:
        basis.require_solution(Solution(analysis.gamma, point.status), f"The {title}")
    given = None if horizon is None else float(horizon)
    return Fit(title, study, given, design, basis, analysis, uncertainty)


def _recipe(
    model: ModelMaker,
    study: Study,
    rows: Ints,
    horizon: float | None,
    options: Options,
    any_cutoff: bool,
) -> Recipe:
    cohort, cutoff = study._sample.cohort, options.get("cutoff")
    fpr = check_number("fpr", options.get("fpr", 0.05), above=0, below=1)
    if cutoff is not None:
        cutoff = check_number("cutoff", cutoff, *(() if any_cutoff else (0, 1)))
    if horizon is not None:
        horizon = check_horizon(cohort, rows, horizon)
    elif cutoff is not None or options.get("censoring") is not None:
        raise InputError("cutoff and censoring concern the risk by a given time. Give a horizon.")
    return Recipe(cohort, model, horizon, fpr, cutoff, options.get("censoring"))


def _score(design: Terms, study: Study, rows: Ints, is_risk: bool) -> Floats:
    if design.levels or len(design.names) != 2:
        raise InputError(f"Column {design.columns[0]!r} must hold numbers to serve as a score.")
    outside = np.zeros(len(study.data), bool)
    outside[rows] = is_risk & (np.abs(design.matrix[:, 1] - 0.5) > 0.5)
    remedy = "A risk is a probability: divide a percentage by 100, or leave is_risk false."
    study._sample.cohort.refuse(outside, f"Column {design.columns[0]!r} is outside [0, 1]", remedy)
    return design.matrix
