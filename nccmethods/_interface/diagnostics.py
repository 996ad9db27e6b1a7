"""What to look at in a sample before trusting its weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats
from .._base.display import Display
from .._base.errors import Note
from .._extensions.design_check import DesignCheck
from .._extensions.design_columns import comparable_columns
from .._method.outcome import Outcome
from .._method.weighting import Weighting


@dataclass(frozen=True, repr=False)
class Diagnostics(Display):
    """The state of a study's weights.

    Attributes
    ----------
    summary : Series
        Counts of people and sets, and the shares who could never have been sampled.
    groups : DataFrame
        The groups of the paper's Table 1: how many people, and their mean under each weight.
    weights : DataFrame
        For each weight: the number of people who carry it, its total, its spread, and Kish's
        effective sample size, for everyone and for the events.
    balance : DataFrame
        For each column known for everyone, or each of its categories: the mean in the ``cohort``
        (or subgroup), in the ``sample`` and in the ``weighted`` sample, and the ``difference`` of
        the last from the first and the ``unweighted_difference``, in standard deviations.
    checks : DataFrame
        Each ``stage`` and ``column`` that the check of the design compared: the largest ``z``, the
        ``limit`` that chance seldom passes, and whether it ``failed``.
    warnings : list of str
        What the check found, with the likely cause and the remedy.
    """

    summary: pd.Series
    groups: pd.DataFrame
    weights: pd.DataFrame
    warnings: list[str]
    balance: pd.DataFrame = field(default_factory=pd.DataFrame)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        tables = {
            "Design": self.summary.to_frame(""),
            "Groups and their mean weight": self.groups,
            "Spread of the weights": self.weights.astype(object).T,
        }
        if len(self.balance):
            worst = self.balance["difference"].abs().rank(ascending=False, method="first") <= 12
            title = "Means in the cohort and the sample (difference: weighted minus cohort, in SDs)"
            tables[title] = self.balance[worst].iloc[:, :4]
        return "Diagnostics of the sample", tables, self.warnings


def diagnose(
    weightings: Mapping[str, Weighting], outcome: Outcome, check: DesignCheck
) -> Diagnostics:
    """Describe a sample and its weights."""
    weighting = weightings["zhou"]
    weights = {method: each.weights for method, each in weightings.items()}
    sample = weighting.sample
    event, case = sample.cohort.event, sample.case
    roles = {
        "event cases": case,
        "event controls": event & ~case & sample.control,
        "non-event controls": ~event & sample.control,
        "unsampled": ~case & ~sample.control,
    }
    groups = pd.DataFrame(
        [
            {"people": who.sum()} | {name: _mean(w[who]) for name, w in weights.items()}
            for who in roles.values()
        ],
        index=list(roles),
    )
    spread = pd.DataFrame([_spread(w, event) for w in weights.values()], index=list(weights))
    summary = _summary(weighting)
    warnings: list[str] = [finding.note for finding in check.findings]
    if summary["short sets"]:
        text = (
            f"{summary['short sets']:,} of {summary['sets']:,} sets have fewer controls than the "
            "others. The weights use the number really drawn."
        )
        warnings.append(Note(text, "short sets"))
    checks = pd.DataFrame(
        [(r.stage, r.column, r.z, r.limit, r.failed) for r in check.results],
        columns=["stage", "column", "z", "limit", "failed"],
    )
    return Diagnostics(
        summary=summary,
        groups=groups,
        weights=spread,
        warnings=warnings,
        balance=_balance(weighting, outcome),
        checks=checks,
    )


def _summary(weighting: Weighting) -> pd.Series:
    sample = weighting.sample
    event, case, sizes = sample.cohort.event, sample.case, sample.set_sizes
    unreachable = weighting.probability == 0
    summary = {
        "cohort": len(event),
        "events": int(event.sum()),
        "cases": int(case.sum()),
        "case fraction": float(case.sum() / event.sum()),
        "sampled": int((case | sample.control).sum()),
        "sets": len(sizes),
        "controls drawn": int(sizes.sum()),
        "short sets": int(sample.short_sets.sum()),
        "sets without a control": int((sizes == 0).sum()),
        "unreachable share of cohort": _mean(unreachable & ~event),
        "unreachable share of non-events": _mean(unreachable[~event]),
        "unreachable share of events (Samuelsen)": _mean((unreachable & ~case)[event]),
    }
    return pd.Series(summary, dtype=object)


def _balance(weighting: Weighting, outcome: Outcome) -> pd.DataFrame:
    people = np.flatnonzero(outcome.population)
    w, event = weighting.weights[people], str(outcome.columns["event"])
    variables = {event: outcome.event[people] * 1.0}
    for column in comparable_columns(weighting.sample, people, skip=[event]):
        levels = column.levels
        if column.ordered and (len(levels) != 2 or set(levels) == {0, 1}):
            variables[str(column.name)] = column.values
            continue
        for value, label in levels.items():
            missing = np.where(np.isnan(column.values), np.nan, 0)
            variables[f"{column.name} = {label}"] = (column.values == value) + missing
    rows = []
    for values in variables.values():
        known = ~np.isnan(values)
        x, weights = values[known], w[known]
        with np.errstate(all="ignore"):
            cohort, sampled, weighted = (
                (x * each).sum() / each.sum() for each in (np.ones(len(x)), weights > 0, weights)
            )
        sd = x.std() or np.nan
        rows.append([cohort, sampled, weighted, (weighted - cohort) / sd, (sampled - cohort) / sd])
    names = ["cohort", "sample", "weighted", "difference", "unweighted_difference"]
    return pd.DataFrame(rows, list(variables), names)


def _spread(weights: Floats, event: Flags) -> dict[str, float]:
    positive = weights[weights > 0]
    return {
        "people": len(positive),
        "total": positive.sum(),
        "min": positive.min(),
        "median": float(np.median(positive)),
        "max": positive.max(),
        "effective size": _effective_size(positive),
        "effective events": _effective_size(weights[event]),
    }


def _effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size, (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def _mean(values: Floats | Flags) -> float:
    return float(values.mean()) if len(values) else np.nan
