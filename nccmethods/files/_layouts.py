"""The ways in which programs and people record who was sampled."""

import re

import numpy as np
import pandas as pd

from .._base.checks import InputError, some
from . import _values
from ._cohort import CohortFile
from ._table import Table, fold

SET_COLUMNS = ("set", "id", "case", "Map", "Fail", "_set", "_case", "controls", "control1")
CCWC = "R's Epi::ccwc"
_CASE = "Write 1 for a case and 0 for a control."


def read_sets(table: Table, cohort: CohortFile) -> tuple[pd.DataFrame, str] | None:
    """Return the sets (set, cohort position `row`, case) and the layout's name; None for flags."""
    if all(map(table.find, ("Set", "Map", "Fail"))):
        layout, label, case = CCWC, table.find("Set"), table.find("Fail")
    elif all(map(table.find, ("_set", "_case"))):
        layout, label, case = "Stata's sttocc", table.find("_set"), table.find("_case")
    elif wide := _wide_columns(table, cohort):
        return _read_wide(table, cohort, *wide), "one row per case"
    elif table.find("set") and table.find("case", "_case"):  # Stata reserves the name case
        layout, label, case = "one row per member", table.find("set"), table.find("case", "_case")
    else:
        return None
    assert label is not None and case is not None
    table.check_width()
    person = table.need("Map", "") if layout == CCWC else cohort.id_column(table)
    table.complete(person)
    table.complete(case)
    rows = _mapped_rows(table, cohort, person) if layout == CCWC else cohort.locate(table, person)
    is_case = table.flags(case, _CASE).astype("int64")
    _check_cases(table, cohort, person, rows, is_case == 1)
    sets = pd.DataFrame({"set": _labels(table, label), "row": rows, "case": is_case})
    time = table.find("Time" if layout == CCWC else "_time")
    if time:
        _check_time_scale(table, cohort, time, sets)
    cohort.add_columns(table, rows, [label, person, case, time])
    return sets, layout


def _labels(table: Table, column: str) -> pd.Series:
    """Name the sets, so that 1, 01 and 1.0 are one."""
    return _values.as_ids(_values.loose_ids(table.ids(column)))


def _mapped_rows(table: Table, cohort: CohortFile, column: str) -> pd.Series:
    number, n = table.numbers(column), len(cohort.data)
    remedy = "Map counts the cohort's rows from 1, so give the cohort exactly as it was in R."
    if (outside := ~number.between(1, n) | (number % 1 != 0)).any():
        table.refuse(column, outside, f"is not one of the cohort's {n:,} rows", remedy)
    rows = number.astype("int64") - 1
    ids = table.find(cohort.roles.id) if cohort.has_ids else None
    if ids and (moved := cohort.locate(table, ids) != rows).any():
        table.refuse(ids, moved, "is not the person that Map points to", remedy)
    return rows


def _check_cases(
    table: Table, cohort: CohortFile, column: str, rows: pd.Series, case: pd.Series
) -> None:
    censored = cohort.data["event"].to_numpy()[rows] == 0
    if (wrong := case & censored).any():
        remedy = "A case must have the event in the cohort. Check the ids, --event and its coding."
        if fold(column) == "map":
            remedy += " Map counts rows, so the cohort must be in the order it had in R."
        table.refuse(column, wrong, "has a case that is no event", remedy)


def _check_time_scale(table: Table, cohort: CohortFile, column: str, sets: pd.DataFrame) -> None:
    """The sets' own times may be in another unit, but not on another scale."""
    if cohort.time_unit or cohort.roles.origin:
        return
    cases = sets["case"] == 1
    stated = table.values(column)[cases]
    if stated.dtype.kind not in "if" or stated.isna().any() or stated.empty:
        return
    ours = cohort.data["time"].to_numpy()[sets["row"][cases]]
    if not np.allclose(stated, ours * stated.sum() / ours.sum(), rtol=1e-3):
        cohort.warnings.append(
            f"{column!r} in {table.name} is not the cases' follow-up time in any unit. If the sets "
            "were drawn on another time scale, such as age, the weights are wrong: give that "
            "scale with --time, --entry and --origin."
        )


def _wide_columns(table: Table, cohort: CohortFile) -> tuple[str, list[str]] | None:
    """Recognise a column of cases' ids beside columns such as control1, control2."""
    pattern = r"(id)?(control|ctrl|ctl)s?(id)?s?\d*(id)?"
    controls = [name for name in table.cells.columns if re.fullmatch(pattern, fold(name))]
    if not controls or _values.yes_or_no(table.cells[controls[0]].dropna()).notna().all():
        return None  # a column of 0 and 1 is a flag
    case = table.find("case", "case_id", "id_case", "cases", cohort.roles.id, "id")
    return (case, controls + table.unnamed) if case else None


def _read_wide(table: Table, cohort: CohortFile, case: str, controls: list[str]) -> pd.DataFrame:
    table.complete(case)
    label = table.find("set")
    labels = _labels(table, label) if label else np.arange(1, len(table.cells) + 1)
    members = [
        pd.DataFrame(
            {"set": labels, "row": cohort.locate(table, column), "case": int(column == case)}
        )
        for column in (case, *controls)
    ]
    _check_cases(table, cohort, case, members[0]["row"], members[0]["case"] == 1)
    sets = pd.concat(members).sort_index(kind="stable")
    return sets[sets["row"] >= 0]


def read_flags(
    table: Table, cohort: CohortFile, case: str | None, control: str | None, samplestat: str | None
) -> tuple[pd.DataFrame, str]:
    """Return each cohort member's case and control flags, and the layout's name."""
    if samplestat or (not (case or control) and table.find("samplestat")):
        source = other = table.need(samplestat or "samplestat", "--samplestat")
        status = table.numbers(source).fillna(0)
        if (wrong := (status < 0) | (status % 1 != 0)).any():
            remedy = "Use 0 for the unsampled, 1 for controls and 2 or more for cases."
            table.refuse(source, wrong, "has an unknown code", remedy)
        flags = pd.DataFrame({"case": status >= 2, "control": status == 1})
        layout = f"multipleNCC's codes in {source!r}"
        if status[status >= 2].nunique() > 1:
            table.notes.append(f"The kinds of case in {source!r} were pooled into one outcome.")
    elif case or control or (table.find("case") and table.find("control")):
        source = table.need(case or "case", "--case")
        other = table.need(control or "control", "--control")
        remedy = "Write 1 for yes, and 0 or nothing for no."
        named = {"case": source, "control": other}
        flags = pd.DataFrame({role: table.flags(name, remedy) == 1 for role, name in named.items()})
        layout = f"the flags {source!r} and {other!r}"
    elif table is cohort.table:
        raise InputError(
            "Say who was sampled: give --sets FILE, or --case COLUMN --control COLUMN --controls M."
        )
    else:
        raise InputError(
            f"The layout of {table.name} is not recognised from its columns "
            f"({some(table.cells.columns, 8)}). Name them set, id, case; or Set, Map, Fail as "
            "Epi::ccwc does; or _set, _case and the id as sttocc does; or case, control1, "
            "control2 and so on; or id, case, control for flags."
        )
    if table is cohort.table:
        rows = pd.Series(cohort.data.index, flags.index)
    else:
        table.check_width()
        person = cohort.id_column(table)
        table.complete(person)
        rows = cohort.locate(table, person)
        cohort.add_columns(table, rows, [person, source, other])
    _check_cases(table, cohort, source, rows, flags["case"])
    return flags.groupby(rows).any().reindex(cohort.data.index, fill_value=False), layout
