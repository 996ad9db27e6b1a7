"""Each influence function against a numerical derivative in one person's weight."""

import numpy as np
import pandas as pd
import pytest
from core import beyond_paper
from core.fits import LINKS, TIES, fit, table
from numpy.testing import assert_allclose
from scipy import optimize, special

import nccmethods as ncc
from nccmethods import paper

pytestmark = pytest.mark.once

HORIZON = 9
NEW = pd.DataFrame({"Z": [-1, 0.5, 2], "B": [0.2, 1, 3]})
CENSORING = pytest.mark.parametrize("columns", [None, ["age", "Z"]], ids=["Kaplan-Meier", "Cox"])


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("method", ["zhou", "samuelsen"])
def test_cox_with_ties_and_delayed_entry(tied, delayed_study, method, ties):
    time, w = tied["time"].to_numpy(), delayed_study.weights(method).to_numpy()
    rows = tied[["Z", "B"]].to_numpy(), time, tied["event"].to_numpy() == 1
    entry = tied["entry"].to_numpy()
    slow = beyond_paper.derivatives(
        lambda w: paper.fit_cox(*rows, w, ties, entry), w, np.flatnonzero(w)
    )
    assert_allclose(
        fit(ties, delayed_study, horizon=None, weights=method).influence, slow, atol=1e-8
    )


def both_derivatives(study, quantities, columns):
    """Differentiate in each weighted person's sampling weight, and in their part in G."""
    data, w = study.data, study.weights().to_numpy()
    ones, rows = np.ones(len(w)), np.flatnonzero(w)

    def omega(multipliers):
        return beyond_paper.censoring_weights(data, HORIZON, multipliers, columns)

    fixed = omega(ones)
    phi = beyond_paper.derivatives(lambda w: quantities(w, fixed), w, rows)
    psi = beyond_paper.derivatives(lambda v: quantities(w, omega(v)), ones, rows)
    return w[rows], phi, psi


def assert_linearised(result, names, quantities, columns):
    """The cohort's part of the variance holds the censoring term; without it, it would differ."""
    w, phi, psi = both_derivatives(result.study, lambda *a: quantities(*a)[names], columns)
    assert_allclose(result.influence[names], phi, atol=1e-8)
    assert_allclose(result.variance_parts.loc[names, "cohort"], w @ (phi + psi) ** 2, rtol=1e-6)
    assert not np.allclose(w @ (phi + psi) ** 2, w @ phi**2, rtol=1e-3, atol=0)


@CENSORING
@pytest.mark.parametrize("model", ["efron", *LINKS])
def test_coefficients_brier_score_and_observed_over_expected(tied, tied_study, model, columns):
    censoring = columns and " + ".join(columns)
    result = fit(model, tied_study, horizon=HORIZON, censoring=censoring)

    def quantities(w, omega):
        return beyond_paper.analyse(tied, ["Z", "B"], HORIZON, model, w, omega)

    assert_linearised(result, [*result.coefficients.index, "Brier", "O/E"], quantities, columns)


@CENSORING
def test_rank_measures_of_a_fixed_score_at_a_fixed_cutoff(tied, tied_study, columns):
    """With nothing estimated they are smooth in the weights, so the agreement is exact."""
    options = {"cutoff": 55, "censoring": columns and " + ".join(columns), "variance": None}
    result = ncc.evaluate_score(tied_study, "age", HORIZON, **options)
    failed = ((tied["event"] == 1) & (tied["time"] <= HORIZON)).to_numpy()

    def quantities(w, omega):
        return pd.Series(paper.accuracy(tied["age"].to_numpy(), failed, w * omega, cutoff=55))

    assert_linearised(result, ["AUC", "TPR", "FPR", "PPV", "NPV"], quantities, columns)


@pytest.mark.parametrize("model", TIES + LINKS)
def test_predicted_risk(tied, model):
    """In a full cohort, its variance is the sum of the squared influence values."""
    study = ncc.Study.full_cohort(tied.head(70))

    def risk(w, omega):
        gamma = beyond_paper.analyse(study.data, ["Z", "B"], HORIZON, model, w, omega).to_numpy()[
            :3
        ]
        return beyond_paper.risk_under(model)(gamma[0] + NEW.to_numpy() @ gamma[1:])

    _, phi, psi = both_derivatives(study, risk, None)
    found = fit(model, study, horizon=HORIZON, variance="analytic").predict_risk(NEW)
    assert_allclose(found["se"] ** 2, ((phi + psi) ** 2).sum(axis=0), rtol=1e-6)


