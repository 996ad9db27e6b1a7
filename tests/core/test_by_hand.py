"""Tiny awkward data, with answers derived on paper."""

import numpy as np
import pandas as pd
import pytest
from core.fits import fit
from numpy.testing import assert_allclose

import nccmethods as ncc


@pytest.fixture
def eight():
    """Four events, of which b and e are cases. Person a leaves before either.

    b draws d and g from the six people c to h; e draws g from f, g and h. So p is 1/3 for c, d
    and e, and 1 - (2/3)(2/3) = 5/9 for f, g and h; the case fraction is 1/2.
    """
    data = pd.DataFrame(
        {"id": list("abcdefgh"), "time": range(1, 9), "event": [0, 1, 0, 1, 1, 0, 0, 1]}
    )
    sets = pd.DataFrame({"set": [1, 1, 1, 2, 2], "id": list("bdgeg"), "case": [1, 0, 0, 1, 0]})
    return ncc.Study.from_sets(data.iloc[[5, 2, 7, 0, 3, 6, 1, 4]], sets.iloc[::-1])


def test_probabilities(eight):
    assert_allclose(eight.control_probability.sort_index(), [0, 0, *[1 / 3] * 3, *[5 / 9] * 3])
    assert_allclose(eight.case_probability.sort_index(), [0, 0.5, 0, 0.5, 0.5, 0, 0, 0.5])


@pytest.mark.parametrize(
    ("method", "b", "d", "e"),
    [("zhou", 2, 0, 2), ("samuelsen", 1, 3, 1), ("horvitz-thompson", 2, 3 / 2, 3 / 2)],
)
def test_the_weights_of_table_1(eight, method, b, d, e):
    assert_allclose(eight.weights(method).sort_index(), [0, b, 0, d, e, 0, 9 / 5, 0])


def test_diagnostics(eight):
    found = eight.diagnostics()
    groups = found.groups.loc[["event cases", "event controls", "non-event controls"]]
    assert_allclose(groups, [[2, 2, 1, 7 / 4], [1, 0, 3, 3 / 2], [1, 9 / 5, 9 / 5, 9 / 5]])
    zhou = found.weights.loc["zhou", ["people", "total", "min", "median", "max", "effective size"]]
    assert_allclose(zhou, [3, 5.8, 1.8, 2, 2, 5.8**2 / (4 + 4 + 1.8**2)])
    counts = ["cohort", "events", "cases", "sampled", "controls drawn", "short sets"]
    assert found.summary[counts].tolist() == [8, 4, 2, 4, 3, 1]
    assert found.summary["unreachable share of cohort"] == 1 / 8
    assert found.summary["unreachable share of non-events"] == 1 / 4
    assert any("25.0% of the non-events" in warning for warning in found.warnings)


def test_cox_without_ties():
    """The likelihood r / (2r + 1) * 1 / (r + 1) peaks at r = exp(beta) = 1 / sqrt(2)."""
    data = pd.DataFrame({"id": [1, 2, 3], "time": [3, 1, 2], "event": [0, 1, 1], "x": [1, 1, 0]})
    result, r = fit("efron", ncc.Study.full_cohort(data), "x", 2), 2**-0.5
    hazard = np.cumsum([1 / (2 * r + 1), 1 / (r + 1)])
    assert_allclose(result.coefficients["estimate"], np.log(r))
    assert_allclose(result.baseline_hazard, hazard)
    risk = result.predict_risk(pd.DataFrame({"x": [0, 1]}))["estimate"]
    assert_allclose(risk, 1 - np.exp(-hazard[1] * np.array([1, r])))


@pytest.mark.parametrize(("ties", "r"), [("breslow", 2), ("efron", 6**0.5)])
def test_cox_with_a_tie(ties, r):
    """Two of three fail together. Breslow: r / (r + 2)^2. Efron: r / ((r + 2)(r + 3) / 2)."""
    data = pd.DataFrame({"id": [1, 2, 3], "time": 1, "event": [1, 0, 1], "x": [1, 0, 0]})
    result = fit(ties, ncc.Study.full_cohort(data), "x", None)
    assert_allclose(result.coefficients["estimate"], np.log(r))
    assert_allclose(result.baseline_hazard, 2 / (r + 2))


