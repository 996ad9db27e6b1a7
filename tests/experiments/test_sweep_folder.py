"""What a sweep reuses and what it runs again, with a stand-in for the notebook."""

import hashlib
import json
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from nccmethods._base.output import output_folder, write_atomic
from nccmethods._commands import sweep_digests, sweep_workers
from nccmethods._commands.cli import main
from nccmethods._commands.execute import read_notebook
from nccmethods._commands.sweep_grid import SCENARIO
from nccmethods.experiments import Scenario, summarize

# Folders that the two releases before 0.3.0 wrote, cut down to two rows and without their pages.
FIRST = Path(__file__).with_name("sweep_version_1")
SECOND = Path(__file__).with_name("sweep_second_release")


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
    next(cell for cell in reversed(edited.cells) if cell.cell_type == kind).source += "\nx = 1"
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


@pytest.mark.parametrize("name", ["results.csv", "index.html", "failures.csv", "sweep.json"])
@pytest.mark.parametrize("swept", [[], [1]], ids=["new folder", "after a sweep"])
def test_a_file_of_the_user_s_stops_the_sweep_before_it_starts(tmp_path, ran, capsys, name, swept):
    if swept:
        run(tmp_path, "vary: {controls: [1]}")
    (tmp_path / name).write_text("mine")
    assert run(tmp_path, "vary: {controls: [2]}") == 2
    assert f"{name} is in the way" in capsys.readouterr().err
    assert (ran, (tmp_path / name).read_text()) == (swept, "mine")


def test_a_point_s_notebook_that_the_user_has_edited_is_not_replaced(tmp_path, ran):
    run(tmp_path, "vary: {controls: [1]}")
    (notebook,) = tmp_path.glob("points/*.ipynb")
    notebook.write_text("mine")
    assert run(tmp_path, "vary: {controls: [1, 2]}") == 0
    notebook.with_suffix(".json").unlink()
    assert run(tmp_path, "vary: {controls: [1, 2]}") == 2
    assert (ran, notebook.read_text()) == ([1, 2], "mine")


