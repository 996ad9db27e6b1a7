"""Rival standard errors and the parts of a perturbation, against statsmodels and plain algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tools.numdiff import approx_hess

import nccmethods as ncc
from nccmethods.experiments import perturbation_parts, rival_standard_errors

DRAWS = 1600
# An SD from n normal draws has a relative error of 1 / sqrt(2n). Four of those allow for the two
# dozen comparisons below, with a false alarm in about 1 run of 600.
TOLERANCE = 4 / np.sqrt(2 * DRAWS)


def fit_both(study, **options):
    return {
        "cox": ncc.fit_cox(study, "Z + B", 0.6, variance=None, **options),
        "glm": ncc.fit_glm(study, "Z + B", 0.6, variance=None, **options),
    }


@pytest.fixture(scope="module")
def data():
    """Nobody is censored by the horizon, so the censoring curve adds no variance."""
    cohort = ncc.simulate_cohort(8000, log_scale=0.7, seed=1)
    return cohort[(cohort["event"] == 1) | (cohort["time"] > 0.6)].sort_values("time")


@pytest.fixture(scope="module")
def fits(data):
    return fit_both(ncc.sample(data, 0.3, 2, seed=1))


@pytest.fixture(scope="module")
def se(fits):
    table = rival_standard_errors(fits, DRAWS, seed=1)
    return table.set_index(["model", "method", "parameter"])["se"].sort_index()


def sampled(fit):
    rows = fit.study.data.set_index("id").assign(w=fit.weights)
    return rows[rows["w"] > 0]


def test_the_glm_s_model_based_and_sandwich_errors_are_those_of_statsmodels(fits, se):
    rows = sampled(fits["glm"])
    x = rows[["Z", "B"]].assign(Intercept=1.0)
    failed = rows["event"] * (rows["time"] <= 0.6)
    model = sm.GLM(failed, x, sm.families.Binomial(), var_weights=rows["w"])
    for method, kind in [("model-based", "nonrobust"), ("sandwich", "HC0")]:
        expected = model.fit(cov_type=kind, tol=1e-12).bse
        np.testing.assert_allclose(se["glm", method][x.columns], expected, rtol=1e-5)


def test_the_cox_model_based_error_inverts_the_partial_likelihood_s_curvature(fits, se):
    rows = sampled(fits["cox"])
    x, w, event = rows[["Z", "B"]].to_numpy(), rows["w"].to_numpy(), rows["event"].to_numpy()

    def likelihood(beta):
        at_risk = np.cumsum((w * np.exp(x @ beta))[::-1])[::-1]
        return w * event @ (x @ beta - np.log(at_risk))

    hessian = approx_hess(fits["cox"].coefficients["estimate"].to_numpy(), likelihood)
    expected = np.sqrt(np.linalg.inv(-hessian).diagonal())
    assert set(se["cox", "model-based"].index) == {"Z", "B"}
    np.testing.assert_allclose(se["cox", "model-based"][["Z", "B"]], expected, rtol=1e-4)


def test_the_bootstrap_finds_the_sandwich_variance(se):
    for model, name in [("cox", "B"), ("cox", "AUC"), ("glm", "Intercept"), ("glm", "Brier")]:
        expected = se[model, "sandwich", name]
        assert se[model, "bootstrap", name] == pytest.approx(expected, rel=TOLERANCE)


def test_cai_and_zheng_s_scheme_loses_the_centring_of_the_cases():
    # With rare events, most of them by the horizon, the events' mean influence is far from 0.
    data = ncc.simulate_cohort(12_000, seed=1).query("event == 1 or time > 1")
    fit = ncc.fit_cox(ncc.sample(data, 0.3, 3, seed=1), "Z + B", 1.0, variance=None)
    table = rival_standard_errors({"cox": fit}, DRAWS, seed=1)
    se = table.query("method == 'Cai-Zheng'").set_index("parameter")["se"]
    events, pi = data["event"].sum(), fit.study.case_probability.max()
    mean = fit.influence[sampled(fit)["event"] == 1].mean()
    closed = fit.variance_parts.sum(axis=1)
    expected = np.sqrt(closed + (1 - pi) / pi * events * mean**2)
    assert expected["Brier"] > (1 + 2 * TOLERANCE) * np.sqrt(closed["Brier"])
    for name in ("B", "Brier"):
        assert se[name] == pytest.approx(expected[name], rel=TOLERANCE)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("closed form", {"variance": "analytic"}),
        ("perturbation", {}),
        ("as printed", {"scheme": "printed"}),
        ("joint", {"scheme": "joint"}),
    ],
)
def test_the_library_s_methods_are_those_that_a_user_gets(fits, method, options):
    fit = ncc.fit_glm(fits["glm"].study, "Z + B", 0.6, n_perturbations=40, seed=2, **options)
    table = rival_standard_errors({"glm": fit}, 40, seed=2).query("method == @method")
    expected = pd.concat([fit.coefficients, fit.accuracy])[["estimate", "se"]]
    np.testing.assert_allclose(table[["estimate", "se"]], expected, atol=1e-12)
    assert set(table["failed_draws"]) == {fit.failed_perturbations}


def test_the_case_part_is_all_that_is_left_out(fits, se):
    left_out = se["cox", "closed form", "B"] ** 2 - se["cox", "no case part", "B"] ** 2
    assert left_out == pytest.approx(fits["cox"].variance_parts.at["B", "cases"])


def test_each_part_of_the_perturbation_has_the_variance_of_its_linear_form(data, fits):
    fit, full = fits["glm"], fit_both(ncc.Study.full_cohort(data))["glm"]
    event, w = data["event"].to_numpy(bool), fit.weights.to_numpy()
    x, failed = sm.add_constant(data[["Z", "B"]].to_numpy()), event & (data["time"] <= 0.6)

    def slopes(weights):
        """The coefficients' derivatives in each multiplier, at the estimate from these weights."""
        model = sm.GLM(failed * 1.0, x, sm.families.Binomial(), var_weights=weights + 1e-12).fit()
        phi = x * model.resid_response.to_numpy()[:, None] @ model.cov_params().to_numpy()
        centre = np.outer(event, np.average(phi, axis=0, weights=weights * event))
        return weights[:, None] * (phi - centre) + centre

    def squares(values):
        return (values**2).sum(axis=0)

    first, second, third = slopes(np.ones(len(w))), slopes(np.where(event, w, 1)), slopes(w)
    closed = fit.variance_parts[:3]
    from_controls = closed["controls"] + (third**2 / np.maximum(w, 1)[:, None])[~event].sum(axis=0)
    expected = {
        "W1": squares(first),
        "W2": squares(second - first),
        "W3": from_controls + squares(second[~event]) + squares((third - second)[event]),
        "total": closed.sum(axis=1),
    }
    parts = perturbation_parts(fit, full, DRAWS, seed=1)[:3]
    for part, variance in expected.items():
        np.testing.assert_allclose(parts[part] ** 0.5, variance**0.5, rtol=TOLERANCE, err_msg=part)
    assert (parts[["overlooked", "failed_draws"]] == 0).all(axis=None)


