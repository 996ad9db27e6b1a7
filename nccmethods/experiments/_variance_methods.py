"""Rival standard errors, and the perturbation taken apart: for study, not for reporting."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.errors import MAX_PERTURBATIONS, InputError, check_count
from .._base.linear import predictor, solve_rows, weighted_squares
from .._interface.fit import Fit
from .._interface.internals import workings_of
from .._interface.uncertainty import variance_of
from .._method.analysis import Analysis
from .._method.perturbation import Perturber
from .._method.refits import perturb
from .._method.risk_models import BinomialRisk, CoxRisk

OWN_SCHEMES = {"perturbation": "fresh", "as printed": "printed", "joint": "joint"}
BATCH = 32
# Stands for a weight of 0, which at the end of follow-up would leave a risk set empty.
ABSENT = 1e-12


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
    rng = np.random.default_rng(seed)
    draws = {
        method: perturb(analyses, n_draws, seed, scheme, n_jobs=1)
        for method, scheme in OWN_SCHEMES.items()
    }
    perturber = _by_person(analyses[0])
    for method, rival in RIVALS.items():
        batches = (rival(perturber, analyses[0].weights, rng) for _ in range(0, n_draws, BATCH))
        refits = [
            [workings_of(fit).analysis.refit(*batch) for fit in fits.values()] for batch in batches
        ]
        draws[method] = [np.vstack(each)[:n_draws] for each in zip(*refits, strict=True)]

    rows = []
    for k, (label, fit) in enumerate(fits.items()):
        variances = _formula_variances(fit)
        variances |= {
            method: variance_of(workings_of(fit).reported(d[k])) for method, d in draws.items()
        }
        estimates = workings_of(fit).reported(workings_of(fit).analysis.point.values[:, 0])
        for method, variance in variances.items():
            failed = int(np.isnan(draws[method][k][:, 0]).sum()) if method in draws else 0
            se = np.sqrt(np.where(variance >= 0, variance, np.nan))
            found = zip(
                workings_of(fit).names, estimates, se, strict=False
            )  # some stop at the coefficients
            rows += [(label, method, *row, failed) for row in found]
    columns = ["model", "method", "parameter", "estimate", "se", "failed_draws"]
    return pd.DataFrame(rows, columns=columns)


def perturbation_parts(fit: Fit, full: Fit, n_draws: int, *, seed: int) -> pd.DataFrame:
    """Split a perturbation into the terms W1, W2 and W3 of the paper's Appendix B.

    Each draw perturbs three analyses: of the full cohort, of the cases with every non-event, and
    of the sample. W1 is the change in the first; W2 and W3 are what each further step adds.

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
        the censoring curve.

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
    analysis, everyone = workings_of(fit).analysis, workings_of(full).analysis.weighting.sample
    sample, event = analysis.weighting.sample, analysis.outcome.event
    same_model = len({(workings_of(f).spec.title, f.formula, f.horizon) for f in (fit, full)}) == 1
    if not everyone.whole or not same_model or not full.study.data.equals(fit.study.data):
        raise InputError(
            "full must be the same model, fitted to Study.full_cohort of the same data."
        )

    perturber, rng = _by_person(analysis), np.random.default_rng(seed)
    changes = []
    for _ in range(0, n_draws, BATCH):
        multipliers = perturber.draw(rng, BATCH)
        weights, cohort = perturber.weights(multipliers), multipliers.cohort
        halfway = np.where(event[:, None], ABSENT, cohort)
        halfway[sample.case] = weights[perturber.event]
        steps = [(full, cohort), (full, halfway), (fit, weights)]
        changes.append(
            [
                workings_of(each).reported(workings_of(each).analysis.refit(w, cohort))
                for each, w in steps
            ]
        )
    first, second, third = np.concatenate(changes, axis=1)[:, :n_draws]
    terms = {"W1": first, "W2": second - first, "W3": third - second, "total": third}
    direct, through_censoring = map(workings_of(fit).reported, analysis.influence[:2])
    others = (analysis.weights * ~perturber.event)[:, None]
    return pd.DataFrame(
        {name: variance_of(term) for name, term in terms.items()}, workings_of(fit).names
    ).assign(
        overlooked=2 * (others * direct * through_censoring).sum(axis=0),
        failed_draws=np.isnan(first + second + third)[:, 0].sum(),
    )


def _cai_zheng(perturber: Perturber, w: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    multipliers, event = perturber.draw(rng, BATCH), perturber.event
    weights = perturber.weights(multipliers)
    weights[event] = multipliers.cohort[perturber.sample.case] * w[event, None]
    return weights, multipliers.cohort


def _bootstrap(perturber: Perturber, w: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    size, rows = len(perturber.sample.cohort), perturber.rows
    resamples = rng.integers(size, size=(BATCH, size))
    counts = np.column_stack([np.bincount(each, minlength=size) for each in resamples]) + ABSENT
    return counts[rows] * w[:, None], counts


# From the sampled rows' weights, each draws a batch of new ones, and a batch for the cohort.
RIVALS = {"Cai-Zheng": _cai_zheng, "bootstrap": _bootstrap}


def _formula_variances(fit: Fit) -> dict[str, Floats]:
    analysis = workings_of(fit).analysis
    cohort, cases, controls = fit.variance_parts.to_numpy().T
    terms = analysis.weights[:, None] * workings_of(fit).reported(analysis.influence.weight)
    return {
        "closed form": cohort + cases + controls,
        "no case part": cohort + controls,
        "sandwich": (terms**2).sum(axis=0),
        "model-based": _inverse_information(fit),
    }


def _inverse_information(fit: Fit) -> Floats:
    analysis = workings_of(fit).analysis
    model, gamma, weights = analysis.estimator.model, analysis.gamma, analysis.point.weights
    if isinstance(model, CoxRisk):
        information = model.hazards.cox.information(
            weights[model.hazards.order], gamma[model.reported]
        )
    elif isinstance(model, BinomialRisk):
        x, both = model.x[model.known], (weights * analysis.point.omega)[model.known]
        eta = predictor(x, gamma)
        risk = model.link.risk(eta).clip(1e-15, 1 - 1e-15)
        information = weighted_squares(x, both * model.link.slope(eta) ** 2 / (risk * (1 - risk)))
    else:
        return np.zeros(0)
    to_terms = workings_of(fit).to_terms[:, -len(information) :]
    return np.asarray((solve_rows(to_terms, information[:, :, 0]) * to_terms).sum(axis=1))


def _by_person(analysis: Analysis) -> Perturber:
    weighting = analysis.weighting
    if refusal := weighting.refusal():
        raise InputError(refusal)
    return Perturber(
        weighting.sample, "zhou", weighting.rows, np.arange(len(weighting.weights)), "fresh"
    )


def _check(fits: list[Fit], n_draws: int, seed: int) -> tuple[int, int]:
    if not fits or not all(isinstance(f, Fit) and f.study is fits[0].study for f in fits):
        raise InputError("Give one or more fits, all of the same Study object.")
    for analysis in (workings_of(fit).analysis for fit in fits):
        if analysis.joint or analysis.weighting.method != "zhou" or not analysis.outcome.as_drawn:
            raise InputError(
                "These methods are defined for the paper's setting: a sample's own outcome in the "
                "whole cohort, with weights='zhou' and no calibration."
            )
    return check_count("n_draws", n_draws, 2, MAX_PERTURBATIONS), check_count("seed", seed, least=0)
