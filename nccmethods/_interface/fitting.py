"""The public ways to a fit: the Cox model, the time-dependent GLM, and a fixed score."""

from typing import TypedDict, Unpack

import numpy as np

from .._base.errors import FitError, InputError, check_choice, check_number, suggest
from .._method.analysis import Analysis
from .._method.cox import TIES
from .._method.links import LINKS
from .._method.outcome import Outcome
from .._method.weighting import Weighting
from .auxiliaries import raking_on
from .fit import Fit
from .specification import CoxSpecification, GlmSpecification, ScoreSpecification, Specification
from .study import Study
from .target import Target
from .uncertainty import Uncertainty


class FitOptions(TypedDict, total=False):
    """The keywords that every fit takes; `fit_cox` explains them."""

    weights: str
    fpr: float
    tpr: float | None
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
    competing_terms: str | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit a weighted Cox model, and judge its prediction of the event by a horizon.

    Parameters
    ----------
    study : Study
    formula : str
        The terms, as in ``"Z + log(B) + C(site)"``. ``strata(centre)`` gives each centre a
        baseline hazard of its own. A formula is evaluated as code.
    horizon : float, optional
        Without it, the fit has coefficients and a baseline hazard only.
    ties : {"efron", "breslow"}
    competing_terms : str, optional
        If the study has a competing event, the terms of its cause-specific model; by default
        those of ``formula``. The strata are shared. They affect risks, not the coefficients.
    weights : {"zhou", "samuelsen", "horvitz-thompson"}, default "zhou"
    fpr : float, default 0.05
        The target false positive rate, at which TPR, PPV and NPV are taken.
    tpr : float, optional
        Aim at this true positive rate (sensitivity) instead.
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
        censoring curve, which matters mostly for O/E. "joint" keeps it, and is slower. It is
        always used for weights other than the design's own, and after `Study.with_outcome`.
    seed : int, optional
    level : float, default 0.95
    interval : {"wald", "logit", "score"}, default "wald"
        "wald" is the estimate +/- z * SE. "logit" is the same on the logit scale for proportions
        and on the log scale for O/E, which keeps the limits in range. "score" is for small studies:
        it does that too, and takes the coefficients' intervals and p-values from the design's
        score test, with the closed-form variance. Such a limit may be infinite.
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
    weighting, outcome = parts_of(study, options)
    spec = CoxSpecification(weighting, outcome, formula, ties=ties, competing_terms=competing_terms)
    return _fit(study, spec, horizon, options)


def fit_glm(
    study: Study,
    formula: str,
    horizon: float,
    *,
    link: str = "logit",
    **options: Unpack[FitOptions],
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
    return _fit(study, GlmSpecification(*parts_of(study, options), formula, link), horizon, options)


def evaluate_score(
    study: Study,
    column: str,
    horizon: float,
    *,
    is_risk: bool = False,
    **options: Unpack[FitOptions],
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
    spec = ScoreSpecification(*parts_of(study, options), column, bool(is_risk))
    return _fit(study, spec, horizon, options)


def parts_of(study: Study, options: FitOptions) -> tuple[Weighting, Outcome]:
    """Return all that a fit needs of a study."""
    if not isinstance(study, Study):
        raise InputError(
            f"A fit needs a Study, not a {type(study).__name__}. Make one with sample(), "
            "Study.from_sets(), Study.from_flags() or Study.full_cohort()."
        )
    for name in options.keys() - FitOptions.__optional_keys__:
        raise TypeError(
            f"A fit has no option {name!r}. {suggest(name, FitOptions.__annotations__)}"
        )
    return study._design.weighting(options.get("weights", "zhou")), study._design.outcome


def _fit(study: Study, spec: Specification, horizon: float | None, options: FitOptions) -> Fit:
    uncertainty = Uncertainty.from_options(options)
    target = Target.checked(spec, horizon, options)
    calibrate = options.get("calibrate")
    raking = None if calibrate is None else raking_on(calibrate, spec, target)
    estimator = target.estimator(spec.outcome, spec.rows, spec.model(target.end))
    analysis = Analysis(spec.weighting, spec.outcome, estimator, raking)
    if not np.isfinite(analysis.point.weights).all():
        raise FitError(
            f"No positive weights reproduce the cohort's totals for calibrate={calibrate!r}: the "
            "sample is too small for them. Calibrate on fewer terms, or not at all."
        )
    try:
        spec.require_solution(analysis)
    except FitError as error:
        raise study._design.blame_hindsight(error, spec.terms) from None
    return Fit(study, None if horizon is None else float(horizon), spec, analysis, uncertainty)
