"""Grids expand as documented, and a mistake is refused before anything runs."""

import pytest

from nccmethods._cli import main
from nccmethods._runs.execute import notebook_parameters
from nccmethods._sweeps.grid import find_grid, read_grid
from nccmethods.experiments import published_tables


def test_points_are_crossed_with_every_combination(tmp_path):
    grid = tmp_path / "grid.yml"
    grid.write_text(
        "fixed: {horizon: 0.7}\npoints: [{seed: 1}, {seed: 2}]\n"
        "vary: {controls: [1, 2], effects: [[0, 1]]}"
    )
    points = read_grid(grid)
    assert [(p["seed"], p["controls"]) for p in points] == [(1, 1), (1, 2), (2, 1), (2, 2)]
    assert all(p["horizon"] == 0.7 and p["effects"] == [0, 1] for p in points)
    assert points[0]["cohort_size"] == 10_000


def test_the_papers_grid_holds_the_papers_scenarios_with_the_seeds_of_notebook_6():
    points = read_grid(find_grid("paper"))
    printed = published_tables()[["case_fraction", "matched"]].drop_duplicates()
    assert [[p["case_fraction"], bool(p["match"])] for p in points] == printed.to_numpy().tolist()
    study = notebook_parameters("06_simulation_study", "paper")
    for number, point in enumerate(points):
        assert point["seed"] == study["seed"] + number
        assert point["replicates"] == study["replicates"] == 1000
        assert point["perturbations"] == study["perturbations"] == 1000


def test_a_shipped_grid_can_be_copied_out(tmp_path, capsys):
    assert main(["sweep", "classroom", "--show"]) == 0
    (tmp_path / "mine.yml").write_text(capsys.readouterr().out)
    assert read_grid(tmp_path / "mine.yml") == read_grid(find_grid("classroom"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vary: {case_fracton: [0.2]}", "Did you mean 'case_fraction'"),
        ("points: [{seed: 1}, {sead: 2}]", "Did you mean 'seed'"),
        ("fixd: {seed: 1}", "Did you mean 'fixed'"),
        ("seed: 1", "under fixed"),
        ("fixed: {output_dir: 1}", "no parameter 'output_dir'"),
        ("fixed:\n  seed: 1\n  seed: 2", "repeats 'seed' on line 3"),
        ("fixed: {seed: 1}\nvary: {seed: [2]}", "only one of"),
        ("vary: {seed: 2}", "a list of values"),
        ("vary: {seed: []}", "a list of values"),
        ("points: [1]", "each point"),
        ("fixed: [seed]", "section fixed"),
        ("fixed: {cohort_size: 1e4}", "got '1e4'"),
        ("fixed: {horizon: .nan}", "plain numbers"),
        ("fixed: {match: true}", "plain numbers"),
        ("fixed: {effects: &a [*a]}", "plain numbers"),
        ("fixed: {seed: 2026-13-45}", "not valid YAML"),
        ("version: 2", "version 1"),
        ("fixed: {seed: 1", "not valid YAML"),
        ("", "at least one"),
        (f"vary: {{seed: {list(range(101))}, controls: {list(range(100))}}}", "10,100 points"),
        (None, "one of: classroom, paper"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_refused_and_nothing_is_written(tmp_path, capsys, text, message):
    if text is not None:
        (tmp_path / "grid.yml").write_text(text)
    assert main(["sweep", str(tmp_path / "grid.yml"), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
