"""A fit says when its numbers need care, and is otherwise silent."""

import numpy as np
import pytest

import nccmethods as ncc


@pytest.fixture(scope="module")
def common_events():
    return ncc.sample(ncc.simulate_cohort(3000, log_scale=0.6, seed=1), 0.5, 5, seed=1)


def notes(study, formula, horizon=1.0, **options):
    return " ".join(ncc.fit_cox(study, formula, horizon, n_perturbations=8, **options).notes)


def test_an_ordinary_fit_has_no_note(common_events):
    assert notes(common_events, "Z + B", variance="analytic") == ""


def test_a_coarse_score(common_events):
    assert "takes only 12 values" in notes(common_events, "M1 + M2", fpr=0.4, variance=None)
    assert "FPR reached is 0.000" in notes(common_events, "M1", variance=None)


def test_few_events(common_events):
    assert "Few sampled events" in notes(common_events, "Z + B", horizon=0.06, variance=None)


def test_an_undefined_measure_has_no_interval(common_events):
    fit = ncc.fit_cox(common_events, "M1", 1.0, cutoff=0.99, n_perturbations=8, seed=1)
    assert np.isnan(fit.accuracy.loc["PPV"]).all()
    assert "PPV is undefined" in fit.notes[0]


def test_only_the_schemes_that_overstate_a_standard_error_say_so(common_events):
    assert "O/E by more than" in notes(common_events, "Z + B", seed=1)
    assert notes(common_events, "Z + B", seed=1, scheme="joint") == ""


def test_a_fit_repeats_that_many_could_not_be_sampled(cohort):
    study = ncc.sample(cohort.assign(town=cohort["id"] % 200), 0.5, 2, match={"town": 0}, seed=1)
    (warning,) = (text for text in study.diagnostics().warnings if "eligible for no case" in text)
    assert warning in notes(study, "Z + B", variance=None)
