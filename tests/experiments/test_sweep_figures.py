"""The figures of a sweep show the numbers of its table, against what varies."""

import itertools

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nccmethods._commands import sweep_figures
from nccmethods._commands.sweep_grid import find_grid, read_grid
from nccmethods._commands.sweep_tables import labels


@pytest.mark.parametrize(
    ("name", "axes"),
    [("paper", ["case_fraction", "match"]), ("classroom", ["case_fraction", "controls"])],
)
def test_a_seed_that_only_goes_with_the_design_gets_no_panel(name, axes):
    grid = pd.DataFrame([labels(0, p, "") for p in read_grid(find_grid(name)).points], dtype=object)
    assert (
        sweep_figures.choose_axes(grid, [name for name in grid if grid[name].nunique() > 1]) == axes
    )


def test_each_mark_is_a_number_of_the_table_with_two_monte_carlo_errors(tmp_path, monkeypatch):
    designs = itertools.product(["none", "M1=0"], [4, 1, 2, 99])
    points = [{"point": n, "match": m, "controls": c} for n, (m, c) in enumerate(designs)]
    table = pd.DataFrame(points).query("controls < 99")  # Those points failed.
    table = table.assign(
        model="cox", weights="zhou", variance="analytic", parameter="B", failures=1
    )
    for number, measure in enumerate(sweep_figures.MEASURES, start=1):
        table[measure] = number * 0.1 + table["point"] / 100
        table[f"{measure}_mcse"] = table[measure] / 10
    table.to_csv(tmp_path / "results.csv", index=False)
    drawn, close = [], sweep_figures.plt.close
    monkeypatch.setattr(
        sweep_figures.plt, "close", lambda figure: drawn.append(figure) or close(figure)
    )

    plots = sweep_figures.plot_scenarios(tmp_path / "results.csv", points, ["match", "controls"])
    assert (plots.x, plots.panels, plots.lost) == ("controls", ["match"], 6)
    panels = itertools.product(sweep_figures.MEASURES, ["none", "M1=0"])
    for ax, (measure, match) in zip(drawn[-1].axes, panels, strict=True):
        rows = table[table["match"] == match].sort_values("controls")
        ((line, _, (bars,)),) = ax.containers
        assert_allclose(line.get_xydata(), rows[["controls", measure]])
        assert_allclose([top for _, (_, top) in bars.get_segments()], 1.2 * rows[measure])
        assert ax.get_xlim()[1] < 5
    assert [ax.get_title() for ax in drawn[-1].axes[:2]] == ["match: none", "match: M1=0"]
