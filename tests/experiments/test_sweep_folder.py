"""What a sweep reuses and what it runs again, with a stand-in for the notebook."""

import json
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from nccmethods._cli import main
from nccmethods._runs.execute import read_notebook
from nccmethods._sweeps import sweep, workers

FROZEN = Path(__file__).with_name("sweep_version_1")


@pytest.fixture
def ran(monkeypatch):
    """Record the points that run. The one with 13 controls crashes."""
    calls = []

    def run_notebook(name, parameters, **options):
        calls.append(parameters["controls"])
        if parameters["controls"] == 13:
            raise RuntimeError("Kernel died")
        table = f"parameter,esd\nZ,{parameters['controls'] * parameters['horizon']}\n"
        Path(parameters["output_dir"], "scenario_summary.csv").write_text(table)
        return nbformat.v4.new_notebook()

    monkeypatch.setattr(workers, "run_notebook", run_notebook)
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
    edited = read_notebook(workers.NOTEBOOK)
    next(cell for cell in edited.cells if cell.cell_type == kind).source += "\nx = 1"
    monkeypatch.setattr(workers, "read_notebook", lambda name: edited)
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


def test_someone_elses_results_are_not_overwritten(tmp_path, ran):
    (tmp_path / "results.csv").write_text("mine")
    assert run(tmp_path, "vary: {controls: [1]}") == 2
    assert (ran, (tmp_path / "results.csv").read_text()) == ([], "mine")


def test_a_worker_with_other_code_refuses_the_point(ran):
    assert "code differs" in workers.run_point({"controls": 1}, "another digest").error
    assert ran == []


def test_a_version_1_folder_is_still_read_and_a_later_one_refused(
    tmp_path, ran, monkeypatch, capsys
):
    folder = shutil.copytree(FROZEN, tmp_path / "old", ignore=shutil.ignore_patterns("*.csv"))
    stored = json.loads(next(folder.glob("points/*.json")).read_text())
    monkeypatch.setattr(sweep, "code_digest", lambda: stored["code"])
    assert sweep.sweep([stored["parameters"]], folder) == {}
    assert ran == []
    assert (folder / "results.csv").read_text() == (FROZEN / "results.csv").read_text()

    (folder / "sweep.json").write_text('{"version": 2}')
    assert run(folder, "vary: {controls: [1]}") == 2
    assert "format version 2" in capsys.readouterr().err
    assert (folder / "results.csv").exists()
