"""One look for every figure, and the standard plots of a study, a fit and a plan.

Each plot draws on ``ax``, or on a new figure, and returns the Axes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from ._base.checks import InputError
from ._design.weights import METHODS

if TYPE_CHECKING:
    from ._study.study import Study

__all__ = [
    "COLORS",
    "LABELS",
    "PALETTE",
    "balance",
    "calibration",
    "net_benefit",
    "plan",
    "roc",
    "style",
    "weights",
]

#: The colour of each weight, from Okabe and Ito's palette for colour-blind readers.
COLORS = {
    "zhou": "#0072B2",
    "samuelsen": "#D55E00",
    "horvitz-thompson": "#009E73",
    "full cohort": "#000000",
}
#: The name of each weight in a legend.
LABELS = {
    "zhou": "Zhou",
    "samuelsen": "Samuelsen",
    "horvitz-thompson": "Horvitz-Thompson",
    "full cohort": "Full cohort",
}
#: The rest of that palette, for series that are not weights.
PALETTE = ("#E69F00", "#CC79A7", "#56B4E9", "#666666", "#F0E442")

_DASHES = ("-", "--", "-.", ":")
_GUIDE: dict[str, Any] = {"color": "#999999", "linewidth": 1, "zorder": 1}


def style() -> None:
    """Set Matplotlib's defaults for small figures that can be read on a phone."""
    mpl.rcParams.update(
        {
            "figure.figsize": (6.0, 3.8),
            "figure.dpi": 100,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 11,
            "axes.titlesize": 11,
            "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.axisbelow": True,
            "grid.color": "#E6E6E6",
            "legend.frameon": False,
            "legend.fontsize": 10,
            "lines.linewidth": 1.8,
            "lines.markersize": 5,
        }
    )


def weights(study: Study, ax: Axes | None = None) -> Axes:
    """Plot each of the three weights of the sampled people, largest first, on log scales."""
    ax = _axes(ax, "Sampled people, ranked by weight", "Weight (people represented)")
    for method, dashes in zip(METHODS, _DASHES, strict=False):
        w = study.weights(method).to_numpy()
        w = np.sort(w[w > 0])[::-1]
        ranks = np.arange(1, len(w) + 1)
        ax.plot(ranks, w, dashes, color=COLORS[method], label=LABELS[method])
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter(NullFormatter())
    if np.divide(*ax.get_ylim()) > 1e-3:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.legend()
    return ax


def balance(study: Study, ax: Axes | None = None) -> Axes:
    """Plot how far the sample is from the cohort in each column, before and after weighting.

    Of many columns, the twenty that the weights represent worst are shown.
    """
    table = study.diagnostics().balance.dropna()
    table = table[table["difference"].abs().rank(ascending=False, method="first") <= 20]
    if ax is None:
        ax = plt.subplots(figsize=(6.0, 1.6 + 0.25 * len(table)))[1]
    _axes(ax, "Difference from the cohort (standard deviations)", "")
    rows, before, after = np.arange(len(table)), table["unweighted_difference"], table["difference"]
    ax.axvline(0, **_GUIDE)
    ax.hlines(rows, before, after, **_GUIDE)
    ax.plot(before, rows, "o", color=PALETTE[3], markerfacecolor="white", label="Sample")
    ax.plot(after, rows, "o", color=COLORS["zhou"], label="Weighted sample")
    ax.set_yticks(rows, table.index, parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def roc(fits: Mapping[str, Any], ax: Axes | None = None) -> Axes:
    """Plot the ROC curve of each fit, given as ``{label: fit}``."""
    series = _series(fits)
    ax = _axes(ax, "False positive rate", "True positive rate")
    ax.plot([0, 1], [0, 1], **_GUIDE)
    lines, labels = [], []
    for label, fit, look in series:
        curve = fit.roc()
        lines += ax.plot(curve["FPR"], curve["TPR"], **look)
        labels.append(f"{label} (AUC {fit.accuracy.loc['AUC', 'estimate']:.3f})")
    ax.set(xlim=(0, 1), ylim=(0, 1.01))
    _legend(ax, lines, labels, loc="lower right")
    return ax


def calibration(fit: Any, ax: Axes | None = None) -> Axes:
    """Plot observed against predicted risk, by tenth of the predicted risk, with intervals."""
    table = fit.calibration()
    by = f"risk by time {fit.horizon:g}"
    ax = _axes(ax, f"Predicted {by}", f"Observed {by}")
    ax.axline((0, 0), slope=1, **_GUIDE)
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=PALETTE[3], linewidth=1.2)
    ax.plot(table["predicted"], table["observed"], "o", color=PALETTE[0])
    top = 1.05 * np.nanmax(table[["predicted", "observed", "upper"]].to_numpy())
    ax.set(xlim=(0, top), ylim=(0, top))
    return ax


def net_benefit(fits: Mapping[str, Any], ax: Axes | None = None) -> Axes:
    """Plot the decision curve of each fit, given as ``{label: fit}``, at the first's thresholds."""
    series = _series(fits)
    first = series[0][1].net_benefit()
    thresholds = first.index.to_numpy()
    ax = _axes(ax, "Risk at which one would treat", "Net benefit (true positives per person)")
    lines = []
    for _, fit, look in series:
        lines += ax.plot(thresholds, fit.net_benefit(thresholds)["model"], **look)
    lines += ax.plot(thresholds, first["treat_all"], ":", **_GUIDE)
    lines += ax.plot(thresholds, first["treat_none"], **_GUIDE)
    top = 1.1 * max(np.max(line.get_ydata()) for line in lines)
    if top > 0:
        ax.set_ylim(-0.15 * top, top)
    _legend(ax, lines, [*map(str, fits), "Treat all", "Treat none"], loc="upper right")
    return ax


def plan(plan: Any, ax: Axes | None = None) -> Axes:
    """Plot the expected standard error of each design against the assays that it needs."""
    ax = _axes(ax, "People assayed (expected)", "Standard error (expected)")
    looks = zip(cycle(PALETTE), cycle("os^Dv<"))
    for (controls, rows), (color, marker) in zip(
        plan.table.groupby("controls"), looks, strict=False
    ):
        rows = rows.sort_values("assays")
        label = f"{controls} per case"
        ax.plot(rows["assays"], rows["se"], marker=marker, markersize=4, color=color, label=label)
    best = plan.recommended
    ax.plot(best["assays"], best["se"], "k*", markersize=13, label="Recommended")
    ax.legend(title="Controls")
    return ax


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        ax = plt.subplots()[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _series(fits: Mapping[str, Any]) -> list[tuple[str, Any, dict[str, Any]]]:
    """Give each fit a line; one labelled as a weight is drawn in that weight's colour."""
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Give the fits as a dict of label to fit, such as {"Z + B": fit}.')
    reserved = COLORS | {LABELS[key]: color for key, color in COLORS.items()}
    others = cycle(PALETTE)
    return [
        (label, fit, {"color": reserved.get(label) or next(others), "linestyle": dashes})
        for (label, fit), dashes in zip(fits.items(), cycle(_DASHES))
    ]


def _legend(ax: Axes, lines: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
    """Show labels as typed: Matplotlib would hide ``_a`` and read ``$a$`` as mathematics."""
    legend = ax.legend(lines, ["."] * len(lines), **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
