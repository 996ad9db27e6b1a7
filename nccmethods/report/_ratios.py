"""The sections on association: the model's ratios, and the exposure in detail."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import chdtrc, ndtri

from .. import plots
from .._base.errors import InputError
from .._interface.inference import Inference
from .._interface.internals import fitted_terms
from .._interface.prediction import log_ratios
from ._blocks import (
    CI,
    Advice,
    Blocks,
    Figure,
    Heading,
    TextTable,
    decimals_for,
    if_possible,
    listing,
    number,
    p_value,
    ratio,
    say,
    sentences,
)
from ._fits import ReportFits, Weighted, has_score_intervals
from ._formulas import crude_formulas, joined, quoted, readable, terms_of
from ._increments import Increment, increments, ratios_of

MOST_IN_FOREST = 25
REFERENCE = "1 (reference)"


def model_name(fits: Weighted) -> str:
    """Name the kind of model."""
    horizon = fits.settings.horizon
    if fits.settings.model == "glm" and horizon:
        return f"logistic model for {fits.labels.outcome} by {fits.labels.at(horizon)}"
    return "Cox model"


def model(fits: ReportFits) -> Blocks:
    """Crude, adjusted and conditional ratios."""
    yield Heading(f"{fits.ratio.capitalize()}s")
    columns: dict[str, list[Inference]] = {}
    notes = list(fitted_terms(fits.main).notes)
    if len(fitted_terms(fits.main).columns) > 1:
        for formula in crude_formulas(fits.settings.formula):
            try:
                crude = fits.refit(formula)
                columns.setdefault("Crude", []).append(crude)
            except InputError:
                notes.append(f"There is no crude estimate for {fits.in_words(terms_of(formula))}.")
    columns["Adjusted" if columns else "Model"] = [fits.main]
    if isinstance(fits, Weighted) and fits.conditional:
        columns["Conditional"] = [fits.conditional]
    elif isinstance(fits, Weighted) and fits.sample.sets is not None:
        yield say(f"Conditional logistic regression cannot be shown. {fits.no_conditional}")

    if increments(fits):
        yield _table_of_ratios(fits, columns, notes)
        yield from _forest(fits, columns)
    yield from if_possible("The tests of whole terms", _whole_terms(fits))
    if fits.conditional:
        said = [*fitted_terms(fits.conditional).notes, *fits.warnings, *fits.notes]
        remarks = [note for note in fits.conditional.notes if note not in said]
        if remarks:
            text = sentences(*(fits.labels.in_code(readable(note)) for note in remarks))
            yield say(f"Notes on the conditional analysis. {text}")


def _side_by_side(
    columns: Mapping[str, list[Inference]], chosen: dict[str, Increment]
) -> dict[str, pd.DataFrame]:
    """Return each column's ratios. The crude column draws on a model for each variable."""
    tables = {}
    for label, models in columns.items():
        parts = [ratios_of(fit, chosen).dropna(subset="ratio") for fit in models]
        tables[label] = pd.concat(parts).reindex(list(chosen))
    return tables


