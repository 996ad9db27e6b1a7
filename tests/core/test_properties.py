"""What must coincide, and what must change nothing."""

import numpy as np
import pandas as pd
import pytest
from core.beyond_paper import METHODS
from core.fits import fit, table
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import nccmethods as ncc

quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
MODELS = pytest.mark.parametrize("model", ["efron", "logit"])
VARIANCES = pytest.mark.parametrize("variance", ["perturbation", "analytic"])


def analyse(data, model, variance, horizon=9, **columns):
    """Sample and fit, from one seed."""
    study = ncc.sample(data, 0.7, 2, match={"sex": 0, "age": 4}, seed=1, **columns)
    return table(fit(model, study, horizon=horizon, variance=variance, n_perturbations=8, seed=1))


def assert_same(found, expected, rtol=1e-7):
    pd.testing.assert_frame_equal(found, expected, rtol=rtol, atol=1e-10)


@quick
@given(controls=st.integers(1, 5), caliper=st.integers(0, 10), seed=st.integers(0, 1000))
def test_the_three_weights_coincide_when_every_event_is_a_case(tied, controls, caliper, seed):
    study = ncc.sample(tied, 1, controls, match={"age": caliper}, seed=seed)
    for method in METHODS:
        assert_allclose(study.weights(method), study.weights("zhou"), rtol=1e-14)
    assert (study.weights()[study.members["event"]] == 1).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["efron", "breslow", "logit", "cloglog", "probit"])
def test_sampling_everyone_gives_the_full_cohort_fit(tied, model, method):
    everyone = ncc.sample(tied, 1, len(tied), seed=1)
    ours = fit(model, everyone, horizon=9, weights=method, variance="analytic")
    full = fit(model, ncc.Study.full_cohort(tied), horizon=9, variance="analytic")
    assert_same(table(ours), table(full))


@MODELS
@VARIANCES
def test_row_order_and_the_index(tied, model, variance):
    shuffled = tied.sample(frac=1, random_state=1).set_axis(["same"] * len(tied))
    assert analyse(shuffled, model, variance).equals(analyse(tied, model, variance))


def test_the_order_and_the_names_of_the_sets(tied, tied_sets, tied_study):
    sets = tied_sets.sample(frac=1, random_state=1).assign(set=lambda s: "S" + (-s["set"]).map(str))
    studies = tied_study, ncc.Study.from_sets(tied, sets, match=tied_study.match)
    first, second = (ncc.fit_cox(s, "Z + B", 9, n_perturbations=8, seed=1) for s in studies)
    assert first.perturbations.equals(second.perturbations)


@pytest.mark.parametrize(
    "convert",
    [str, float, "Int64", "string", "category", "uint8", "{:05d}".format, "P{}".format],
    ids=["text", "float", "Int64", "string", "category", "uint8", "padded", "prefixed"],
)
def test_the_type_of_the_ids(tied, convert):
    is_type = isinstance(convert, str | type)
    data = tied.assign(id=tied["id"].astype(convert) if is_type else tied["id"].map(convert))
    assert analyse(data, "efron", "perturbation").equals(analyse(tied, "efron", "perturbation"))
    assert list(ncc.sample(data, seed=1).weights().index) == list(data["id"])


def test_the_names_of_the_columns(tied):
    names = {"id": "person no.", "time": "years", "event": "died?"}
    renamed = analyse(tied.rename(columns=names), "efron", "analytic", **names)
    assert renamed.equals(analyse(tied, "efron", "analytic"))


@MODELS
@VARIANCES
@pytest.mark.parametrize("unit", [1e-6, 1 / 365.25, 1e6])
def test_the_unit_of_time(tied, model, variance, unit):
    found = analyse(tied.assign(time=tied["time"] * unit), model, variance, 9 * unit)
    assert_same(found, analyse(tied, model, variance))


@MODELS
@VARIANCES
@settings(quick, max_examples=4)
@given(shift=st.floats(-1e3, 1e3), scale=st.floats(1e-3, 1e3))
@example(shift=1e6, scale=1)
@example(shift=0, scale=1e6)
@example(shift=0, scale=-1e-6)
@example(shift=-1e6, scale=1e6)
def test_shifting_and_rescaling_a_covariate(tied, model, variance, shift, scale):
    found = analyse(tied.assign(B=shift + scale * tied["B"]), model, variance)[["estimate", "se"]]
    expected = analyse(tied, model, variance)[["estimate", "se"]]
    if model == "logit":
        moved = found.at["Intercept", "estimate"] + shift * found.at["B", "estimate"]
        assert moved == pytest.approx(expected.at["Intercept", "estimate"], rel=1e-6)
    found.loc["B"] *= [scale, abs(scale)]
    assert_same(*(t.drop("Intercept", errors="ignore") for t in (found, expected)), rtol=1e-6)


