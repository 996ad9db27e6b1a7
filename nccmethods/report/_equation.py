"""The model in full, so that a reader can compute a risk from its tables alone (TRIPOD, item 15).

A Cox model is given by its coefficients b, a centre c for its terms, and Breslow's cumulative
hazard H(t) of someone at that centre. The hazard is given at round times, never at the event times,
which are those of individuals.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._interface.fit import Fit
from .._interface.internals import workings_of
from .._interface.specification import CoxSpecification
from .._interface.terms import Terms
from ._blocks import Blocks, Heading, TextTable, say, sentences
from ._fits import Weighted
from ._formulas import quoted
from ._prediction import period

# With a competing event, the hazards are given at the ends of so many intervals.
INTERVALS = 10
MOST_STRATA = 50
# Terms that learn something from the data are tabulated at these percentiles of their column.
PERCENTILES = (0.5, 1, 2.5, *range(5, 100, 5), 97.5, 99, 99.5)
CALLS_STATED_IN_NOTES = re.compile(r"(per_sd|quartiles|trend)\(")

SUM = (
    "For each model, a person's linear predictor is the sum over the rows of coefficient × "
    "(value − centre), and their relative hazard is R = exp(linear predictor)."
)
ONE_CAUSE = (
    "The risk between two of these times is 1 − exp(−R × D), where D is the increase in the "
    "cumulative hazard between them."
)
TWO_CAUSES = (
    "To find the risk between two of these times, start with risk = 0 and S = 1, and go through "
    "the intervals in order. In each, let A be the increase in the event's cumulative hazard times "
    "the event's R, and B the same for the competing event. Unless A is 0, add S × A / (A + B) × "
    "(1 − exp(−A − B)) to the risk. Then multiply S by exp(−A − B). This is close to the "
    "model's own risk, which takes a step at every event."
)
LOGISTIC = (
    "A person's linear predictor is the intercept plus the sum over the other rows of coefficient "
    "× value, and their risk is 1 / (1 + exp(−linear predictor))."
)


class Equation(NamedTuple):
    """One model. ``hazard`` is by stratum and time. It and ``centre`` are empty for a GLM."""

    terms: Terms
    coefficients: pd.Series
    centre: pd.Series
    hazard: Floats


def full_model(fits: Weighted) -> Blocks:
    """Every coefficient of the model and the reference model, and their baseline hazards."""
    settings, labels = fits.settings, fits.labels
    if not (settings.horizon or settings.risk_between):
        return
    yield Heading("The model in full")
    times = _times(fits)
    models = {"Model": fits.main}
    if settings.reference:
        models["Reference"] = fits.rivals["Reference"]
    equations: dict[str, Equation] = {}
    for name, fit in models.items():
        titles = [name, f"{name}, competing event"]
        equations.update(zip(titles, _equations(fit, times), strict=False))

    table = pd.DataFrame({title: each.coefficients for title, each in equations.items()})
    order = [name for each in equations.values() for name in each.coefficients.index]
    table = table.reindex(list(dict.fromkeys(order)))
    if settings.model == "cox":
        centres = pd.concat([each.centre for each in equations.values()])
        table.insert(0, "Centre", centres[~centres.index.duplicated()])
    table = table.map(_digits).rename(index=lambda name: _row(fits, name))
    learnt = dict.fromkeys(note for each in equations.values() for note in each.terms.notes)
    note = sentences(
        SUM if settings.model == "cox" else LOGISTIC,
        "A category has the value 1 for those in it and 0 for others, and log is the natural "
        "logarithm. Coefficients are per unit, and an empty cell counts as 0.",
        *learnt,
    )
    caption = f"The coefficients for predicting {labels.outcome}"
    if fits.competing and settings.model == "cox":
        caption += f", with {labels.competing} as the competing event"
    if len(table):
        yield TextTable("equation", f"{caption}.", table, note)

    if settings.model == "cox":
        yield from _baseline(fits, models, equations, times)
    yield from _term_values(fits, equations)


def _times(fits: Weighted) -> Floats:
    """Return times that span the horizon and any other period whose risk the report gives."""
    periods = [period(fits)]
    if fits.settings.horizon:
        periods.append((0, fits.settings.horizon))
    points = INTERVALS + 1 if fits.competing else 2
    grid = np.concatenate([np.linspace(start, end, points) for start, end in periods])
    return np.unique(grid.round(10))


def _equations(fit: Fit, times: Floats) -> list[Equation]:
    """Return the equation of the event and, in a Cox model, that of any competing event.

    The cumulative hazard at the centre c is exp(b'c) times the sum of Breslow's steps since the
    first of the ``times``.
    """
    spec, analysis = workings_of(fit).spec, workings_of(fit).analysis
    if not isinstance(spec, CoxSpecification):
        return [Equation(spec.terms, fit.coefficients["estimate"], pd.Series(), np.zeros((0, 0)))]
    assert spec.basis is not None
    weights = analysis.point.weights
    ends = [spec.outcome.tied_with(time) for time in times]
    formulas = [(spec.terms, spec.basis), spec.rival[:2]]
    equations = []
    for cause, (terms, basis) in zip(spec.causes, formulas, strict=False):
        # The cause's model is fitted in a basis of its own; ``to_terms`` leads back from that.
        beta = cause.fit(weights, np.zeros(cause.x.shape[1])).estimate
        coefficients = basis.to_terms[1:, 1:] @ beta[:, 0]
        centre = np.array([_centre(column, spec.weights) for column in terms.matrix[:, 1:].T])
        at_centre = basis.apply(np.r_[1, centre][None])[0, 1:] @ beta[:, 0]
        steps = cause.steps(weights, beta)[:, 0] * np.exp(at_centre)
        hazard = np.zeros((cause.n_strata, len(ends)))
        for k, end in enumerate(ends):
            within = (ends[0] < cause.times) & (cause.times <= end)
            hazard[:, k] = np.bincount(cause.stratum, steps * within, cause.n_strata)
        names = terms.names[1:]
        equations.append(
            Equation(terms, pd.Series(coefficients, names), pd.Series(centre, names), hazard)
        )
    return equations


def _centre(values: Floats, weights: Floats) -> float:
    """Return 0 for a category, and otherwise the weighted mean, rounded as it will be printed."""
    if np.isin(values, (0, 1)).all():
        return 0.0
    return float(f"{np.average(values, weights=weights):.4g}")


def _baseline(
    fits: Weighted, models: dict[str, Fit], equations: dict[str, Equation], times: Floats
) -> Blocks:
    labels = fits.labels
    columns = {}
    for title, equation in equations.items():
        spec = workings_of(models[title.split(",")[0]]).spec
        assert isinstance(spec, CoxSpecification)
        if len(equation.hazard) > MOST_STRATA:
            yield say(f"The baseline hazards of more than {MOST_STRATA} strata are not listed.")
            return
        rows = []
        for stratum in [()] if spec.levels is None else spec.levels:
            levels = [labels.level(*pair) for pair in zip(spec.strata, stratum, strict=True)]
            rows += [", ".join([*levels, labels.at(time)]) for time in times]
        columns[title] = pd.Series(equation.hazard.ravel(), rows)
    table = pd.concat(columns, axis=1).map(_digits)
    caption = "The cumulative baseline hazard, for someone whose terms are all at their centres."
    two_causes = len(equations) > len(models)
    yield TextTable("baseline", caption, table, TWO_CAUSES if two_causes else ONE_CAUSE)


def _term_values(fits: Weighted, equations: dict[str, Equation]) -> Blocks:
    """Tabulate the terms, such as splines, whose values a reader cannot work out."""
    calls = dict.fromkeys(call for each in equations.values() for call in each.terms.states)
    parts = []
    for call in calls:
        if CALLS_STATED_IN_NOTES.match(call):
            continue
        terms = Terms(call, fits.data, "", fits.weights)
        if len(terms.columns) > 1:
            yield say(f"The values of {call} are not listed, as it uses several columns.")
            continue
        (column,) = terms.columns
        values = fits.quantiles(fits.data[column], [share / 100 for share in PERCENTILES])
        grid = np.unique([float(f"{value:.3g}") for value in values])
        matrix = terms.apply(pd.DataFrame({column: grid}))[:, 1:]
        term = fits.labels.term(call)
        rows = [f"{term}, at {fits.labels.amount(column, f'{value:g}')}" for value in grid]
        suffixes = [name.removeprefix(call) or "Value" for name in terms.names[1:]]
        parts.append(pd.DataFrame(matrix, rows, suffixes))
    if parts:
        caption = "The values of the model's splines and other fitted terms."
        note = "Each column goes with the coefficient of that number. Interpolate between rows."
        table = pd.concat(parts).map(_digits)
        yield TextTable("term_values", caption, table, note, supplementary=True)


def _row(fits: Weighted, name: str) -> str:
    """Name a coefficient with the units in which a reader must give its value."""
    labels = fits.labels
    spline = re.fullmatch(r"([^:]+\))(\[\d+\])", name)
    if spline:
        return f"{labels.term(spline[1])} {spline[2]}"
    details = []
    for column in fits.data.columns:
        if name == column or re.search(rf"(?<!\w){re.escape(quoted(str(column)))}(?!\w)", name):
            label = labels.of(column)
            if f"{column}[T." not in name and ")[T." not in name:  # A category has no unit.
                details.append(label.unit)
                details += [f"{code} = {text}" for code, text in label.levels.items()]
    words = labels.coefficient(name)
    return f"{words} ({', '.join(filter(None, details))})" if any(details) else words


def _digits(value: float) -> str:
    return "" if np.isnan(value) else f"{value + 0.0:.5g}"
