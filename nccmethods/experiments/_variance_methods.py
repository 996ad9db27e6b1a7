"""Rival standard errors, and the perturbation taken apart: for study, not for reporting.

Notation, as in notebook 4: person j has the sampling weight w_j, and phi_j is an estimate's
derivative in that weight. psi_j is the person's effect through the censoring curve. I_jj is their
Exp(1) multiplier, and pi is the case fraction.

A batch holds `BATCH` draws side by side. Its weights have the shape (weighted people, BATCH), and
its multipliers for the censoring curve the shape (cohort, BATCH). The results of refits have a row
per draw, and a column for each coefficient and measure.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.errors import MAX_PERTURBATIONS, InputError, check_count
from .._base.linear import predictor, solve_rows, weighted_squares
from .._interface.fit import Fit
from .._interface.internals import workings_of
from .._interface.uncertainty import variance_of
from .._interface.workings import Workings
from .._method.analysis import Analysis
from .._method.perturbation import Perturber
from .._method.refits import perturb
from .._method.risk_models import BinomialRisk, CoxRisk

OWN_SCHEMES = {"perturbation": "fresh", "as printed": "printed", "joint": "joint"}
BATCH = 32
# Stands for a weight of 0, which at the end of follow-up would leave a risk set empty.
ABSENT = 1e-12

# A batch of weights, and of multipliers for the censoring curve.
Batch = tuple[Floats, Floats]


def rival_standard_errors(fits: Mapping[str, Fit], n_draws: int, *, seed: int) -> pd.DataFrame:
    """Find the standard errors of the same estimates by sound and by doubtful methods.

    Parameters
    ----------
    fits : dict of label to Fit
        Fits of one study, with Zhou's weight and no calibration.
    n_draws : int
        Refits behind each resampling method.
    seed : int

    Returns
    -------
    DataFrame
        A row per ``model`` (the label), ``method`` and ``parameter``, with ``estimate``, ``se``
        and ``failed_draws``. The methods are:

        - "closed form": the library's ``variance="analytic"``;
        - "perturbation", "as printed" and "joint": its schemes "fresh", "printed" and "joint";
        - "Cai-Zheng": the perturbation with the case fraction left as it is;
        - "no case part": the closed form without its part for the sampling of cases;
        - "sandwich": the root sum of squares of weight times influence;
        - "bootstrap": the cohort's rows are resampled, and each keeps its weight;
        - "model-based": the inverse information, as if weights were counts; coefficients only.

    Examples
    --------
    >>> from nccmethods import fit_cox, sample, simulate_cohort
    >>> study = sample(simulate_cohort(3000, seed=1), 0.5, 3, seed=1)
    >>> fit = fit_cox(study, "Z + B", variance=None)
    >>> rival_standard_errors({"cox": fit}, 20, seed=1)["method"].nunique()
    9
    """
    n_draws, seed = _check(list(fits.values()), n_draws, seed)
    analyses = [workings_of(fit).analysis for fit in fits.values()]

    # For each resampling method, the refits of each model.
    refits = {
        method: perturb(analyses, n_draws, seed, scheme, n_jobs=1)
        for method, scheme in OWN_SCHEMES.items()
    }
    rng = np.random.default_rng(seed)
    for method, draw_batch in {"Cai-Zheng": _cai_zheng, "bootstrap": _bootstrap}.items():
        refits[method] = _refit_all(analyses, draw_batch, n_draws, rng)

    rows = []
    for position, (label, fit) in enumerate(fits.items()):
        workings = workings_of(fit)
        estimates = workings.reported(workings.analysis.point.values[:, 0])
        variances = _formula_variances(fit)
        failed_draws = dict.fromkeys(variances, 0)
        for method, of_each_model in refits.items():
            draws = of_each_model[position]
            variances[method] = variance_of(workings.reported(draws))
            failed_draws[method] = int(np.isnan(draws[:, 0]).sum())

        for method, variance in variances.items():
            errors = np.sqrt(np.where(variance >= 0, variance, np.nan))
            # The model-based errors stop at the coefficients.
            for name, estimate, se in zip(workings.names, estimates, errors, strict=False):
                rows.append((label, method, name, estimate, se, failed_draws[method]))
    columns = ["model", "method", "parameter", "estimate", "se", "failed_draws"]
    return pd.DataFrame(rows, columns=columns)


def perturbation_parts(fit: Fit, full: Fit, n_draws: int, *, seed: int) -> pd.DataFrame:
    """Split a perturbation into the terms W1, W2 and W3 of the paper's Appendix B.

    Each draw perturbs three analyses: of the full cohort, of the cases with every non-event, and
    of the sample. W1 is the change in the first; W2 and W3 are what each further step adds.
    With e_j = I_jj - 1 and perturbed weights w*_j, they are to first order::

        W1 = sum over the cohort of e_j (phi_j + psi_j)
        W2 = sum over the events of (w*_j - w_j - e_j) phi_j
        W3 = the same sum over the non-events

    Here phi_j is the estimate's derivative in person j's weight, and psi_j is their effect through
    the censoring curve.

    Parameters
    ----------
    fit : Fit
        Of a sample, with Zhou's weight and no calibration.
    full : Fit
        The same model, fitted to the whole of the same cohort.
    n_draws, seed
        As in `rival_standard_errors`.

    Returns
    -------
    DataFrame
        A row per coefficient and measure, with the variances of ``W1``, ``W2``, ``W3`` and their
        ``total``, and ``failed_draws``. ``overlooked`` is the closed form of the term that the
        total lacks: twice the covariance of the non-events' direct effect with their effect on
        the censoring curve, or 2 sum of w_j phi_j psi_j over the sampled non-events.

    Examples
    --------
    >>> from nccmethods import Study, fit_cox, sample, simulate_cohort
    >>> data = simulate_cohort(3000, seed=1)
    >>> studies = sample(data, 0.5, 3, seed=1), Study.full_cohort(data)
    >>> fit, full = (fit_cox(study, "Z + B", variance=None) for study in studies)
    >>> list(perturbation_parts(fit, full, 20, seed=1))
    ['W1', 'W2', 'W3', 'total', 'overlooked', 'failed_draws']
    """
    n_draws, seed = _check([fit], n_draws, seed)
    of_sample, of_cohort = workings_of(fit), workings_of(full)
    same_model = (
        of_sample.spec.title == of_cohort.spec.title
        and fit.formula == full.formula
        and fit.horizon == full.horizon
    )
    is_whole = of_cohort.analysis.weighting.sample.whole
    if not (same_model and is_whole and full.study.data.equals(fit.study.data)):
        raise InputError(
            "full must be the same model, fitted to Study.full_cohort of the same data."
        )

    analysis = of_sample.analysis
    is_event, is_case = analysis.outcome.event, analysis.weighting.sample.case
    perturber = _perturber(analysis)
    rng = np.random.default_rng(seed)
    batches = []
    for _ in range(0, n_draws, BATCH):
        multipliers = perturber.draw(rng, BATCH)
        cohort = multipliers.cohort
        weights = perturber.weights(multipliers)
        # Halfway from the cohort to the sample, the cases are sampled and the non-events are not.
        halfway = np.where(is_event[:, None], ABSENT, cohort)
        halfway[is_case] = weights[perturber.event]
        steps = [
            of_cohort.reported(of_cohort.analysis.refit(cohort, cohort)),
            of_cohort.reported(of_cohort.analysis.refit(halfway, cohort)),
            of_sample.reported(analysis.refit(weights, cohort)),
        ]
        batches.append(steps)
    first, second, third = np.concatenate(batches, axis=1)[:, :n_draws]

    phi = of_sample.reported(analysis.influence.weight)
    psi = of_sample.reported(analysis.influence.censoring)
    control_weights = np.where(perturber.event, 0, analysis.weights)
    columns = {
        "W1": variance_of(first),
        "W2": variance_of(second - first),
        "W3": variance_of(third - second),
        "total": variance_of(third),
        "overlooked": 2 * (control_weights[:, None] * phi * psi).sum(axis=0),
        "failed_draws": np.isnan(first + second + third)[:, 0].sum(),
    }
    return pd.DataFrame(columns, index=of_sample.names)


def _refit_all(
    analyses: list[Analysis],
    draw_batch: Callable[[Perturber, Floats, np.random.Generator], Batch],
    n_draws: int,
    rng: np.random.Generator,
) -> list[Floats]:
    """Refit analyses of one sample on the same draws, and return the refits of each."""
    perturber = _perturber(analyses[0])
    refits: list[list[Floats]] = [[] for _ in analyses]
    for _ in range(0, n_draws, BATCH):
        weights, multipliers = draw_batch(perturber, analyses[0].weights, rng)
        for batches, analysis in zip(refits, analyses, strict=True):
            batches.append(analysis.refit(weights, multipliers))
    return [np.vstack(batches)[:n_draws] for batches in refits]


def _cai_zheng(perturber: Perturber, weights: Floats, rng: np.random.Generator) -> Batch:
    """Draw a batch of the perturbation of Cai and Zheng (2013), for whom every event is a case.

    It is `paper.perturbed_weights`, except that pi is not perturbed: a case gets I_jj / pi.
    """
    multipliers = perturber.draw(rng, BATCH)
    perturbed = perturber.weights(multipliers)
    of_cases = multipliers.cohort[perturber.sample.case]
    perturbed[perturber.event] = of_cases * weights[perturber.event, None]
    return perturbed, multipliers.cohort


def _bootstrap(perturber: Perturber, weights: Floats, rng: np.random.Generator) -> Batch:
    """Draw a batch of resamples of the cohort's rows. Someone drawn k times gets k w_j."""
    size = len(perturber.sample.cohort)
    resamples = rng.integers(size, size=(BATCH, size))
    counts = np.column_stack([np.bincount(rows, minlength=size) for rows in resamples]) + ABSENT
    return counts[perturber.rows] * weights[:, None], counts


