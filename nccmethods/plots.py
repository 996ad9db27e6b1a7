"""One look for every figure, and the standard plots of a study, a fit and a plan.

Each plot draws on ``ax``, or on a new figure, and returns the Axes.
"""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from ._base.errors import InputError
from ._interface.conditional import ConditionalFit
from ._interface.internals import design_of, members_offered
from ._interface.study import Study
from ._method.weights import METHODS

__all__ = [
    "COLORS",
    "LABELS",
    "PALETTE",
    "balance",
    "calibration",
    "cumulative_incidence",
    "dose_response",
    "flow",
    "forest",
    "net_benefit",
    "plan",
    "roc",
    "style",
    "weights",
]

#: The colour of each weight, and of cases and controls, from Okabe and Ito's palette for
#: colour-blind readers.
COLORS = {
    "zhou": "#0072B2",
    "samuelsen": "#D55E00",
    "horvitz-thompson": "#009E73",
    "full cohort": "#000000",
    "case": "#E69F00",
    "control": "#56B4E9",
}
#: The name of each weight in a legend.
LABELS = {
    "zhou": "Zhou",
    "samuelsen": "Samuelsen",
    "horvitz-thompson": "Horvitz-Thompson",
    "full cohort": "Full cohort",
}
#: That palette without the colours of the weights, for other series.
PALETTE = ("#E69F00", "#CC79A7", "#56B4E9", "#666666", "#F0E442")

