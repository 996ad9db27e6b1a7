"""interval="score", against a slow version, a formula on paper, and the truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from small.simulations import simulate
from small.studies import cohort, few_people, pairs

import nccmethods as ncc

SCORE = {"variance": "analytic", "interval": "score"}


def slow_statistic(w, event, residuals, information, direction, expected, if_event, if_not):
    """The documented statistic for the first of two coefficients, under independent sampling."""
    slope = information[0, 1] / information[1, 1]
    phi, d = residuals @ [1, -slope], direction @ [1, -slope]
    leverage = w * expected * direction[:, 1] ** 2 / information[1, 1]
    total = w @ phi
    e = if_event * (w[event] ** 2).sum() / w[event].sum()
    n = if_not * (w * expected / if_event)[~event].sum() / if_not[~event].sum()
    lacking = -total * (e * n * (e - n) * d**3).sum() / (e * n * d**2).sum()
    return total**2 / (((w * phi) ** 2 / (1 - leverage)).sum() + max(lacking, 0))


def slow_cox(data, w, b):
    x, time, event = (
        data[["x", "z"]].to_numpy(),
        data["time"].to_numpy(),
        data["event"].to_numpy() > 0,
    )
    at_risk = time >= time[event, None]

    def parts(other):
        ratio = np.exp(x @ [b, other])
        s0 = at_risk @ (w * ratio)
        return ratio, s0, at_risk @ ((w * ratio)[:, None] * x) / s0[:, None]

    other = optimize.brentq(lambda v: w[event] @ (x[event] - parts(v)[2])[:, 1], -3, 3, xtol=1e-12)
    ratio, s0, mean = parts(other)
    expected = at_risk * (w[event] / s0)[:, None] * ratio  # by event time and person
    gaps = x - mean[:, None]
    residuals = -np.einsum("tj,tjk->jk", expected, gaps)
    direction = -residuals / np.maximum(expected.sum(axis=0), 1e-300)[:, None]
    residuals[event] += x[event] - mean
    information = np.einsum("tj,j,tja,tjb->ab", expected, w, gaps, gaps)
    return slow_statistic(
        w, event, residuals, information, direction, expected.sum(axis=0), 1, ratio
    )


def slow_logistic(data, w, b):
    x = np.c_[data["x"], np.ones(len(data))]
    event = ((data["event"] == 1) & (data["time"] <= 8)).to_numpy()
    family = sm.families.Binomial()
    p = sm.GLM(event * 1.0, x[:, 1:], family, offset=b * x[:, 0], freq_weights=w).fit(tol=1e-13).mu
    information = (w * p * (1 - p) * x.T) @ x
    return slow_statistic(w, event, (event - p)[:, None] * x, information, x, p * (1 - p), 1 - p, p)


@pytest.mark.parametrize("marker, effect", [("normal", 1.0), ("skewed", 0.1)])
@pytest.mark.parametrize("model", ["cox", "logistic"])
def test_the_limits_and_p_agree_with_a_slow_version(model, marker, effect):
    data = cohort(marker, effect, seed=1)
    data["p"] = np.where(data["event"] == 1, 0.8, 0.06)
    drawn = np.random.default_rng(1).random(len(data)) < data["p"]
    study = ncc.Study.from_probabilities(data.assign(sampled=drawn), "p")
    if model == "cox":
        fit, slow = ncc.fit_cox(study, "x + z", **SCORE), slow_cox
    else:
        fit, slow = ncc.fit_glm(study, "x", 8, **SCORE), slow_logistic
    sampled, w = data[drawn], 1 / data["p"][drawn].to_numpy()
    for limit in fit.coefficients.loc["x", ["lower", "upper"]]:
        assert slow(sampled, w, limit) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-3)
    assert fit.wald_test("x")["statistic"] == pytest.approx(slow(sampled, w, 0), rel=1e-5)
    assert fit.summary().at["x", "p"] == pytest.approx(fit.wald_test("x")["p"])


def test_a_few_exposed_cases_and_no_exposed_control_prove_little():
    """On paper, n1 exposed cases and no such control give z = sqrt(n1 / r) at the ratio r >= 1."""
    data = cohort("normal", 0, seed=1, n=20_000, rate=0.0005).assign(x=0.0)
    data.loc[data.index[data["event"] == 1][:6], "x"] = 1.0
    study = ncc.sample(data, 1.0, 1, seed=1)
    wald = ncc.fit_cox(study, "x", variance="analytic")
    assert wald.summary().at["x", "p"] < 1e-10
    assert few_people(wald.notes) == ["x"]
    score = ncc.fit_cox(study, "x", **SCORE)
    assert score.wald_test("x")["statistic"] == pytest.approx(6, rel=0.1)
    assert score.summary().at["x", "lower"] == pytest.approx(6 / 1.96**2, rel=0.1)


def test_one_person_cannot_give_a_limit():
    data = cohort("normal", 0, seed=1).assign(x=0.0)
    data.loc[data.index[data["event"] == 1][0], "x"] = 1.0
    fit = ncc.fit_cox(ncc.sample(data, 1.0, 1, seed=1), "x + z", **SCORE)
    assert fit.coefficients.at["x", "lower"] == -np.inf
    assert fit.summary().at["x", "lower"] == 0
    assert fit.summary().at["x", "p"] > 0.25
    assert "-inf" in repr(fit)


@pytest.fixture(scope="module")
def large():
    data = ncc.simulate_cohort(20_000, effects=(0.3, 0.2), log_scale=1.0, time_step=0.01, seed=1)
    rng = np.random.default_rng(1)
    data["died"] = (data["event"] == 0) & (rng.random(len(data)) < 0.1)
    data["assay"] = data["B"].where(rng.random(len(data)) < 0.9)
    return ncc.sample(data, 0.7, 2, match={"M1": 0}, seed=1)


WEIGHTINGS = {
    "zhou": (lambda s: s, {}),
    "samuelsen": (lambda s: s, {"weights": "samuelsen"}),
    "horvitz-thompson": (lambda s: s, {"weights": "horvitz-thompson"}),
    "estimated": (lambda s: s.estimate_weights(), {}),
    "failed assays": (lambda s: s.complete_cases(["assay"]), {}),
    "raked": (lambda s: s, {"calibrate": "Z"}),
    "subgroup": (lambda s: s.subset("M2 > 0"), {}),
    "competing": (lambda s: s.with_outcome(competing="died"), {}),
    "full cohort": (lambda s: ncc.Study.full_cohort(s.data.reset_index(drop="id" in s.data)), {}),
}


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("link", ["cox", "probit"])
def test_in_a_large_study_it_is_walds_interval(large, weighting, link):
    """The two differ by terms of order 1 / sqrt(cases), relative to the standard error."""
    change, options = WEIGHTINGS[weighting]
    if link == "cox":
        fit = ncc.fit_cox(change(large), "Z + B + strata(M1)", 1.0, **SCORE, **options)
    else:
        fit = ncc.fit_glm(change(large), "Z + B", 1.0, link=link, **SCORE, **options)
    table = fit.coefficients
    in_errors = table[["lower", "upper"]].sub(table["estimate"], axis=0).div(table["se"], axis=0)
    assert np.abs(in_errors - [-1.96, 1.96]).to_numpy().max() < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_the_interval_agrees_with_the_test_and_ignores_units(seed):
    study = pairs("skewed", 0.05, seed)
    fit = ncc.fit_cox(study, "x + z", **SCORE)
    p = fit.summary().at["x", "p"]
    for factor, holds_zero in (0.98, True), (1.02, False):
        limits = ncc.fit_cox(study, "x + z", level=1 - p * factor, **SCORE).coefficients.loc["x"]
        assert (limits["lower"] <= 0 <= limits["upper"]) == holds_zero
    scaled = ncc.fit_cox(study, "I(3 - 1000 * z) + I(x / 1000)", **SCORE)
    ours, theirs = fit.coefficients.iloc[0], scaled.coefficients.iloc[1]
    assert theirs.to_numpy() / 1000 == pytest.approx(ours.to_numpy(), rel=1e-3)
    together = scaled.wald_test(scaled.formula)["statistic"]
    assert together == pytest.approx(fit.wald_test("x + z")["statistic"])


def test_all_else_is_as_with_the_logit_interval():
    study = pairs("normal", 0.5, seed=1)
    score, logit = (
        ncc.fit_cox(study, "x + z", 8, interval=interval, n_perturbations=50, seed=1)
        for interval in ("score", "logit")
    )
    pd.testing.assert_frame_equal(score.accuracy, logit.accuracy)
    pd.testing.assert_frame_equal(score.coefficients.iloc[:, :2], logit.coefficients.iloc[:, :2])
    people = study.data.head()
    pd.testing.assert_frame_equal(score.predict_risk(people), logit.predict_risk(people))
    without = ncc.fit_cox(study, "x + z", variance=None, interval="score")
    assert without.summary()[["lower", "upper", "p"]].isna().all(axis=None)


@pytest.mark.once
@pytest.mark.parametrize(
    "design", ["rare exposure, no effect", "rare exposure, strong effect", "skewed marker"]
)
def test_it_covers_where_walds_misses_and_the_note_says_so(design):
    found = simulate(design, 100)
    most = stats.binom.ppf(0.99, len(found), 0.05)
    assert (~found["Wald covers"]).sum() > most
    assert (~found["score covers"]).sum() <= most
    assert found["miss with no note"].sum() <= most


def test_a_cohort_in_which_everyone_has_the_event():
    study = ncc.Study.full_cohort(cohort("normal", 0.5, seed=1, n=500, rate=100))
    assert study.data["event"].all()
    row = ncc.fit_cox(study, "x + z", **SCORE).coefficients.loc["x"]
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * row["se"], rel=0.1)
