"""Notebook 07 runs on a cohort of the user's own, as it must for a holder of the Offspring data."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from notebook_code import run_code
from statsmodels.duration.survfunc import CumIncidenceRight

import nccmethods as ncc
from nccmethods._commands.execute import run_notebook

pytestmark = pytest.mark.once

NAME = "07_framingham"
PARAMETERS = {
    "id_column": "Participant",
    "time_column": "days to CVD",
    "event_column": "CVD",
    "score_column": "Wilson",
    "marker_column": "CRP (mg/l)",
    "risk_column": "",
    "time_per_year": 365.25,
    "horizons": [15, 30],
    "samples": 4,
    "n_perturbations": 50,
    "n_jobs": 1,
}


@pytest.fixture
def cohort():
    data = ncc.simulate_cohort(1200, log_scale=0.5, seed=1)
    return pd.DataFrame(
        {
            "Participant": "private-" + data["id"].astype(str),
            "days to CVD": data["time"] * 30 * 365.25,
            "CVD": data["event"],
            "Wilson": data["Z"],
            "CRP (mg/l)": np.exp(data["B"]),
        }
    )


def parameters(cohort, folder):
    cohort.to_csv(folder / "offspring.csv", index=False)
    return PARAMETERS | {"cohort_path": folder / "offspring.csv", "output_dir": folder / "out"}


@pytest.fixture
def run(monkeypatch):
    """Run the notebook without a kernel, and undo its settings of matplotlib and pandas."""

    def run_on(cohort, folder, **changes):
        run_code(NAME, parameters(cohort, folder) | changes)

    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    with plt.rc_context(), pd.option_context("display.width", 80, "display.max_columns", 0):
        yield run_on


def competing_risks(folder):
    table = pd.read_csv(folder / "out" / "framingham_competing.csv", index_col=[0, 1, 2])
    return table["estimate"].sort_index()["full cohort"]


def test_it_analyses_a_file_with_other_column_names(cohort, tmp_path):
    notebook = json.dumps(run_notebook(NAME, parameters(cohort, tmp_path), without="lifelines"))
    assert "Your own cohort: 1,200 people" in notebook

    terms = np.column_stack([cohort["Wilson"], np.log(cohort["CRP (mg/l)"])])
    expected = sm.PHReg(cohort["days to CVD"], terms, status=cohort["CVD"]).fit().params
    full = pd.read_csv(tmp_path / "out" / "framingham_full_cohort.csv")
    found = full.query("model == 'Cox' and parameter in ['score', 'marker']")["estimate"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)

    samples = pd.read_csv(tmp_path / "out" / "framingham_samples.csv")
    assert samples[["design", "weights", "model"]].nunique().tolist() == [2, 3, 2]
    assert set(samples["horizon"]) == {15, 30}
    assert (samples["replicates"] + samples["failures"] == 4).all()

    tables = [file.read_text(encoding="utf-8") for file in (tmp_path / "out").iterdir()]
    assert not any("private-" in text for text in [notebook, *tables])
    facts = pd.read_csv(tmp_path / "out" / "framingham_facts.csv", index_col="fact")["value"]
    curve = sm.SurvfuncRight(cohort["days to CVD"] / 365.25, cohort["CVD"])
    assert facts["risk by 15"] == pytest.approx(1 - curve.surv_prob[curve.surv_times <= 15][-1])

    # Without a column of deaths, nothing competes.
    risks = competing_risks(tmp_path)
    pd.testing.assert_series_equal(risks["Deaths compete"], risks["Deaths censored"])


@pytest.mark.filterwarnings("ignore:vert. bool was deprecated")  # within seaborn's boxplot
def test_deaths_compete_unless_the_event_came_first(run, cohort, tmp_path):
    cohort["Died"] = np.random.default_rng(1).binomial(1, 0.4, len(cohort))
    run(cohort, tmp_path, competing_column="Died", horizons=[15], designs=[[0.5, 2]], samples=2)

    cause = np.where(cohort["CVD"] == 1, 1, 2 * cohort["Died"])
    curves = CumIncidenceRight(cohort["days to CVD"] / 365.25, cause)
    risks = competing_risks(tmp_path)
    found = risks["Deaths compete", "Overall risk"]
    assert found == pytest.approx(curves.cinc[0][curves.times <= 15][-1])
    assert found < risks["Deaths censored", "Overall risk"]


def test_a_code_of_death_other_than_0_or_1_is_named(run, cohort, tmp_path):
    cohort["Died"] = np.where(cohort.index == 4, 9, 0)
    with pytest.raises(ncc.InputError, match=r"'Died' must be 0 or 1.*\(id private-5\)"):
        run(cohort, tmp_path, competing_column="Died")


def test_a_marker_that_has_no_logarithm_is_named_and_not_dropped(run, cohort, tmp_path):
    cohort.loc[[2, 6], "CRP (mg/l)"] = [0, np.nan]
    with pytest.raises(ncc.InputError, match=r"'CRP \(mg/l\)'.*2 rows \(id private-3, private-7\)"):
        run(cohort, tmp_path)
    assert not (tmp_path / "out").exists()
