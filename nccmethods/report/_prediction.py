"""The sections on absolute risk and on the accuracy of prediction."""

from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from .._interface.fit import Fit
from .._interface.formula import variables
from .._interface.incidence import cumulative_incidence
from .._interface.internals import design_of, workings_of
from ._blocks import (
    CI,
    Blocks,
    Figure,
    Heading,
    Table,
    decimals_for,
    if_possible,
    interval,
    listing,
    number,
    percent,
    say,
)
from ._fits import Weighted
from ._formulas import quoted

MEASURES = {"AUC": "AUC", "TPR": "Sensitivity", "FPR": "Specificity", "PPV": "PPV", "NPV": "NPV"}
MEASURES |= {"Brier": "Brier score", "O/E": "O/E"}
MEANINGS = (
    "AUC: the chance that someone with the event has a higher predicted risk than someone without "
    "it. Sensitivity: the share of those with the event who are called high risk. Specificity: the "
    "share of the others who are not. PPV and NPV: positive and negative predictive values. Brier "
    "score: the mean squared error of the risks. O/E: observed over expected events."
)
MOST_CURVES = 5


def risks(a: Weighted) -> Blocks:
    """Cumulative incidence without a model, and the model's risks."""
    yield Heading("Absolute risk")
    yield say(
        "A competing event ends the chance of having the event, and these risks allow for that."
        if a.competing
        else "No competing event was named, so these are the risks if nothing else, such as death, "
        "could come first. If deaths are common they overstate the real risk: give --competing."
    )
    yield from if_possible("The cumulative incidence", _incidence(a))
    if a.exposure and (a.settings.risk_between or a.settings.horizon):
        yield from if_possible("The model's risks", _predicted(a))


def period(a: Weighted) -> tuple[float, float]:
    """Return the period asked for, or else one in which many were under observation."""
    if a.settings.risk_between:
        return a.settings.risk_between[0], a.settings.risk_between[1]
    outcome, rows = design_of(a.study).outcome, workings_of(a.quick).spec.rows
    start, end = (
        a.quantiles(outcome.entry[rows], [0.1])[0],
        a.quantiles(outcome.time[rows], [0.9])[0],
    )
    unit = 10 ** np.floor(np.log10((end - start) / 5))
    return np.ceil(start / unit) * unit, a.settings.horizon or np.floor(end / unit) * unit


def during(a: Weighted) -> str:
    start, end = period(a)
    return f"by {a.at(end)}" + f", if event-free at {a.at(start)}" * bool(start)


def _incidence(a: Weighted) -> Blocks:
    # A grid of times, unlike the event times themselves, shows no individual's follow-up.
    (start, end), by = period(a), None
    times, method = np.linspace(start, end, 61).tolist(), a.settings.weights
    curves = pd.concat(
        {"Everyone": cumulative_incidence(a.study, end, start=start, weights=method)}
    )
    if a.continuous and len({*a.quantiles(a.data[a.exposure], [0.25, 0.5, 0.75, 1])}) == 4:
        by, groups = f"quartiles({quoted(a.exposure)})", f", by quartile of {a.exposure}"
    elif a.exposure and a.data[a.exposure].nunique() <= MOST_CURVES:
        by, groups = a.exposure, f", by {a.exposure}"
    else:
        groups = ""
    table = cumulative_incidence(a.study, times, by, start=start, weights=method)
    if by:
        table = table.rename(index=lambda x: f"{x:g}" if isinstance(x, float) else str(x), level=0)
        curves = pd.concat([table.groupby(level=0, sort=False).tail(1), curves])
    ax = plots.cumulative_incidence(table)
    ax.set_xlabel(f"Time ({a.reading.time_unit})" if a.reading.time_unit else "Time")
    reading = (
        "Each curve estimates the share of a group of the cohort who have had the event, with its "
        "confidence band. It uses the weights but no model, so it is adjusted for nothing."
    )
    yield Figure("incidence", f"Cumulative incidence of the event{groups}.", ax, reading)
    cells = curves.droplevel(1).apply(percent, axis=1).to_frame(f"Risk, % ({CI})")
    note = "An empty cell marks a group of whom no sampled person was followed for so long."
    note *= bool(curves["estimate"].isna().any())
    yield Table("incidence", f"Cumulative incidence {during(a)}{groups}.", cells, note)


def _predicted(a: Weighted) -> Blocks:
    names = [*a.columns, *(name for name, _ in variables(a.settings.competing_terms or "1"))]
    typical: dict[str, Any] = {}
    shown: list[str] = []
    for name in dict.fromkeys(names):
        column = a.data[name]
        if column.dtype.kind in "iuf" and name not in a.categorical:
            typical[name] = a.quantiles(column, [0.5])[0]
            text = number(typical[name], decimals_for(column.std() / 3) * (column.nunique() > 5))
        else:
            typical[name] = (
                pd.Series(a.weights).groupby(column.to_numpy(), sort=False).sum().idxmax()
            )
            text = str(typical[name])
        shown += [f"{name} = {text}"] * (name != a.exposure)
    column = a.data[a.exposure]
    if a.continuous:
        values, decimals = a.quantiles(column, [0.1, 0.5, 0.9]), decimals_for(column.std() / 3)
        kinds = zip(("10th percentile", "Median", "90th percentile"), values, strict=True)
        labels = [f"{kind} ({number(value, decimals)})" for kind, value in kinds]
    elif len(values := column.drop_duplicates().sort_values().to_numpy()) <= MOST_CURVES:
        labels = [f"{x:g}" if isinstance(x, float) else str(x) for x in values]
    else:
        return
    people = pd.DataFrame(typical | {a.exposure: values}, labels)
    table = a.fit(a.settings.formula, interval="logit").predict_risk(people, *period(a))
    note = f"For someone with {listing(shown)}: the median, or the commonest category." * bool(
        shown
    )
    caption = f"The model's risk of the event {during(a)}, by {a.exposure}."
    yield Table("risks", caption, table.apply(percent, axis=1).to_frame(f"Risk, % ({CI})"), note)