def test_the_overlooked_term_explains_the_excess_for_observed_over_expected():
    data = ncc.simulate_cohort(6000, log_scale=0.5, seed=1)
    studies = ncc.sample(data, 0.5, 5, seed=1), ncc.Study.full_cohort(data)
    fit, full = (ncc.fit_cox(study, "Z + B", 1.0, variance=None) for study in studies)
    parts = perturbation_parts(fit, full, DRAWS, seed=1).loc["O/E"]
    closed = fit.variance_parts.loc["O/E"].sum()
    assert np.sqrt(parts["total"] / closed) > 1 + TOLERANCE
    expected = np.sqrt(closed - parts["overlooked"])
    assert np.sqrt(parts["total"]) == pytest.approx(expected, rel=TOLERANCE)


def test_a_fixed_score_has_no_model_based_error(fits):
    fit = ncc.evaluate_score(fits["cox"].study, "Z", 0.6, variance=None)
    table = rival_standard_errors({"score": fit}, 10, seed=1)
    assert table["method"].nunique() == 8
    assert "model-based" not in set(table["method"])


def test_fits_that_the_methods_do_not_cover_are_refused(data, fits):
    study = fits["cox"].study
    full = fit_both(ncc.Study.full_cohort(data))
    for other in (full, fit_both(study, weights="samuelsen"), fit_both(study, calibrate="Z")):
        with pytest.raises(ncc.InputError, match="weights='zhou' and no calibration"):
            rival_standard_errors(other, 10, seed=1)
    for mixed in ({}, {"a": fits["cox"], "b": full["cox"]}):
        with pytest.raises(ncc.InputError, match="same Study"):
            rival_standard_errors(mixed, 10, seed=1)
    with pytest.raises(ncc.InputError, match="n_draws"):
        rival_standard_errors(fits, 1, seed=1)
    for wrong in (fits["cox"], full["glm"], fit_both(ncc.Study.full_cohort(data[1:]))["cox"]):
        with pytest.raises(ncc.InputError, match="same model"):
            perturbation_parts(fits["cox"], wrong, 10, seed=1)