@MODELS
@VARIANCES
def test_a_large_shift_changes_no_predicted_risk(tied, model, variance):
    risks = []
    for data in (tied, tied.assign(B=tied["B"] + 1e6)):
        study = ncc.sample(data, 0.7, 2, seed=1)
        result = fit(model, study, horizon=9, variance=variance, n_perturbations=8, seed=1)
        risks.append(result.predict_risk(data))
    assert_same(*risks, rtol=1e-6)


@MODELS
@VARIANCES
def test_the_markers_of_the_unsampled_are_never_read(cohort, study, model, variance):
    blanked = cohort.assign(B=cohort["B"].where(study.weights().to_numpy() > 0))
    studies = study, ncc.Study.from_sets(blanked, study.sets, match=study.match)
    first, second = (fit(model, s, variance=variance, n_perturbations=8, seed=1) for s in studies)
    assert table(first).equals(table(second))


def test_the_users_data_are_neither_changed_nor_kept(tied):
    data = tied.copy()
    study = ncc.sample(data, 0.7, 2, seed=1)
    before = table(fit("efron", study, horizon=9))
    assert data.equals(tied)
    data.loc[:, ["Z", "time"]] = 1
    assert table(fit("efron", study, horizon=9)).equals(before)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_intervals(study, level):
    z = stats.norm.isf((1 - level) / 2) * np.array([-1, 1])
    wald, logit = (
        table(fit("logit", study, variance="analytic", level=level, **option)).to_dict("index")
        for option in ({}, {"interval": "logit"})
    )
    for name, row in wald.items():
        estimate, se, *limits = row.values()
        assert_allclose(limits, estimate + z * se)
        if name == "O/E":
            limits = estimate * np.exp(z * se / estimate)
        elif name not in ("Intercept", "Z", "B"):
            limits = special.expit(special.logit(estimate) + z * se / (estimate * (1 - estimate)))
        assert_allclose(list(logit[name].values()), [estimate, se, *limits])


@pytest.mark.parametrize("model", ["efron", "breslow", "logit"])
def test_times_that_differ_by_binary_rounding_are_tied(cohort, model):
    typed = cohort.assign(time=np.ceil(cohort["time"] * 10) / 10)
    year = 1990 + cohort["id"] % 300 / 10
    subtracted = typed.assign(time=(year + typed["time"]).round(1) - year)
    assert subtracted["time"].nunique() > typed["time"].nunique()
    study = ncc.sample(typed, 0.6, 2, seed=1)
    pd.testing.assert_frame_equal(ncc.sample(subtracted, 0.6, 2, seed=1).sets, study.sets)
    for horizon in (0.3, 0.7, 0.1 + 0.7):
        ours = fit(model, ncc.Study.from_sets(subtracted, study.sets), horizon=horizon)
        pd.testing.assert_frame_equal(
            table(ours), table(fit(model, study, horizon=round(horizon, 1)))
        )
        assert ours.horizon == horizon


def test_an_entry_at_the_cases_time_but_for_rounding_is_too_late():
    data = pd.DataFrame({"id": [1, 2, 3], "entry": [0, 0.3, 0], "time": [0.1 + 0.2, 1, 1]})
    study = ncc.sample(data.assign(event=[1, 0, 0]), 1, 2, entry="entry", seed=1)
    assert sorted(study.sets["id"]) == [1, 3]


@pytest.mark.parametrize("model", ["efron", "logit", "probit"])
def test_a_fits_own_cutoff_classifies_as_the_fit_did(cohort, model):
    for seed in range(15):
        study = ncc.sample(cohort, 0.6, 2, seed=seed)
        found = fit(model, study, "M1 + M2", fpr=0.3).accuracy
        given = fit(model, study, "M1 + M2", cutoff=found.at["cutoff", "estimate"]).accuracy
        pd.testing.assert_frame_equal(given, found)