def _table_of_ratios(
    fits: ReportFits, columns: Mapping[str, list[Inference]], notes: list[str]
) -> TextTable:
    chosen = increments(fits)
    tables = _side_by_side(columns, chosen)
    own = "Adjusted" if "Adjusted" in columns else "Model"
    everyone = np.ones(len(fits.data), bool)
    references = _reference_categories(fits, chosen)
    rows = []
    for name, increment in chosen.items():
        if name in references:
            title, having = references[name]
            cells = {label: REFERENCE for label in tables if pd.notna(tables[label].at[name, "p"])}
            rows.append(pd.Series({fits.counted: fits.count(having), **cells}, name=title))
        cells = {label: ratio(table.loc[name]) for label, table in tables.items()}
        cells["p"] = p_value(tables[own].at[name, "p"])
        cells[fits.counted] = fits.count(everyone if increment.having is None else increment.having)
        rows.append(pd.Series(cells, name=increment.row))
    order = [fits.counted, "Crude", own, "p", "Conditional"]
    table = pd.DataFrame(rows)
    table = table[[label for label in order if label in table]]

    terms = fits.in_words(terms_of(fits.settings.formula))
    events = f"{fits.event.sum():,}"
    if isinstance(fits, Weighted):
        note = (
            f"From a weighted {model_name(fits)} of {len(fits.data):,} people, {events} of whom "
            f"had {fits.labels.outcome}. The counts are not weighted."
        )
        if fits.competing and fits.settings.model == "cox":
            note += " The hazard ratios are cause-specific."
    else:
        note = f"From conditional logistic regression. {_on_counts(fits)}".strip()
    if "Crude" in columns:
        note += f" Crude: each variable alone. Adjusted: one model of {terms}, to which p belongs."
    else:
        note += f" The model holds {terms}."
    if "Conditional" in columns:
        note += f" {_on_conditional(fits)}"
    scale = "Unless its row says otherwise, a ratio is per unit, or against those not listed."
    note = sentences(note, scale, *notes, _on_score_intervals(columns))
    caption = f"{fits.ratio.capitalize()}s ({CI}) for {fits.labels.outcome}."
    return TextTable("ratios", caption, table, note, saved_last=[fits.counted])


def _reference_categories(
    fits: ReportFits, chosen: dict[str, Increment]
) -> dict[str, tuple[str, np.ndarray]]:
    """Return the reference's row and people for each column of three or more categories.

    The key is the coefficient before which that row belongs.
    """
    found = {}
    for term, where in fits.terms.slices.items():
        names = [name for name in fits.terms.names[where] if name in chosen]
        if len(names) < 2 or ":" in term or any(chosen[name].having is None for name in names):
            continue
        having = fits.terms.matrix[:, where].sum(axis=1) == 0
        column = min(fits.terms.uses[term])
        title = f"{fits.labels.term(term)}, reference"
        if column in fits.terms.levels and fits.data[column][having].nunique() == 1:
            title = fits.labels.level(column, fits.data[column][having].iloc[0])
        found[names[0]] = title, having
    return found


def _on_conditional(fits: ReportFits) -> str:
    assert fits.conditional is not None
    text = (
        f"Conditional: conditional logistic regression on {fits.conditional.n_sets:,} sets, with "
        "the same adjustment and also for the matching. Its odds ratios estimate hazard ratios"
    )
    if fits.settings.model == "glm":
        text += ", which are nearer to 1 than the model's odds ratios"
    return f"{text}."


def _on_counts(fits: ReportFits) -> str:
    if isinstance(fits, Weighted):
        text = "The counts are of the people with a weight, and are not weighted."
        return f"{text} They cover all of follow-up." if fits.settings.model == "glm" else text
    if fits.conditional and fits.conditional.dropped_sets:
        return "The counts include the measured members of the sets that were left out."
    return ""


def _on_score_intervals(columns: Mapping[str, Iterable[Inference]]) -> str:
    """Say which columns hold score intervals."""
    labels = [label for label, models in columns.items() if any(map(has_score_intervals, models))]
    if not labels:
        return ""
    return (
        f"Under {listing(labels)}, intervals and p-values come from the score test, at least "
        "wherever a few people decide the estimate."
    )


def _forest(fits: ReportFits, columns: Mapping[str, list[Inference]]) -> Blocks:
    everything = increments(fits, comparable=True)
    chosen = dict(list(everything.items())[:MOST_IN_FOREST])
    tables = _side_by_side(columns, chosen)
    caption = (
        f"{fits.ratio.capitalize()}s ({CI}) for {fits.labels.outcome}, on a log scale. "
        f"SD: standard deviation {fits.among}."
    )
    if isinstance(fits, Weighted) and "Conditional" in tables and fits.study.match:
        # Within a caliper its interval is so wide that the others would shrink to nothing.
        matched = [name for column in fits.study.match for name in fits.coefficients_of(column)]
        alone = [name for name in matched if name not in fits.coefficients_of(fits.exposure)]
        tables["Conditional"] = tables["Conditional"].drop(alone, errors="ignore")
        if alone:
            caption += " No conditional ratio is drawn for a matching variable."
    if len(everything) > MOST_IN_FOREST:
        caption += f" The first {MOST_IN_FOREST} are shown."
    rows = {name: fits.labels.capital(increment.row) for name, increment in chosen.items()}
    ax = plots.forest({label: table.rename(index=rows) for label, table in tables.items()})
    ax.set_xlabel(f"{fits.ratio.capitalize()} ({CI})")
    yield Figure("forest", caption, ax)
    yield Advice(
        "An interval that crosses the line at 1 is compatible with no association. A ratio that "
        "moves on adjustment may be confounded by the other terms. An arrow marks a limit that is "
        "off the scale."
    )


