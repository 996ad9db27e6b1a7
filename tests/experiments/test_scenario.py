"""A replicate holds what the public fits give, and failures are kept and counted."""

import numpy as np
import pandas as pd
import pytest

import nccmethods as ncc
from nccmethods.experiments import Scenario, _scenario, replicate, summarize, true_values

KEYS = ["model", "weights", "variance", "parameter"]


def test_a_replicate_agrees_with_separate_fits():
    cohort = {"effects": (0.2, 0.7), "log_scale": 1.0, "censoring_rate": 1.0, "time_step": 0.05}
    design = {"case_fraction": 0.4, "controls": 2, "match": {"M1": 0}}
    scenario = Scenario(cohort_size=1500, horizon=0.8, perturbations=20, **cohort, **design)
    results = scenario.run(1, seed=1, n_jobs=1).set_index(KEYS).sort_index()
    seed = replicate(lambda seed: pd.DataFrame({"seed": [seed]}), 1, seed=1).loc[0, "seed"]
    seeds = _scenario._split(seed)
    data = ncc.simulate_cohort(1500, seed=seeds[0], **cohort)
    study = ncc.sample(data, seed=seeds[1], **design)

    pd.testing.assert_frame_equal(scenario.study(seed).sets, study.sets)
    assert len(results) == 5 * 19
    for (model, weights, variance), rows in results.groupby(KEYS[:3]):
        full = weights == "full cohort"
        fit = {"cox": ncc.fit_cox, "glm": ncc.fit_glm}[model](
            ncc.Study.full_cohort(data) if full else study,
            "Z + B",
            horizon=0.8,
            weights="zhou" if full else weights,
            variance=variance,
            n_perturbations=20,
            seed=seeds[2],
        )
        table = pd.concat([fit.coefficients, fit.accuracy])
        expected = table.loc[rows.index.get_level_values("parameter"), ["estimate", "se"]]
        np.testing.assert_allclose(rows[["estimate", "se"]], expected, rtol=1e-9)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_librarys_glm_tends_to_the_true_values(link):
    cohort = {"effects": (0.9, -0.3), "log_scale": 0.3}
    study = ncc.Study.full_cohort(ncc.simulate_cohort(100_000, seed=1, **cohort))
    fit = ncc.fit_glm(study, "Z + B", horizon=0.9, link=link, variance="analytic")
    table = pd.concat([fit.coefficients, fit.accuracy.loc[["AUC", "TPR", "PPV", "NPV", "Brier"]]])
    truth = true_values(horizon=0.9, link=link, **cohort)["glm"][table.index]
    assert ((table["estimate"] - truth).abs() < 3.5 * table["se"]).all()


def test_failed_fits_are_counted_and_cost_no_other_fit():
    results = Scenario(cohort_size=60, perturbations=5).run(25, seed=1, n_jobs=1)
    table = summarize(results, KEYS).set_index(KEYS)
    assert (table["replicates"] + table["failures"] == 25).all()
    assert (results["estimate"].isna() == (results["error"] != "")).all()
    assert table["failures"].nunique() > 1


@pytest.mark.parametrize(
    "bad",
    [
        {"cohort_size": 0},
        {"case_fraction": 1.5},
        {"controls": 0.5},
        {"match": {"M3": 0}},
        {"match": {"M1": -1}},
        {"effects": 0.5},
        {"censoring_rate": 0},
        {"horizon": -1},
        {"horizon": 2.5},
        {"perturbations": 1},
    ],
)
def test_an_impossible_scenario_is_refused_at_once(bad):
    with pytest.raises(ncc.InputError, match=f"{next(iter(bad))}|caliper"):
        Scenario(**bad)


def test_estimated_weights_add_rows_and_change_no_other():
    design = {"cohort_size": 2000, "match": {"M1": 0, "Z": 0.2}, "perturbations": 0}
    plain, both = (Scenario(**design, estimated_weights=flag) for flag in (False, True))
    results = both.run(1, seed=1, n_jobs=1)
    added = results["weights"] == "estimated"
    pd.testing.assert_frame_equal(results[~added], plain.run(1, seed=1, n_jobs=1))
    seed = replicate(lambda seed: pd.DataFrame({"seed": [seed]}), 1, seed=1).loc[0, "seed"]
    fit = ncc.fit_cox(both.study(seed).estimate_weights(), "Z + B", variance="analytic")
    found = results[added].query("model == 'cox'").set_index("parameter").loc[["Z", "B"]]
    np.testing.assert_allclose(found[["estimate", "se"]], fit.coefficients[["estimate", "se"]])
    with pytest.raises(ncc.InputError, match="True or False"):
        Scenario(estimated_weights="no")
