"""What a paper reports beside the coefficients: curves, tests and corrected accuracy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import nccmethods as ncc


def test_a_target_sensitivity_is_met_by_the_highest_cutoff(study):
    fit = ncc.fit_cox(study, "Z + B", 1.0, tpr=0.8, variance="analytic")
    best = fit.roc().query("TPR >= 0.8").iloc[0]
    assert_allclose(fit.accuracy["estimate"][best.index], best)
    assert fit.accuracy.at["TPR", "se"] == 0 < fit.accuracy.at["FPR", "se"]


def test_a_target_sensitivity_mirrors_a_target_specificity(cohort):
    """Without censoring, swapping the outcome and the score's sign swaps the two targets."""
    data = cohort.assign(time=2.0 - cohort["event"] * 1.5, minus=-cohort["Z"])
    swapped = data.assign(time=2.5 - data["time"], event=1 - data["event"])
    ours, mirrored = (
        ncc.evaluate_score(ncc.Study.full_cohort(d), score, 1.0, variance="analytic", **target)
        for d, score, target in ((data, "Z", {"tpr": 0.7}), (swapped, "minus", {"fpr": 0.3}))
    )
    ours, mirrored = ours.accuracy.loc["FPR"], mirrored.accuracy.loc["TPR"]
    assert ours["estimate"] == pytest.approx(1 - mirrored["estimate"])
    assert ours["se"] == pytest.approx(mirrored["se"], rel=0.05)  # kernels a person apart


def test_the_calibration_slope_is_a_doubly_weighted_logistic_regression(cohort):
    data = cohort.assign(risk=special.expit(2 * cohort["Z"] - 1))
    fit = ncc.evaluate_score(ncc.sample(data, 0.6, 2, seed=1), "risk", 1.0, is_risk=True, seed=1)
    rows = data.set_index("id").loc[fit.censoring_weights.index]
    failed = (rows["event"] == 1) & (rows["time"] <= 1)
    both, x = fit.weights[rows.index] * fit.censoring_weights, sm.add_constant(2 * rows["Z"] - 1)
    theirs = sm.GLM(failed * 1, x, sm.families.Binomial(), freq_weights=both).fit()
    assert_allclose(fit.calibration_slope()["estimate"], theirs.params, rtol=1e-6)
    assert (fit.corrected_accuracy(8, seed=1)["optimism"] == 0).all()


def test_the_dose_response_of_a_straight_line(study):
    fit = ncc.fit_cox(study, "Z + B + site", variance="analytic")
    curve = fit.dose_response("B", [0.5, 1.5], reference=0.5)
    assert_allclose(curve, [[1, 1, 1], fit.summary().loc["B", ["ratio", "lower", "upper"]]])


def test_the_dose_response_of_a_spline_is_a_ratio_of_hazards(study):
    fit = ncc.fit_cox(study, "Z + ns(B, df=3)", 1.0, variance=None)
    hazard = -np.log1p(-fit.predict_risk(pd.DataFrame({"Z": 1.0, "B": [0, -1, 2]}))["estimate"])
    assert_allclose(fit.dose_response("B", [-1, 2], 0)["ratio"], hazard[1:] / hazard[0])


def test_the_test_of_proportional_hazards_is_the_robust_score_test(cohort):
    """Against a direct calculation, with a matrix of people by events."""
    data = cohort.head(300).sort_values("time")
    fit = ncc.fit_cox(ncc.Study.full_cohort(data), "Z + B", variance=None)
    x, event = data[["Z", "B"]].to_numpy(), np.flatnonzero(data["event"])
    g = np.arange(len(event))[:, None, None] + np.zeros((1, len(x), 1))
    terms = np.concatenate([x + 0 * g, x * g], axis=2)
    share = np.exp(x @ fit.coefficients["estimate"].to_numpy()) * (np.arange(300) >= event[:, None])
    share /= share.sum(axis=1, keepdims=True)
    centred = terms - np.einsum("ti,tik->tk", share, terms)[:, None]
    residuals = np.einsum("ti,tik->ik", (np.arange(300) == event[:, None]) - share, centred)
    information = np.einsum("ti,tik,til->kl", share, centred, centred)
    absorbed = np.linalg.solve(information[:2, :2], information[:2, 2:])
    efficient = residuals[:, 2:] - residuals[:, :2] @ absorbed
    score, covariance = efficient.sum(axis=0), efficient.T @ efficient
    statistics = [*score**2 / covariance.diagonal(), score @ np.linalg.solve(covariance, score)]
    found = fit.proportional_hazards_test()
    assert_allclose(found["statistic"], statistics, rtol=1e-5)
    assert_allclose(found["p"], stats.chi2.sf(statistics, [1, 1, 2]), rtol=1e-5)


def test_an_effect_that_fades_is_found():
    rng = np.random.default_rng(1)
    x, other = rng.normal(size=(2, 4000))
    early, late = rng.exponential(30 / np.exp(x)), 2 + rng.exponential(30, 4000)
    onset = np.where(early < 2, early, late)
    data = pd.DataFrame({"time": onset.clip(max=4), "event": onset < 4, "x": x, "other": other})
    study = ncc.sample(data.reset_index(names="id"), 0.7, 2, seed=1)
    assert (
        ncc.fit_cox(study, "x + other", variance=None).proportional_hazards_test()["p"]["x"] < 1e-4
    )


def test_a_score_that_runs_the_wrong_way_and_a_late_horizon(cohort):
    study = ncc.sample(cohort.assign(minus=-cohort["Z"]), 0.6, 2, seed=1)
    late = cohort.set_index("id")["time"][study.weights() > 0].nlargest(7).iloc[-1]

    def notes(score, horizon):
        return " ".join(ncc.evaluate_score(study, score, horizon, variance=None).notes)

    assert notes("Z", 0.5) == ""
    assert "runs the wrong way" in notes("minus", 0.5)
    assert "Only 6 sampled people were followed past the horizon" in notes("Z", late)


def test_a_probit_model_has_no_dose_response_ratio(study):
    fit = ncc.fit_glm(study, "Z + B", 1.0, link="probit", variance="analytic")
    with pytest.raises(ncc.InputError, match="predict_risk"):
        fit.dose_response("B")