def _whole_terms(fits: ReportFits) -> Blocks:
    terms = fitted_terms(fits.main)
    fitted = set(fits.main.coefficients.index)
    tests = [
        f"{fits.labels.term(term)}, {p_value(fits.main.wald_test(term)['p'], lead=True)}"
        for term, where in terms.slices.items()
        if len(fitted.intersection(terms.names[where])) > 1
    ]
    if tests:
        kind = "Score" if has_score_intervals(fits.main) else "Wald"
        yield say(f"{kind} tests of all the coefficients of a term at once: {'; '.join(tests)}.")


def exposure(fits: ReportFits) -> Blocks:
    """The exposure per standard deviation, by quartile and as a spline."""
    if fits.continuous:
        yield Heading("The marker in detail")
        yield from if_possible("The ratio per standard deviation", _by_quartile(fits))
        yield from if_possible("The dose-response curve", _spline(fits))


def per_sd(fits: ReportFits) -> pd.Series:
    """Return the summary of the adjusted ratio per standard deviation, with that ``sd``."""
    fit = fits.adjusted(f"per_sd({fits.scale})")
    name = fitted_terms(fit).names[1]
    if name not in fit.coefficients.index:
        raise InputError(f"The matching has absorbed {fits.labels.name(fits.exposure)}.")
    return pd.Series({**_first_term(fit).iloc[0], "sd": fitted_terms(fit).states[name]["sd"]})


def _first_term(fit: Inference, coefficients: int = 1) -> pd.DataFrame:
    """Return the summary of the first term, which the matching may have absorbed."""
    return fit.summary().reindex(fitted_terms(fit).names[1 : 1 + coefficients])


def _by_quartile(fits: ReportFits) -> Blocks:
    labels, column = fits.labels, fits.exposure
    sd = per_sd(fits)["sd"]
    size = number(sd, decimals_for(sd / 10))
    if fits.scale == quoted(column):
        size = labels.amount(column, size)
    terms = [f"per_sd({fits.scale})"]
    rows = [f"Per SD of {labels.term(fits.scale)} ({size})"]
    name, how = "per_sd", "per standard deviation (SD)"
    notes = [f"The SD is that {fits.among}."]
    cells = {}

    ways: dict[str, Callable[[str], Inference]] = {"Crude": fits.refit}
    if fits.adjusters:
        ways["Adjusted"] = fits.adjusted
    try:
        further = [f"quartiles({quoted(column)})", f"trend({quoted(column)})"]
        for fit_term in ways.values():  # Find out now whether they can be fitted.
            fit_term(further[0])
        terms += further
        ranges, counts = _quartiles(fits)
        rows += [*ranges, "p for trend"]
        cells[fits.counted] = ["", *counts, ""]
        name, how = "quartiles", f"{how} and by quartile"
        notes = [
            f"The SD and the quartiles are those {fits.among}. The trend is in the quartile's "
            "number, from 1 to 4.",
            _on_counts(fits),
        ]
    except InputError as error:
        yield say(f"The quartiles cannot be shown. {error.without_ids}")

    models = {label: [fit_term(term) for term in terms] for label, fit_term in ways.items()}
    if fits.adjusters:
        notes.append(f"Adjusted for {fits.adjusted_for}.")
    if isinstance(fits, Weighted) and fits.conditional:
        try:
            formulas = [joined([term, *fits.adjusters]) for term in terms]
            models["Conditional"] = [fits.refit_within_sets(formula) for formula in formulas]
            notes.append(_on_conditional(fits))
        except InputError as error:
            notes.append(f"There is no conditional column. {error.without_ids}")

    for label, (of_sd, *of_quartiles) in models.items():
        cells[label] = [ratio(_first_term(of_sd).iloc[0])]
        if of_quartiles:
            categories, trend = of_quartiles
            ratios = [ratio(row) for _, row in _first_term(categories, 3).iterrows()]
            cells[label] += [REFERENCE, *ratios, p_value(_first_term(trend)["p"].iloc[0])]
    caption = (
        f"{fits.ratio.capitalize()}s ({CI}) for {labels.outcome} by {labels.with_unit(column)}, "
        f"{how}."
    )
    note = sentences(*notes, _on_score_intervals(models))
    yield TextTable(name, caption, pd.DataFrame(cells, rows), note)
    yield Advice("The option `--exposure` chooses another column of the formula for this table.")