@pytest.fixture(scope="module")
def large_study():
    """A skewed stand-in for B makes the model wrong, so that its coefficients move the AUC."""
    data = ncc.simulate_cohort(100_000, effects=(0.2, 0.8), log_scale=0.6, seed=1)
    return ncc.sample(data.assign(B=np.exp(data["B"] / 2)), 0.8, 3, seed=1)


def smoothed(score, failed, both, width, threshold=None):
    """The measures with each step replaced by a normal curve; the AUC's pairs are put on a grid."""
    events, others = both * failed, both * ~failed

    def above(mass, c):
        return mass @ special.ndtr((score - c) / width)

    if threshold is None:
        threshold = optimize.newton(
            lambda c: above(others, c) / others.sum() - 0.05,
            np.quantile(score[~failed], 0.95),
            tol=1e-12,
        )
    true, false = above(events, threshold), above(others, threshold)
    cell, part = np.divmod(np.clip(score / width * 4 + 500, 0, 999), 1)
    on_grid = [
        np.bincount(np.r_[cell, cell + 1].astype(int), np.r_[m * (1 - part), m * part], 1001)
        for m in (events, others)
    ]
    beaten = np.convolve(on_grid[1], special.ndtr(np.arange(-1000, 1001) / 4), "valid")
    measures = {
        "AUC": on_grid[0] @ beaten / (events.sum() * others.sum()),
        "TPR": true / events.sum(),
        "PPV": true / (true + false),
        "NPV": (others.sum() - false) / (both.sum() - true - false),
    }
    return pd.Series(measures), threshold


@pytest.mark.parametrize(("model", "cutoff"), [("efron", None), ("logit", None), ("logit", 0.4)])
def test_rank_measures_of_a_fitted_score(large_study, model, cutoff):
    """A weight moves them directly, and through the coefficients and the cutoff.

    The second way needs slopes, which the library and this test smooth differently. Some thousands
    of people lie within a bandwidth of the cutoff, so a density has an error near 3%, and a
    difference of two near 5%: that is the tolerance. Leaving the second way out must exceed it.
    """
    result = fit(model, large_study, cutoff=cutoff)
    omega = result.censoring_weights[result.censoring_weights > 0]
    rows = large_study.data.set_index("id").loc[omega.index].assign(Intercept=1)
    x, gamma = (
        rows[result.coefficients.index].to_numpy(),
        result.coefficients["estimate"].to_numpy(),
    )
    failed, w = (rows["time"] <= 1).to_numpy(), result.weights[rows.index].to_numpy()
    influence, omega = result.influence.loc[rows.index], omega.to_numpy()
    width, given = 0.06 * np.std(x @ gamma), cutoff and special.logit(cutoff)
    _, threshold = smoothed(x @ gamma, failed, w * omega, width, given)
    of_gamma = influence[result.coefficients.index].to_numpy()  # tested above

    def refitted(v):
        return smoothed(x @ (gamma + (v - w) @ of_gamma), failed, v * omega, width, given)[0]

    def frozen(v):
        return smoothed(x @ gamma, failed, v * omega, width, threshold)[0]

    # One person from each twentieth of the scores, away from where the step itself is blurred.
    clear = np.flatnonzero(abs(x @ gamma - threshold) > 4 * width)
    people = clear[np.argsort((x @ gamma)[clear])][np.linspace(0, len(clear) - 1, 20).astype(int)]
    total, direct = (beyond_paper.derivatives(f, w, people, step=0.01) for f in (refitted, frozen))
    ours = influence[["AUC", "TPR", "PPV", "NPV"]].to_numpy()[people]
    error, second = (
        np.linalg.norm(each - total, axis=0) / np.linalg.norm(total, axis=0)
        for each in (ours, direct)
    )
    assert (error < 0.05).all()
    assert (second > 0.05).all()


@pytest.mark.parametrize("model", ["efron", "logit"])
def test_doubling_every_weight_changes_nothing(study, model):
    result = fit(model, study)
    terms = result.influence.mul(result.weights[result.influence.index], axis=0)
    assert list(terms) == list(table(result).index)
    assert (terms.sum().abs() <= 1e-7 * terms.abs().sum()).all()
