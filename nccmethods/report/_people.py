"""The section on who was studied: the flow diagram and Table 1."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from .._base.arrays import Floats, weighted_quantiles
from .._interface.internals import design_of
from ._blocks import Advice, Blocks, Figure, Heading, TextTable, decimals_for, listing, number
from ._fits import Matched, ReportFits, Weighted
from ._labels import DAYS_IN, UNNAMED

# A column with more categories than this is not listed by category, which might identify people.
MOST_CATEGORIES = 12
AS_DRAWN = "Controls as drawn"

# The rows of a group of people, and how many people each stands for.
Group = tuple[pd.DataFrame, Floats]
# A row of Table 1: its title, and its cell for each group.
Row = tuple[str, dict[str, str]]


def design_in_words(fits: Weighted) -> str:
    """Describe the design as it was declared."""
    study, labels = fits.study, fits.labels
    counts = study.diagnostics().summary
    same_event = (fits.outcome.event == fits.sample.cohort.event)[fits.outcome.member].all()
    event = labels.outcome if same_event else "the event for which the sample was drawn"
    sample = (
        f"A sample of {counts['sampled']:,} people, {counts['cases']:,} of them with {event}, was "
        "drawn with known inclusion probabilities"
    )
    if fits.only_the_sampled:
        return f"{sample} from a cohort of {fits.cohort_size} people."
    text = f"In a cohort of {counts['cohort']:,} people, {counts['events']:,} had {event}"
    if fits.sample.whole:
        return f"{text}."
    if not counts["sets"]:
        return f"{text}. {sample}."

    calipers = []
    for column, caliper in study.match.items():
        is_date = study.data[column].dtype.kind == "M"
        width = f"{caliper:g} days" if is_date else labels.amount(column, f"{caliper:g}")
        calipers.append(f"{labels.name(column)} ({f'within {width}' if caliper else 'exactly'})")
    matching = f"matched on {listing(calipers)}" if calipers else "without further matching"
    chosen = "all were cases"
    if counts["case fraction"] < 1:
        chosen = f"{counts['cases']:,} ({counts['case fraction']:.1%}) were sampled as cases"
        if study.case_strata:
            chosen += f" within levels of {labels.name(study.case_strata)}"
    text += (
        f", of whom {chosen}. From those at risk at each case's event time, "
        f"{counts['controls drawn']:,} controls were drawn in {counts['sets']:,} sets, {matching}."
    )
    controls = fits.sample.control.sum()
    also_cases = (fits.sample.control & fits.sample.case).sum()
    if controls < counts["controls drawn"]:
        text += (
            f" As a person can be drawn more than once, they were {controls:,} different people."
        )
    if also_cases:
        text += (
            f" Of these, {also_cases:,} were also cases, which leaves {controls - also_cases:,} "
            "who were only controls."
        )
    return f"{text} The sample held {counts['sampled']:,} different people."


def people(fits: ReportFits) -> Blocks:
    """The flow diagram and Table 1."""
    yield Heading("Who was studied")
    caption = "Characteristics of the people studied"
    if isinstance(fits, Weighted):
        ax = plots.flow(fits.study, weights=fits.settings.weights, outcome=fits.labels.outcome)
        source = "the cohort"
        columns = [*fits.columns, *fits.study.match]
        groups, rows = _groups_of_study(fits, columns)
        note = _on_groups(groups)
    else:
        assert isinstance(fits, Matched)
        ax = plots.flow(fits.conditional)
        source = "the matched sets"
        columns = fits.columns
        is_case = fits.sets["case"] == 1
        parts = {"Cases": fits.sets[is_case], "Controls": fits.sets[~is_case]}
        groups = {name: (part, np.ones(len(part))) for name, part in parts.items()}
        rows = [("Members", {name: f"{len(part):,}" for name, part in parts.items()})]
        note = "Someone who is in several sets is counted in each."
    if fits.subgroup:
        caption += f", in the subgroup ({fits.subgroup})"
    yield Figure("flow", f"The flow of people from {source} to the analysis.", ax)
    yield Advice("Each box on the right gives a reason why people were not analysed.")

    for column in dict.fromkeys(columns):
        rows += _describe(fits, column, groups)
    titles = [title for title, _ in rows]
    table = pd.DataFrame([cells for _, cells in rows], titles, list(groups))
    note += " Percentages are of those with a value. IQR: interquartile range."
    yield TextTable("characteristics", f"{caption}.", table, note, saved_last=[AS_DRAWN])


def _on_groups(groups: dict[str, Group]) -> str:
    note = "Cases and Controls count each person once, and a control who became a case is a case."
    if AS_DRAWN in groups:
        note += (
            f" {AS_DRAWN} counts a control in every set for which they were drawn, whether or not "
            "they became a case, so it is the column that shows the matching."
        )
    if "Cohort" in groups:
        note += (
            " The weighted sample estimates the cohort, whose column is empty where only the "
            "sample has values."
        )
    return note


def _groups_of_study(fits: Weighted, columns: list[str]) -> tuple[dict[str, Group], list[Row]]:
    """Return the groups that are Table 1's columns, and its rows on their follow-up."""
    sample, outcome, labels = fits.sample, fits.outcome, fits.labels
    everyone = np.ones(len(sample.case))
    counted: dict[str, Any] = {"Cases": sample.case, "Controls": sample.control & ~sample.case}
    if sample.sets is not None and sample.draws is not None:
        counted[AS_DRAWN] = np.bincount(sample.draws.person, minlength=len(everyone))
    counted["Weighted sample"] = design_of(fits.study).weighting(fits.settings.weights).weights
    if not (outcome.undecided.any() or fits.only_the_sampled):
        counted["Cohort"] = everyone

    followed = outcome.time - outcome.entry
    totals: dict[str, Any] = {"People": everyone, _events("Events", labels.outcome): outcome.event}
    if fits.competing:
        totals[_events("Competing events", labels.competing)] = outcome.competing
    unit = labels.time.unit
    if unit in DAYS_IN:
        followed = followed * DAYS_IN[unit] / DAYS_IN["years"]
        unit = "years"
    totals[f"Person-{unit or 'time'}"] = followed
    median = f"Median follow-up, {unit}" if unit else "Median follow-up"
    decimals = decimals_for(np.mean(followed) / 3)

    groups = {}
    rows: dict[str, dict[str, str]] = {title: {} for title in (*totals, median)}
    for name, times_counted in counted.items():
        who = np.flatnonzero(times_counted * outcome.member)
        weights = times_counted[who].astype(float)
        groups[name] = sample.cohort.rows(who, columns), weights
        for title, values in totals.items():
            rows[title][name] = number(weights @ values[who], 0)
        if len(who):
            middle = weighted_quantiles(followed[who], weights, [0.5])[0]
            rows[median][name] = number(middle, decimals)
    return groups, list(rows.items())


