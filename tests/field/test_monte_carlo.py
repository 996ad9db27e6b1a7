"""Repeated sampling. Each tolerance is 3.5 Monte Carlo standard errors."""

import numpy as np
import pandas as pd
import pytest
from field import designs, simulations
from scipy import stats

import nccmethods as ncc

pytestmark = pytest.mark.once

Z = 3.5
REPLICATES = 200
PERSON = pd.DataFrame({"marker": [0.0], "age": [60.0], "male": [1]}, ["risk"])


def estimates(study, variance):
    fit = ncc.fit_cox(study, "marker + age * male", 7, variance=variance)
    return pd.concat([fit.coefficients, fit.accuracy[:1], fit.predict_risk(PERSON)])


@pytest.mark.parametrize(
    "design", [designs.fine_with_interaction, designs.never_younger, designs.failed_assays]
)
def test_the_remedy_recovers_the_full_cohort(design, replicates=30):
    errors, variances = [], []
    for study, remedy in map(design, range(replicates)):
        mended = estimates(remedy(study), "analytic")
        full = estimates(ncc.Study.full_cohort(study.data), None)
        errors.append(mended["estimate"] - full["estimate"])
        variances.append(mended["se"] ** 2)
    errors = pd.DataFrame(errors)
    allowed = 0.3 * np.sqrt(np.mean(variances, axis=0))  # a bias this small leaves 94% coverage
    assert (errors.mean().abs() < allowed + Z * errors.sem()).all()


@pytest.fixture(scope="module")
def with_deaths():
    """Each study's risks and accuracy under competing deaths, and its tests of true hypotheses."""
    tables, p_values = {}, []
    people = simulations.PEOPLE.assign(group=1, noise=0.0)
    for seed in range(REPLICATES):
        fit = simulations.fit_with_noise(seed, simulations.HORIZON)
        tables[seed] = pd.concat([fit.predict_risk(people), fit.accuracy.loc[["AUC", "Brier"]]])
        p_values.append(simulations.p_values(fit))
    return pd.concat(tables).unstack(), pd.DataFrame(p_values)


def is_standard(z, count):
    """Say whether `count` independent values have the mean square of standard normal ones."""
    return abs(np.mean(np.square(z)) - 1) < Z * np.sqrt(2 / count)


def test_standard_errors_under_competing_risks(with_deaths):
    table, _ = with_deaths
    truth = table["estimate"].mean()
    truth.update(simulations.true_incidence(simulations.PEOPLE))
    z = (table["estimate"] - truth) / table["se"]
    for name in z:
        assert is_standard(z[name], REPLICATES), name
        assert not is_standard(z[name] / 0.8, REPLICATES), "It would miss an SE 20% too small."


def test_p_values_are_uniform_under_the_null(with_deaths):
    _, p = with_deaths
    for name in p:
        assert stats.kstest(p[name], "uniform").pvalue > 2 * stats.norm.sf(Z), name
    # These three concern different terms, so they are nearly independent.
    pooled = p[["Wald", "trend", "hazards, marker"]].to_numpy().ravel()
    assert abs(np.mean(pooled < 0.05) - 0.05) < Z * np.sqrt(0.05 * 0.95 / len(pooled))
    z = stats.norm.isf(pooled / 2)
    assert is_standard(z, len(z))
    assert not is_standard(z / 0.85, len(z)), "It would miss an SE 15% too small."


def test_the_correction_removes_the_optimism(replicates=40):
    errors = pd.DataFrame(map(simulations.auc_errors, range(replicates)))
    z = errors.mean() / errors.sem()
    assert z["apparent"] > Z > abs(z["estimate"])


def test_a_heavy_control_at_the_cutoff_does_not_blow_up_the_closed_form():
    """In this study the cutoff falls on someone who died at once, and stands for 824 people.

    Their influence on the TPR is the slope of the ROC curve over the number of non-events. That
    curve is concave, so its slope lies between those of its chords to (0, 0) and to (1, 1).
    """
    study = simulations.study_with_deaths(87)
    fit = ncc.fit_cox(study, "marker + age", 7, variance="analytic")
    assert fit.weights.max() > 800
    data = study.data
    non_events = len(data) - len(data.query("event == 1 and time <= 7"))
    slope = abs(fit.influence.at[fit.weights.idxmax(), "TPR"]) * non_events
    full = ncc.Study.full_cohort(data).with_outcome(competing="died")
    rates = ncc.fit_cox(full, "marker + age", 7, variance=None).accuracy["estimate"]
    assert (1 - rates["TPR"]) / (1 - rates["FPR"]) < slope < rates["TPR"] / rates["FPR"]