_DASHES = ("-", "--", "-.", ":")
_WIDEST_RATIO = 1000
_MOST_BANDS = 2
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
    _axes(ax, "Difference from the cohort (SD)", "")
    rows = np.arange(len(table))
    before = table["unweighted_difference"]
    after = table["difference"]
    ax.axvline(0, **_GUIDE)
    ax.hlines(rows, before, after, **_GUIDE)
    ax.plot(before, rows, "o", color=PALETTE[3], markerfacecolor="white", label="Sample")
    ax.plot(after, rows, "o", color=COLORS["zhou"], label="Weighted sample")
    ax.set_yticks(rows, table.index, parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def flow(
    study: Study | ConditionalFit,
    ax: Axes | None = None,
    weights: str = "zhou",
    outcome: str = "the event",
) -> Axes:
    """Draw the flow of people from the cohort to the analysis, with the reason for each loss.

    ``weights`` is the kind that the analysis uses, and ``outcome`` the name of its event. Given the
    result of `fit_conditional` in place of a study, the diagram starts from the matched sets.
    """
    if isinstance(study, Study):
        steps = _flow_of_people(study, weights, outcome)
    else:
        steps = _flow_of_sets(study)
    if ax is None:
        ax = plt.subplots(figsize=(6.0, 0.85 * len(steps)))[1]
    ax.set(xlim=(0, 1), ylim=(len(steps) - 0.4, -0.6))
    ax.axis("off")
    line: dict[str, Any] = {"color": "black", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    box = {"boxstyle": "square,pad=0.5", "facecolor": "white", "linewidth": 0.8}
    look: dict[str, Any] = {"va": "center", "bbox": box, "fontsize": 10, "parse_math": False}
    above = None
    for row, text in enumerate(steps):
        if row % 2 == 0:
            arrow = line | {"arrowstyle": "<|-", "patchB": above} if above else None
            note = ax.annotate(
                text,
                (0.24, row - 2),
                (0.24, row),
                ha="center",
                **look,
                arrowprops=arrow,
                annotation_clip=False,
            )
            above = note.get_bbox_patch()
        elif text:
            arrow = line | {"arrowstyle": "<|-"}
            ax.annotate(text, (0.24, row), (0.48, row), arrowprops=arrow, **look)
    return ax


def forest(tables: Mapping[str, pd.DataFrame], ax: Axes | None = None) -> Axes:
    """Plot ratios and their intervals by term, given as ``{label: fit.summary()}``."""
    series = _series(tables, 'tables as a dict of label to table, such as {"Z": fit.summary()}')
    names = dict.fromkeys(name for _, table, _ in series for name in table.index)
    terms = pd.Index([name for name in names if name != "Intercept"])
    if ax is None:
        ax = plt.subplots(figsize=(6.0, 1.4 + (0.15 + 0.17 * len(series)) * len(terms)))[1]
    kinds = dict.fromkeys(table.attrs.get("ratio") or "ratio" for _, table, _ in series)
    _axes(ax, " or ".join(kinds).capitalize(), "").axvline(1, **_GUIDE)
    ax.set(xscale="log", ylim=(len(terms) - 0.5, -0.5))

    # A limit may be infinite, or too far out to share a scale with the others.
    limits = pd.concat([table[["ratio", "lower", "upper"]] for _, table, _ in series])
    limits = limits.drop("Intercept", errors="ignore").to_numpy(float)
    on_scale = (limits > 1 / _WIDEST_RATIO) & (limits < _WIDEST_RATIO)
    on_scale[:, 0] = (limits[:, 0] > 0) & np.isfinite(limits[:, 0])
    left = limits[on_scale].min(initial=1) / 1.5
    right = limits[on_scale].max(initial=1) * 1.5

    dots = []
    for k, ((_, table, look), marker) in enumerate(zip(series, cycle("sD^v"))):
        shown = table.reindex(terms)
        rows = np.arange(len(terms)) - 0.4 + 0.8 * (k + 1) / (len(series) + 1)
        lower = shown["lower"].clip(lower=left)
        upper = shown["upper"].clip(upper=right)
        ax.hlines(rows, lower, upper, color=look["color"], linewidth=1.4)
        dots += ax.plot(shown["ratio"], rows, marker, color=look["color"])
        for ends, edge, arrow in ((lower, left, "<"), (upper, right, ">")):
            cut = (ends == edge).to_numpy()
            if cut.any():
                ax.plot(ends[cut], rows[cut], arrow, color=look["color"], markerfacecolor="white")
    _ratio_ticks(ax.xaxis)
    ax.set_yticks(range(len(terms)), [textwrap.fill(str(t), 26) for t in terms], parse_math=False)
    _legend(ax, dots, list(map(str, tables)), loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return ax


def dose_response(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the curve and the confidence band that ``fit.dose_response(column)`` returns."""
    ax = _axes(ax, "", "Ratio")
    ax.set_xlabel(str(table.index.name), parse_math=False)
    ax.axhline(1, **_GUIDE)
    ax.plot(table.index, table["ratio"], color=PALETTE[0])
    _band(ax, table, PALETTE[0])
    ax.set_yscale("log")
    _ratio_ticks(ax.yaxis)
    return ax


def cumulative_incidence(
    table: pd.DataFrame, ax: Axes | None = None, at_risk: pd.DataFrame | None = None
) -> Axes:
    """Plot the curves that `nccmethods.cumulative_incidence` returns, with their intervals.

    One or two curves have confidence bands. More would overlap, so each has a bar after its last
    time instead. ``at_risk`` holds counts to print below, by group (rows) and time (columns).
    """
    if ax is None and at_risk is not None:
        ax = plt.subplots(figsize=(6.0, 4.0 + 0.18 * len(at_risk)))[1]
    ax = _axes(ax, "Time", "Cumulative incidence")
    grouped = table.index.nlevels > 1
    curves = {k: table.loc[k] for k in table.index.unique(0)} if grouped else {"": table}
    lines = []
    for k, (_, curve, look) in enumerate(_series(curves), start=1):
        lines += ax.plot(curve.index, curve["estimate"], drawstyle="steps-post", **look)
        if len(curves) <= _MOST_BANDS:
            _band(ax, curve, look["color"], step="post")
        else:
            last = curve.iloc[-1]
            beside = curve.index[-1] + 0.018 * k * np.ptp(curve.index)
            ax.vlines(beside, last["lower"], last["upper"], color=look["color"], linewidth=1.4)
            ax.scatter(beside, last["estimate"], s=12, color=look["color"])
    if at_risk is not None:
        _numbers_at_risk(ax, at_risk)
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    if grouped:
        _legend(ax, lines, list(map(str, curves)), loc="upper left")
    return ax


def roc(fits: Mapping[str, Any], ax: Axes | None = None) -> Axes:
    """Plot the ROC curve of each fit, given as ``{label: fit}``."""
    series = _series(fits)
    ax = _axes(ax, "1 − specificity (false positive rate)", "Sensitivity (true positive rate)")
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
    """Plot the decision curve of each fit, given as ``{label: fit}``, at the first's thresholds.

    The band is the confidence interval of the first.
    """
    series = _series(fits)
    first = series[0][1].net_benefit()
    thresholds = first.index.to_numpy()
    ax = _axes(ax, "Risk at which one would treat", "Net benefit (true positives per person)")
    lines = []
    for _, fit, look in series:
        lines += ax.plot(thresholds, fit.net_benefit(thresholds)["model"], **look)
    _band(ax, first, series[0][2]["color"])
    lines += ax.plot(thresholds, first["treat_all"], ":", **_GUIDE)
    lines += ax.plot(thresholds, first["treat_none"], **_GUIDE)
    top = 1.05 * np.nanmax([first["upper"], *(np.asarray(line.get_ydata()) for line in lines)])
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


def _band(ax: Axes, table: pd.DataFrame, color: str, **options: Any) -> None:
    limits = table["lower"], table["upper"]
    ax.fill_between(table.index, *limits, color=color, alpha=0.18, linewidth=0, **options)


def _numbers_at_risk(ax: Axes, at_risk: pd.DataFrame) -> None:
    """Print a row of counts for each group under the axis, and put the ticks at their times."""
    ax.set_xticks(at_risk.columns, [f"{time:g}" for time in at_risk.columns])
    look: dict[str, Any] = {"textcoords": "offset points", "fontsize": 9, "parse_math": False}
    corner: dict[str, Any] = {"xy": (0, 0), "xycoords": "axes fraction", "ha": "right", **look}
    ax.annotate("At risk", xytext=(-12, -44), fontweight="bold", **corner)
    for row, (group, counts) in enumerate(at_risk.iterrows(), start=1):
        below = -44 - 13 * row
        ax.annotate(
            textwrap.shorten(str(group), 24, placeholder="…"), xytext=(-12, below), **corner
        )
        for time, count in counts.items():
            place: dict[str, Any] = {"xy": (time, 0), "xycoords": ("data", "axes fraction")}
            ax.annotate(f"{count:,}", xytext=(0, below), ha="center", **place, **look)


def _ratio_ticks(axis: Axis) -> None:
    """Put a few round numbers on a logarithmic axis, however narrow or wide it is."""
    low, high = sorted(axis.get_view_interval())
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 12 * low:
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    else:
        steps = (1, 2, 5) if high < 100 * low else (1, 3) if high < 3000 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def _flow_of_people(study: Study, method: str, name: str) -> list[str]:
    """Return the text of each stage and, between two stages, that of the losses."""
    design = design_of(study)
    drawn, outcome = design.sample, design.outcome
    event = drawn.cohort.event
    sampled = drawn.case | drawn.control
    weighted = sampled & ~(event & ~drawn.case) if method == "zhou" else sampled
    measured = design.weighting(method).weights > 0
    analysed = measured & outcome.member

    # The sample may have been drawn for another event than the one that is analysed.
    drawn_for = name
    if (outcome.event != event)[outcome.member].any():
        drawn_for = "the event"
        name = "the outcome" if name == "the event" else name
    cohort = f"Cohort: {len(event):,} people\n" + textwrap.fill(
        f"{event.sum():,} with {drawn_for}", 32
    )
    unsampled = {"Not sampled": (~sampled).sum(), "of whom had the event": (~sampled & event).sum()}
    cases = drawn.case.sum()
    sample = (
        f"Sampled: {sampled.sum():,} people\n{cases:,} cases, {sampled.sum() - cases:,} controls"
    )
    losses = {
        "Controls who later had the event\n(the cases represent all events)": sampled & ~weighted,
        "Missing an assay": weighted & ~measured,
        "Outside the subgroup": measured & ~analysed,
    }
    end = f"Analysed: {analysed.sum():,} people\n"
    end += textwrap.fill(f"{(analysed & outcome.event).sum():,} with {name}", 32)
    if outcome.columns["competing"]:
        end += f"\n{(analysed & outcome.competing).sum():,} with a competing event"

    lost = _losses({reason: who.sum() for reason, who in losses.items()})
    if drawn.whole:
        return [cohort, lost, end]
    if drawn.sets is None and sampled.all():  # The data hold nobody else.
        return [sample, lost, end]
    return [cohort, _losses(unsampled), sample, lost, end]


def _flow_of_sets(fit: ConditionalFit) -> list[str]:
    used = fit.n_cases + fit.n_controls
    stranded = members_offered(fit) - fit.dropped_members - used
    losses = {
        "Members with a missing value": fit.dropped_members,
        "Others in sets left with\nno case or no control": stranded,
    }
    return [
        f"Matched sets: {fit.n_sets + fit.dropped_sets:,}\n{members_offered(fit):,} members",
        _losses(losses),
        f"Sets analysed: {fit.n_sets:,}\n{fit.n_cases:,} cases, {fit.n_controls:,} controls",
    ]


def _losses(counts: Mapping[str, int]) -> str:
    return "\n".join(f"{reason}: {count:,}" for reason, count in counts.items() if count)


def _series(
    fits: Mapping[str, Any], what: str = 'fits as a dict of label to fit, such as {"Z + B": fit}'
) -> list[tuple[str, Any, dict[str, Any]]]:
    """Give each fit a line; one labelled as a weight is drawn in that weight's colour."""
    if not isinstance(fits, Mapping) or not fits:
        raise InputError(f"Give the {what}.")
    reserved = {name: COLORS[key] for key, label in LABELS.items() for name in (key, label)}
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
