"""Estimated weights, failed assays and given probabilities, against statsmodels and by hand."""

import datetime

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from field import designs
from numpy.testing import assert_allclose

import nccmethods as ncc


@pytest.fixture(scope="module")
def study():
    data = designs.cohort(1)
    lost = np.random.default_rng(1).random(len(data)) < (data["age"] - 40) / 80
    return ncc.sample(
        data.assign(assay=data["marker"].mask(lost)), 0.7, 2, match={"age": 3}, seed=1
    )


def people(study):
    return study.data.set_index("id").assign(drawn=study.members["control"] * 1, w=study.weights())


@pytest.mark.parametrize("method", ["zhou", "samuelsen", "horvitz-thompson"])
def test_a_formula_is_fitted_as_it_stands_and_events_keep_their_weights(study, method):
    rows = people(study).query("event == 0")
    p = smf.logit("drawn ~ time * age + male", rows).fit(disp=False).predict(rows)
    expected = study.weights(method)
    expected[rows.index] = rows["drawn"] / p
    assert_allclose(study.estimate_weights("time * age + male").weights(method), expected, 1e-7)


def test_the_controls_part_is_a_sum_of_squared_residuals(study):
    estimated = study.estimate_weights("time + age")
    fit = ncc.fit_cox(estimated, "marker", variance="analytic")
    rows = people(estimated).query("event == 0 and w > 0")
    root = np.sqrt(1 - 1 / rows["w"])
    y, x = rows["w"] * fit.influence["marker"][rows.index], sm.add_constant(rows[["time", "age"]])
    line = sm.OLS(y * root, x.mul(root, axis=0)).fit()
    expected = (line.resid**2 / (1 - line.get_influence().hat_matrix_diag)).sum()
    assert fit.variance_parts.at["marker", "controls"] == pytest.approx(expected)


def test_the_measured_stand_for_the_others(study):
    rows = people(study).query("w > 0").assign(measured=lambda rows: rows["assay"].notna() * 1)
    for model, terms in ((None, "C(event)"), ("age", "C(event) * age")):
        p = smf.logit(f"measured ~ {terms}", rows).fit(disp=False).predict(rows)
        found = study.complete_cases(["assay"], model).weights()
        assert_allclose(found[rows.index], rows["w"] * rows["measured"] / p, 1e-7)
    with pytest.raises(ncc.InputError, match="complete_cases"):
        ncc.fit_cox(study, "assay")


def test_no_failure_changes_nothing(study):
    fits = (
        ncc.fit_cox(each, "marker", 7, scheme="joint", n_perturbations=16, seed=1)
        for each in (study, study.complete_cases("marker", "age"))
    )
    assert_allclose(*(pd.concat([fit.accuracy, fit.variance_parts]) for fit in fits))


def test_in_a_full_cohort_failures_are_a_sample_with_estimated_probabilities(study):
    data = study.data.assign(assay=study.data["assay"].where(study.data["event"] == 0, 0))
    measured = data.assign(
        probability=np.where(data["event"], 1, 0.5), sampled=data["assay"].notna()
    )
    ours, theirs = (
        ncc.fit_cox(each, "marker", 7, variance="analytic").accuracy
        for each in (
            ncc.Study.full_cohort(data).complete_cases("assay", "age"),
            ncc.Study.from_probabilities(measured).estimate_weights("age"),
        )
    )
    assert_allclose(ours, theirs, rtol=1e-7)


def test_given_probabilities_give_the_sandwich(study):
    rows = people(study).reset_index().assign(p=lambda d: 1 / d["w"].where(d["w"] > 0))
    given = ncc.Study.from_probabilities(rows.assign(assayed=rows["w"] > 0), "p", "assayed")
    ours, design = (ncc.fit_cox(each, "marker", variance="analytic") for each in (given, study))
    assert_allclose(ours.coefficients["estimate"], design.coefficients["estimate"])
    terms = design.influence["marker"] * design.weights
    assert ours.covariance.iloc[0, 0] == pytest.approx((terms**2).sum())


