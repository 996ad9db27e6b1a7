"""The members of the matched sets, from a study or from a table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import InputError, Note, refuse_rows, require_columns
from .._method.outcome import Outcome
from .design import Design
from .formula_factors import case_column
from .study import Study
from .subgroups import evaluate_condition


class Members(NamedTuple):
    """A row per member of each set; someone who is in several sets has a row in each.

    ``set`` numbers the sets from 0. ``weights`` give the distribution ``among`` some people, for
    ``per_sd`` and ``quartiles``. ``design`` is None for sets that came without a cohort.
    ``at_risk`` is false for a control who, under a changed outcome, was not at risk with the case.
    """

    rows: pd.DataFrame
    set: Ints
    case: Flags
    weights: Floats
    among: str
    match: Mapping[str, float]
    design: Design | None = None
    notes: Sequence[str] = ()
    at_risk: Flags | bool = True


def of_study(study: Study, columns: Sequence[str] | None = None) -> Members:
    """Return the subgroup's members. The cases are those who had the event that is analysed.

    Only the ``columns`` are copied, if they are named: a study may have thousands.
    """
    design = study._design
    outcome = design.outcome
    number, people, drawn_as_case = study._set_members()
    same_event = _same_event(outcome)
    case = drawn_as_case & same_event[people]
    if not case.any():
        raise InputError(
            f"The sets were drawn for another event than {outcome.columns['event']!r}, so a "
            "conditional analysis cannot use them. A weighted one (fit_cox) can."
        )
    notes = []
    if (outcome.event & ~same_event & outcome.member).any():
        notes.append(
            "This analysis uses only the events for which sets were drawn. The weighted analysis "
            "also uses the other events of this outcome."
        )
    # A set without such a case informs no estimate, but its members still describe the cohort.
    has_case = np.bincount(number, case)[number] > 0
    other_case = has_case & drawn_as_case & ~case
    kept = outcome.member[people] & ~other_case

    rows = outcome.cohort.rows(people, None if columns is None else _sources(columns))
    rows = _add_values_of_cases(rows, columns or (), number, drawn_as_case & ~other_case)
    at_risk = _at_risk(outcome, people, study._risk_sets().time[number], case)
    idle = (kept & has_case & ~at_risk).sum()
    if idle:
        notes.append(
            f"Left out for not being at risk, in this follow-up, when their case had the event: "
            f"{idle:,} of the controls."
        )
    people = people[kept]
    # Someone who is in several sets shares one weight among them.
    shared = design.weighting().weights[people] / np.bincount(people)[people]
    return Members(
        rows=rows if kept.all() else rows[kept],
        set=number[kept],
        case=case[kept],
        weights=shared,
        among="in the subgroup" if outcome.subgroups else "in the cohort",
        match=study.match,
        design=design,
        notes=notes,
        at_risk=at_risk[kept],
    )


def of_table(table: pd.DataFrame, columns: Sequence[str]) -> Members:
    """Return some columns of a table that also has the columns ``set`` and ``case``."""
    require_columns(table, ["set", "case"], "the table of sets")
    remedy = "Correct or remove those rows."
    number, _ = pd.factorize(table["set"])
    if (number < 0).any():
        refuse_rows(table.index[number < 0], "Column 'set' is missing", remedy, lead=" for row")
    codes, values = pd.factorize(table["case"])
    is_case = np.array([value == 1 for value in values] + [False])  # the last is for a missing one
    is_control = np.array([value == 0 for value in values] + [False])
    neither = ~(is_case | is_control)[codes]
    if neither.any():
        problem = "Column 'case' is neither 1 (case) nor 0 (control)"
        refuse_rows(table.index[neither], problem, remedy, lead=" for row")
    case = is_case[codes]

    require_columns(table, _sources(columns))
    rows = _add_values_of_cases(table, columns, number, case)
    return Members(rows, number, case, weights=1.0 * ~case, among="among the controls", match={})


def in_subgroup(table: pd.DataFrame, condition: str) -> pd.DataFrame:
    """Keep the members of some sets who meet a condition, and count them in ``attrs["notes"]``.

    Sets without a cohort have no weights that this could spoil.
    """
    chosen = evaluate_condition(table, condition)
    kept = table[chosen.fillna(False).to_numpy(bool)]
    if kept.empty:
        raise InputError("Nobody belongs to the subgroup. Check the condition and its values.")
    text = f"The subgroup {condition} holds {len(kept):,} of the sets' {len(table):,} members."
    if chosen.isna().any():
        text += f" It leaves out {chosen.isna().sum():,} for whom the condition is not known."
    kept.attrs = {**table.attrs, "notes": [*table.attrs.get("notes", []), Note(text, "subgroup")]}
    return kept


def _sources(columns: Sequence[str]) -> list[str]:
    """Return the columns of the data that these are, or that they take a case's value from."""
    return list(dict.fromkeys(case_column(name) or name for name in columns))


def _add_values_of_cases(
    rows: pd.DataFrame, columns: Sequence[str], number: Ints, case: Flags
) -> pd.DataFrame:
    """Make each column such as ``of_case(time)``, in which every member has their case's value."""
    wanted = {name: case_column(name) for name in columns if case_column(name) is not None}
    if not wanted:
        return rows
    row_of_case = np.full(number.max(initial=0) + 1, -1)
    row_of_case[number[case]] = np.flatnonzero(case)
    own_case = row_of_case[number]
    rows = rows[_sources(columns)].copy()
    for name, source in wanted.items():
        codes, _ = pd.factorize(rows[source])
        refuse_rows(
            rows.index[case & (codes != codes[own_case])],
            f"{name} has no single value, because the tied cases of a set differ in {source!r}",
            "Fit each kind of case on its own, with with_outcome(event=), or leave out those sets.",
        )
        rows[name] = rows[source].array.take(own_case, allow_fill=True)
    return rows


def _same_event(outcome: Outcome) -> Flags:
    """Flag those whose event is the design's, on whichever time scale it is now measured."""
    cohort = outcome.cohort
    if outcome.columns["event"] == cohort.columns["event"]:
        return outcome.event
    followed = np.isclose(outcome.time - outcome.entry, cohort.time - cohort.entry, rtol=1e-3)
    return outcome.event & cohort.event & (np.isclose(outcome.time, cohort.time) | followed)


def _at_risk(outcome: Outcome, people: Ints, moment: Floats, case: Flags) -> Flags:
    """Flag the members who are still followed, after a lag or a shorter follow-up, at a moment.

    ``moment`` is the time of each one's set, on the design's clock. Follow-up on another clock is
    carried over to that one, if it starts equally long after the design's for every case.
    """
    entry, time = outcome.entry[people], outcome.time[people]
    rounding = 0.0
    if not np.allclose(time[case], moment[case]):
        start, duration = outcome.cohort.entry[people], time - entry
        lags = (moment - start - duration)[case]
        rounding = 1e-3 * duration[case].max()
        if np.ptp(lags) > 2 * rounding:
            return np.ones(len(people), bool)
        entry = start + np.median(lags)
        time = entry + duration
    return np.asarray(case | ((entry - rounding < moment) & (moment <= time + rounding)))
