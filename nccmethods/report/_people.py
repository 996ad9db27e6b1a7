"""The section on who was studied: the flow diagram and Table 1."""

from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from .._base.arrays import Floats, weighted_quantiles
from .._interface.internals import design_of
from ._blocks import Blocks, Figure, Heading, Table, decimals_for, listing, number, say
from ._fits import Matched, ReportFits, Weighted

# A column with more categories than this is not listed by category, which might identify people.
MOST_CATEGORIES = 12

# The rows of a group of people, and how many people each stands for.
Group = tuple[pd.DataFrame, Floats]


def in_words(a: Weighted) -> str:
    """Describe the design as it was declared."""
    study, counts = a.study, a.study.diagnostics().summary
    text = f"In a cohort of {counts['cohort']:,} people, {counts['events']:,} had the event"
    if not counts["sets"]:
        return (
            f"{text}. A sample of {counts['sampled']:,} people, {counts['cases']:,} of them with "
            "the event, was drawn with known inclusion probabilities."
        )
    calipers = [
        f"{k} (within {v:g}{' days' * (study.data[k].dtype.kind == 'M')})"
        if v
        else f"{k} (exactly)"
        for k, v in study.match.items()
    ]
    matching = f"matched on {listing(calipers)}" if calipers else "without further matching"
    strata = f" within levels of {study.case_strata}" if study.case_strata else ""
    chosen = f"{counts['cases']:,} ({counts['case fraction']:.1%}) were sampled as cases{strata}"
    return (
        f"{text}, of whom {chosen if counts['case fraction'] < 1 else 'all were cases'}. From "
        f"those at risk at each case's event time, {counts['controls drawn']:,} controls were "
        f"drawn in {counts['sets']:,} sets, {matching}. The sample held {counts['sampled']:,} "
        "different people."
    )


def people(a: ReportFits) -> Blocks:
    """The flow diagram and Table 1."""
    yield Heading("Who was studied")
    if isinstance(a, Weighted):
        yield say(in_words(a))
        ax, source = plots.flow(a.study, weights=a.settings.weights), "the cohort"
        groups, follow_up = _groups_of_study(a)
        columns = [*a.columns, *a.study.match]
        note = (
            "Each person is counted once, and a control who later became a case is among the "
            "cases. The weighted sample estimates the cohort, so the last two columns should be "
            "close. The cohort's column is empty where only the sample has values."
        )
    else:
        assert isinstance(a, Matched)
        ax, source, columns = plots.flow(a.conditional), "the matched sets", a.columns
        parts = {"Cases": a.sets[a.sets["case"] == 1], "Controls": a.sets[a.sets["case"] == 0]}
        groups = {name: (rows, np.ones(len(rows))) for name, rows in parts.items()}
        follow_up = {"Members": {name: f"{len(rows):,}" for name, rows in parts.items()}}
        note = "Someone who is in several sets is counted in each."
    reading = "Each box on the right gives a reason why people were not analysed."
    yield Figure("flow", f"The flow of people from {source} to the analysis.", ax, reading)

    rows = list(follow_up.items())
    for column in dict.fromkeys(columns):
        rows += _describe(column, groups, column in a.categorical, column == a.exposure)
    table = pd.DataFrame([cells for _, cells in rows], [label for label, _ in rows], list(groups))
    within = f", in the subgroup ({a.subgroup})" if isinstance(a, Weighted) and a.subgroup else ""
    note += " Percentages are of those with a value. IQR: interquartile range."
    yield Table("characteristics", f"Characteristics of the people studied{within}.", table, note)


