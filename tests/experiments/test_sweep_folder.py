"""What a sweep reuses and what it runs again, with a stand-in for the notebook."""

import json
import os
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from nccmethods._commands import sweep_digests, sweep_workers
from nccmethods._commands.cli import main
from nccmethods._commands.execute import read_notebook
from nccmethods._commands.sweep_grid import SCENARIO
from nccmethods.experiments import Scenario, summarize

FROZEN = Path(__file__).with_name("sweep_version_1")


@pytest.fixture
def ran(monkeypatch):
    """Record the points that run. The one with 13 controls crashes."""
    calls = []

    def run_notebook(name, parameters, **options):
        parameters = {"controls": 3, "horizon": 1.0} | parameters
        calls.append(parameters["controls"])
        if parameters["controls"] == 13:
            raise RuntimeError("Kernel died")
        table = f"parameter,esd\nZ,{parameters['controls'] * parameters['horizon']}\n"
        Path(parameters["output_dir"], "scenario_summary.csv").write_text(table)
        return nbformat.v4.new_notebook()

    monkeypatch.setattr(sweep_workers, "run_notebook", run_notebook)
    return calls


def run(folder, grid):
    (folder / "grid.yml").write_text(grid)
    return main(["sweep", str(folder / "grid.yml"), "--out", str(folder), "--jobs", "1"])


def esd(folder):
    return pd.read_csv(folder / "results.csv")["esd"].tolist()


def test_only_new_or_changed_points_run(tmp_path, ran, capsys):
    assert run(tmp_path, "vary: {controls: [1, 2]}") == 0
    assert "2/2" in capsys.readouterr().err
    assert run(tmp_path, "vary: {controls: [3, 2, 2]}") == 0
    assert (ran, esd(tmp_path)) == ([1, 2, 3], [3, 2, 2])
    assert run(tmp_path, "fixed: {horizon: 0.5}\nvary: {controls: [2]}") == 0
    assert (ran, esd(tmp_path)) == ([1, 2, 3, 2], [1])


@pytest.mark.parametrize(("kind", "runs"), [("code", 2), ("markdown", 1)])
def test_changed_code_runs_again_and_changed_prose_does_not(tmp_path, ran, monkeypatch, kind, runs):
    run(tmp_path, "vary: {controls: [1]}")
    edited = read_notebook(SCENARIO)
    next(cell for cell in edited.cells if cell.cell_type == kind).source += "\nx = 1"
    monkeypatch.setattr("nccmethods._commands.sweep_grid.read_notebook", lambda name: edited)
    run(tmp_path, "vary: {controls: [1]}")
    assert len(ran) == runs


def test_a_failed_point_loses_no_other_and_is_tried_again(tmp_path, ran, capsys):
    for _ in range(2):
        assert run(tmp_path, "vary: {controls: [1, 13, 2]}") == 1
    assert (ran, esd(tmp_path)) == ([1, 13, 2, 13], [1, 2])
    assert "Point 2 failed: RuntimeError: Kernel died" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "failures.csv")["controls"].tolist() == [13]
    assert run(tmp_path, "vary: {controls: [13]}") == 1
    assert not (tmp_path / "results.csv").exists()
    assert run(tmp_path, "vary: {controls: [1]}") == 0
    assert not (tmp_path / "failures.csv").exists()


def test_a_damaged_point_runs_again(tmp_path, ran):
    run(tmp_path, "vary: {controls: [1]}")
    next(tmp_path.glob("points/*.json")).write_text('{"version": 1, "ta')
    assert run(tmp_path, "vary: {controls: [1]}") == 0
    assert (ran, esd(tmp_path)) == ([1, 1], [1])


@pytest.mark.parametrize("name", ["results.csv", "index.html"])
def test_someone_elses_results_are_not_overwritten(tmp_path, ran, name):
    (tmp_path / name).write_text("mine")
    assert run(tmp_path, "vary: {controls: [1]}") == 2
    assert (ran, (tmp_path / name).read_text()) == ([], "mine")


def test_results_left_open_in_excel_stop_the_sweep_and_change_nothing(tmp_path, ran, monkeypatch):
    run(tmp_path, "vary: {controls: [1]}")
    names = ("sweep.json", "index.html", "results.csv")
    before = [(tmp_path / name).read_bytes() for name in names]
    unlink = os.unlink

    def locked(path, **options):
        if Path(path).name == "results.csv":
            raise PermissionError(13, "Access is denied")
        unlink(path, **options)

    monkeypatch.setattr(os, "unlink", locked)
    assert run(tmp_path, "vary: {controls: [2]}") == 2
    assert (ran, [(tmp_path / name).read_bytes() for name in names]) == ([1], before)


def test_a_worker_with_other_code_refuses_the_point(ran):
    outcome = sweep_workers.run_point(SCENARIO, read_notebook(SCENARIO), {}, "another key", bool)
    assert "code differs" in outcome.error
    assert ran == []


RELEASED = "fixed: {cohort_size: 1500, time_step: 0.05, replicates: 4, perturbations: 0}\n"


def test_a_folder_of_the_first_release_resumes_until_the_code_changes(
    tmp_path, ran, monkeypatch, capsys
):
    folder = shutil.copytree(FROZEN, tmp_path / "old")
    old = pd.read_csv(FROZEN / "results.csv", dtype=str)
    for _ in range(2):
        assert run(folder, RELEASED + "vary: {controls: [3, 1]}") == 0
        assert ran == [1]
        new = pd.read_csv(folder / "results.csv", dtype=str)
        pd.testing.assert_frame_equal(new.loc[new["point"] == "1", old.columns], old)
        for shown in (capsys.readouterr().err, (folder / "index.html").read_text()):
            assert "1 of the points had been finished by an earlier nccmethods" in shown
    (point,) = FROZEN.glob("points/*")
    assert (folder / "points" / point.name).read_bytes() == point.read_bytes()

    monkeypatch.setattr(sweep_digests, "_library", lambda: ["a later version"])
    assert run(folder, RELEASED + "vary: {controls: [3]}") == 0
    assert ran == [1, 3]


def test_the_points_of_the_first_release_are_what_this_code_computes():
    """If a correction breaks this, `_carry_over` must stop keeping those points."""
    scenario = Scenario(cohort_size=1500, time_step=0.05, perturbations=0)
    keys = ["model", "weights", "variance", "parameter"]
    new = summarize(scenario.run(4, seed=1, n_jobs=1), keys, scenario.true_values()).set_index(keys)
    old = pd.read_csv(FROZEN / "results.csv").set_index(keys)
    measures = list(new.loc[:, "true":])
    pd.testing.assert_frame_equal(new.loc[old.index, measures], old[measures], rtol=1e-7)


def test_a_point_that_the_first_release_had_found_stale_is_not_revived(tmp_path, ran):
    folder = shutil.copytree(FROZEN, tmp_path / "old")
    (folder / "sweep.json").write_text(json.dumps({"version": 1, "points": ["0123456789abcdef"]}))
    assert run(folder, RELEASED) == 0
    assert ran == [3]


def test_a_folder_of_a_later_format_is_refused(tmp_path, ran, capsys):
    folder = shutil.copytree(FROZEN, tmp_path / "old")
    (folder / "sweep.json").write_text('{"version": 2}')
    assert run(folder, "vary: {controls: [1]}") == 2
    assert "format version 2" in capsys.readouterr().err
    assert (folder / "results.csv").exists()