def test_someone_who_enters_at_an_event_time_is_not_yet_at_risk():
    """Person 4 misses the first event: r / (2r + 1) * 1 / (r + 2) peaks at r = 1."""
    data = pd.DataFrame({"id": [1, 2, 3, 4], "time": [1, 2, 3, 3], "event": [1, 1, 0, 0]})
    data = data.assign(entry=[0, 0, 0, 1], x=[1, 0, 1, 0])
    result = fit("efron", ncc.Study.full_cohort(data, entry="entry"), "x", None)
    assert_allclose(result.coefficients["estimate"], 0, atol=1e-9)
    assert_allclose(result.baseline_hazard, [1 / 3, 2 / 3])


@pytest.fixture
def seven():
    """An event ties with a censoring at time 2, and again at the horizon, 3.

    Events leave first, so G(2) = 4/5 and G(3) = (4/5)(2/3) = 8/15.
    """
    data = {"time": [1, 2, 2, 3, 3, 4, 5], "event": [1, 0, 1, 1, 0, 1, 0]}
    return ncc.Study.full_cohort(
        pd.DataFrame(data).assign(id=range(7), x=[1, 0, 0, 1, 1, 1, 0], s=[3, 9, 1, 2, 9, 2, 0])
    )


def test_censoring_weights_at_ties_and_at_the_horizon(seven):
    omega = fit("logit", seven, "x", 3).censoring_weights
    assert_allclose(omega, [1, 0, 1, 5 / 4, 0, 15 / 8, 15 / 8])


@pytest.mark.parametrize("link", ["logit", "cloglog", "probit"])
def test_a_saturated_glm_gives_the_weighted_shares(seven, link):
    risk = fit(link, seven, "x", 3).predict_risk(pd.DataFrame({"x": [0, 1]}))["estimate"]
    assert_allclose(risk, [1 / (1 + 15 / 8), (9 / 4) / (9 / 4 + 15 / 8)])


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        ({"fpr": 0.5}, [1, 1 / 2, 26 / 41, 1, 0]),
        ({"fpr": 0.49}, [4 / 13, 0, 1, 5 / 8, 2]),
        ({"cutoff": 1}, [9 / 13, 1 / 2, 6 / 11, 15 / 23, 1]),
    ],
    ids=str,
)
def test_accuracy_with_tied_scores(seven, threshold, expected):
    """Events score 3, 1 and 2 with weights 1, 1 and 5/4; survivors 2 and 0, with 15/8 each."""
    found = ncc.evaluate_score(seven, "s", 3, variance=None, **threshold).accuracy["estimate"]
    assert found["AUC"] == pytest.approx((1 + 1 / 2 + 5 / 4 * 3 / 4) / (13 / 4))
    assert_allclose(found[["TPR", "FPR", "PPV", "NPV", "cutoff"]], expected, atol=1e-12)


def test_exactly_five_in_a_hundred_meets_a_target_of_five_percent():
    data = pd.DataFrame(
        {"id": range(102), "time": [1, 1] + [3] * 100, "s": [96, 95, *range(1, 101)]}
    )
    study = ncc.Study.full_cohort(data.assign(event=data["time"] == 1))
    found = ncc.evaluate_score(study, "s", 2, variance=None).accuracy["estimate"]
    assert_allclose(found[["cutoff", "FPR", "TPR"]], [95, 0.05, 0.5])


def test_whole_number_weights_equal_repeated_rows():
    """Two of four events are cases, and everyone else is drawn: the cases count twice."""
    data = pd.DataFrame(
        {"id": range(8), "time": [1, 1, 2, 2, 3, 3, 4, 4], "event": [1] * 4 + [0] * 4}
    )
    data = data.assign(x=[2, 2, 0.5, 0.5, 1, 0, 3, -1], case=[1, 0, 1] + [0] * 5, control=1)
    study = ncc.Study.from_flags(data, controls=7)
    assert_allclose(study.weights(), [2, 0, 2, 0, 1, 1, 1, 1])
    for model in ("breslow", "logit"):
        weighted, repeated = (fit(model, s, "x", 2.5) for s in (study, ncc.Study.full_cohort(data)))
        assert_allclose(weighted.coefficients["estimate"], repeated.coefficients["estimate"])
        assert_allclose(weighted.accuracy["estimate"], repeated.accuracy["estimate"], atol=1e-12)