def in_usual_words(table: pd.DataFrame, difference: bool = False) -> pd.DataFrame:
    """Turn the rows TPR and FPR into sensitivity and specificity, and leave out the cutoff."""
    table = table.loc[[name for name in MEASURES if name in table.index]].copy()
    if "FPR" in table.index:
        flipped = 1 - table.loc["FPR"].drop("se").rename({"lower": "upper", "upper": "lower"})
        flipped[["estimate", "lower", "upper"]] -= difference
        table.loc["FPR", flipped.index] = flipped
    return table.rename(index=MEASURES)


def accuracy_rows(a: Weighted, fit: Fit) -> pd.DataFrame:
    """Return the measures that are estimates: not the rate at which the cutoff aims."""
    return in_usual_words(fit.accuracy.drop(a.chosen_rate, errors="ignore"))


def aim(a: Weighted) -> str:
    """Say how the cutoff is chosen."""
    s = a.settings
    return f"a specificity of {1 - s.fpr:g}" if s.tpr is None else f"a sensitivity of {s.tpr:g}"


def accuracy(a: Weighted) -> Blocks:
    """The measures of accuracy, and the ROC, calibration and decision curves."""
    if not a.settings.horizon:
        return
    fit, by, chosen = a.main, f"by {a.at(a.settings.horizon)}", MEASURES[a.chosen_rate]
    yield Heading("Accuracy")
    yield say(
        f"These measures describe how well the model predicts the event {by}. A predicted risk "
        f"above {fit.accuracy['estimate']['cutoff']:.1%} is called high, which aims at "
        f"{aim(a)}. A model looks better on the people to whom it was fitted than it will on new "
        "ones, and the corrected values allow for that optimism."
    )
    apparent = in_usual_words(fit.accuracy)
    table, note = apparent.apply(interval, axis=1).to_frame("In this sample"), MEANINGS
    table.loc[chosen] = number(apparent.at[chosen, "estimate"])
    if a.corrected is None:
        yield say("The sample is too small for this model to be corrected for optimism.")
    else:
        corrected = in_usual_words(a.corrected)
        table["Corrected for optimism"] = corrected.apply(interval, axis=1)
        table.at[chosen, "Corrected for optimism"] = number(corrected.at[chosen, "estimate"])
        if failed := a.corrected.attrs["failed_draws"]:
            note += f" In the correction, {failed} refits gave no estimate and were left out."
    yield Table("accuracy", f"Accuracy ({CI}) of the model for the event {by}.", table, note)

    fits = {"Model": fit} | a.rivals
    reading = (
        "The nearer a curve comes to the top left corner, the better it separates those who have "
        "the event by the horizon from those who do not. The diagonal is guessing."
    )
    yield Figure("roc", f"ROC curve for the event {by}.", plots.roc(fits), reading)
    ax = plots.calibration(fit)
    ax.set(xlabel=f"Predicted risk {by}", ylabel=f"Observed risk {by}")
    reading = (
        "If the risks are the right size, the points lie on the diagonal, apart from chance. Where "
        "a group has few sampled events its interval is too narrow, and with none it is absent."
    )
    yield Figure(
        "calibration", f"Observed risk ({CI}) by tenth of the predicted risk.", ax, reading
    )
    if not a.settings.score_is_risk:
        fits.pop("Outside score", None)
    reading = (
        "Suppose that everyone above a chosen risk is treated. Net benefit counts the events so "
        "treated, less the needless treatments, each weighted by the odds of that risk. Read the "
        "curves at the risk at which you would act: the highest is the best rule there."
    )
    caption = f"Decision curves for the event {by}, with the model's {CI}."
    yield Figure("net_benefit", caption, plots.net_benefit(fits), reading)


def rival_name(a: Weighted, label: str) -> str:
    """Name the reference model or the outside score."""
    if label == "Reference":
        return f"the reference model ({a.settings.reference})"
    return f"the outside score ({a.settings.score})"


def added_value(a: Weighted) -> Blocks:
    """The model against the reference model and the outside score."""
    if not a.comparisons:
        return
    yield Heading("What the model adds")
    yield say(
        "The intervals are paired, as both sides are judged on the same people. Lower is better "
        "for the Brier score, and O/E should be near 1. The model's values are not corrected for "
        "optimism. To ask whether a marker has any effect at all, use its ratio: the change in AUC "
        "is a weak test of that."
    )
    for label, comparison in a.comparisons.items():
        rows = in_usual_words(comparison, difference=True)
        table = pd.DataFrame({"Model": rows["fit"], label: rows["reference"]}).map(number)
        table[f"Difference ({CI})"] = rows.drop(MEASURES[a.chosen_rate]).apply(interval, axis=1)
        name = label.lower().replace(" ", "_")
        yield Table(name, f"The model against {rival_name(a, label)}.", table)
    if a.settings.score and a.settings.score_is_risk:
        yield from if_possible("The outside score's calibration slope", _slope(a))


def _slope(a: Weighted) -> Blocks:
    line = a.rivals["Outside score"].calibration_slope().rename(index=str.capitalize)
    table = line.apply(interval, axis=1, decimals=2).to_frame(f"Estimate ({CI})")
    note = (
        "From a logistic regression of the outcome on the logit of the score. A calibrated score "
        "has intercept 0 and slope 1. A slope below 1 means that its risks are too extreme, and "
        "one above 1 that they vary too little."
    )
    yield Table("calibration_slope", "Calibration of the outside score.", table, note)
