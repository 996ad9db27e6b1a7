"""Every formula of Sections 2.1 to 2.3 and 3, against its slow version."""

import numpy as np
import pandas as pd
import pytest
from core import dense
from core.fits import LINKS, TIES, fit, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import nccmethods as ncc

PERSON = st.fixed_dictionaries(
    {
        "entry": st.integers(0, 3),
        "time": st.integers(1, 5),
        "event": st.integers(0, 1),
        "sex": st.sampled_from("FM"),
        "age": st.integers(0, 6),
        "dose": st.integers(-8, 8).map(lambda quarters: quarters / 4),
    }
)
MATCH = st.fixed_dictionaries(
    {}, optional={"sex": st.just(0), "age": st.integers(0, 3), "dose": st.sampled_from([0.25, 1.5])}
)


def assert_same_design(study, slow):
    assert not (slow.drawn & ~slow.eligible).any()
    assert_array_equal(study.risk_sets["pool"], slow.pool)
    assert_array_equal(study.members["times_drawn"], slow.drawn.sum(axis=0))
    assert_allclose(study.case_probability, slow.pi, atol=1e-14)
    assert_allclose(study.control_probability, slow.p, atol=1e-12)
    assert_array_equal(study.control_probability == 0, ~slow.eligible[slow.m > 0].any(axis=0))
    for method in dense.METHODS:
        assert_allclose(study.weights(method), slow.weights(method), rtol=1e-10)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    people=st.lists(PERSON, min_size=1, max_size=25),
    match=MATCH,
    entry=st.sampled_from([None, "entry"]),
    strata=st.sampled_from([None, "sex"]),
    fraction=st.sampled_from([0.6, 0.8, 1.0]),
    controls=st.integers(1, 4),
    seed=st.integers(0, 100),
)
def test_any_small_design(people, match, entry, strata, fraction, controls, seed):
    data = pd.DataFrame(people).reset_index(names="id")
    data["time"] += data["entry"]
    data.loc[0, "event"] = 1
    design = {"match": match, "entry": entry, "case_strata": strata}
    study = ncc.sample(data, fraction, controls, seed=seed, **design)
    slow = dense.Design(data, study.sets, match, entry, strata)
    assert_same_design(study, slow)
    assert_array_equal(slow.m, np.minimum(controls, slow.pool))

    assert_same_design(ncc.Study.from_sets(data, study.sets, **design), slow)
    flagged = data.assign(case=slow.case, control=slow.control)
    from_flags = ncc.Study.from_flags(flagged, controls=controls, **design)
    for method in dense.METHODS:
        assert_allclose(from_flags.weights(method), slow.weights(method), rtol=1e-10)


@pytest.mark.parametrize("match", [{}, {"site": 0, "Z": 0.3}, {"Z": 0.5, "B": 0.7, "M2": 1}])
def test_continuous_calipers(cohort, match):
    study = ncc.sample(cohort, 0.5, 3, match=match, seed=1)
    assert_same_design(study, dense.Design(cohort, study.sets, match))


def test_sets_that_hold_several_tied_cases_and_any_number_of_controls(tied):
    drawn = ncc.sample(tied, 0.7, 2, match={"sex": 0}, seed=1).sets
    cases = drawn[drawn["case"] == 1].merge(tied, on="id").set_index("set")
    merged = drawn.assign(set=drawn["set"].map(cases["sex"] + cases["time"].astype(str)))
    merged = merged.sort_values("case", ascending=False).drop_duplicates(["set", "id"])
    study = ncc.Study.from_sets(tied, merged, match={"sex": 0})
    assert study.risk_sets["cases"].max() > 2
    assert_same_design(study, dense.Design(tied, study.sets, {"sex": 0}))
    assert set(study.sets.itertuples(index=False)) == set(merged.itertuples(index=False))


@pytest.mark.parametrize("columns", [None, ["age", "Z"]], ids=["Kaplan-Meier", "Cox"])
@pytest.mark.parametrize("horizon", [6, 9.5, 15])
def test_censoring_weights(tied, tied_study, horizon, columns):
    censoring = columns and " + ".join(columns)
    ours = fit("logit", tied_study, horizon=horizon, censoring=censoring).censoring_weights
    slow = pd.Series(dense.censoring_weights(tied, horizon, columns=columns), tied["id"])
    assert_allclose(ours, slow[tied_study.weights() > 0], rtol=1e-8)


@pytest.mark.parametrize("threshold", [{}, {"fpr": 0.3}, {"cutoff": 0.3}], ids=str)
@pytest.mark.parametrize("method", dense.METHODS)
@pytest.mark.parametrize("model", TIES + LINKS)
def test_coefficients_and_accuracy(tied, tied_study, model, method, threshold):
    ours = table(fit(model, tied_study, horizon=9, weights=method, **threshold))["estimate"]
    w, omega = tied_study.weights(method).to_numpy(), dense.censoring_weights(tied, 9)
    slow = dense.analyse(tied, ["Z", "B"], 9, model, w, omega, **threshold)
    assert list(ours.index) == list(slow.index[model in TIES :])
    assert_allclose(ours, slow[ours.index], rtol=1e-7)


@pytest.mark.parametrize("model", ["efron", "logit"])
def test_ten_terms_and_a_censoring_model(cohort, model):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(len(cohort), 8))).add_prefix("x")
    data, terms = cohort.join(noise), ["Z", "B", *noise]
    study = ncc.sample(data, 0.8, 3, seed=1)
    ours = table(fit(model, study, " + ".join(terms), censoring="M1 + M2"))["estimate"]
    omega = dense.censoring_weights(data, 1, columns=["M1", "M2"])
    slow = dense.analyse(data, terms, 1, model, study.weights().to_numpy(), omega)
    assert_allclose(ours, slow[ours.index], rtol=1e-7, atol=1e-9)