def _events(title: str, outcome: str) -> str:
    return title if outcome in UNNAMED else f"{title} ({outcome})"


def _describe(fits: ReportFits, column: str, groups: dict[str, Group]) -> list[Row]:
    """Return the rows of Table 1 for one column."""
    labels = fits.labels
    known, missing = {}, {}
    for name, (rows, weights) in groups.items():
        absent = rows[column].isna().to_numpy()
        if not absent.all() and not (name == "Cohort" and _is_assay(absent, groups, column)):
            known[name] = rows[column][~absent], weights[~absent]
            missing[name] = number(weights @ absent, 0)
    pooled = pd.concat([values for values, _ in known.values()])
    levels = pooled.drop_duplicates().sort_values(key=_in_order).tolist()
    has_levels = column in fits.categorical or labels.of(column).levels or len(levels) <= 2

    summaries: dict[str, Callable[[pd.Series, Floats], str]] = {}
    if pooled.dtype.kind == "M":
        summaries[f"{labels.name(column)}, median"] = _median_month
    elif pooled.dtype.kind in "iuf" and not has_levels:
        decimals = decimals_for(pooled.std() / 3)
        title = labels.with_unit(column)
        summaries[f"{title}, mean (SD)"] = partial(_mean_and_sd, decimals=decimals)
        if column == fits.exposure:
            summaries[f"{title}, median (IQR)"] = partial(_median, decimals=decimals)
    elif len(levels) > MOST_CATEGORIES:
        summaries[f"{labels.name(column)}, number of categories"] = _number_of_categories
    else:
        is_flag = levels == [0, 1]
        for level in levels[1:] if len(levels) == 2 else levels:  # One of two implies the other.
            title = labels.level(column, level, is_flag)
            summaries[f"{title}, n (%)"] = partial(_share, level=level)

    table = [
        (title, {name: summarise(*group) for name, group in known.items()})
        for title, summarise in summaries.items()
    ]
    if set(missing.values()) != {"0"}:
        table.append((f"{labels.name(column)}, missing", missing))
    return table


def _is_assay(absent: np.ndarray, groups: dict[str, Group], column: str) -> bool:
    """Say whether most of the unsampled lack a value."""
    sampled = [groups[name][0][column] for name in ("Cases", "Controls")]
    others = len(absent) - sum(map(len, sampled))
    return bool(absent.sum() - sum(values.isna().sum() for values in sampled) > others / 2)


def _in_order(levels: pd.Series) -> pd.Series:
    return levels.astype(str) if levels.dtype == object else levels


def _median_month(x: pd.Series, w: Floats) -> str:
    return f"{pd.Timestamp(weighted_quantiles(x, w, [0.5])[0]):%Y-%m}"


def _number_of_categories(x: pd.Series, w: Floats) -> str:
    return f"{x.nunique():,}"


def _share(x: pd.Series, w: Floats, level: Any) -> str:
    count = w @ (x == level).to_numpy(bool)
    return f"{count:,.0f} ({100 * count / w.sum():.1f})"


def _mean_and_sd(x: pd.Series, w: Floats, decimals: int) -> str:
    values = x.to_numpy(float)
    mean = np.average(values, weights=w)
    sd = np.sqrt(w @ (values - mean) ** 2 / max(w.sum() - 1, 1))
    return f"{number(mean, decimals)} ({number(sd, decimals)})"


def _median(x: pd.Series, w: Floats, decimals: int) -> str:
    quartiles = weighted_quantiles(x.to_numpy(float), w, [0.25, 0.5, 0.75])
    low, middle, high = (number(value, decimals) for value in quartiles)
    return f"{middle} ({low} to {high})"
