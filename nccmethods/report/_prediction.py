"""The sections on absolute risk and on the accuracy of prediction."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from .. import plots
from .._interface.fit import Fit
from .._interface.formula import variables
from .._interface.incidence import cumulative_incidence
from .._interface.prediction import typical_person
from ._blocks import (
    CI,
    Advice,
    Blocks,
    Figure,
    Heading,
    TextTable,
    decimals_for,
    difference,
    if_possible,
    interval,
    listing,
    number,
    percent,
    say,
    sentences,
)
from ._fits import FEW_PEOPLE, FEW_VALUES, Weighted, notes_on_measures, of_kind
from ._formulas import quoted, terms_of

MEASURES = {"AUC": "AUC", "TPR": "Sensitivity", "FPR": "Specificity", "PPV": "PPV", "NPV": "NPV"}
MEASURES |= {"Brier": "Brier score", "O/E": "O/E"}
MEANINGS = (
    "AUC: the chance that someone with the event has a higher predicted risk than someone without "
    "it. Sensitivity (TPR): the share of those with the event who are called high risk. "
    "Specificity (1 − FPR): the share of the others who are not. PPV and NPV: positive and "
    "negative predictive values. Brier score: the mean squared error of the risks. O/E: observed "
    "over expected events."
)
MOST_CURVES = 5


def risks(fits: Weighted) -> Blocks:
    """Cumulative incidence without a model, and the model's risks."""
    yield Heading("Absolute risk")
    yield from if_possible("The cumulative incidence", _incidence(fits))
    if fits.exposure and (fits.settings.risk_between or fits.settings.horizon):
        yield from if_possible("The model's risks", _predicted(fits))


def period(fits: Weighted) -> tuple[float, float]:
    """Return the period asked for, or else one in which many were under observation."""
    if fits.settings.risk_between:
        return fits.settings.risk_between[0], fits.settings.risk_between[1]
    start = fits.quantiles(fits.outcome.entry[fits.rows], [0.1])[0]
    end = fits.quantiles(fits.outcome.time[fits.rows], [0.9])[0]
    unit = 10 ** np.floor(np.log10((end - start) / 5))
    return np.ceil(start / unit) * unit, fits.settings.horizon or np.floor(end / unit) * unit


def during(fits: Weighted) -> str:
    """Put that period into words."""
    start, end = period(fits)
    text = f"by {fits.labels.at(end)}"
    return f"{text}, if event-free at {fits.labels.at(start)}" if start else text


def _on_risks(fits: Weighted, notes: Iterable[str]) -> str:
    """Say what kind of risk a table holds, and whether a few people decide one."""
    kind = "No competing event was named: these are the risks if nothing else could come first."
    if fits.competing:
        kind = f"The risks allow for {fits.labels.competing}, which can come first."
    return sentences(kind, *dict.fromkeys(of_kind(notes, FEW_PEOPLE)))


