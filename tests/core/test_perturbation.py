"""Section 2.5, against the printed formulas on the same random draws."""

import numpy as np
import pandas as pd
import pytest
from core import beyond_paper
from core.fits import fit, table
from numpy.testing import assert_allclose
from scipy import stats

import nccmethods as ncc
from nccmethods import paper
from nccmethods._interface.internals import design_of
from nccmethods._method.perturbation import Perturber

MATCH = {"sex": 0, "age": 4}
PERTURBABLE = ("zhou", "horvitz-thompson")


def as_in_the_paper(perturber, multipliers, column, slow):
    """Lay one draw out as I_jj, I_ij and the fresh draws, in the order of the data's rows.

    One Gamma draw stands for the sum of a unit's I_jj. It is split among them at random here, so
    a result that depended on more than the sum would not be matched.
    """
    row, unit, draws = perturber.sample.cohort.order, perturber.unit, perturber.draws
    own, fresh, pairs = np.zeros(len(row)), np.zeros(len(row)), np.zeros(slow.drawn.shape)
    shares = np.random.default_rng(column).exponential(size=len(row))
    own[row] = multipliers.cohort[unit, column] * shares / np.bincount(unit, shares)[unit]
    pairs[draws.set, row[draws.person]] = multipliers.controls[: len(draws.set), column]
    assert ((pairs > 0) == slow.drawn).all()
    if perturber.scheme != "joint":
        fresh[row[perturber.reused]] = multipliers.controls[len(draws.set) :, column]
        assert ((fresh > 0) == (slow.drawn.sum(axis=0) > 1)).all()
    return own, pairs, fresh


def printed_weights(slow, method, scheme, own, pairs, fresh):
    """The paper's w*, with a pool's fraction at most 1, and exactly 1 if it was drawn whole.

    The joint scheme puts each person's I_jj in the place of every I_ij, and weights the pools too.
    """
    pi, control = slow.case_probability(own), 1 - np.prod(1 - pairs, axis=0)
    fraction = np.minimum(paper.divide(pairs.sum(axis=1), slow.pool), 1)
    if scheme == "fresh":
        control = np.where(fresh > 0, fresh, control)
    if scheme == "joint":
        control, fraction = own * slow.control, paper.divide(slow.drawn @ own, slow.eligible @ own)
    p = paper.control_probability(slow.eligible, np.where(slow.m == slow.pool, 1, fraction))
    if method == "zhou":
        of_events = paper.divide(own * slow.case, pi)
    else:
        of_events = paper.divide(own * slow.event * (slow.case | slow.control), pi + (1 - pi) * p)
    return np.where(slow.event, of_events, paper.divide(control, p))


@pytest.mark.parametrize("scheme", ["printed", "fresh", "joint"])
@pytest.mark.parametrize("method", PERTURBABLE)
@pytest.mark.parametrize(
    ("match", "entry", "strata"),
    [({}, None, None), (MATCH, "entry", "site"), ({"sex": 0, "age": 0}, None, None)],
    ids=["unmatched", "matched, delayed and stratified", "tiny pools"],
)
def test_perturbed_weights(tied, match, entry, strata, method, scheme):
    study = ncc.sample(tied, 0.6, 2, match=match, entry=entry, case_strata=strata, seed=1)
    slow = beyond_paper.Design(tied, study.sets, match, entry, strata)
    perturber = design_of(study).weighting(method).perturber(np.arange(len(tied)), scheme)
    multipliers = perturber.draw(np.random.default_rng(1), 20)
    ours = np.zeros((len(tied), 20))
    ours[design_of(study).sample.cohort.order[perturber.rows]] = perturber.weights(multipliers)
    for column in range(20):
        draw = as_in_the_paper(perturber, multipliers, column, slow)
        assert_allclose(ours[:, column], printed_weights(slow, method, scheme, *draw), atol=1e-9)
    assert (ours < 0).any() == (scheme == "printed")


