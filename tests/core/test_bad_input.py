"""Bad input raises an InputError that names the cause."""

import numpy as np
import pandas as pd
import pytest
from core.fits import LINKS, fit

import nccmethods as ncc

MODELS = pytest.mark.parametrize("model", ["efron", "logit"])


def refused(message):
    return pytest.raises(ncc.InputError, match=message)


def spoil(data, column, value, person=7):
    """Change one person's value, widening the column's type if need be."""
    values = [value if i == person else v for i, v in zip(data["id"], data[column], strict=True)]
    return data.assign(**{column: values})


def test_the_errors_are_value_errors():
    assert issubclass(ncc.FitError, ncc.InputError)
    assert issubclass(ncc.InputError, ValueError)


@pytest.mark.parametrize("make", [ncc.sample, ncc.Study.full_cohort])
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", -1, "'time' is negative for id 7"),
        ("time", np.nan, "'time' is missing for id 7"),
        ("time", np.inf, "'time' is not a finite number for id 7"),
        ("time", "unknown", "'time' is not a finite number for id 7"),
        ("event", 2, "'event' holds 2 for id 7"),
        ("event", "yes", "'event' holds 'yes' for id 7"),
        ("event", None, "'event' is missing for id 7"),
        ("id", 8, "'id' holds duplicate ids: 8"),
        ("id", None, "'id' is missing in row 7"),
    ],
)
def test_a_bad_value_in_the_cohort(cohort, make, column, value, message):
    with refused(message):
        make(spoil(cohort, column, value))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(event=0), "no events"),
        (lambda d: d.head(0), "0 rows"),
        (lambda d: d.to_dict(), "DataFrame, not a dict"),
        (lambda d: d.rename(columns={"time": "Time"}), "no column 'time'.*Did you mean 'Time'"),
        (lambda d: d.rename(columns={"Z": "time"}), "Several columns.*'time'"),
        (lambda d: d.assign(time=pd.Timestamp("2020")), "'time' holds dates"),
        (lambda d: d.assign(time=-d["time"]), "negative for id .* and 795 more"),
        (lambda d: spoil(spoil(d, "time", 0), "event", 1), "day of entry.*id 7"),
    ],
)
def test_a_bad_cohort(cohort, change, message):
    with refused(message):
        ncc.sample(change(cohort))


def test_follow_up_that_ends_before_entry(cohort):
    with refused("'time' is before 'start' for id 7"):
        ncc.sample(spoil(cohort.assign(start=0), "start", 5), entry="start")


@pytest.mark.parametrize("fraction", [0, -0.5, 1.01, 50, np.nan, "half", None, 1e-4])
def test_an_impossible_fraction(cohort, fraction):
    with refused("case_fraction"):
        ncc.sample(cohort, fraction)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": 0}, "controls must be a whole number"),
        ({"controls": 1.5}, "controls must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"match": ["M1"]}, "match maps each column to its caliper"),
        ({"match": {"m1": 0}}, "no column 'm1'.*'M1'"),
        ({"match": {"M2": -1}}, "caliper of 'M2' is negative"),
        ({"match": {"M2": np.nan}}, "caliper of 'M2'"),
        ({"match": {"site": 1}}, "'site'"),
        ({"match": {"gap": 0}}, "'gap' is missing for id 7"),
        ({"case_strata": "sight"}, "no column 'sight'"),
        ({"case_fraction": {"north": 1}}, "needs case_strata"),
        ({"case_fraction": {"north": 1, "west": 1}, "case_strata": "site"}, "no entry.*south"),
        ({"case_fraction": {0: 1e-3, 1: 1}, "case_strata": "M1"}, "No event with 'M1' equal to 0"),
    ],
)
def test_a_bad_design(cohort, options, message):
    with refused(message):
        ncc.sample(spoil(cohort.assign(gap=1), "gap", None), **options)


@pytest.mark.parametrize(
    "options", [{"n": 0}, {"effects": 1}, {"censoring_rate": 0}, {"time_step": -1}, {"seed": 0.5}]
)
def test_a_bad_simulation(options):
    with refused(f"^{next(iter(options))} must"):
        ncc.simulate_cohort(**{"n": 10} | options)


SETS = {"set": [1, 1, 2, 2], "id": list("bdce"), "case": [1, 0, 1, 0]}