def _quartiles(fits: ReportFits) -> tuple[list[str], list[str]]:
    """Return the range of each quartile of the exposure, and the numbers of people in it."""
    values = fits.data[fits.exposure].to_numpy(float)
    cuts = fits.quantiles(values, [0.25, 0.5, 0.75])
    first, second, third = (number(cut, decimals_for(np.diff(cuts).min())) for cut in cuts)
    ranges = [f"up to {first}", f"{first} to {second}", f"{second} to {third}", f"over {third}"]
    quartile = np.searchsorted(cuts, values)
    rows = [f"Q{k} ({text})" for k, text in enumerate(ranges, start=1)]
    return rows, [fits.count(quartile == k) for k in range(4)]


def _spline(fits: ReportFits) -> Blocks:
    labels = fits.labels
    fit = fits.adjusted(f"ns({fits.scale}, df=3)")
    names = fitted_terms(fit).names[1:4]
    if not set(names) <= set(fit.coefficients.index):
        return  # The matching has absorbed it, and the section on ratios says so.
    grid, log_ratio, variance = log_ratios(fit, fits.data, fits.weights, fits.exposure)
    half_width = ndtri(0.975) * np.sqrt(variance)
    curve = np.exp(log_ratio[:, None] + np.outer(half_width, [0, -1, 1]))
    grid = grid.rename(labels.capital(labels.with_unit(fits.exposure)))
    ax = plots.dose_response(pd.DataFrame(curve, grid, ["ratio", "lower", "upper"]))
    ax.set_ylabel(f"{fits.ratio.capitalize()} ({CI})")

    # One direction of the three coefficients is a straight line. Wald-test the other two.
    straight = fitted_terms(fits.adjusted(f"per_sd({fits.scale})")).matrix[:, 1]
    line = np.linalg.lstsq(fitted_terms(fit).matrix[:, :4], straight, rcond=None)[0]
    bends = null_space(line[None, 1:]).T
    estimate = bends @ fit.coefficients["estimate"][names].to_numpy()
    covariance = bends @ fit.covariance.loc[names, names].to_numpy() @ bends.T
    statistic = estimate @ np.linalg.solve(covariance, estimate)

    caption = (
        f"The {fits.ratio} for {labels.outcome} by {labels.name(fits.exposure)}, against its "
        f"median {fits.among}, from a natural cubic spline in {labels.term(fits.scale)} with three "
        "degrees of freedom"
    )
    if fits.adjusters:
        caption += f", adjusted for {fits.adjusted_for}"
    caption += f". The band is the {CI}. Test of non-linearity: "
    caption += f"{p_value(chdtrc(2, statistic), lead=True)}."
    if has_score_intervals(fit):
        caption += " These are Wald's, and may overstate the evidence where a few people decide."
    yield Figure("dose_response", caption, ax)
    yield Advice(
        "The band closes at the reference value. The curve covers the middle 95% of the marker's "
        "values. A small p-value for non-linearity means that a single ratio per standard "
        "deviation does not describe the association well."
    )