def _formula_variances(fit: Fit) -> dict[str, Floats]:
    """Return the variances that need no refit. The sandwich is the sum of (w_j phi_j)^2."""
    workings = workings_of(fit)
    cohort, cases, controls = fit.variance_parts.to_numpy().T
    phi = workings.reported(workings.analysis.influence.weight)
    weighted = workings.analysis.weights[:, None] * phi
    return {
        "closed form": cohort + cases + controls,
        "no case part": cohort + controls,
        "sandwich": (weighted**2).sum(axis=0),
        "model-based": _inverse_information(workings),
    }


def _inverse_information(workings: Workings) -> Floats:
    """Return the diagonal of the inverse information, one value for each coefficient.

    For the Cox model the information is minus the second derivative of the weighted log partial
    likelihood. For the GLM, with risk mu_j = g(eta_j) and the censoring weight omega_j, it is

        sum of w_j omega_j g'(eta_j)^2 / {mu_j (1 - mu_j)} x_j x_j'

    A fixed score has no coefficients.
    """
    analysis = workings.analysis
    model, gamma, weights = analysis.estimator.model, analysis.gamma, analysis.point.weights
    if isinstance(model, CoxRisk):
        hazards = model.hazards
        information = hazards.cox.information(weights[hazards.order], gamma[model.reported])
    elif isinstance(model, BinomialRisk):
        x = model.x[model.known]
        both_weights = (weights * analysis.point.omega)[model.known]
        eta = predictor(x, gamma)
        risk = model.link.risk(eta).clip(1e-15, 1 - 1e-15)
        working_weights = both_weights * model.link.slope(eta) ** 2 / (risk * (1 - risk))
        information = weighted_squares(x, working_weights)
    else:
        return np.zeros(0)
    # The model has a basis of its own. With T the map to the terms, we need diag(T I^-1 T').
    to_terms = workings.to_terms[:, -len(information) :]
    return np.asarray((solve_rows(to_terms, information[:, :, 0]) * to_terms).sum(axis=1))


def _perturber(analysis: Analysis) -> Perturber:
    """Return the library's default perturbation, but with a multiplier for each person."""
    weighting = analysis.weighting
    refusal = weighting.refusal()
    if refusal:
        raise InputError(refusal)
    everyone = np.arange(len(weighting.weights))
    return Perturber(
        weighting.sample, method="zhou", rows=weighting.rows, unit=everyone, scheme="fresh"
    )


def _check(fits: list[Fit], n_draws: int, seed: int) -> tuple[int, int]:
    """Refuse fits that these methods do not cover, and return the number of draws and the seed."""
    if not fits or not all(isinstance(f, Fit) and f.study is fits[0].study for f in fits):
        raise InputError("Give one or more fits, all of the same Study object.")
    for analysis in (workings_of(fit).analysis for fit in fits):
        if analysis.joint or analysis.weighting.method != "zhou" or not analysis.outcome.as_drawn:
            raise InputError(
                "These methods are defined for the paper's setting: a sample's own outcome in the "
                "whole cohort, with weights='zhou' and no calibration."
            )
    n_draws = check_count("n_draws", n_draws, least=2, most=MAX_PERTURBATIONS)
    return n_draws, check_count("seed", seed, least=0)
