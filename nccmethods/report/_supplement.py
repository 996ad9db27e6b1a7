"""The supplementary sections, on whether the files and the weights can be trusted."""

from contextlib import suppress
from typing import Any

import pandas as pd

from .. import plots
from .._base.errors import InputError
from .._interface.fit import Fit
from .._interface.incidence import cumulative_incidence
from .._interface.internals import design_of, workings_of
from ._blocks import (
    CI,
    Blocks,
    Figure,
    Heading,
    Table,
    Text,
    decimals_for,
    interval,
    listing,
    number,
    percent,
    ratio,
    say,
)
from ._fits import ReportFits, Weighted
from ._formulas import readable
from ._prediction import accuracy_rows, during, period
from ._ratios import ratios_of

WEIGHT_NAMES = {
    "zhou": "Zhou's weight",
    "samuelsen": "Samuelsen's weight",
    "horvitz-thompson": "the Horvitz-Thompson weight",
}


def check_of_the_design(a: Weighted) -> Blocks:
    """The weighted sample against the cohort, and the results under the other weights."""
    yield Heading("The check of the design")
    tests, method = a.study.diagnostics().checks, a.settings.weights
    if len(tests):
        yield say(
            f"The sample was compared with what its {'estimated ' * a.estimated}weights assume in "
            f"{len(tests)} tests, of which {tests['failed'].sum() or 'none'} failed. The tests can "
            "see only the columns that are known for people who were not sampled."
        )
    studies = {"Weighted sample": a.study}
    if a.other is not None:
        labels = ["Estimated weights", "Design's weights"][:: 1 if a.estimated else -1]
        studies = dict(zip(labels, (a.study, a.other), strict=True))
        note = f"The rest of this report uses the {labels[0].lower()}. Intervals are closed-form."
        fits = {label: {"study": study} for label, study in studies.items()}
        yield from _side_by_side(a, "estimated_weights", "with both kinds of weight", fits, note)

    balances = {label: study.diagnostics().balance for label, study in studies.items()}
    own = next(iter(balances.values())).dropna()
    own = own[own["difference"].abs().rank(ascending=False, method="first") <= 20]
    means = pd.DataFrame({"Cohort": own["cohort"], "Sample": own["sample"]})
    means = means.assign(**{label: each["weighted"] for label, each in balances.items()})
    spread = ((own["sample"] - own["cohort"]) / own["unweighted_difference"]).fillna(1)
    table = pd.DataFrame(
        {
            k: means.loc[k].map(lambda x, k=k: number(x, decimals_for(spread[k] / 10)))
            for k in means.index
        }
    ).T
    note = "For a category, or a column of 0 and 1, the mean is the share. At most 20 are shown."
    note += " The weights here are Zhou's." * (method != "zhou")
    caption = "Means in the cohort, and in the sample before and after weighting."
    yield Table("balance", caption, table, note, supplementary=True)
    yield Figure(
        "balance",
        "The sample against the cohort, before and after weighting.",
        plots.balance(a.study),
        "The open circles lie away from 0, because cases and the people who resemble them are "
        "oversampled. Weighting should bring the filled circles back to 0, apart from chance.",
        supplementary=True,
    )


def weights(a: Weighted) -> Blocks:
    """The spread of the weights, and what the choice of weight and its calibration change."""
    yield Heading("The weights")
    s, spread = a.settings, a.study.diagnostics().weights
    used = spread.loc[s.weights]
    yield say(
        f"The analysis uses {WEIGHT_NAMES[s.weights]}. The heaviest person stands for "
        f"{used['max']:,.0f} people, or {used['max'] / used['total']:.1%} of the total."
    )
    labels = {"people": "People with a weight", "total": "Sum of the weights"}
    labels |= {"effective size": "Kish's effective size", "min": "Smallest", "median": "Median"}
    table = spread[[*labels, "max"]].apply(
        lambda c: c.map(lambda x: number(x, int(c.name in ("min", "median", "max"))))
    )
    table = table.rename(index=plots.LABELS, columns=labels | {"max": "Largest"}).T
    note = (
        f"Each sum estimates the size of the cohort, {len(a.study.data):,}. Kish's effective size "
        "describes how unequal the weights are. It is not a number of equally informative people: "
        "a hazard ratio depends mostly on the cases, so judge precision by the intervals."
        + " These are the weights before calibration."
        * bool(s.calibrate)
    )
    yield Table("weights", "The spread of the weights.", table, note, supplementary=True)
    yield Figure(
        "weights",
        "The weights of the sampled people, largest first.",
        plots.weights(a.study),
        "A steep start means that a few people carry much of the estimated risks.",
        supplementary=True,
    )
    if (
        design_of(a.study).sample.sets is not None
        and (design_of(a.study).sample.case != design_of(a.study).sample.cohort.event).any()
    ):
        fits: Any = {plots.LABELS[k]: {"weights": k, "calibrate": None} for k in spread.index}
        note = (
            "The weights differ only in how they treat events. Choose one beforehand, not by its "
            "result. Intervals are closed-form, and the weights are not calibrated."
        )
        yield from _side_by_side(a, "three_weights", "under the three weights", fits, note)
    if s.calibrate:
        before, after = (
            pd.concat([fit.coefficients["se"].rename(readable), accuracy_rows(a, fit)["se"]])
            for fit in (a.fit(s.formula, calibrate=None), a.quick)
        )
        table = pd.DataFrame({"SE without": before.map(number), "SE with": after.map(number)})
        table["Variance ratio"] = ((before / after) ** 2).map(lambda x: number(x, 2))
        note = "Closed-form standard errors, of log ratios for the terms. Above 1 is a gain."
        caption = f"What was gained by calibrating the weights on {s.calibrate}."
        yield Table("calibrated_weights", caption, table, note, supplementary=True)


def _side_by_side(a: Weighted, name: str, how: str, changes: dict[str, Any], note: str) -> Blocks:
    columns = {}
    for label, options in changes.items():
        try:
            columns[label] = _results(a, a.fit(a.settings.formula, **options))
        except InputError as error:
            yield say(f"{label}: not compared. {error.without_ids}")
    kinds = [f"{a.ratio.capitalize()}s", "overall risk", *["accuracy"] * bool(a.settings.horizon)]
    caption = f"{listing(kinds)} ({CI}) {how}."
    if columns:
        yield Table(name, caption, pd.DataFrame(columns), note, supplementary=True)


def _results(a: Weighted, fit: Fit) -> pd.Series:
    cells = {name: ratio(row) for name, row in ratios_of(fit).iterrows()}
    (start, end), method = period(a), workings_of(fit).analysis.weighting.method
    with suppress(InputError):  # The section on risks says why.
        risk = cumulative_incidence(fit.study, end, start=start, weights=method)
        cells[f"Risk {during(a)}, %"] = percent(risk.iloc[0])
    cells |= {name: interval(row) for name, row in accuracy_rows(a, fit).iterrows()}
    return pd.Series(cells)


def files(a: ReportFits) -> Blocks:
    """What was read, and how it was understood."""
    if a.notes:
        yield Heading("What was read")
        yield say("Check this against what you know of the study.")
        yield Text(a.notes, listed=True)
