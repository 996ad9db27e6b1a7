"""Performance measures by hand, and their Monte Carlo errors by repeating a whole simulation."""

import numpy as np
import pandas as pd
import pytest

import nccmethods as ncc
from nccmethods.experiments import save_table, summarize


def test_measures_by_hand():
    results = pd.DataFrame(
        {"parameter": "Z", "estimate": [1, 2, 3, 6, np.nan], "se": [0.5, 1, 1, np.nan, 1]}
    )
    row = summarize(results, truth={"Z": 2.0}).iloc[0]
    assert row[["replicates", "failures", "missing_se"]].tolist() == [4, 1, 1]
    measures = row[["bias", "esd", "ase", "se_ratio", "coverage"]].tolist()
    assert measures == pytest.approx([1, np.sqrt(14 / 3), 2.5 / 3, np.sqrt(0.75 * 3 / 14), 2 / 3])
    assert summarize(results, truth=2.0, level=0.99).loc[0, "coverage"] == 1
    assert summarize(results.assign(lower=0, upper=1), truth=2.0).loc[0, "coverage"] == 0
    assert summarize(results).loc[0, ["bias", "coverage"]].isna().all()


def test_an_infinite_limit_is_a_limit_like_any_other():
    inf = np.inf
    limits = {"lower": [-inf, -inf, -inf, 3, 1, np.nan], "upper": [inf, inf, 1, inf, inf, np.nan]}
    results = pd.DataFrame({"parameter": "Z", "estimate": np.arange(6), **limits})
    assert summarize(results, truth=2.0).loc[0, "coverage"] == pytest.approx(3 / 5)
    results = pd.DataFrame({"parameter": "Z", "estimate": [9.0, 8.0], "se": [inf, 1]})
    assert summarize(results, truth=2.0).loc[0, ["coverage", "ase"]].tolist() == [0.5, inf]


@pytest.mark.once
def test_monte_carlo_errors_match_the_spread_between_simulations():
    simulations, size = 300, 500
    samples = np.random.default_rng(1).exponential(size=(simulations * size, 8))
    results = pd.DataFrame(
        {
            "simulation": np.repeat(np.arange(simulations), size),
            "estimate": samples.mean(axis=1),
            "se": samples.std(axis=1, ddof=1) / np.sqrt(8),
        }
    )
    table = summarize(results, "simulation", 1.0)
    for measure in ["bias", "esd", "ase", "se_ratio", "coverage"]:
        ratio = table[f"{measure}_mcse"].mean() / table[measure].std()
        assert ratio == pytest.approx(1, abs=3.5 / np.sqrt(2 * simulations)), measure


def test_a_replicate_that_failed_whole_counts_against_its_own_scenario():
    results = pd.DataFrame(
        {
            "scenario": ["a", "a", "a", "b"],
            "parameter": ["Z", "B", np.nan, "Z"],
            "estimate": [1, 2, np.nan, 3],
            "error": ["", "", "no events", ""],
        }
    )
    truth = pd.Series({"a": 0.0, "b": 1.0}).rename_axis("scenario")
    table = summarize(results, ["scenario", "parameter"], truth)
    assert table["failures"].tolist() == [1, 1, 0]
    assert table["bias"].tolist() == [1, 2, 2]
    with pytest.raises(ncc.InputError, match=r"Every replicate failed.*no events"):
        summarize(results[2:3])
    with pytest.raises(ncc.InputError, match="by must include"):
        summarize(results, "parameter", truth)


def test_save_table_keeps_labels_and_writes_nothing_without_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"x": [-1.5]}, pd.Index(["=A1"], name="name"))
    save_table(frame, "", "table.csv")
    assert not list(tmp_path.iterdir())
    save_table(frame, "out", "table.csv")
    assert (tmp_path / "out/table.csv").read_text() == "name,x\n'=A1,-1.5\n"