def test_a_second_sweep_into_one_folder_is_refused(tmp_path, ran, capsys):
    with output_folder(tmp_path, "sweep"):
        assert run(tmp_path, "vary: {controls: [1]}") == 2
    assert "Another run" in capsys.readouterr().err
    assert ran == []


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A working folder with a notebook and some data."""
    monkeypatch.chdir(tmp_path)
    parameters = 'data = ""\nmore = ""\noutput_dir = ""'
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), new_code_cell("pass")]
    nbformat.write(new_notebook(cells=cells), "mine.ipynb")
    for name in ("book.xlsx", "sample/sets.csv", "sample/design.json", "sample/lab/a.csv"):
        write_atomic(name, "1")
    return tmp_path


@pytest.mark.parametrize(
    ("data", "changed", "runs"),
    [
        ("book.xlsx#Sheet", "book.xlsx", 2),
        ("book.xlsx#part/of#a zip", "book.xlsx", 2),
        ("sample", "sample/sets.csv", 2),
        ("sample/", "sample/lab/new.csv", 2),
        ("sample/sets.csv", "sample/design.json", 2),
        (".", "book.xlsx", 2),
        (".", "slurm-7.out", 1),
        (".", "sample/sets.csv", 1),
        ("sample", "sample/.DS_Store", 1),
        ("", "book.xlsx", 1),
        ("~nobody-at-all " + "long " * 99, "book.xlsx", 1),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_point_runs_again_when_its_input_is_corrected(study, ran, data, changed, runs):
    grid = f"notebook: mine.ipynb\nfixed: {{data: '{data}'}}"
    assert run(study, grid) == 0
    (study / changed).write_text("2")
    assert run(study, grid + "  # The grid and the results are no input.") == 0
    assert len(ran) == runs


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


def test_a_worker_with_other_code_or_data_refuses_the_point(ran):
    notebook = read_notebook(SCENARIO)
    task = sweep_workers.Task(SCENARIO, notebook, {}, "other code", {})
    assert "code differs" in task.run(stop=bool).error
    task = replace(task, code=sweep_digests.code_digest(notebook), files={__file__: "another"})
    assert f"{__file__} differs" in task.run(stop=bool).error
    assert ran == []


RELEASED = "fixed: {cohort_size: 1500, time_step: 0.05, replicates: 4, perturbations: 0}\n"


@pytest.mark.parametrize("frozen", [FIRST, SECOND], ids=["first release", "second release"])
def test_an_earlier_folder_resumes_until_the_code_changes(
    tmp_path, ran, monkeypatch, capsys, frozen
):
    folder = shutil.copytree(frozen, tmp_path / "old", copy_function=shutil.copyfile)
    old = pd.read_csv(frozen / "results.csv", dtype=str)
    for _ in range(2):
        assert run(folder, RELEASED + "vary: {controls: [3, 1]}") == 0
        assert ran == [1]
        new = pd.read_csv(folder / "results.csv", dtype=str)
        pd.testing.assert_frame_equal(new.loc[new["point"] == "1", old.columns], old)
        for shown in (capsys.readouterr().err, (folder / "index.html").read_text()):
            assert "1 of the points had been finished by an earlier nccmethods" in shown
    (point,) = frozen.glob("points/*")
    assert (folder / "points" / point.name).read_bytes() == point.read_bytes()

    monkeypatch.setattr(sweep_digests, "library_digests", lambda parts: ["a later version"])
    assert run(folder, RELEASED + "vary: {controls: [3]}") == 0
    assert ran == [1, 3]


@pytest.mark.parametrize("frozen", [FIRST, SECOND], ids=["first release", "second release"])
def test_the_points_of_earlier_releases_are_what_this_code_computes(frozen):
    """If a correction breaks this, `carry_over` must stop keeping those points."""
    scenario = Scenario(cohort_size=1500, time_step=0.05, perturbations=0)
    keys = ["model", "weights", "variance", "parameter"]
    new = summarize(scenario.run(4, seed=1, n_jobs=1), keys, scenario.true_values()).set_index(keys)
    old = pd.read_csv(frozen / "results.csv").set_index(keys)
    measures = list(new.loc[:, "true":])
    pd.testing.assert_frame_equal(new.loc[old.index, measures], old[measures], rtol=1e-7)


def test_a_point_that_the_first_release_had_found_stale_is_not_revived(tmp_path, ran):
    folder = shutil.copytree(FIRST, tmp_path / "old")
    (folder / "sweep.json").write_text(json.dumps({"version": 1, "points": ["0123456789abcdef"]}))
    assert run(folder, RELEASED) == 0
    assert ran == [3]


@pytest.mark.parametrize(
    ("changed", "runs"),
    [("other.csv", 0), ("book.xlsx", 1), ("sample/lab/a.csv", 1), ("mine.ipynb", 1)],
)
def test_an_earlier_point_is_kept_only_if_its_data_and_notebook_are_the_same(
    study, ran, changed, runs
):
    point = {"data": "book.xlsx", "more": "sample"}
    notebook = nbformat.read("mine.ipynb", as_version=4)
    # The second release's key, which saw a file's content but nothing in a folder.
    described = [point, "old code", [hashlib.sha256(b"1").hexdigest(), None]]
    key = hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]
    stored = {"version": 1, "parameters": point, "code": "old code", "tables": {"a.csv": "a\n1\n"}}
    write_atomic(f"points/{key}.json", json.dumps(stored))
    shutil.copy("mine.ipynb", f"points/{key}.ipynb")
    state = {"version": 1, "notebook": "mine.ipynb", "points": [key], "carried": {}, "files": []}
    write_atomic("sweep.json", json.dumps(state))

    time.sleep(0.02)  # longer than a tick of the clock that dates files
    notebook.cells[1].source = "corrected = True"
    write_atomic(changed, nbformat.writes(notebook))
    assert run(study, f"notebook: mine.ipynb\nfixed: {json.dumps(point)}") == 0
    assert len(ran) == runs


def test_a_folder_of_a_later_format_is_refused(tmp_path, ran, capsys):
    folder = shutil.copytree(FIRST, tmp_path / "old")
    (folder / "sweep.json").write_text('{"version": 2}')
    assert run(folder, "vary: {controls: [1]}") == 2
    assert "format version 2" in capsys.readouterr().err
    assert (folder / "results.csv").exists()
