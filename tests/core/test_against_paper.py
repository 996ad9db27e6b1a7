"""The library against paper.py, which shares no code with it."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from core import beyond_paper
from core.fits import LINKS, TIES, fit, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import nccmethods as ncc
from nccmethods import paper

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
    for method in beyond_paper.METHODS:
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
    slow = beyond_paper.Design(data, study.sets, match, entry, strata)
    assert_same_design(study, slow)
    assert_array_equal(slow.m, np.minimum(controls, slow.pool))

    assert_same_design(ncc.Study.from_sets(data, study.sets, **design), slow)
    flagged = data.assign(case=slow.case, control=slow.control)
    from_flags = ncc.Study.from_flags(flagged, controls=controls, **design)
    for method in beyond_paper.METHODS:
        assert_allclose(from_flags.weights(method), slow.weights(method), rtol=1e-10)


@pytest.mark.parametrize("match", [{}, {"site": 0, "Z": 0.3}, {"Z": 0.5, "B": 0.7, "M2": 1}])
def test_continuous_calipers(cohort, match):
    study = ncc.sample(cohort, 0.5, 3, match=match, seed=1)
    assert_same_design(study, beyond_paper.Design(cohort, study.sets, match))


def test_sets_that_hold_several_tied_cases_and_any_number_of_controls(tied):
    drawn = ncc.sample(tied, 0.7, 2, match={"sex": 0}, seed=1).sets
    cases = drawn[drawn["case"] == 1].merge(tied, on="id").set_index("set")
    merged = drawn.assign(set=drawn["set"].map(cases["sex"] + cases["time"].astype(str)))
    merged = merged.sort_values("case", ascending=False).drop_duplicates(["set", "id"])
    study = ncc.Study.from_sets(tied, merged, match={"sex": 0})
    assert study.risk_sets["cases"].max() > 2
    assert_same_design(study, beyond_paper.Design(tied, study.sets, {"sex": 0}))
    assert set(study.sets.itertuples(index=False)) == set(merged.itertuples(index=False))


@pytest.mark.parametrize("columns", [None, ["age", "Z"]], ids=["Kaplan-Meier", "Cox"])
@pytest.mark.parametrize("horizon", [6, 9.5, 15])
def test_censoring_weights(tied, tied_study, horizon, columns):
    censoring = columns and " + ".join(columns)
    ours = fit("logit", tied_study, horizon=horizon, censoring=censoring).censoring_weights
    slow = pd.Series(beyond_paper.censoring_weights(tied, horizon, columns=columns), tied["id"])
    assert_allclose(ours, slow[tied_study.weights() > 0], rtol=1e-8)


@pytest.mark.parametrize("threshold", [{}, {"fpr": 0.3}, {"cutoff": 0.3}], ids=str)
@pytest.mark.parametrize("method", beyond_paper.METHODS)
@pytest.mark.parametrize("model", TIES + LINKS)
def test_coefficients_and_accuracy(tied, tied_study, model, method, threshold):
    ours = table(fit(model, tied_study, horizon=9, weights=method, **threshold))["estimate"]
    w, omega = tied_study.weights(method).to_numpy(), beyond_paper.censoring_weights(tied, 9)
    slow = beyond_paper.analyse(tied, ["Z", "B"], 9, model, w, omega, **threshold)
    assert list(ours.index) == list(slow.index[model in TIES :])
    assert_allclose(ours, slow[ours.index], rtol=1e-7)


@pytest.mark.parametrize("model", ["efron", "logit"])
def test_ten_terms_and_a_censoring_model(cohort, model):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(len(cohort), 8))).add_prefix("x")
    data, terms = cohort.join(noise), ["Z", "B", *noise]
    study = ncc.sample(data, 0.8, 3, seed=1)
    ours = table(fit(model, study, " + ".join(terms), censoring="M1 + M2"))["estimate"]
    omega = beyond_paper.censoring_weights(data, 1, columns=["M1", "M2"])
    slow = beyond_paper.analyse(data, terms, 1, model, study.weights().to_numpy(), omega)
    assert_allclose(ours, slow[ours.index], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("method", beyond_paper.METHODS)
@pytest.mark.parametrize("model", ["cox", *LINKS])
def test_a_study_drawn_and_analysed_by_paper_py_alone(model, method):
    rng, match = np.random.default_rng(1), {"M1": 0, "M2": 1}
    data = paper.simulate_cohort(3000, rng)
    sample = paper.draw_sample(data, 0.5, 3, rng, match)
    assert sample.case.sum() == round(data["event"].sum() / 2)
    assert_array_equal(sample.drawn.sum(axis=1), np.minimum(3, sample.eligible.sum(axis=1)))
    w = paper.sampling_weights(sample, method)
    omega = paper.censoring_weights(data["time"], data["event"], 1.0)
    measured = data.assign(B=data["B"].where(w > 0))
    slow = paper.estimate(measured, ["Z", "B"], 1.0, w, omega, model)

    ids, (number, person) = data["id"].to_numpy(), np.nonzero(sample.drawn)
    cases = pd.DataFrame({"set": range(sample.case.sum()), "id": ids[sample.case], "case": 1})
    sets = pd.concat([cases, pd.DataFrame({"set": number, "id": ids[person], "case": 0})])
    study = ncc.Study.from_sets(data, sets, match=match)  # This refuses an ineligible control.
    ours = table(fit({"cox": "efron"}.get(model, model), study, weights=method))["estimate"]
    assert_allclose(study.weights(method), w, rtol=1e-10)
    shared = ours.index.drop(["Brier", "O/E"])
    assert_allclose(ours[shared], slow[shared], rtol=1e-7)


def test_a_seed_gives_the_same_cohort():
    slow = paper.simulate_cohort(2000, np.random.default_rng(1))
    pd.testing.assert_frame_equal(slow, ncc.simulate_cohort(2000, seed=1), rtol=1e-12)


@pytest.mark.once
def test_its_standard_errors_are_the_librarys(cohort, study):
    """The log of an SD from n draws has standard error 1 / sqrt(2n). Three comparisons, at 1%."""
    sample = paper.sample_from_sets(cohort, study.sets, study.match)
    slow = paper.perturb(cohort, ["Z", "B"], 1.0, sample, 300, np.random.default_rng(1)).std()
    ours = ncc.fit_cox(study, "Z + B", 1.0, n_perturbations=3000, seed=1).perturbations.std()
    error = np.log(slow / ours)[["Z", "B", "AUC"]]
    assert error.abs().max() < stats.norm.isf(0.01 / 6) * np.sqrt(1 / 600 + 1 / 6000)


@pytest.mark.once
def test_it_works_when_copied_out_by_itself(tmp_path):
    shutil.copy(paper.__file__, tmp_path)
    script = (
        "import sys; sys.modules['nccmethods'] = sys.modules['numba'] = None; "
        "import doctest, paper; "
        "failed, tried = doctest.testmod(paper, optionflags=doctest.NORMALIZE_WHITESPACE); "
        "assert tried and not failed"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
