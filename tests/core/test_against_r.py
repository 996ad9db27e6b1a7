"""Frozen answers of R's survival::coxph, on weights that frozen/make.R works out for itself."""

from pathlib import Path

import pandas as pd
import pytest
from core.beyond_paper import METHODS
from core.fits import TIES
from numpy.testing import assert_allclose

import nccmethods as ncc

ANSWERS = pd.read_csv(Path(__file__).parent / "frozen" / "answers.csv")


@pytest.fixture(params=[0, 1], ids=["from zero", "delayed entry"])
def delayed(request):
    return request.param


@pytest.fixture
def both(delayed, tied, tied_study, delayed_study):
    """A function that gives our fit, and R's answers by kind and label."""

    def fit(method, ties):
        study, weights = delayed_study if delayed else tied_study, method
        if method == "full":
            study, weights = ncc.Study.full_cohort(tied, entry="entry" if delayed else None), "zhou"
        ours = ncc.fit_cox(study, "Z + B", weights=weights, ties=ties, variance="analytic")
        rows = ANSWERS.query(f"delayed == {delayed} and method == '{method}' and ties == '{ties}'")
        return ours, rows.set_index(["what", "label"])["value"]

    return fit


@pytest.mark.parametrize("method", METHODS)
def test_weights(both, method):
    ours, r = both(method, "efron")
    assert_allclose(ours.weights, r["weight"].reindex(ours.weights.index, fill_value=0), rtol=1e-9)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("method", [*METHODS, "full"])
def test_coefficients_and_baseline_hazard(both, method, ties):
    ours, r = both(method, ties)
    assert_allclose(ours.coefficients["estimate"], r["coefficient"], rtol=1e-7)
    assert list(ours.baseline_hazard.index) == list(r["hazard"].index)
    assert_allclose(ours.baseline_hazard, r["hazard"], rtol=1e-7)


@pytest.mark.parametrize("ties", TIES)
def test_influence_is_dfbeta(both, ties):
    ours, r = both("zhou", ties)
    for term in "ZB":
        assert list(ours.influence.index) == list(r[f"dfbeta {term}"].index)
        assert_allclose(ours.influence[term], r[f"dfbeta {term}"], atol=1e-8)


@pytest.mark.parametrize("ties", TIES)
def test_the_closed_form_of_a_full_cohort_is_the_robust_covariance(both, ties):
    ours, r = both("full", ties)
    assert_allclose(ours.covariance.to_numpy().ravel(), r["robust covariance"], rtol=1e-6)


def test_the_frozen_data_tell_the_options_apart():
    slopes = ANSWERS.query("what == 'coefficient' and label == 1")["value"]
    assert len(slopes) == 16
    assert slopes.sort_values().diff().min() > 1e-5
