"""Bias, spread and coverage across the points of a sweep of simulated scenarios."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns

from .. import plots

QUANTITIES = {
    ("cox", "B"): "Cox model: the biomarker's log hazard ratio",
    ("cox", "AUC"): "Cox model: AUC",
    ("cox", "PPV"): "Cox model: positive predictive value",
    ("glm", "Intercept"): "GLM: the intercept, which sets the absolute risk",
    ("glm", "B"): "GLM: the biomarker's coefficient",
}
MEASURES = {"bias": "Bias", "esd": "Standard deviation", "coverage": "Coverage of 95% intervals"}
TARGETS = {"bias": 0.0, "coverage": 0.95}
KEYS = ["point", "model", "weights", "variance", "parameter"]
PERTURBED = "Zhou, by perturbation"
COLORS = {"estimated": plots.PALETTE[1], PERTURBED: plots.PALETTE[2]} | plots.COLORS
MARKERS = "os^DvP"
PANELS_ACROSS, MAX_PANELS, MAX_TICKS = 3, 12, 12


@dataclass(frozen=True)
class Plots:
    """The figures of each quantity, and the parameters on the axis, in the panels and in step.

    ``lost`` counts the estimates that failed, and so are in no figure.
    """

    x: str
    panels: list[str]
    in_step: list[str]
    panels_left_out: int
    lost: int
    figures: dict[str, list[bytes]]


def plot_scenarios(file: Path, points: list[dict[str, Any]], varying: list[str]) -> Plots | None:
    """Plot gathered results against what varies; nothing if they are not those of scenarios."""
    table = pd.read_csv(file)
    needed = {*KEYS, "failures", *MEASURES, *(f"{measure}_mcse" for measure in MEASURES)}
    if not needed <= set(table):
        return None
    finished = set(table["point"])
    points = [point for point in points if point["point"] in finished]
    if not points:
        return None

    grid = pd.DataFrame(points, dtype=object).set_index("point", drop=False)
    varying = [name for name in varying if grid[name].map(repr).nunique() > 1]
    x, *by_panel = choose_axes(grid, varying)
    places, ticks = _places(grid[x])
    titles = ["\n".join(f"{name}: {point[name]}" for name in by_panel) for point in points]
    panel_of = pd.Series(titles, index=grid.index)
    panels = list(panel_of.unique())
    long = _long(table)
    long = long.assign(x=long["point"].map(places), panel=long["point"].map(panel_of))

    figures: dict[str, list[bytes]] = {}
    mpl.use("agg")  # The command needs no window, and a cluster has none.
    with mpl.rc_context():
        plots.style()
        for (model, parameter), title in QUANTITIES.items():
            rows = long[(long["model"] == model) & (long["parameter"] == parameter)]
            for start in range(0, min(len(panels), MAX_PANELS), PANELS_ACROSS):
                shown = panels[start : start + PANELS_ACROSS]
                part = rows[rows["panel"].isin(shown)]
                if len(part):
                    figures.setdefault(title, []).append(_draw(part, shown, x, ticks))
    if not figures:
        return None
    return Plots(
        x=x,
        panels=by_panel,
        in_step=[name for name in varying if name not in (x, *by_panel)],
        panels_left_out=max(0, len(panels) - MAX_PANELS),
        lost=int(table["failures"].sum()),
        figures=figures,
    )


def choose_axes(grid: pd.DataFrame, varying: list[str]) -> list[str]:
    """Return the parameter for the axis, then as few others as tell the points apart.

    The one with most values comes first, numbers before text. The seed comes last.
    """
    text = grid.map(repr)

    def rank(name: str) -> tuple[bool, int, bool]:
        return name == "seed", -text[name].nunique(), not _numeric(grid[name])

    ranked = sorted(varying, key=rank)
    chosen = ranked[:1] or ["point"]
    for name in ranked[1:]:
        if len(text.drop_duplicates([*chosen, name])) > len(text.drop_duplicates(chosen)):
            chosen.append(name)
    return chosen


def _numeric(values: pd.Series) -> bool:
    return all(type(value) in (int, float) for value in values)


def _places(values: pd.Series) -> tuple[pd.Series, dict[float, str]]:
    """Return each point's place on the axis, and the ticks. Text keeps the order of the grid."""
    if _numeric(values):
        return values.astype(float), {float(value): f"{value:,}" for value in sorted(set(values))}
    text = values.map(str)
    places = {label: float(place) for place, label in enumerate(text.unique())}
    return text.map(places), {place: label.replace(" ", "\n") for label, place in places.items()}


def _long(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row per measure. Perturbation changes no estimate, so it shows in coverage only."""
    perturbed = table["variance"] == "perturbation"
    labelled = table[KEYS].assign(series=table["weights"].mask(perturbed, PERTURBED))
    parts = []
    for measure in MEASURES:
        part = labelled.assign(measure=measure, value=table[measure], mcse=table[f"{measure}_mcse"])
        parts.append(part if measure == "coverage" else part[~perturbed])
    return pd.concat(parts, ignore_index=True).dropna(subset=["series", "value"])


def _draw(rows: pd.DataFrame, panels: list[str], x: str, ticks: dict[float, str]) -> bytes:
    """Return a PNG with a row for each measure, a column for each panel and a line per weight."""
    series = sorted(rows["series"].unique(), key=lambda name: name == PERTURBED)
    places = np.array(sorted(ticks))
    gap = np.diff(places).min() if len(places) > 1 else 1.0
    step = min(gap / 12, max(np.ptp(places), gap) / 50)
    handles = {}

    def draw_series(data: pd.DataFrame, **_: Any) -> None:
        for name, line in data.sort_values("x").groupby("series"):
            index = series.index(name)
            handles[name] = plt.errorbar(
                line["x"] + step * (index - (len(series) - 1) / 2),  # side by side
                line["value"],
                2 * line["mcse"],
                color=COLORS.get(str(name), plots.PALETTE[3]),
                marker=MARKERS[index % len(MARKERS)],
                linewidth=1,
            )

    width, height = 4.5 + 1.5 * len(panels), 2.3
    with mpl.rc_context({"figure.constrained_layout.use": False}):
        facets = sns.FacetGrid(
            rows,
            row="measure",
            col="panel",
            row_order=list(MEASURES),
            col_order=panels,
            sharey="row",
        )
        facets.map_dataframe(draw_series).set_titles("")
    for (measure, panel), ax in facets.axes_dict.items():
        if measure in TARGETS:
            ax.axhline(TARGETS[measure], color="0.6", linewidth=1, linestyle="--", zorder=0)
        if measure == "bias":
            ax.set_title(panel)
        ax.set_ylabel(MEASURES[measure].replace(" of ", " of\n") if panel == panels[0] else "")
        ax.set_xlim(places[0] - 6 * step, places[-1] + 6 * step)
        if len(ticks) <= MAX_TICKS or any("\n" in label for label in ticks.values()):
            ax.set_xticks(list(ticks), list(ticks.values()), fontsize=9)
    facets.axes[list(MEASURES).index("esd"), 0].set_ylim(bottom=0)
    coverage = facets.axes[list(MEASURES).index("coverage"), 0]
    coverage.set_ylim(max(coverage.get_ylim()[0], -0.03), 1.02)
    facets.set_xlabels(x)
    figure = facets.figure
    names = [plots.LABELS.get(name, name[0].upper() + name[1:]) for name in series]
    figure.legend([handles[name] for name in series], names, loc="outside upper center", ncols=3)
    figure.set_size_inches(width, height * len(MEASURES) + 0.8)
    figure.set_layout_engine("constrained")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    plt.close(figure)
    return picture.getvalue()