def _groups_of_study(a: Weighted) -> tuple[dict[str, Group], dict[str, dict[str, str]]]:
    drawn, outcome = design_of(a.study).sample, design_of(a.study).outcome
    weights = {
        "Cases": drawn.case,
        "Controls": drawn.control & ~drawn.case,
        "Weighted sample": design_of(a.study).weighting(a.settings.weights).weights,
    } | ({} if outcome.undecided.any() else {"Cohort": np.ones(len(drawn.case))})
    unit, followed = a.reading.time_unit, outcome.time - outcome.entry
    if unit:
        followed = followed / {"days": 365.25, "weeks": 365.25 / 7, "months": 12, "years": 1}[unit]
    totals: dict[str, Any] = {"People": np.ones(len(followed)), "Events": outcome.event}
    totals |= {"Competing events": outcome.competing} if a.competing else {}
    totals["Person-years" if unit else "Person-time"] = followed
    median = "Median follow-up" + ", years" * bool(unit)
    groups, decimals = {}, decimals_for(np.mean(followed) / 3)
    rows: dict[str, dict[str, str]] = {label: {} for label in (*totals, median)}
    for name, everyone in weights.items():
        who = np.flatnonzero(everyone * outcome.member)
        w = everyone[who].astype(float)
        groups[name] = drawn.cohort.rows(who, [*a.columns, *a.study.match]), w
        for label, values in totals.items():
            rows[label][name] = number(w @ values[who], 0)
        if len(who):
            rows[median][name] = number(weighted_quantiles(followed[who], w, [0.5])[0], decimals)
    return groups, rows


def _describe(
    column: str, groups: dict[str, Group], categorical: bool, in_detail: bool
) -> list[tuple[str, dict[str, str]]]:
    """Return the rows of Table 1 for one column."""
    known, missing = {}, {}
    for name, (rows, w) in groups.items():
        absent = rows[column].isna().to_numpy()
        if not absent.all() and not (name == "Cohort" and _is_assay(absent, groups, column)):
            known[name] = rows[column][~absent], w[~absent]
            missing[name] = number(w @ absent, 0)
    pooled = pd.concat([values for values, _ in known.values()])
    levels = pooled.drop_duplicates().sort_values(key=_in_order).tolist()
    table: list[tuple[str, dict[str, str]]] = []

    def add(label: str, summary: Any) -> None:
        table.append((label, {name: summary(*group) for name, group in known.items()}))

    if pooled.dtype.kind == "M":
        add(f"{column}, median", _median_month)
    elif categorical or pooled.dtype.kind not in "iuf" or len(levels) <= 2:
        if len(levels) > MOST_CATEGORIES:
            add(f"{column}, number of categories", lambda x, w: f"{x.nunique():,}")
        for level in levels if len(levels) <= MOST_CATEGORIES else ():
            label = f"{level:g}" if isinstance(level, float) else level
            add(f"{column} = {label}, n (%)", lambda x, w, level=level: _share(x == level, w))
    else:
        decimals = decimals_for(pooled.std() / 3)
        add(f"{column}, mean (SD)", lambda x, w: _mean_and_sd(x.to_numpy(float), w, decimals))
        if in_detail:
            add(f"{column}, median (IQR)", lambda x, w: _median(x.to_numpy(float), w, decimals))
    return table + [(f"{column}, missing", missing)] * (set(missing.values()) != {"0"})


def _is_assay(absent: np.ndarray, groups: dict[str, Group], column: str) -> bool:
    """Say whether most of the unsampled lack a value."""
    sampled = [groups[name][0][column] for name in ("Cases", "Controls")]
    others = len(absent) - sum(map(len, sampled))
    return bool(absent.sum() - sum(values.isna().sum() for values in sampled) > others / 2)


def _in_order(levels: pd.Series) -> pd.Series:
    return levels.astype(str) if levels.dtype == object else levels


def _median_month(x: pd.Series, w: Floats) -> str:
    return f"{pd.Timestamp(weighted_quantiles(x, w, [0.5])[0]):%Y-%m}"


def _share(chosen: pd.Series, w: Floats) -> str:
    count = w @ chosen.to_numpy(bool)
    return f"{count:,.0f} ({100 * count / w.sum():.1f})"


def _mean_and_sd(x: Floats, w: Floats, decimals: int) -> str:
    mean = np.average(x, weights=w)
    sd = np.sqrt(w @ (x - mean) ** 2 / max(w.sum() - 1, 1))
    return f"{number(mean, decimals)} ({number(sd, decimals)})"


def _median(x: Floats, w: Floats, decimals: int) -> str:
    quartiles = weighted_quantiles(x, w, [0.25, 0.5, 0.75])
    low, middle, high = (number(value, decimals) for value in quartiles)
    return f"{middle} ({low} to {high})"
