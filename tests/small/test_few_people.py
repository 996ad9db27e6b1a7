"""The note that a few people decide a result."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from small.studies import cohort, few_people, pairs

import nccmethods as ncc
from nccmethods._interface.few_people import effective_number

ANALYTIC = {"variance": "analytic"}


def test_the_effective_number_counts_equal_parts():
    seven = np.r_[np.tile([2.0, -2.0], 4)[:7], np.zeros(93)][:, None]
    assert effective_number(seven) == pytest.approx(7)
    assert effective_number(np.c_[seven, 1000 * seven[::-1] + seven]) == pytest.approx(7)
    assert effective_number(np.zeros((5, 1))) == 0


def test_an_ordinary_study_has_no_note():
    study = ncc.sample(cohort("normal", 0.5, seed=1, n=8000), 1.0, 3, seed=1)
    fit = ncc.fit_cox(study, "x + z", 8, **ANALYTIC)
    assert fit.notes == []
    assert fit.wald_test("x + z").attrs["notes"] == []
    assert fit.predict_risk(study.data.head(500)).attrs["notes"] == []
    assert ncc.cumulative_incidence(study, [0, 4, 8]).attrs["notes"] == []


@pytest.mark.parametrize("fit", [ncc.fit_cox, ncc.fit_glm])
def test_it_names_the_term_and_its_advice_clears_it(fit):
    data = cohort("normal", 0.2, seed=1, n=6000)
    study = ncc.sample(data.assign(raw=np.exp(1.5 * data["x"])), 1.0, 1, seed=1)
    notes = fit(study, "raw + z", 8, fpr=0.5, n_perturbations=20, seed=1).notes
    assert "raw" in few_people(notes) and "z" not in few_people(notes)
    assert all(word in notes[0] for word in ("score", "logarithm", "fit_conditional", "in effect"))
    assert few_people(fit(study, "log(raw) + z", 8, fpr=0.5, **ANALYTIC).notes) == []


def test_one_exposed_case_has_no_influence_and_is_still_noticed():
    data = cohort("normal", 0, seed=1, n=8000).assign(x=0.0)
    data.loc[data.index[data["event"] == 1][0], "x"] = 1.0
    fit = ncc.fit_cox(ncc.sample(data, 1.0, 3, seed=1), "x + z", **ANALYTIC)
    assert effective_number((fit.influence["x"] * fit.weights).dropna().to_numpy()[:, None]) > 15
    assert "x (in effect 1 person)" in fit.notes[0]


def test_a_spline_in_seventy_pairs_is_noted_on_the_fit_and_on_its_test():
    fit = ncc.fit_cox(pairs("normal", 0, seed=1, n=1300), "bs(x, df=4) + z", **ANALYTIC)
    assert "bs(x, df=4)" in few_people(fit.notes)
    assert few_people(fit.wald_test("x").attrs["notes"]) == ["x"]


def test_a_second_endpoint_is_judged_by_its_weights_and_not_by_heads():
    data = cohort("normal", 0.5, seed=1, n=6000)
    other = cohort("normal", 0, seed=2, n=6000)
    data = data.assign(other_time=other["time"], other=other["event"])
    study = ncc.sample(data, 1.0, 1, seed=1).with_outcome(time="other_time", event="other")
    fit = ncc.fit_cox(study, "x + z", 8, **ANALYTIC)
    assert (data["other"][fit.weights.to_numpy() > 0]).sum() > 20
    assert {"x", "AUC"} <= set(few_people(fit.notes))
    assert "fit_conditional" not in " ".join(fit.notes)  # the sets are not this outcome's
    for period in {}, {"start": 2, "end": 6}:
        assert few_people(fit.predict_risk(data.head(1), **period).attrs["notes"]) == ["in row 1"]
    assert few_people(ncc.cumulative_incidence(study, 6).attrs["notes"]) == ["of everyone"]


def test_the_ppv_with_competing_deaths():
    data = cohort("normal", 0.5, seed=1)
    data["died"] = (data["event"] == 0) & (np.random.default_rng(1).random(len(data)) < 0.3)
    study = ncc.sample(data, 1.0, 1, seed=1).with_outcome(competing="died")
    named = few_people(ncc.fit_cox(study, "x + z", 9, **ANALYTIC).notes)
    assert "PPV" in named and not {"AUC", "FPR", "cutoff"} & set(named)


def test_calibration_in_the_large_is_a_logistic_regression_with_an_offset():
    data = cohort("normal", 0.5, seed=1)
    data["risk"] = expit(-2.5 + 0.7 * data["x"])
    failed = (data["event"] == 1) & (data["time"] <= 8)

    def by_statsmodels(w, **options):
        kept = w > 0
        ones, offset = np.ones(kept.sum()), logit(data["risk"][kept])
        model = sm.GLM(
            failed[kept] * 1.0, ones, sm.families.Binomial(), offset, var_weights=w[kept]
        )
        return model.fit(**options)

    def intercept(study, **options):
        fit = ncc.evaluate_score(study, "risk", 8, is_risk=True, **options)
        return fit.calibration_in_the_large().loc["intercept"]

    whole = intercept(ncc.Study.full_cohort(data), **ANALYTIC)
    expected = by_statsmodels(np.ones(len(data)), cov_type="HC0")
    assert [whole["estimate"], whole["se"]] == pytest.approx(
        [expected.params.iloc[0], expected.bse.iloc[0]]
    )

    study = ncc.sample(data, 1.0, 1, seed=1)
    closed, perturbed = intercept(study, **ANALYTIC), intercept(study, n_perturbations=1000, seed=1)
    assert closed["estimate"] == pytest.approx(
        by_statsmodels(study.weights().to_numpy()).params.iloc[0]
    )
    assert perturbed["se"] == pytest.approx(closed["se"], rel=4 / np.sqrt(2 * 1000))


def test_the_papers_design_has_no_note():
    study = ncc.sample(ncc.simulate_cohort(10_000, seed=1), 0.5, 3, seed=1)
    assert ncc.fit_cox(study, "Z + B", 1.0, **ANALYTIC).notes == []


def test_a_cohort_without_sets_is_not_sent_to_the_conditional_analysis():
    study = ncc.Study.full_cohort(cohort("rare", 0.5, seed=1, n=4000))
    (note,) = ncc.fit_cox(study, "x + z", **ANALYTIC).notes
    assert note.columns == ("x",) and "fit_conditional" not in note
