"""The supplementary sections, on whether the model, the weights and the files can be trusted."""

import textwrap
from contextlib import suppress
from typing import Any

import pandas as pd

from .. import plots
from .._base.errors import InputError
from .._interface.fit import Fit
from .._interface.incidence import cumulative_incidence
from .._interface.internals import workings_of
from .._interface.study import Study
from ._blocks import (
    CI,
    Advice,
    Blocks,
    Figure,
    Heading,
    Text,
    TextTable,
    decimals_for,
    if_possible,
    interval,
    listing,
    number,
    p_value,
    percent,
    ratio,
    say,
)
from ._fits import DOUBTFUL, ReportFits, Weighted, has_score_intervals
from ._formulas import terms_of
from ._increments import increments, ratios_of
from ._labels import UNNAMED
from ._prediction import accuracy_rows, during, period

WEIGHT_NAMES = {
    "zhou": "Zhou's weight",
    "samuelsen": "Samuelsen's weight",
    "horvitz-thompson": "the Horvitz-Thompson weight",
}
# The title and the decimals of each row of the table of weights.
SPREAD = {
    "people": ("People with a weight", 0),
    "total": ("Sum of the weights", 0),
    "effective size": ("Kish's effective size", 0),
    "min": ("Smallest", 1),
    "median": ("Median", 1),
    "max": ("Largest", 1),
}


def assumptions(fits: Weighted) -> Blocks:
    """The test of proportional hazards."""
    if fits.settings.model == "cox" and fits.exposure:
        yield Heading("Proportional hazards")
        yield from if_possible("The test of proportional hazards", _proportional_hazards(fits))


def _proportional_hazards(fits: Weighted) -> Blocks:
    tests = fits.quick.proportional_hazards_test()
    *terms, together = tests.index
    doubtful = [term for term in terms if tests["p"][term] < DOUBTFUL]
    verdict = "The test finds no sign that a hazard ratio changes with time."
    if doubtful or tests["p"].iloc[-1] < DOUBTFUL:
        verdict = (
            f"The hazard ratio of {fits.in_words(doubtful) or 'some term'} may change with time "
            f"(p < {DOUBTFUL}), in which case the ratio given is an average over follow-up. "
            "Consider strata() for a category, or --model glm for the risk by a horizon."
        )
    yield say(verdict)
    table = pd.DataFrame(
        {
            "Chi-squared": tests["statistic"].map(lambda x: number(x, 2)),
            "df": tests["df"].astype(str),
            "p": tests["p"].map(p_value),
        }
    )
    rows = [*map(fits.labels.term, terms), together]
    caption = "Tests of proportional hazards, against a trend in the rank of the event time."
    yield TextTable("proportional_hazards", caption, table.set_axis(rows), supplementary=True)


def check_of_the_design(fits: Weighted) -> Blocks:
    """The weighted sample against the cohort, and the results under the other weights."""
    yield Heading("The check of the design")
    if fits.only_the_sampled:
        yield say("The files hold only the sampled people, so the weights cannot be checked.")
        return
    tests = fits.study.diagnostics().checks
    if len(tests):
        weights = "estimated weights" if fits.estimated else "weights"
        yield say(
            f"The sample was compared with what its {weights} assume in {len(tests)} tests, of "
            f"which {tests['failed'].sum() or 'none'} failed. The tests can see only the columns "
            "that are known for people who were not sampled."
        )
    studies = {"Weighted sample": fits.study}
    if fits.other is not None:
        used, other = "Design's weights", "Estimated weights"
        if fits.estimated:
            used, other = other, used
        studies = {used: fits.study, other: fits.other}
        note = f"The rest of this report uses the {used.lower()}. Intervals are closed-form."
        changes = {label: {"study": study} for label, study in studies.items()}
        how = "with both kinds of weight"
        yield from _side_by_side(fits, "estimated_weights", how, changes, note)
    yield from _balance(fits, studies)


def _balance(fits: Weighted, studies: dict[str, Study]) -> Blocks:
    own = fits.study.diagnostics().balance.dropna()
    own = own[own["difference"].abs().rank(ascending=False, method="first") <= 20]
    means = pd.DataFrame({"Cohort": own["cohort"], "Sample": own["sample"]})
    for label, study in studies.items():
        means[label] = study.diagnostics().balance["weighted"]
    sd = ((own["sample"] - own["cohort"]) / own["unweighted_difference"]).fillna(1)
    cells = [[number(x, decimals_for(sd[row] / 10)) for x in means.loc[row]] for row in own.index]
    rows = [fits.labels.capital(_row_of_balance(fits, row)) for row in own.index]
    note = "For a category, or a column of 0 and 1, the mean is the share. At most 20 are shown."
    if fits.settings.weights != "zhou":
        note += " The weights here are Zhou's."
    caption = "Means in the cohort, and in the sample before and after weighting."
    table = pd.DataFrame(cells, rows, means.columns)
    yield TextTable("balance", caption, table, note, supplementary=True)

    ax = plots.balance(fits.study)
    ax.set_yticks(range(len(rows)), [textwrap.shorten(row, 40, placeholder="…") for row in rows])
    caption = "The sample against the cohort, before and after weighting."
    yield Figure("balance", caption, ax, supplementary=True)
    yield Advice(
        "The open circles lie away from 0, because cases and the people who resemble them are "
        "oversampled. Weighting should bring the filled circles back to 0, apart from chance."
    )


