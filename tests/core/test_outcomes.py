"""Other outcomes, subgroups, strata and competing events, against R and against derivatives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nccmethods as ncc

R = pd.read_csv(Path(__file__).parent / "frozen" / "causes.csv").groupby("analysis")["value"]
NEW = pd.DataFrame({"Z": [-1, 0.5], "B": [0.2, 1], "sex": ["F", "M"]})


@pytest.fixture(scope="module")
def data(tied):
    died = (tied["event"] == 0) & (tied["id"] % 3 != 0)
    return tied.assign(died=died * 1, years=tied["time"] - tied["entry"])


@pytest.fixture(scope="module")
def on_age(data, tied_sets):
    return ncc.Study.from_sets(data, tied_sets, match={"sex": 0, "age": 4}, entry="entry")


def cox(study, formula="Z + B", horizon=None, **options):
    return ncc.fit_cox(study, formula, horizon, **{"variance": "analytic"} | options)


def period(study, formula="Z + B"):
    return cox(study, formula, ties="breslow").predict_risk(NEW, start=5, end=12)


def competing(study):
    return study.with_outcome(time="years", competing="died")


ANALYSES = {
    "strata, efron": lambda s: cox(s, "Z + B + strata(sex)").coefficients,
    "strata, risk": lambda s: period(s, "Z + B + strata(sex)"),
    "period": period,
    "competing, period": lambda s: period(s.with_outcome(competing="died")),
    "competing, own terms": lambda s: cox(
        competing(s), horizon=9, ties="breslow", competing_terms="B"
    ).predict_risk(NEW),
    "aalen-johansen": lambda s: ncc.cumulative_incidence(competing(s), [4, 9], by="sex"),
    "kaplan-meier": lambda s: ncc.cumulative_incidence(s.with_outcome(time="years"), [4, 9]),
    "other endpoint": lambda s: cox(s.with_outcome(time="years", event="died")).coefficients,
    "subgroup": lambda s: cox(s.subset("age > 53")).coefficients,
    "estimated weights": lambda s: cox(s.estimate_weights("time + entry + sex")).coefficients,
}


@pytest.mark.parametrize("name", ANALYSES)
def test_against_r(on_age, name):
    found = ANALYSES[name](on_age)
    assert_allclose(found["estimate"], R.get_group(name), rtol=1e-6)
    assert (found["se"] > 0).all()


def weighted(data, w):
    return ncc.Study.from_probabilities(data.assign(probability=1 / w, sampled=1), time="years")


@pytest.mark.parametrize(
    "quantities",
    [
        lambda s: cox(s.with_outcome(competing="died"), "Z + B + strata(sex)").predict_risk(
            NEW, 2, 9
        ),
        lambda s: cox(s, "Z + B + strata(sex)").predict_risk(NEW, 2, 9),
        lambda s: ncc.cumulative_incidence(s.with_outcome(competing="died"), [4, 9], by="sex"),
    ],
    ids=["competing", "stratified", "incidence"],
)
def test_a_risks_variance_is_the_sum_of_its_squared_derivatives(data, quantities):
    """With independent sampling, the closed form is the sum of (w phi)^2."""
    data, step = data.head(50), 1e-6
    w = 2.0 + np.arange(50) % 3
    found = quantities(weighted(data, w))
    moved = [quantities(weighted(data, w + step * (np.arange(50) == i))) for i in range(50)]
    phi = np.array([each["estimate"] - found["estimate"] for each in moved]) / step
    assert_allclose(found["se"] ** 2, w**2 @ phi**2, rtol=1e-4)


def test_influence_on_the_accuracy_of_competing_risks(data):
    def fit(w):
        return cox(weighted(data, w).with_outcome(competing="died"), horizon=9, variance=None)

    w, names = 2.0 + np.arange(len(data)) % 3, ["Brier", "O/E"]
    found = fit(w)
    for i in range(0, len(data), 12):
        moved = fit(w + 1e-6 * (np.arange(len(w)) == i)).accuracy - found.accuracy
        assert_allclose(found.influence[names].iloc[i], moved["estimate"][names] / 1e-6, atol=1e-7)


@pytest.mark.parametrize("fit", [ncc.fit_cox, ncc.fit_glm])
@pytest.mark.parametrize("options", [{}, {"censoring": "Z"}, {"calibrate": "Z"}])
def test_in_a_full_cohort_they_equal_a_study_declared_afresh(data, fit, options):
    changed = ncc.Study.full_cohort(data, entry="entry").subset("age > 52")
    changed = changed.with_outcome(time="years", event="died")
    afresh = ncc.Study.full_cohort(data.query("age > 52"), time="years", event="died")
    ours, theirs = (fit(s, "Z + B", 9, variance="analytic", **options) for s in (changed, afresh))
    assert_allclose(ours.coefficients, theirs.coefficients, atol=1e-8)
    assert_allclose(ours.accuracy, theirs.accuracy, atol=1e-8)


def test_without_censoring_a_competing_event_is_just_not_the_event(data):
    data = data.assign(died=1 - data["event"])
    study = ncc.Study.full_cohort(data, time="years").with_outcome(competing="died")
    failed = (data["event"] == 1) & (data["years"] <= 9)
    score = ncc.evaluate_score(study, "Z", 9, variance=None)
    wins = stats.mannwhitneyu(data["Z"][failed], data["Z"][~failed]).statistic
    assert score.accuracy.at["AUC", "estimate"] == pytest.approx(wins / failed.sum() / sum(~failed))
    glm = ncc.fit_glm(study, "sex", 9, variance=None)
    assert_allclose(glm.predict_risk(NEW)["estimate"], failed.groupby(data["sex"]).mean())


def test_the_methods_commute_and_leave_the_study_as_it_was(data, tied_sets):
    data = data.assign(B=data["B"].mask(data["id"] % 7 == 0))
    study = ncc.Study.from_sets(data, tied_sets, match={"sex": 0, "age": 4}, entry="entry")
    before = study.weights()
    steps = [
        lambda s: s.estimate_weights(),
        lambda s: s.complete_cases(["B"], model="age"),
        lambda s: s.subset("age > 51"),
        competing,
    ]
    found = []
    for order in (steps, steps[::-1]):
        changed = study
        for step in order:
            changed = step(changed)
        found.append(cox(changed, horizon=9, variance="perturbation", n_perturbations=20, seed=1))
    pd.testing.assert_frame_equal(found[0].accuracy, found[1].accuracy)
    pd.testing.assert_series_equal(study.weights(), before)
    assert (found[0].weights[data.set_index("id")["age"] <= 51] == 0).all()


def test_a_subgroup_by_id_or_by_a_marker(data, tied_sets):
    known = data.assign(B=data["B"].where(data["id"].isin(tied_sets["id"])))
    whole, part = (ncc.Study.from_sets(each, tied_sets) for each in (data, known))
    by_id = cox(whole.subset(data.set_index("id")["B"].iloc[::-1] > 0.4), "Z")
    by_marker = cox(part.subset("B > 0.4"), "Z", 9)
    assert_allclose(by_marker.coefficients, by_id.coefficients)
    # The sampled members alone would give a biased censoring curve.
    everyone = cox(whole, "Z", 9).censoring_weights
    assert_allclose(by_marker.censoring_weights, everyone[by_marker.censoring_weights.index])
    assert any("wider cohort" in note for note in by_marker.notes)
    with pytest.raises(ncc.InputError, match="subgroup's totals"):
        cox(part.subset("B > 0.4"), "Z", calibrate="age")


def test_a_later_entry_leaves_out_those_who_had_left(data):
    data = data.assign(lagged=data["entry"] + 3)
    study = ncc.Study.full_cohort(data, entry="entry").with_outcome(entry="lagged")
    at_risk = data.query("time > lagged")
    afresh = ncc.Study.full_cohort(at_risk, entry="lagged")
    assert_allclose(cox(study).coefficients, cox(afresh).coefficients)
    assert_allclose(*(cox(each).predict_risk(NEW, 7, 12) for each in (study, afresh)))
    left = data.query("time < lagged or (time == lagged and event == 1)")
    assert f"for {len(left)} people, who are therefore not at risk" in repr(study)
    back = study.with_outcome(entry="entry")
    assert len(cox(back).influence) == len(data)


def test_a_later_entry_keeps_the_weights(data, tied_sets):
    study = ncc.Study.from_sets(data.assign(lagged=data["entry"] + 3), tied_sets, entry="entry")
    lagged = study.with_outcome(entry="lagged")
    assert_allclose(lagged.weights(), study.weights())
    assert_allclose(cox(lagged).coefficients, cox(lagged.subset("time > lagged")).coefficients)
    with pytest.raises(ncc.InputError, match="No event comes after entry"):
        study.with_outcome(time="entry", entry="time")


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data.sort_values("age", inplace=True),
        lambda data: data.sort_values("age", inplace=True, ignore_index=True),
        lambda data: data.drop(index=data.index[:3], inplace=True),
        lambda data: data.update(data["time"] * 2),
        lambda data: data.pop("event"),
    ],
)
@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_study_whose_rows_were_edited_is_refused(data, tied_sets, edit):
    study = ncc.Study.from_sets(data, tied_sets)
    edit(study.data)
    with pytest.raises(ncc.InputError, match="after the study was made"):
        cox(study)


def test_a_column_may_be_added_to_the_data_but_they_cannot_be_replaced(data, tied_sets):
    study = ncc.Study.from_sets(data, tied_sets)
    study.data["tenth"] = study.data["B"] / 10
    assert_allclose(cox(study, "tenth").coefficients, 10 * cox(study, "B").coefficients)
    assert "tenth" not in data
    with pytest.raises(ncc.InputError, match="cannot be replaced"):
        study.data = data


def test_the_conditional_analysis_follows_the_subgroup_and_the_event(data, tied_sets, on_age):
    rows = tied_sets.merge(data, on="id")
    ours = ncc.fit_conditional(competing(on_age).subset("sex == 'F'"), "Z")
    assert_allclose(
        ours.coefficients, ncc.fit_conditional(rows.query("sex == 'F'"), "Z").coefficients
    )
    with pytest.raises(ncc.InputError, match="drawn for another event than 'died'"):
        ncc.fit_conditional(on_age.with_outcome(event="died"), "Z")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: s.subset("agee > 50"), "no column 'agee'.*Did you mean 'age'"),
        (lambda s: s.subset("age"), "true or false"),
        (lambda s: s.subset("age >"), "cannot be read"),
        (lambda s: s.subset("age > 99"), "Nobody belongs"),
        (lambda s: s.subset("event == 0"), "No sampled person in the subgroup"),
        (lambda s: s.subset(s.data["age"] > 50), "must hold the cohort's ids"),
        (lambda s: s.subset(s.data.set_index("id")["age"].head(9) > 0), "not known who belongs"),
        (lambda s: s.with_outcome(event="died", competing="died"), "both 1 for id"),
        (lambda s: s.with_outcome(event="age"), "Recode it"),
        (lambda s: cox(s, horizon=9), r"with_outcome\(time=\)"),
        (lambda s: cox(s, competing_terms="Z"), "needs a competing event"),
        (lambda s: cox(s).predict_risk(NEW, 5, 99), "No sampled person was followed until 99"),
        (lambda s: cox(s).predict_risk(NEW, 9, 5), "start < end"),
        (lambda s: cox(s.subset("entry > 3")).predict_risk(NEW, end=9), "first entry is at 4"),
        (lambda s: cox(s, "Z + strata(sex)").predict_risk(NEW.assign(sex="X"), 5, 9), "not seen"),
        (lambda s: ncc.fit_glm(competing(s), "Z", 9, variance=None).predict_risk(NEW, 2), "Cox"),
        (lambda s: ncc.cumulative_incidence(s, [9], by="z"), "Did you mean 'Z'"),
    ],
)
def test_mistakes(on_age, mistake, message):
    with pytest.raises(ncc.InputError, match=message):
        mistake(on_age)
