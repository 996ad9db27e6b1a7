"""Raking, against its defining equations, other solvers and repeated sampling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import nccmethods as ncc
from nccmethods._extensions.raking import Raking

FITTERS = [ncc.fit_cox, ncc.fit_glm]


def table(fit):
    return pd.concat([fit.coefficients, fit.accuracy])


def rake_with_scipy(weights, auxiliaries):
    scaled = auxiliaries / np.sqrt((auxiliaries**2).mean(axis=0))
    a, totals, w = scaled[weights > 0], scaled.sum(axis=0), weights[weights > 0]
    found = optimize.root(lambda lam: w * np.exp(a @ lam) @ a - totals, np.zeros(len(totals)))
    assert found.success
    return w * np.exp(a @ found.x)


@pytest.mark.parametrize("method", ["zhou", "samuelsen", "horvitz-thompson"])
@pytest.mark.parametrize("fitter", FITTERS)
def test_the_weights_reproduce_the_cohort_totals(fitter, method, cohort, study, everyone):
    fit = fitter(study, "Z + B", 1.0, weights=method, calibrate="Z", variance=None)
    raked, event = fit.weights, cohort.set_index("id")["event"]
    assert ((raked > 0) == (study.weights(method) > 0)).all()
    assert raked.groupby(event).sum().tolist() == pytest.approx(event.value_counts()[[0, 1]])
    working = fitter(everyone, "Z", 1.0, variance=None).influence[["Z", "AUC", "Brier"]]
    assert ((raked @ working - working.sum()).abs() < 1e-7 * working.abs().sum()).all()
    assert ((study.weights(method) @ working).abs() > 1e-4 * working.abs().sum()).all()


def test_the_weights_match_statsmodels_and_scipy(cohort, study):
    model = sm.PHReg(cohort["time"], cohort[["Z"]], cohort["event"])
    beta = model.fit().params
    # Score residuals, which are proportional to the influence values.
    time, z, event = (cohort[name].to_numpy() for name in ("time", "Z", "event"))
    at_risk = (time[:, None] >= time[event == 1]) * np.exp(beta * z)[:, None]
    share = at_risk / at_risk.sum(axis=0)
    residual = -(share * (z[:, None] - z @ share)).sum(axis=1)
    residual[event == 1] += z[event == 1] - z @ share
    weights = study.weights().to_numpy()
    expected = rake_with_scipy(weights, np.c_[event, 1 - event, residual])
    fit = ncc.fit_cox(study, "Z + B", calibrate="Z", variance=None)
    np.testing.assert_allclose(fit.weights[weights > 0], expected, rtol=1e-6)


def test_surrogates_impute_the_marker_by_weighted_least_squares(cohort, study):
    weights = study.weights().to_numpy()
    known = sm.add_constant(cohort[["Z", "M1", "M2"]])
    imputed = cohort.assign(B=sm.WLS(cohort["B"], known, weights).fit().predict(known))
    working = ncc.fit_cox(ncc.Study.full_cohort(imputed), "Z + B", variance=None).influence
    expected = rake_with_scipy(weights, np.c_[cohort["event"], 1 - cohort["event"], working])

    assayed = cohort.assign(B=cohort["B"].where(weights > 0))
    blind = ncc.Study.from_sets(assayed, study.sets)
    fit = ncc.fit_cox(blind, "Z + B", calibrate="Z + M1 + M2", variance=None)
    np.testing.assert_allclose(fit.weights[weights > 0], expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_raking_any_auxiliaries_and_leaving_each_row_out(seed):
    rng = np.random.default_rng(seed)
    auxiliaries = np.c_[np.ones(400), rng.normal(size=(400, 2)) * [1e-4, 1e4]]
    weights = (rng.random(400) < 0.2) * rng.uniform(3, 7, 400)
    rows = np.flatnonzero(weights)
    raking = Raking(np.c_[auxiliaries, auxiliaries[:, 1] * 3, np.zeros(400)], rows)
    raked = raking.weights(weights[rows, None], np.ones((400, 1)))[:, 0]
    np.testing.assert_allclose(raked, rake_with_scipy(weights, auxiliaries), rtol=1e-6)

    y = rng.normal(size=len(rows))
    root = np.sqrt(raked)
    x = auxiliaries[rows] / np.abs(auxiliaries).max(axis=0)  # statsmodels does not scale columns
    left_out = sm.OLS(y * root, x * root[:, None]).fit().get_influence().resid_press
    np.testing.assert_allclose(raking.residuals(y[:, None], raked)[:, 0], left_out / root, 1e-6)


def test_a_glm_whose_terms_are_all_known_recovers_the_full_cohort(study, everyone):
    fit = ncc.fit_glm(study, "Z + B", 1.0, calibrate="Z + B", variance=None)
    full = ncc.fit_glm(everyone, "Z + B", 1.0, variance=None)
    np.testing.assert_allclose(table(fit)["estimate"][:3], table(full)["estimate"][:3], 1e-6)


def test_a_full_cohort_is_left_as_it_is(everyone):
    fit, plain = (
        ncc.fit_cox(everyone, "Z + B", 1.0, calibrate=known, variance="analytic")
        for known in ("Z + M2", None)
    )
    np.testing.assert_allclose(fit.weights, 1, atol=1e-9)
    np.testing.assert_allclose(table(fit), table(plain), atol=1e-8)


def test_a_fixed_score_on_file_is_judged_almost_as_in_the_full_cohort(cohort, study):
    data = cohort.assign(risk=stats.norm.cdf(cohort["Z"] / 2 - 1))
    options = {"column": "risk", "horizon": 1.0, "is_risk": True, "variance": "analytic"}
    full = ncc.evaluate_score(ncc.Study.full_cohort(data), **options).accuracy
    sampled = ncc.Study.from_sets(data, study.sets)
    fit = ncc.evaluate_score(sampled, calibrate="risk", **options)
    measures = ["AUC", "Brier", "O/E"]
    assert (abs(fit.accuracy["estimate"] - full["estimate"]) < 0.1 * full["se"])[measures].all()
    parts = fit.variance_parts.loc[measures]
    assert (parts["cases"] + parts["controls"] < 0.05 * parts["cohort"]).all()


@pytest.mark.parametrize("fitter", FITTERS)
def test_both_variances_account_for_raking(fitter, study):
    fit = fitter(study, "Z + B", 1.0, calibrate="Z", n_perturbations=1000, seed=1, n_jobs=1)
    plain = table(fitter(study, "Z + B", 1.0, variance="analytic"))["se"]
    perturbed, closed = table(fit)["se"], np.sqrt(fit.variance_parts.sum(axis=1))
    assert fit.failed_perturbations == 0
    assert (closed / plain)[["Z", "AUC", "Brier"]].max() < 0.9
    # An SE from 1,000 draws has an error of 2.2%. Allow 3.5 of them, for eight comparisons, and 5%
    # for terms of second order.
    np.testing.assert_allclose((perturbed / closed)[["Z", "B", "AUC", "Brier"]], 1, atol=0.13)


@pytest.mark.once
def test_over_repeated_samples_the_gain_is_real_and_the_closed_form_knows_it(cohort, everyone):
    n, names, fits = 150, ["Z", "AUC", "Brier"], []
    for seed in range(n):
        study = ncc.sample(cohort, 0.4, 2, seed=seed)
        fits.append(
            [ncc.fit_cox(study, "Z + B", 1.0, calibrate=c, variance=None) for c in (None, "Z")]
        )
    plain, raked = (
        pd.DataFrame([table(pair[k])["estimate"][names] for pair in fits]) for k in (0, 1)
    )
    assert (raked.var() < plain.var() / 1.5).all()
    # 3.5 Monte Carlo errors, for six comparisons.
    full = table(ncc.fit_cox(everyone, "Z + B", 1.0, variance=None))["estimate"][names]
    assert (abs(raked.mean() - full) < 3.5 * raked.sem()).all()
    parts = sum(pair[1].variance_parts.loc[names] for pair in fits) / n
    ratio = np.sqrt(parts["cases"] + parts["controls"]) / raked.std()
    np.testing.assert_allclose(ratio, 1, atol=3.5 / np.sqrt(2 * n))


def test_neither_row_order_nor_the_spelling_of_the_formula_matters(cohort, study):
    shuffled = ncc.Study.from_sets(cohort.sample(frac=1, random_state=1), study.sets)
    first = ncc.fit_cox(study, "Z + B", 1.0, calibrate="Z + M2", variance="analytic")
    second = ncc.fit_cox(
        shuffled, "Z + B", 1.0, calibrate="M2 + I(9 - 50 * Z)", variance="analytic"
    )
    np.testing.assert_allclose(table(first), table(second), atol=1e-6)


def test_an_auxiliary_that_the_unsampled_lack_is_refused(cohort, study):
    assayed = cohort.assign(B=cohort["B"].where(study.weights().to_numpy() > 0))
    with pytest.raises(ncc.InputError, match=r"(?s)'B'.*whole cohort"):
        ncc.fit_cox(ncc.Study.from_sets(assayed, study.sets), "Z + B", calibrate="Z + B")


@pytest.mark.parametrize("formula", ["nothing", "Z +", "", 3, True, ["Z"]])
def test_a_bad_formula_is_refused(formula, study):
    with pytest.raises(ncc.InputError):
        ncc.fit_cox(study, "Z + B", calibrate=formula, variance=None)


def test_a_sample_too_small_to_rake_is_refused(cohort):
    tiny = ncc.sample(cohort, 3 / cohort["event"].sum(), 1, seed=1)
    with pytest.raises(ncc.FitError, match="calibrate="):
        ncc.fit_cox(tiny, "Z + B", 0.8, calibrate="Z + M1 + M2", variance=None)


@pytest.mark.parametrize("closeness", np.geomspace(1e-2, 1e-8, 13))
def test_a_marker_whose_prediction_is_almost_one_of_the_terms(closeness):
    """Whatever predicts the marker, the working model spans Z and M1, so the weights agree."""
    study = ncc.sample(ncc.simulate_cohort(2000, seed=1), 1.0, 1, seed=1)
    data, weights = study.data, study.weights().to_numpy()
    known = np.column_stack([np.ones(len(data)), data["Z"], data["M1"]])
    root = np.sqrt(weights)
    slopes = np.linalg.lstsq(known * root[:, None], data["B"] * root, rcond=None)[0]
    data["marker"] = data["B"] - known @ slopes + data["Z"] + closeness * data["M1"]
    ours, plain = (
        ncc.fit_cox(study, formula, calibrate="Z + M1", variance=None).weights
        for formula in ("marker + Z + M1", "Z + M1")
    )
    np.testing.assert_allclose(ours, plain, rtol=1e-5)


@pytest.mark.parametrize("option", ["calibrate", "censoring"])
def test_a_column_that_only_seems_known_for_everyone(option):
    study = ncc.sample(ncc.simulate_cohort(3000, seed=1), 0.5, 2, seed=1)
    measured = study.data["B"].where(study.data["id"].isin(study.sets["id"]))
    study.data["high"] = measured > 0
    with pytest.raises(ncc.InputError, match="'high' varies among the sampled"):
        ncc.fit_cox(study, "Z + B", 1.0, variance=None, **{option: "Z + high"})