def _incidence(fits: Weighted) -> Blocks:
    labels, column = fits.labels, fits.exposure
    start, end = period(fits)
    options: dict[str, Any] = {"start": start, "weights": fits.settings.weights}
    by = None
    groups = ""
    names: dict[Any, str] = {}
    group = np.full(len(fits.data), "Everyone")
    if fits.continuous and len({*fits.quantiles(fits.data[column], [0.25, 0.5, 0.75, 1])}) == 4:
        by = f"quartiles({quoted(column)})"
        groups = f", by quartile of {labels.name(column)}"
        cuts = fits.quantiles(fits.data[column], [0.25, 0.5, 0.75])
        group = np.array(["Q1", "Q2", "Q3", "Q4"])[np.searchsorted(cuts, fits.data[column])]
    elif column and fits.data[column].nunique() <= MOST_CURVES:
        by = column
        groups = f", by {labels.name(column)}"
        names = {value: fits.value(column, value) for value in fits.data[column].unique()}
        group = np.array([names[value] for value in fits.data[column]])

    # A grid of times, unlike the event times themselves, shows no individual's follow-up.
    curves = cumulative_incidence(fits.study, np.linspace(start, end, 61).tolist(), by, **options)
    overall = cumulative_incidence(fits.study, end, **options)
    notes = list(overall.attrs["notes"])
    at_end = {"Everyone": overall.iloc[0]}
    if by:
        curves = curves.rename(index=names, level=0)
        last = cumulative_incidence(fits.study, end, by, **options)
        notes += last.attrs["notes"]
        of_groups = last.droplevel(1).rename(index=names)
        at_end = {str(name): row for name, row in of_groups.iterrows()} | at_end

    ticks = np.round(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(start, end), 10)
    entry, exit = fits.outcome.entry[fits.rows], fits.outcome.time[fits.rows]
    at_risk = pd.DataFrame({t: (entry <= t) & (t <= exit) for t in ticks if start <= t <= end})
    at_risk = at_risk.groupby(group).sum().reindex(list(at_end)).dropna().astype(int)
    ax = plots.cumulative_incidence(curves, at_risk=at_risk)
    time = labels.capital(labels.time.name) or "Time"
    ax.set_xlabel(f"{time} ({labels.time.unit})" if labels.time.unit else time)
    caption = (
        f"Cumulative incidence of {labels.outcome}{groups}, with {CI}. The curves are weighted; "
        "the numbers at risk count the sampled people who have a weight."
    )
    yield Figure("incidence", caption, ax)
    advice = (
        "Each curve estimates the share of a group of the cohort who have had the event. It uses "
        "the weights but no model, so it is adjusted for nothing."
    )
    if not fits.competing:
        advice += " If deaths are common, the curves overstate the real risk: give `--competing`."
    yield Advice(advice)

    table = pd.DataFrame({f"Risk, % ({CI})": [percent(row) for row in at_end.values()]}, [*at_end])
    note = _on_risks(fits, notes)
    if any(pd.isna(row["estimate"]) for row in at_end.values()):
        note += " An empty cell marks a group of whom no sampled person was followed for so long."
    caption = f"Cumulative incidence of {labels.outcome} {during(fits)}{groups}."
    yield TextTable("incidence", caption, table, note)


def _predicted(fits: Weighted) -> Blocks:
    labels, exposure = fits.labels, fits.exposure
    of_competing = [name for name, _ in variables(fits.settings.competing_terms or "1")]
    names = list(dict.fromkeys([*fits.columns, *of_competing]))
    categorical = fits.categorical | {n for n in names if fits.data[n].dtype.kind not in "iuf"}
    typical = typical_person(fits.data, fits.weights, names, categorical)

    def written(name: str, value: Any) -> str:
        column = fits.data[name]
        if name in categorical or column.nunique() <= FEW_VALUES:
            return fits.value(name, value)
        return labels.amount(name, number(value, decimals_for(column.std() / 3)))

    if fits.continuous:
        values = fits.quantiles(fits.data[exposure], [0.1, 0.5, 0.9])
        kinds = zip(("10th percentile", "Median", "90th percentile"), values, strict=True)
        rows = [f"{kind} ({written(exposure, value)})" for kind, value in kinds]
    else:
        values = fits.data[exposure].drop_duplicates().sort_values().to_numpy()
        if len(values) > MOST_CURVES:
            return
        rows = [written(exposure, value) for value in values]
    people = pd.DataFrame(typical | {exposure: values}, rows)
    fit = fits.fit(fits.settings.formula, interval="logit")
    table = fit.predict_risk(people, *period(fits))

    held = [f"{labels.name(n)} = {written(n, typical[n])}" for n in names if n != exposure]
    note = _on_risks(fits, table.attrs.get("notes", []))
    if held:
        note = f"For someone with {listing(held)}: the median, or the commonest category. {note}"
    caption = f"The model's risk of {labels.outcome} {during(fits)}, by {labels.name(exposure)}."
    cells = table.apply(percent, axis=1).to_frame(f"Risk, % ({CI})")
    yield TextTable("risks", caption, cells, note)