@pytest.mark.parametrize("options", [{}, {"calibrate": "age + screen"}], ids=["plain", "raked"])
def test_both_variances_agree_with_every_stage_at_once(study, options):
    """They agree to first order, so the tolerance is the perturbation's own error, 4 SEs."""
    flags = designs.with_flags(study.data, study.sets)
    chained = ncc.Study.from_flags(flags, controls=2, match=study.match).estimate_weights()
    chained = (
        chained.complete_cases("assay", "age").subset("age > 50").with_outcome(competing="died")
    )
    found = []
    for variance in ("analytic", "perturbation"):
        chosen = options | {"variance": variance, "n_perturbations": 400, "seed": 1}
        cox, glm = (fit(chained, "assay + age", 7, **chosen) for fit in (ncc.fit_cox, ncc.fit_glm))
        gain = ncc.compare(cox, ncc.evaluate_score(chained, "age", 7, **chosen))
        tables = [cox.coefficients, glm.coefficients, cox.accuracy.loc[["AUC", "Brier"]], gain[:1]]
        found.append(pd.concat(tables)["se"].to_numpy())
    assert_allclose(*found, rtol=4 / np.sqrt(2 * 400))


@pytest.mark.parametrize("kind", ["datetime", "date", "aware", "timedelta"])
def test_a_caliper_on_a_date_is_in_days(kind):
    data = designs.cohort(1, 600)
    days = pd.to_timedelta(data["day"], unit="D")
    dates = pd.Timestamp("2010-03-01") + days
    column = {"date": dates.dt.date, "aware": dates.dt.tz_localize("UTC"), "timedelta": days}
    expected = ncc.sample(data, match={"day": 30}, seed=1).weights()
    for caliper in (30, datetime.timedelta(days=30)):
        dated = ncc.sample(data.assign(day=column.get(kind, dates)), match={"day": caliper}, seed=1)
        assert_allclose(dated.weights(), expected)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: s.estimate_weights("assay"), "'assay' is missing for id.*every non-event"),
        (lambda s: s.complete_cases("Assay"), "Did you mean 'assay'"),
        (lambda s: s.complete_cases([]), "Name the columns"),
        (lambda s: s.complete_cases("assay", "assay"), "measured or not"),
        (lambda s: ncc.Study.full_cohort(s.data).estimate_weights(), "nothing to estimate"),
        (lambda s: ncc.Study.from_probabilities(s.data, "age", "male"), "give 1 / weight"),
        (lambda s: ncc.Study.from_probabilities(s.data, "assay", "male"), "is missing for id"),
    ],
)
def test_mistakes(study, mistake, message):
    with pytest.raises(ncc.InputError, match=message):
        mistake(study)


@pytest.mark.parametrize(
    "match",
    [{"M1": 0, "M2": 0, "Z": 0.25}, {"M1": 0, "M2": 1}, {"years": 0, "M1": 0}, {"town": 0}, {}],
    ids=str,
)
@pytest.mark.parametrize("log_scale", [0.6, 1.5], ids=["common events", "rare events"])
def test_the_default_model_represents_the_cohort_under_any_matching(match, log_scale):
    """In the number of non-events and their total of Z, to 4 SEs of independent sampling."""
    data = ncc.simulate_cohort(4000, log_scale=log_scale, seed=1)
    data = data.assign(years=(8 * data["Z"]).round(), town=(data["id"] % 25).astype(str))
    for seed in range(3):
        study = ncc.sample(data, 0.5, 2, match=match, seed=seed).estimate_weights()
        w = study.weights().to_numpy()[data["event"] == 0]
        x = np.c_[np.ones(len(w)), data["Z"][data["event"] == 0]]
        assert (np.abs((w - 1) @ x) < 4 * np.sqrt(w**2 @ x**2)).all()
        assert not study.diagnostics().checks["failed"].any()
