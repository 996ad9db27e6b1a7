"""The plots draw the numbers that they are given, in the book's colours, with labels as typed."""

import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nccmethods as ncc
from nccmethods import plots


@pytest.fixture
def ax():
    with mpl.rc_context():
        plots.style()
        yield Figure().subplots()


@pytest.fixture(scope="module")
def study():
    return ncc.sample(ncc.simulate_cohort(3000, seed=1), 0.5, 2, seed=1)


@pytest.fixture(scope="module")
def fits(study):
    return {f: ncc.fit_cox(study, f, 1.0, variance="analytic") for f in ("Z + B", "Z")}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_no_other_series_takes_the_colour_of_a_weight():
    of_weights = [plots.COLORS[weight] for weight in plots.LABELS]
    for others in (plots.PALETTE, [plots.COLORS["case"], plots.COLORS["control"]]):
        assert len({*of_weights, *others}) == len(of_weights) + len(others)


def test_weights_are_those_of_the_pencil(ax):
    data = pd.DataFrame({"id": list("abcde"), "time": range(1, 6), "event": [1, 1, 0, 0, 0]})
    sets = pd.DataFrame({"set": 1, "id": list("abd"), "case": [1, 0, 0]})
    assert plots.weights(ncc.Study.from_sets(data, sets), ax=ax) is ax
    drawn = {line.get_color(): line.get_ydata() for line in ax.lines}
    expected = {"zhou": [2, 2], "samuelsen": [2, 2, 1], "horvitz-thompson": [2, 2, 4 / 3]}
    for method, weights in expected.items():
        np.testing.assert_allclose(drawn[plots.COLORS[method]], weights)


def test_the_area_under_each_drawn_roc_curve_is_the_auc(ax, fits):
    plots.roc(fits, ax=ax)
    for line, text, (label, fit) in zip(ax.lines[1:], legend(ax), fits.items(), strict=True):
        x, y = line.get_xydata().T
        area = np.sum(np.diff(x) * (y[1:] + y[:-1]) / 2)
        assert area == pytest.approx(fit.accuracy.loc["AUC", "estimate"])
        assert text == f"{label} (AUC {area:.3f})"


def test_calibration_shows_every_group_with_its_interval(ax, fits):
    table = fits["Z"].calibration()
    plots.calibration(fits["Z"], ax=ax)
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), table[["predicted", "observed"]])
    bars = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(bars[:, :, 1], table[["lower", "upper"]])
    assert ax.get_xlim() == ax.get_ylim()
    assert ax.get_ylim()[1] > table["upper"].max()


def test_decision_curves_share_their_thresholds(ax, fits):
    plots.net_benefit(fits, ax=ax)
    assert legend(ax) == ["Z + B", "Z", "Treat all", "Treat none"]
    thresholds = ax.lines[0].get_xdata()
    first, second = (fit.net_benefit(thresholds) for fit in fits.values())
    expected = [first["model"], second["model"], first["treat_all"], first["treat_none"]]
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected)


def test_a_plan_shows_every_design_and_marks_the_recommended(ax, study):
    pilot = ncc.fit_cox(ncc.Study.full_cohort(study.data), "Z + B", variance=None)
    plan = ncc.plan_design(pilot, "B", 300, controls=(1, 3), case_fractions=(0.3, 0.9), seed=1)
    *curves, star = plots.plan(plan, ax=ax).lines
    drawn = sorted(map(tuple, np.vstack([line.get_xydata() for line in curves])))
    assert drawn == sorted(zip(plan.table["assays"], plan.table["se"], strict=True))
    assert star.get_xydata().tolist() == [[plan.recommended["assays"], plan.recommended["se"]]]
    assert legend(ax) == ["1 per case", "3 per case", "Recommended"]


@pytest.mark.parametrize("plot", [plots.roc, plots.net_benefit])
def test_labels_stay_text(ax, fits, plot):
    labels = ["_hidden", r"from $5 to \nonsense$"]
    plot(dict(zip(labels, fits.values(), strict=True)), ax=ax)
    ax.figure.draw_without_rendering()  # would fail if the second were read as mathematics
    assert all(text.startswith(label) for text, label in zip(legend(ax), labels, strict=False))


