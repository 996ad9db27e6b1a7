"""Live comparisons with statsmodels, lifelines and scikit-learn."""

import numpy as np
import pytest
import statsmodels.api as sm
from core.beyond_paper import METHODS
from core.fits import LINKS, fit
from numpy.testing import assert_allclose
from sklearn import metrics

import nccmethods as ncc

TIGHT = {"precision": 1e-12, "r_precision": 1e-14}


def known_rows(result):
    """The rows of known status, their status, and their double weights."""
    both = (result.weights * result.censoring_weights).dropna()
    rows = result.study.data.set_index("id").loc[both.index[both > 0]]
    return rows, (rows["event"] == 1) & (rows["time"] <= result.horizon), both[rows.index]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("link", LINKS)
def test_glm_against_statsmodels(study, link, method):
    ours = fit(link, study, weights=method)
    rows, failed, both = known_rows(ours)
    links = sm.families.links
    function = {"logit": links.Logit, "cloglog": links.CLogLog, "probit": links.Probit}[link]
    family, x = sm.families.Binomial(function()), sm.add_constant(rows[["Z", "B"]])
    theirs = sm.GLM(failed * 1, x, family, var_weights=both).fit(tol=1e-13, tol_criterion="params")
    assert_allclose(ours.coefficients["estimate"], theirs.params, rtol=1e-7)
    assert_allclose(ours.predict_risk(rows)["estimate"], theirs.predict(), rtol=1e-6)


def test_glm_without_censoring_has_the_sandwich_covariance(cohort):
    complete = cohort[(cohort["event"] == 1) | (cohort["time"] > 1)]
    ours = fit("logit", ncc.Study.full_cohort(complete), variance="analytic")
    rows, failed, _ = known_rows(ours)
    theirs = sm.Logit(failed * 1, sm.add_constant(rows[["Z", "B"]])).fit(disp=0, cov_type="HC0")
    assert_allclose(ours.covariance, theirs.cov_params(), rtol=1e-6)


# lifelines remarks that its own variance does not suit sampling weights. It is not used here.
@pytest.mark.filterwarnings("ignore:(?s).*weights are not integers")
@pytest.mark.parametrize("method", METHODS)
def test_cox_against_lifelines(study, cohort, method):
    ours = fit("efron", study, weights=method)
    rows = cohort.assign(w=study.weights(method).to_numpy()).query("w > 0")
    lifelines = pytest.importorskip("lifelines")
    theirs = lifelines.CoxPHFitter().fit(
        rows[["time", "event", "Z", "B", "w"]], "time", "event", weights_col="w", fit_options=TIGHT
    )
    assert_allclose(ours.coefficients["estimate"], theirs.params_, rtol=1e-6)
    last = rows["time"][rows["time"] <= 1].max()  # lifelines interpolates between times
    survival = theirs.predict_survival_function(rows, times=[last]).iloc[0]
    assert_allclose(ours.predict_risk(rows)["estimate"], 1 - survival, rtol=1e-6)


@pytest.mark.parametrize("horizon", [5, 8.5, 12])
def test_censoring_weights_average_one_and_give_kaplan_meier(tied, horizon):
    omega = fit("logit", ncc.Study.full_cohort(tied), horizon=horizon).censoring_weights.to_numpy()
    lifelines = pytest.importorskip("lifelines")
    survival = lifelines.KaplanMeierFitter().fit(tied["time"], tied["event"]).predict(horizon)
    assert omega.mean() == pytest.approx(1, abs=1e-12)
    assert (omega * (tied["time"] <= horizon)).mean() == pytest.approx(1 - survival, abs=1e-12)


def test_the_cox_model_of_censoring_against_lifelines(cohort):
    ours = fit("logit", ncc.Study.full_cohort(cohort), censoring="Z + M2").censoring_weights
    rows = cohort[["time", "Z", "M2"]].assign(censored=1 - cohort["event"])
    lifelines = pytest.importorskip("lifelines")
    theirs = lifelines.CoxPHFitter().fit(rows, "time", "censored", fit_options=TIGHT)
    baseline = theirs.baseline_cumulative_hazard_.iloc[:, 0].asof(np.minimum(rows["time"], 1))
    expected = np.exp(baseline.to_numpy() * theirs.predict_partial_hazard(rows))
    assert_allclose(ours, expected * ((rows["censored"] == 0) | (rows["time"] > 1)), rtol=1e-6)


@pytest.mark.parametrize("formula", ["Z + B", "M2"], ids=["distinct scores", "tied scores"])
@pytest.mark.parametrize("model", ["efron", "logit"])
def test_auc_roc_and_brier_against_scikit_learn(study, model, formula):
    ours = fit(model, study, formula)
    rows, failed, both = known_rows(ours)
    arguments = failed, ours.predict_risk(rows)["estimate"]
    auc = metrics.roc_auc_score(*arguments, sample_weight=both)
    brier = metrics.brier_score_loss(*arguments, sample_weight=both)
    assert_allclose(ours.accuracy.loc[["AUC", "Brier"], "estimate"], [auc, brier], rtol=1e-10)
    fpr, tpr, lowest = metrics.roc_curve(*arguments, sample_weight=both, drop_intermediate=False)
    # Their high risk is "at or above"; ours is "above", so the cutoffs lie one place apart.
    assert_allclose(ours.roc(), np.c_[np.r_[lowest[1:], 0], fpr, tpr], atol=1e-12)