def _row_of_balance(fits: Weighted, row: str) -> str:
    """Label a row of the table of balance, which is a column's name or "column = level"."""
    labels = fits.labels
    roles = {"event": labels.outcome, "competing": labels.competing, "time": labels.time.name}
    for role, name in roles.items():
        if row == fits.outcome.columns[role] and name not in ("", *UNNAMED):
            return name
    column, is_level, level = row.partition(" = ")
    if is_level and row not in fits.study.data:
        return labels.level(column, level)
    return labels.with_unit(row)


def weights(fits: Weighted) -> Blocks:
    """The spread of the weights, and what the choice of weight and their raking change."""
    yield Heading("The weights")
    settings = fits.settings
    spread = fits.study.diagnostics().weights
    used = spread.loc[settings.weights]
    yield say(
        f"The analysis uses {WEIGHT_NAMES[settings.weights]}. The heaviest person stands for "
        f"{used['max']:,.0f} people, or {used['max'] / used['total']:.1%} of the total."
    )
    cells = {
        title: [number(value, decimals) for value in spread[column]]
        for column, (title, decimals) in SPREAD.items()
    }
    table = pd.DataFrame(cells, spread.index).rename(index=plots.LABELS).T
    note = (
        f"Each sum estimates the size of the cohort, {fits.cohort_size}. Kish's effective size "
        "describes how unequal the weights are. It is not a number of equally informative people: "
        "a hazard ratio depends mostly on the cases, so judge precision by the intervals."
    )
    if settings.calibrate:
        note += " These are the weights before raking."
    yield TextTable("weights", "The spread of the weights.", table, note, supplementary=True)
    caption = "The weights of the sampled people, largest first."
    yield Figure("weights", caption, plots.weights(fits.study), supplementary=True)
    yield Advice("A steep start means that a few people carry much of the estimated risks.")

    sample = fits.sample
    if sample.sets is not None and (sample.case != sample.cohort.event).any():
        changes: Any = {plots.LABELS[k]: {"weights": k, "calibrate": None} for k in spread.index}
        note = (
            "The weights differ only in how they treat events. Choose one beforehand, not by its "
            "result. Intervals are closed-form, and the weights are not raked."
        )
        yield from _side_by_side(fits, "three_weights", "under the three weights", changes, note)
    if settings.calibrate:
        yield _gain_from_raking(fits)


def _gain_from_raking(fits: Weighted) -> TextTable:
    def standard_errors(fit: Fit) -> pd.Series:
        of_terms = fit.coefficients["se"].rename(fits.labels.coefficient)
        return pd.concat([of_terms, accuracy_rows(fits, fit)["se"]])

    before = standard_errors(fits.fit(fits.settings.formula, calibrate=None))
    after = standard_errors(fits.quick)
    table = pd.DataFrame({"SE without": before.map(number), "SE with": after.map(number)})
    table["Variance ratio"] = ((before / after) ** 2).map(lambda x: number(x, 2))
    note = "Closed-form standard errors, of log ratios for the terms. Above 1 is a gain."
    terms = fits.in_words(terms_of(fits.settings.calibrate))
    caption = f"What was gained by raking the weights on {terms}."
    return TextTable("calibrated_weights", caption, table, note, supplementary=True)


def _side_by_side(
    fits: Weighted, name: str, how: str, changes: dict[str, Any], note: str
) -> Blocks:
    """Tabulate the main results under several ``changes`` of the fit's options."""
    columns = {}
    for label, options in changes.items():
        try:
            fit = fits.fit(fits.settings.formula, **options)
            columns[label] = _results(fits, fit)
        except InputError as error:
            yield say(f"{label}: not compared. {error.without_ids}")
            continue
        if has_score_intervals(fit):
            note += f" {label}: score intervals."
    kinds = [f"{fits.ratio.capitalize()}s", "overall risk"]
    if fits.settings.horizon:
        kinds.append("accuracy")
    caption = f"{listing(kinds)} ({CI}) {how}."
    if columns:
        yield TextTable(name, caption, pd.DataFrame(columns), note, supplementary=True)


def _results(fits: Weighted, fit: Fit) -> pd.Series:
    chosen = increments(fits)
    cells = {chosen[str(name)].row: ratio(row) for name, row in ratios_of(fit, chosen).iterrows()}
    start, end = period(fits)
    method = workings_of(fit).analysis.weighting.method
    with suppress(InputError):  # The section on risks says why.
        risk = cumulative_incidence(fit.study, end, start=start, weights=method)
        cells[f"Risk {during(fits)}, %"] = percent(risk.iloc[0])
    cells |= {str(name): interval(row) for name, row in accuracy_rows(fits, fit).iterrows()}
    return pd.Series(cells)


def files(fits: ReportFits) -> Blocks:
    """What was read, and how it was understood."""
    if fits.notes:
        yield Heading("What was read")
        yield say("Check this against what you know of the study.")
        yield Text(fits.notes, listed=True)
