"""Grids expand as documented, and a mistake is refused before anything runs."""

import pytest
from scipy import stats

from nccmethods._commands.cli import main
from nccmethods._commands.execute import notebook_parameters
from nccmethods._commands.sweep_grid import find_grid, read_grid
from nccmethods.experiments import Scenario, _scenario, published_tables, summarize


def test_points_are_crossed_with_every_combination(tmp_path):
    grid = tmp_path / "grid.yml"
    grid.write_text(
        "fixed: {horizon: 0.7}\npoints: [{seed: 1}, {seed: 2}]\n"
        "vary: {controls: [1, 2], effects: [[0, 1]]}"
    )
    points = read_grid(grid).points
    assert [(p["seed"], p["controls"]) for p in points] == [(1, 1), (1, 2), (2, 1), (2, 2)]
    assert all(p["horizon"] == 0.7 and p["effects"] == [0, 1] for p in points)
    assert points[0]["cohort_size"] == 10_000


def test_a_leading_zero_makes_no_octal_number_and_a_colon_no_minutes(tmp_path):
    grid = tmp_path / "grid.yml"
    grid.write_text("vary: {seed: [010, 007, 0, 1_000]}\nfixed: {effects: [-010, 010.5]}")
    points = read_grid(grid).points
    assert [point["seed"] for point in points] == [10, 7, 0, 1000]
    assert points[0]["effects"] == [-10, 10.5]
    grid.write_text("notebook: 7\nfixed: {marker_column: 1:30}")
    assert read_grid(grid).points[0]["marker_column"] == "1:30"


def test_the_papers_grid_holds_the_papers_scenarios_with_the_seeds_of_notebook_6():
    points = read_grid(find_grid("paper")).points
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
    assert read_grid(tmp_path / "mine.yml").points == read_grid(find_grid("classroom")).points


@pytest.mark.parametrize("name", ['"07"', "07", "7", "07_framingham"])
def test_a_grid_may_name_a_shipped_notebook(tmp_path, name):
    (tmp_path / "grid.yml").write_text(
        f"notebook: {name}\nfixed: {{log_marker: false, marker_column: bmi}}\n"
        "vary: {designs: [[[0.5, 1]], [[0.5, 1], [0.25, 3]]]}"
    )
    grid = read_grid(tmp_path / "grid.yml")
    assert grid.notebook_name == "07_framingham"
    assert [(p["marker_column"], len(p["designs"])) for p in grid.points] == [
        ("bmi", 1),
        ("bmi", 2),
    ]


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
        ("fixed: {controls: 1:3}", "got '1:3'"),
        ("fixed: {horizon: .nan}", "plain numbers"),
        ("fixed: {match: true}", "plain numbers"),
        ("fixed: {effects: &a [*a]}", "holds itself"),
        ("fixed: {seed: 2026-13-45}", "not valid YAML"),
        ("version: 2", "version 1"),
        ("fixed: {seed: 1", "not valid YAML"),
        ("", "at least one"),
        (f"vary: {{seed: {list(range(101))}, controls: {list(range(100))}}}", "10,100 points"),
        (None, "one of: classroom, matching, paper"),
        ("notebook: 99", "no notebook '99'"),
        ("notebook: [5, 7]", "Name one notebook"),
        ("notebook: absent.ipynb", "beside the grid"),
        ("notebook: 7\nvary: {controls: [1]}", "07_framingham has no parameter 'controls'"),
        ("notebook: 7\nsamples: 3", "under fixed"),
        ("notebook: 7\nfixed: {marker_column: no}", "text, in quotes; got False"),
        ("notebook: 7\nfixed: {path: 2020-01-01}", "text, in quotes; got 2020-01-01"),
        ("notebook: 7\nfixed: {log_marker: 'false'}", "true or false"),
        ("notebook: 7\nfixed: {samples: 1e3}", "got '1e3'"),
        ("fixed: {match: {1: 0}}", "keys within match"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_refused_and_nothing_is_written(tmp_path, capsys, text, message):
    if text is not None:
        (tmp_path / "grid.yml").write_text(text)
    assert main(["sweep", str(tmp_path / "grid.yml"), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.once
def test_at_the_finest_shipped_matching_only_estimated_weights_hold(monkeypatch):
    point = read_grid(find_grid("matching")).points[-1]
    scenario = Scenario(**{k: v for k, v in point.items() if k not in ("replicates", "seed")})
    monkeypatch.setattr(_scenario, "WEIGHTS", ["zhou"])
    results = scenario.run(12, seed=point["seed"], n_jobs=1).query("parameter == 'Intercept'")
    summary = summarize(results, "weights", scenario.true_values()["glm", "Intercept"])
    errors = (summary["bias"] / summary["bias_mcse"]).abs().set_axis(summary["weights"])
    assert errors["estimated"] < stats.t.isf(0.001 / 2, 11) < errors["zhou"]
    # Weights that fail in only some studies would hide their bias in a large Monte Carlo error.
    assert summary.set_index("weights").loc["estimated", "se_ratio"] > 0.5