@pytest.fixture
def five():
    data = {"id": list("abcde"), "time": [1, 2, 3, 4, 5], "event": [0, 1, 1, 0, 0]}
    return pd.DataFrame(data).assign(age=[50, 50, 50, 50, 53], late=[0, 0, 0, 2, 0])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"id": list("bace")}, {}, "not at risk.*id a in set 1"),
        ({}, {"entry": "late"}, "not at risk.*id d in set 1"),
        ({}, {"match": {"age": 2}}, "caliper of 2 on 'age': id e in set 2"),
        ({"id": list("bdcz")}, {}, "absent from the cohort: id z in set 2"),
        ({"id": [2, 4, 3, 5]}, {}, "absent from the cohort.*same type"),
        ({"id": list("bdde")}, {}, "not an event.*id d"),
        ({"id": list("bbce")}, {}, "in one set twice: id b in set 1"),
        ({"id": list("bdbe")}, {}, "case of several sets.*id b"),
        ({"case": [1, 0, 0, 0]}, {}, "set has no case.*set 2"),
        ({"case": [1, 0, 1, 2]}, {}, "neither 0 nor 1: id e"),
        ({"set": [1, 1, 2, None]}, {}, "missing: id e"),
        ({"set": 1}, {}, "different times"),
    ],
)
def test_bad_sets(five, change, options, message):
    assert ncc.Study.from_sets(five, pd.DataFrame(SETS)).weights().gt(0).sum() == 4
    with refused(message):
        ncc.Study.from_sets(five, pd.DataFrame(SETS | change), **options)


def test_sets_that_are_empty_or_lack_a_column(five):
    with refused("no case"):
        ncc.Study.from_sets(five, pd.DataFrame(SETS).head(0))
    with refused("no column 'case' in the sets"):
        ncc.Study.from_sets(five, pd.DataFrame(SETS).drop(columns="case"))


@pytest.mark.parametrize(
    ("case", "control", "options", "message"),
    [
        ("b", "a", {}, "eligible for no case.*id a"),
        ("b", "e", {"match": {"age": 2}}, "eligible for no case.*id e"),
        ("b", "d", {"entry": "late"}, "eligible for no case.*id d"),
        ("b", "de", {}, "flags 2 controls.*controls=1"),
        ("d", "e", {}, "not an event.*id d"),
        ("", "e", {}, "no case"),
    ],
)
def test_bad_flags(five, case, control, options, message):
    data = five.assign(case=five["id"].isin(list(case)), control=five["id"].isin(list(control)))
    with refused(message):
        ncc.Study.from_flags(data, controls=1, **options)


def test_only_a_study_with_sets_lists_them(five):
    flags = five.assign(case=five["event"], control=five["id"] == "e")
    with refused("from flags"):
        _ = ncc.Study.from_flags(flags, controls=1).sets
    with refused("full cohort has no sets"):
        _ = ncc.Study.full_cohort(five).sets


@MODELS
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 365}, "horizon 365 is .*past the end of follow-up"),
        ({"horizon": 1e-4}, "horizon 0.0001 is before the first event"),
        ({"horizon": -1}, "horizon must be"),
        ({"horizon": np.nan}, "horizon must be"),
        ({"horizon": "1"}, "horizon must be"),
        ({"weights": "Zhou"}, "weights must be one of 'zhou'"),
        ({"variance": "bootstrap"}, "variance must be one of"),
        ({"variance": "perturbation", "n_perturbations": 1}, "n_perturbations must be"),
        ({"scheme": "drop"}, "scheme must be one of"),
        ({"interval": "exact"}, "interval must be one of"),
        ({"fpr": 5}, "fpr must be"),
        ({"cutoff": 20}, "cutoff must be"),
        ({"level": 95}, "level must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"seed": "one"}, "seed must be"),
    ],
)
def test_a_bad_option(study, model, options, message):
    with refused(message):
        fit(model, study, **options)


def test_other_bad_calls(cohort, study, delayed_study):
    with refused("ties must be one of"):
        ncc.fit_cox(study, "Z", ties="exact")
    with refused("link must be one of"):
        ncc.fit_glm(study, "Z", 1, link="log")
    with refused("needs a Study, not a DataFrame"):
        ncc.fit_cox(cohort, "Z")
    with refused("Give a horizon"):
        ncc.fit_cox(study, "Z", cutoff=0.2)
    with refused("with a horizon"):
        fit("efron", study, horizon=None).predict_risk(cohort)
    with refused("delayed entry.*time on study"):
        ncc.fit_cox(delayed_study, "Z", 9)
    with pytest.raises(TypeError, match="no option 'weight'.*'weights'"):
        ncc.fit_cox(study, "Z", weight="zhou")