@pytest.fixture
def recorded(monkeypatch):
    """Each perturber that a fit uses, with a copy of each batch that it draws."""
    batches, draw = [], Perturber.draw

    def recording(self, *arguments):
        multipliers = draw(self, *arguments)
        batches.append((self, multipliers._make(map(np.copy, multipliers))))
        return multipliers

    monkeypatch.setattr(Perturber, "draw", recording)
    return batches


@pytest.mark.parametrize("columns", [None, ["age", "Z"]], ids=["Kaplan-Meier", "Cox"])
@pytest.mark.parametrize(
    ("method", "scheme"), [("zhou", "fresh"), ("horvitz-thompson", "fresh"), ("zhou", "joint")]
)
@pytest.mark.parametrize("model", ["efron", "breslow", "logit", "cloglog", "probit"])
def test_a_perturbed_fit_is_a_refit(tied, tied_study, recorded, model, method, scheme, columns):
    options = {"weights": method, "censoring": columns and " + ".join(columns), "fpr": 0.2}
    options |= {"variance": "perturbation", "n_perturbations": 4, "seed": 1, "n_jobs": 1}
    ours = fit(model, tied_study, horizon=9, scheme=scheme, **options).perturbations
    slow = beyond_paper.Design(tied, tied_study.sets, MATCH)
    for column, found in ours.iterrows():
        draw = as_in_the_paper(*recorded[0], column, slow)
        w = printed_weights(slow, method, scheme, *draw)
        omega = beyond_paper.censoring_weights(tied, 9, draw[0], columns)
        refit = beyond_paper.analyse(tied, ["Z", "B"], 9, model, w, omega, fpr=0.2)
        assert_allclose(found, refit[found.index], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("scheme", ["printed", "fresh"])
@pytest.mark.parametrize("model", ["cox", "logit"])
def test_the_same_multipliers_give_the_perturbations_of_paper_py(
    cohort, study, recorded, model, scheme
):
    options = {"variance": "perturbation", "n_perturbations": 5, "seed": 1, "n_jobs": 1}
    ours = fit({"cox": "efron"}.get(model, model), study, scheme=scheme, **options).perturbations
    sample = paper.sample_from_sets(cohort, study.sets, study.match)
    for column, found in ours.iterrows():
        own, pairs, fresh = as_in_the_paper(*recorded[0], column, sample)
        w = paper.perturbed_weights(sample, own, pairs, fresh if scheme == "fresh" else None)
        omega = paper.censoring_weights(cohort["time"], cohort["event"], 1.0, own)
        refit = paper.estimate(cohort, ["Z", "B"], 1.0, w, omega, model)
        shared = found.index.drop(["Brier", "O/E"])
        assert_allclose(found[shared], refit[shared], rtol=1e-6, atol=1e-8)


def test_multipliers_are_independent_with_mean_and_variance_one(tied_study, recorded):
    """Each of the three tests may raise a false alarm with chance 1 in 1,000."""
    fit("efron", tied_study, horizon=9, variance="perturbation", seed=1, n_jobs=1)
    batches = [np.vstack(multipliers) for _, multipliers in recorded]
    sizes = np.bincount(recorded[0][0].unit)
    assert sizes.max() > 1
    shape = np.r_[sizes, np.ones(len(batches[0]) - len(sizes))]
    uniform = stats.gamma.cdf(np.hstack(batches), shape[:, None])
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001
    for axis in (0, 1):
        totals = stats.norm.ppf(uniform).sum(axis=axis) / np.sqrt(uniform.shape[axis])
        assert 0.0005 < stats.chi2.cdf(totals @ totals, len(totals)) < 0.9995


@pytest.mark.parametrize("model", ["efron", "logit"])
def test_standard_errors_and_covariance_are_those_of_the_draws(study, model):
    result = fit(model, study, variance="perturbation", n_perturbations=70, seed=1)
    assert result.perturbations.shape == (70, len(table(result)))
    assert_allclose(table(result)["se"], result.perturbations.std())
    assert_allclose(result.covariance, result.perturbations[result.coefficients.index].cov())
    assert_allclose(table(result)["estimate"], table(fit(model, study))["estimate"])


@pytest.mark.parametrize("model", ["efron", "logit"])
@pytest.mark.parametrize("design", ["sample", "full cohort"])
def test_the_two_variances_agree_in_a_large_study(model, design):
    """The log of an SD from n draws has standard error 1 / sqrt(2n). 22 comparisons, at 1%."""
    data, n = ncc.simulate_cohort(4000, log_scale=0.9, seed=1), 500
    study = ncc.sample(data, 0.6, 3, seed=1) if design == "sample" else ncc.Study.full_cohort(data)
    errors = []
    for variance in ("perturbation", "analytic"):
        result = fit(model, study, variance=variance, n_perturbations=n, seed=1)
        risk = result.predict_risk(pd.DataFrame({"Z": [0, 1], "B": [0, 1]}))
        errors.append([*result.coefficients["se"], result.accuracy.at["AUC", "se"], *risk["se"]])
    assert abs(np.log(np.divide(*errors))).max() < stats.norm.isf(0.01 / 22 / 2) / np.sqrt(2 * n)


@pytest.mark.parametrize("censoring", [None, "M1"])
@pytest.mark.parametrize("model", ["efron", "logit"])
def test_the_seed_fixes_every_draw_for_any_number_of_threads(study, model, censoring):
    def draws(seed, n_jobs):
        options = {"n_perturbations": 200, "seed": seed, "n_jobs": n_jobs, "censoring": censoring}
        return fit(model, study, variance="perturbation", **options).perturbations

    one = draws(1, 1)
    assert all(one.equals(draws(1, n_jobs)) for n_jobs in (2, 3, -1))
    assert one["Z"].is_unique
    assert not one["Z"].isin(draws(2, 1)["Z"]).any()


def test_without_a_seed_the_draws_differ(study):
    first, second = (ncc.fit_cox(study, "Z", n_perturbations=5).perturbations for _ in range(2))
    assert not first.equals(second)


def test_failed_draws_are_counted_reported_and_left_out(tied):
    """Negative weights, in a small study with much reuse, leave some draws without a maximum."""
    study = ncc.sample(tied.head(80), 0.6, 3, seed=1)
    result = ncc.fit_glm(study, "Z + B", 9, scheme="printed", n_perturbations=200, seed=1)
    failed = result.perturbations.isna().all(axis=1)
    assert 0 < result.failed_perturbations == failed.sum() == result.perturbations["Z"].isna().sum()
    assert f"{failed.sum()} of 200 perturbations" in repr(result)
    assert_allclose(result.coefficients["se"], result.perturbations[~failed].iloc[:, :3].std())
    assert ncc.fit_glm(study, "Z + B", 9, n_perturbations=200, seed=1).failed_perturbations == 0


def test_samuelsens_weight_is_perturbed_only_if_every_event_is_a_case(cohort, study):
    with pytest.raises(ncc.InputError, match="Samuelsen.*only some events.*analytic"):
        ncc.fit_cox(study, "Z", weights="samuelsen")
    classical = ncc.sample(cohort, 1, 2, seed=1)
    zhou, *others = (
        ncc.fit_cox(classical, "Z", 1, weights=method, n_perturbations=10, seed=1).perturbations
        for method in beyond_paper.METHODS
    )
    for other in others:
        assert_allclose(other, zhou, rtol=1e-8)


def test_a_study_from_flags_is_not_perturbed(cohort, study):
    flags = cohort.join(study.members[["case", "control"]], on="id")
    with pytest.raises(ncc.InputError, match="flags.*analytic.*from_sets"):
        ncc.fit_cox(ncc.Study.from_flags(flags, controls=2), "Z")