def in_usual_words(table: pd.DataFrame, of_differences: bool = False) -> pd.DataFrame:
    """Turn the rows TPR and FPR into sensitivity and specificity, and leave out the cutoff."""
    table = table.loc[[name for name in MEASURES if name in table.index]].copy()
    if "FPR" in table.index:
        flipped = 1 - table.loc["FPR"].drop("se").rename({"lower": "upper", "upper": "lower"})
        if of_differences:  # The two ones cancel.
            flipped[["estimate", "lower", "upper"]] -= 1
        table.loc["FPR", flipped.index] = flipped
    return table.rename(index=MEASURES)


def accuracy_rows(fits: Weighted, fit: Fit) -> pd.DataFrame:
    """Return the measures that are estimates: not the rate at which the cutoff aims."""
    return in_usual_words(fit.accuracy.drop(fits.chosen_rate, errors="ignore"))


def aim(fits: Weighted) -> str:
    """Say how the cutoff is chosen."""
    if fits.settings.tpr is None:
        return f"a specificity of {1 - fits.settings.fpr:g}"
    return f"a sensitivity of {fits.settings.tpr:g}"


def accuracy(fits: Weighted) -> Blocks:
    """The measures of accuracy, and the ROC, calibration and decision curves."""
    if not fits.settings.horizon:
        return
    fit = fits.main
    by = f"by {fits.labels.at(fits.settings.horizon)}"
    predicted = f"{fits.labels.outcome} {by}"
    yield Heading("Accuracy")

    chosen = MEASURES[fits.chosen_rate]
    note = (
        f"A predicted risk above {fit.accuracy['estimate']['cutoff']:.1%} is called high, which "
        f"aims at {aim(fits)}. {MEANINGS}"
    )
    columns = {"In this sample": in_usual_words(fit.accuracy)}
    if fits.corrected is None:
        note += " The sample is too small for this model to be corrected for optimism."
    else:
        columns["Corrected for optimism"] = in_usual_words(fits.corrected)
        failed = fits.corrected.attrs["failed_draws"]
        if failed:
            note += f" In the correction, {failed} refits gave no estimate and were left out."
    note = sentences(note, *notes_on_measures(fit))
    table = pd.DataFrame({title: rows.apply(interval, axis=1) for title, rows in columns.items()})
    table.loc[chosen] = [number(rows.at[chosen, "estimate"]) for rows in columns.values()]
    yield TextTable("accuracy", f"Accuracy ({CI}) of the model for {predicted}.", table, note)
    yield Advice(
        "A model looks better on the people to whom it was fitted than it will on new ones. The "
        "corrected values allow for that optimism."
    )

    curves = {"Model": fit} | fits.rivals
    rivals = sentences(*(f"{label}: {_defined(fits, label)}." for label in fits.rivals))
    yield Figure("roc", sentences(f"ROC curve for {predicted}.", rivals), plots.roc(curves))
    yield Advice(
        "The nearer a curve comes to the top left corner, the better it separates those who have "
        "the event by the horizon from those who do not. The diagonal is guessing."
    )

    ax = plots.calibration(fit)
    ax.set(xlabel=f"Predicted risk {by}", ylabel=f"Observed risk {by}")
    caption = f"Observed risk ({CI}) of {predicted}, by tenth of the model's predicted risk."
    yield Figure("calibration", caption, ax)
    yield Advice(
        "If the risks are the right size, the points lie on the diagonal, apart from chance. Where "
        "a group has few sampled events its interval is too narrow, and with none it is absent."
    )

    if not fits.settings.score_is_risk:
        curves.pop("Outside score", None)
    caption = f"Decision curves for {predicted}, with the model's {CI}."
    yield Figure("net_benefit", caption, plots.net_benefit(curves))
    yield Advice(
        "Suppose that everyone above a chosen risk is treated. Net benefit counts the events so "
        "treated, less the needless treatments, each weighted by the odds of that risk. Read the "
        "curves at the risk at which you would act: the highest is the best rule there."
    )