@MODELS
def test_a_horizon_that_the_cohort_allows_but_the_sample_does_not(five, model):
    sets = pd.DataFrame({"set": 1, "id": ["c", "d"], "case": [1, 0]})
    for horizon, cause in [(2.5, "before the first event"), (4.5, "past the end of follow-up")]:
        with refused(f"{cause} among the sampled"):
            fit(model, ncc.Study.from_sets(five, sets), "late", horizon)


@MODELS
def test_a_marker_missing_for_someone_with_weight(cohort, study, model):
    person = study.weights().idxmax()
    gap = ncc.Study.from_sets(spoil(cohort, "B", np.nan, person), study.sets)
    with refused(f"'B' is missing for id {person}\\b"):
        fit(model, gap)


def test_the_censoring_model_needs_its_terms_for_everyone(cohort, study):
    person = study.weights().idxmin()
    gap = ncc.Study.from_sets(spoil(cohort, "B", np.nan, person), study.sets)
    with refused(f"'B' is missing for id {person}\\b.*whole cohort"):
        fit("logit", gap, censoring="B")


@MODELS
@pytest.mark.parametrize("value", [0, 0.1, 1e6, "same", True])
def test_a_constant_marker(cohort, model, value):
    with refused("'x.*' is constant"):
        fit(model, ncc.sample(cohort.assign(x=value), 0.5, seed=1), "Z + x")


@MODELS
def test_collinearity(cohort, model):
    study = ncc.sample(cohort.assign(x=0.3 * cohort["Z"] - cohort["B"] + 100), 0.5, seed=1)
    with pytest.raises(ncc.FitError, match="'x' is collinear with 'Z', 'B' on"):
        fit(model, study, "Z + M1 + B + x")


@MODELS
def test_a_term_that_varies_only_among_those_who_tell_nothing(cohort, model):
    data = spoil(spoil(cohort.assign(x=cohort["id"] == 7), "time", 1e-6), "event", 0)
    with pytest.raises(ncc.FitError, match="constant or collinear.*'x"):
        fit(model, ncc.Study.full_cohort(data), "Z + x")


@pytest.mark.parametrize("model", ["efron", "breslow", *LINKS])
@pytest.mark.parametrize(
    "marker",
    [
        lambda d: -d["time"],
        lambda d: d["event"] * (d["time"] <= 1),
        lambda d: (1 - d["event"]) * (d["id"] % 20 == 0),
        lambda d: 1e6 * (1 - d["event"]) * (d["id"] % 20 == 0),
    ],
    ids=["complete", "the outcome itself", "a group without events", "the same, rescaled"],
)
def test_separation(cohort, model, marker):
    with pytest.raises(ncc.FitError, match="separation: 'x' can"):
        fit(model, ncc.sample(cohort.assign(x=marker), 0.8, 3, seed=1), "Z + x")


@pytest.mark.parametrize("model", ["efron", *LINKS])
def test_an_outlier_is_not_taken_for_separation(cohort, model):
    """A survivor whose marker says that they are safe adds nothing, however extreme it is."""
    person = cohort.query("event == 0 and time > 1")["id"].iloc[0]
    far, further = (
        fit(model, ncc.Study.full_cohort(spoil(cohort, "B", value, person))).coefficients
        for value in (-100, -9999)
    )
    pd.testing.assert_frame_equal(further, far, rtol=1e-6)


@MODELS
def test_a_search_that_is_cut_short_gives_no_numbers(study, model, monkeypatch):
    monkeypatch.setattr("nccmethods._base.newton.MAX_EVALUATIONS", 2)
    with pytest.raises(ncc.FitError, match="did not converge"):
        fit(model, study)


@pytest.mark.parametrize("code", [2000, 9999])
def test_an_overflow_is_not_taken_for_convergence(code):
    """The first event holds a code for a missing value, whose hazard no float can hold."""
    data = ncc.simulate_cohort(3000, seed=1)
    first = data.query("event == 1").sort_values("time")["id"].iloc[0]
    with pytest.raises(ncc.FitError, match="extreme values"):
        fit("efron", ncc.Study.full_cohort(spoil(data, "B", code, first)))


def test_weights_are_named_and_not_given(study):
    with pytest.raises(ncc.InputError, match="weights must be one of 'zhou'.*got a Series"):
        fit("efron", study, weights=study.weights())


def test_is_risk_is_true_or_false(study):
    plain, from_numpy = (
        ncc.evaluate_score(study, "Z", 1.0, is_risk=false, cutoff=1.5, variance=None).accuracy
        for false in (False, np.False_)
    )
    pd.testing.assert_frame_equal(from_numpy, plain)
    with pytest.raises(ncc.InputError, match="is_risk must be one of"):
        ncc.evaluate_score(study, "Z", 1.0, is_risk=None)
