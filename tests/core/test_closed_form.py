"""The closed-form variance, against Samuelsen's pairwise sum and against repeated sampling."""

import numpy as np
import pandas as pd
import pytest
from core import beyond_paper
from core.fits import fit, table
from numpy.testing import assert_allclose
from scipy import stats

import nccmethods as ncc

pytestmark = pytest.mark.once


def pairwise(result, match, entry=None):
    """Return Samuelsen's variance due to controls, its pairs' part, and the first order's error.

    A set misses two given people of its pool with chance (1 - m / n)(1 - m / (n - 1)). Their
    covariance is rho (1 - p_i)(1 - p_j), with rho = prod(1 - c_s) - 1 over the sets that they
    share, and rho lies within (sum c_s)^2 / 2 of its first order, -sum c_s.
    """
    data = result.study.data
    slow = beyond_paper.Design(data, result.study.sets, match, entry)
    rows = (result.weights.to_numpy() > 0) & ~slow.case
    terms = result.influence.mul(result.weights, axis=0).loc[data["id"][rows]].to_numpy()
    chance = slow.m < slow.pool
    m, n, eligible, p = slow.m[chance], slow.pool[chance], slow.eligible[chance], slow.p[rows]
    c = 1 - (1 - m / np.maximum(n - 1, 1)) / (1 - m / n)
    shared = eligible[:, rows, None] * eligible[:, None, rows] * (1 - np.eye(rows.sum()))
    shared = shared * c[:, None, None]
    g = terms * ((1 - p) / p)[:, None]
    pairs = ((np.prod(1 - shared, axis=0) - 1) @ g * g).sum(axis=0)
    bound = (shared.sum(axis=0) ** 2 / 2 @ abs(g) * abs(g)).sum(axis=0)
    return (1 - p) @ terms**2 + pairs, pairs, bound


@pytest.mark.parametrize("method", beyond_paper.METHODS)
@pytest.mark.parametrize("entry", [None, "entry"])
def test_the_control_term_is_samuelsens_sum_to_first_order(tied, method, entry):
    study = ncc.sample(tied, 0.5, 2, match={"sex": 0}, entry=entry, seed=1)
    result = fit("efron", study, horizon=None if entry else 9, weights=method)
    exact, pairs, bound = pairwise(result, {"sex": 0}, entry)
    assert (abs(result.variance_parts["controls"] - exact) <= bound + 1e-12 * exact).all()
    assert (abs(pairs) > 3 * bound).any()  # so leaving the pairs out would fail


def test_it_is_exactly_that_sum_when_no_pair_shares_two_sets(cohort):
    events = cohort["event"].cumsum().where(cohort["event"] == 1)
    data = cohort.assign(group=events.fillna(cohort["id"] % 60 + 1)).query("group <= 60")
    result = fit("logit", ncc.sample(data, 1, 3, match={"group": 0}, seed=1))
    exact, pairs, _ = pairwise(result, {"group": 0})
    assert_allclose(result.variance_parts["controls"], exact, rtol=1e-9)
    assert (abs(pairs) > 0.1 * exact).any()


@pytest.mark.parametrize("strata", [None, "site"])
def test_the_case_term_is_that_of_sampling_without_replacement(cohort, strata):
    study = ncc.sample(cohort, 0.4, 2, case_strata=strata, seed=1)
    result = fit("logit", study)
    cases = cohort.set_index("id")[study.members["case"]]
    expected = 0
    for _, group in cases.groupby(strata or "event"):
        pi, phi = study.case_probability[group.index[0]], result.influence.loc[group.index]
        expected += (1 - pi) / pi**2 * len(phi) * phi.var(ddof=1)
    assert_allclose(result.variance_parts["cases"], expected, rtol=1e-9)


def test_a_part_vanishes_when_nothing_was_left_to_chance(cohort, study):
    def vanishing(study, **options):
        parts = fit("logit", study, **options).variance_parts
        return list(parts.columns[(parts.abs() < 1e-20).all()])

    assert vanishing(study) == []
    reachable = ncc.sample(cohort.assign(time=cohort["time"].clip(lower=0.5)), 0.5, 2, seed=1)
    assert vanishing(reachable, weights="samuelsen") == ["cases"]
    assert vanishing(ncc.sample(cohort, 1, 2, seed=1)) == ["cases"]
    assert vanishing(ncc.sample(cohort, 0.5, len(cohort), seed=1)) == ["controls"]
    assert vanishing(ncc.Study.full_cohort(cohort)) == ["cases", "controls"]


@pytest.mark.parametrize("model", ["efron", "probit"])
def test_the_parts_add_up_to_the_variance(study, model):
    result = fit(model, study, variance="analytic")
    assert_allclose(result.variance_parts.sum(axis=1), table(result)["se"] ** 2, atol=1e-20)
    assert_allclose(np.diag(result.covariance), result.coefficients["se"] ** 2)


@pytest.mark.parametrize("method", beyond_paper.METHODS)
def test_flags_give_the_variance_that_sets_give(cohort, study, method):
    flags = cohort.join(study.members[["case", "control"]], on="id")
    from_flags = ncc.Study.from_flags(flags, controls=2, match=study.match)
    found = [fit("logit", s, weights=method).variance_parts for s in (study, from_flags)]
    pd.testing.assert_frame_equal(*found)


def with_samuelsens_weight(data, seed):
    return fit("efron", ncc.sample(data, 0.7, 2, seed=seed), horizon=None, weights="samuelsen")


def with_stratified_cases(data, seed):
    study = ncc.sample(data, {0: 0.8, 1: 0.3}, 2, case_strata="M1", seed=seed)
    return fit("efron", study, horizon=None)


def from_flags(data, seed):
    members = ncc.sample(data, 0.5, 1, match={"M1": 0}, seed=seed).members
    flags = data.assign(case=members["case"].to_numpy(), control=members["control"].to_numpy())
    study = ncc.Study.from_flags(flags, controls=1, match={"M1": 0})
    return fit("efron", study, horizon=None, weights="horvitz-thompson")


@pytest.mark.parametrize("analyse", [with_samuelsens_weight, with_stratified_cases, from_flags])
def test_against_samples_redrawn_from_one_cohort(analyse):
    """Squared deviations and estimated variances must have the same mean.

    The limit gives the six comparisons (three designs, two terms) a 1% chance of any false alarm.
    Samuelsen's weight needs everyone to be reachable, so early follow-up is tied at one time.
    """
    data, replicates = ncc.simulate_cohort(3000, log_scale=0.6, seed=1), 300
    data["time"] = data["time"].clip(lower=0.5)
    fits = [analyse(data, seed) for seed in range(replicates)]
    estimates = np.array([each.coefficients["estimate"] for each in fits])
    variances = np.array([each.variance_parts.to_numpy()[:, 1:].sum(axis=1) for each in fits])
    squares = (estimates - estimates.mean(axis=0)) ** 2 * replicates / (replicates - 1)
    limit = stats.norm.isf(0.01 / 6 / 2)
    assert (abs(stats.ttest_rel(squares, variances).statistic) < limit).all()
    assert (abs(stats.ttest_rel(squares, variances / 2).statistic) > limit).all()