def rival_name(fits: Weighted, label: str) -> str:
    """Name the reference model or the outside score."""
    kind = "the reference model" if label == "Reference" else "the outside score"
    return f"{kind} ({_defined(fits, label)})"


def _defined(fits: Weighted, label: str) -> str:
    if label == "Reference":
        return fits.in_words(terms_of(fits.settings.reference)) or "no terms"
    return fits.labels.name(fits.settings.score)


def added_value(fits: Weighted) -> Blocks:
    """The model against the reference model and the outside score."""
    if not fits.comparisons or not fits.settings.horizon:
        return
    yield Heading("What the model adds")
    predicted = f"{fits.labels.outcome} by {fits.labels.at(fits.settings.horizon)}"
    note = (
        "The intervals are paired, as both sides are judged on the same people. Each has its own "
        f"cutoff, at {aim(fits)}. The values are not corrected for optimism."
    )
    for label, comparison in fits.comparisons.items():
        rows = in_usual_words(comparison, of_differences=True)
        table = pd.DataFrame({"Model": rows["fit"], label: rows["reference"]}).map(number)
        estimated = rows.drop(MEASURES[fits.chosen_rate])
        table[f"Difference ({CI})"] = estimated.apply(difference, axis=1)
        rough = [f"{label}: {each}" for each in notes_on_measures(fits.rivals[label])]
        caption = f"The model against {rival_name(fits, label)}, for {predicted}."
        yield TextTable(label.lower().replace(" ", "_"), caption, table, sentences(note, *rough))
    yield Advice(
        "Lower is better for the Brier score, and O/E should be near 1. To ask whether a marker "
        "has any effect at all, use its ratio: the change in AUC is a weak test of that."
    )
    if fits.settings.score and fits.settings.score_is_risk:
        yield say(on_calibration(fits))
        yield from if_possible("The outside score's calibration", _calibration(fits, predicted))


def on_calibration(fits: Weighted) -> str:
    """Say whether the outside score predicts the right number of events."""
    row = fits.rivals["Outside score"].accuracy.loc["O/E"]
    found = f"O/E {interval(row, 2, lead=f'{CI} ')}"
    if row["lower"] <= 1 <= row["upper"] or not row["estimate"] > 0:
        return f"For the outside score, observed over expected events gave {found}."
    excess = 1 / row["estimate"] - 1
    too = "more" if excess > 0 else "fewer"
    return (
        f"The outside score predicted {abs(excess):.0%} {too} events than were observed: {found}."
    )


def _calibration(fits: Weighted, predicted: str) -> Blocks:
    score = fits.rivals["Outside score"]
    line = score.calibration_slope()
    rows = {
        "O/E": score.accuracy.loc["O/E"],
        "Calibration in the large": score.calibration_in_the_large().loc["intercept"],
        "Slope": line.loc["slope"],
        "Intercept": line.loc["intercept"],
    }
    table = pd.DataFrame({f"Estimate ({CI})": [interval(row, 2) for row in rows.values()]}, [*rows])
    note = (
        "A calibrated score has O/E (observed over expected events) 1, calibration in the large 0 "
        "and slope 1. Calibration in the large is the intercept of a logistic regression on the "
        "logit of the score, with the slope held at 1: below 0, the risks are too high. A slope "
        "below 1 means that they are too extreme. The last row is the intercept fitted with that "
        "slope, and says nothing of calibration on its own."
    )
    caption = f"Calibration of {rival_name(fits, 'Outside score')}, for {predicted}."
    yield TextTable("calibration_slope", caption, table, note)
