"""The members of the matched sets, from a study or from a table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats
from .._base.errors import InputError, refuse_rows, require_columns
from .._extensions.design_check import check_matched_sets
from .._method.outcome import Outcome
from .study import Study


class Members(NamedTuple):
    """A row per member of each set. ``weights`` give the distribution ``among`` some people."""

    rows: pd.DataFrame
    set: np.ndarray
    case: Flags
    weights: Floats
    among: str
    match: Mapping[str, float]
    notes: Sequence[str] = ()
    about: Sequence[str] = ()


def of_study(study: Study) -> Members:
    """Return the subgroup's members. The cases are those who had the event that is analysed."""
    sets, outcome = study.sets, study._design.outcome
    people, case = outcome.cohort.locate(sets["id"]), sets["case"].to_numpy(bool)
    same = case & _same_event(outcome)[people]
    if not same.any():
        raise InputError(
            f"The sets were drawn for another event than {outcome.columns['event']!r}, so a "
            "conditional analysis cannot use them. A weighted one (fit_cox) can."
        )
    notes = [finding.text for finding in check_matched_sets(study._design.sample)]
    if (outcome.event & ~_same_event(outcome) & outcome.member).any():
        notes.append(
            "This analysis uses only the events for which sets were drawn. The weighted analysis "
            "also uses the other events of this outcome."
        )
    # A set without such a case informs no estimate, but its members still describe the cohort.
    useful = sets["set"].isin(sets["set"][same]).to_numpy()
    kept = outcome.member[people] & ~(useful & case & ~same)
    people = people[kept]
    # Someone who is in several sets shares one weight among them.
    shared = study._design.weighting().weights[people] / np.bincount(people)[people]
    rows, labels = outcome.cohort.rows(people), sets["set"].to_numpy()[kept]
    among = "in the subgroup" if outcome.subgroups else "in the cohort"
    return Members(rows, labels, same[kept], shared, among, study.match, notes, outcome.in_words())


def of_table(table: pd.DataFrame) -> Members:
    """Return the rows of a table with the columns ``set`` and ``case``."""
    require_columns(table, ["set", "case"], "the table of sets")
    for bad, problem in (
        (table["set"].isna(), "'set' is missing"),
        (~table["case"].astype(object).isin([0, 1]), "'case' is neither 1 (case) nor 0 (control)"),
    ):
        rows = table.index[bad.to_numpy()]
        refuse_rows(rows, f"Column {problem}", "Correct or remove those rows.", lead=" for row")
    case = table["case"].to_numpy(bool)
    return Members(table, table["set"].to_numpy(), case, 1.0 * ~case, "among the controls", {})


def _same_event(outcome: Outcome) -> Flags:
    """Flag those whose event is the design's, on whichever time scale it is now measured."""
    cohort = outcome.cohort
    if outcome.columns["event"] == cohort.columns["event"]:
        return outcome.event
    followed = np.isclose(outcome.time - outcome.entry, cohort.time - cohort.entry, rtol=1e-3)
    return outcome.event & cohort.event & (np.isclose(outcome.time, cohort.time) | followed)