def test_a_fit_named_after_a_weight_takes_its_colour(ax, fits):
    plots.roc(dict.fromkeys(["Samuelsen", "mine", "zhou"], fits["Z"]), ax=ax)
    colours = [line.get_color() for line in ax.lines[1:]]
    assert colours == [plots.COLORS["samuelsen"], plots.PALETTE[0], plots.COLORS["zhou"]]


@pytest.mark.parametrize("plot", [plots.roc, plots.net_benefit])
def test_fits_without_labels_are_refused(fits, plot):
    for given in ({}, fits["Z"], list(fits.values())):
        with pytest.raises(ncc.InputError, match="dict of label to fit"):
            plot(given)


def test_without_axes_a_labelled_figure_is_made(study):
    plt.switch_backend("agg")
    ax = plots.weights(study)
    plt.close(ax.figure)
    assert "Weight" in ax.get_ylabel() and "people" in ax.get_xlabel()


def test_the_band_of_net_benefit_is_the_first_fits_interval(ax, fits):
    table = fits["Z + B"].net_benefit()
    band = plots.net_benefit(fits, ax=ax).collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*table["lower"], *table["upper"]}


def test_a_forest_puts_each_ratio_on_its_terms_row(ax, fits):
    tables = {label: fit.summary() for label, fit in reversed(fits.items())}
    plots.forest(tables, ax=ax)
    terms = [label.get_text() for label in ax.get_yticklabels()]
    assert (terms, legend(ax), ax.get_xlabel()) == (["Z", "B"], ["Z", "Z + B"], "Hazard ratio")
    for dots, table in zip(ax.lines[1:], tables.values(), strict=True):
        drawn = {terms[round(y)]: x for x, y in dots.get_xydata() if x > 0}
        assert drawn == table["ratio"].to_dict()
    bars = np.array(ax.collections[1].get_segments())[:, :, 0]
    np.testing.assert_allclose(bars, tables["Z + B"][["lower", "upper"]])


def test_each_group_has_its_curve_of_incidence(ax, study):
    table = ncc.cumulative_incidence(study, [0.5, 1.0], by="quartiles(B)")
    plots.cumulative_incidence(table, ax=ax)
    assert legend(ax) == ["Q1", "Q2", "Q3", "Q4"]
    np.testing.assert_allclose(np.ravel([c.get_ydata() for c in ax.lines]), table["estimate"])


def test_the_flow_accounts_for_everyone(ax):
    data = pd.DataFrame({"id": list("abcdefg"), "time": range(1, 8)})
    data = data.assign(event=[1, 1, 1, 0, 0, 0, 0], B=[1, 1, None, None, 1, 2, None])
    sets = pd.DataFrame({"set": 1, "id": list("abdef"), "case": [1, 0, 0, 0, 0]})
    study = ncc.Study.from_sets(data, sets).complete_cases("B").subset("B < 2")
    boxes = [re.findall(r"\d+", text.get_text()) for text in plots.flow(study, ax=ax).texts]
    assert list(map(" ".join, boxes)) == ["7 3", "2 1", "5 1 4", "1 1 1", "2 1"]


def test_an_infinite_limit_ends_in_an_arrow(ax):
    table = pd.DataFrame(
        {"ratio": [48, 1.1], "lower": [0.9, 0], "upper": [np.inf, 1.3]}, ["a", "b"]
    )
    plots.forest({"Score": table}, ax=ax)
    bars = np.array(ax.collections[0].get_segments())[:, :, 0]
    arrows = {line.get_marker(): line.get_xdata().tolist() for line in ax.lines[2:]}
    assert arrows == {"<": [bars[1, 0]], ">": [bars[0, 1]]}
    assert 0 < ax.get_xlim()[0] < bars[1, 0] < 0.9 and 48 < bars[0, 1] < ax.get_xlim()[1]
