"""The ways in which programs and people record who was sampled."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._base.errors import InputError, some
from . import _values
from ._cohort import CohortFile
from ._header import CONTROLS, fold
from ._people import People
from ._table import FLAG, Table

CCWC, STTOCC = "R's Epi::ccwc", "Stata's sttocc"
_SET = ["set_id", "set_no", "set_number", "matched_set", "match_set", "match_id", "risk_set"]
_SET += ["case_set", "pair_id"]
_CASE = ["case", "_case", "is_case", "case_status", "case_control", "caco"]  # Stata reserves case
_CASE_ID = ["case", "case_id", "id_case", "cases", "__IDCA"]  # the last from SAS's gmatch
# Every name that a layout is recognised by. "control1" stands for all that `CONTROLS` matches.
NAMES = ["set", "_set", "Map", "Fail", "Time", "_time", "control", "control1", "samplestat"]
NAMES += [*_SET, *_CASE, *_CASE_ID]


@dataclass(frozen=True)
class Layout:
    """Which columns of a table describe the sets."""

    name: str
    label: str | None
    person: str | None  # the id of each row's member or, if there are `controls`, of its case
    case: str | None = None  # the flag
    controls: list[str] = field(default_factory=list)
    time: str | None = None

    @property
    def columns(self) -> list[str | None]:
        """The columns that hold no marker."""
        return [self.label, self.person, self.case, self.time, *self.controls]


def read_sample(
    cohort: CohortFile,
    table: Table,
    flags: tuple[str | None, str | None, str | None],
    controls: int | None,
    *,
    by_probability: bool,
    whole_cohort: bool,
) -> tuple[Layout | None, pd.DataFrame]:
    """Read the members of the sets, or else everyone's flags, and then both files' markers."""
    case, control, samplestat = flags
    own = table is cohort.table
    flagged = control or samplestat or (controls is not None and (own or case))
    flagged = flagged or (own and by_probability)
    layout = None if own else named_pairs(table, case, control)
    if layout is None and (not flagged or table.options.matched_set):
        layout = find_layout(table, case, maybe_flags=controls is not None, in_cohort=own)
    found = None if layout else _read_flags(table, *flags)
    if layout:
        rows = None if layout.controls else _rows_in_cohort(table, layout, cohort)
        members = read_members(table, layout, cohort, rows)
        taken = [*layout.columns, table.find("Map")]
        name = layout.name
        shown = table.find("Map") if name == CCWC else layout.person or layout.case
        _check_cases(table, cohort, str(shown), members["row"][members["case"] == 1])
        _check_time_scale(table, layout, cohort, members)
        cohort.sampled = np.isin(cohort.index, members["row"])
        if own:
            cohort.taken += taken
    elif found:
        marks, columns, name = found
        rows = _rows_in_cohort(table, None, cohort)
        taken = [*columns, table.find(table.options.member_id, table.options.id, "id")]
        _check_cases(table, cohort, columns[0], rows[marks["case"]])
        members = marks.groupby(rows).any().reindex(cohort.index, fill_value=False)
        cohort.sampled = members.any(axis=1).to_numpy()
    elif not own:
        raise unknown_layout(table)
    elif not (by_probability or whole_cohort):
        raise InputError(
            "Say who was sampled: give --sets FILE; or --matched-set COLUMN if the cohort holds "
            "the sets' numbers; or --case COLUMN --control COLUMN --controls M; or --probability "
            "COLUMN --sampled COLUMN. If a marker is simply missing for those who were not "
            "sampled, and they were not drawn in matched sets, give --complete-cases COLUMN."
        )
    cohort.add_own_columns()
    if not (layout or found):
        return None, pd.DataFrame()
    if not own and rows is not None:
        cohort.join(table, rows, taken)
    known = "The sets are known" if layout else "The sets are unknown"
    table.notes.append(f"{known}: the sample was read from {table.name} as {name}.")
    return layout, members


def named_pairs(table: Table, case: str | None, control: str | None) -> Layout | None:
    """Recognise a row for each pair, if the column named as `control` holds ids and not flags."""
    if control is None:
        return None
    options = table.options
    controls = table.need(control, "--control")
    has_ids = table.find(options.member_id, options.id, "id")
    if has_ids and table.cells[controls].nunique() <= 3:
        return None
    if not _holds_ids(table, controls):
        return None
    cases = table.need(case or table.find(*_CASE_ID) or options.id, "--case")
    label = table.need(options.matched_set, "--matched-set") if options.matched_set else None
    return Layout("one row per pair", label, cases, controls=[controls])


def _holds_ids(table: Table, column: str) -> bool:
    """Tell the ids of controls from a flag of 0 and 1."""
    return _values.yes_or_no(table.cells[column].dropna(), ["control"]).hasnans


def find_layout(
    table: Table, case: str | None, maybe_flags: bool, in_cohort: bool = False
) -> Layout | None:
    """Recognise sets by the names of their columns; return None if there are none."""
    find, options = table.find, table.options
    label = table.need(options.matched_set, "--matched-set") if options.matched_set else None
    person = table.need(options.member_id, "--member-id") if options.member_id else None
    person = person or find(options.id, "id")
    if not label and all(map(find, ("Set", "Map", "Fail"))):
        return Layout(CCWC, find("Set"), person, find("Fail"), time=find("Time"))
    if not label and find("_set") and find("_case"):
        return Layout(STTOCC, find("_set"), person, find("_case"), time=find("_time"))
    other_names = [] if maybe_flags and find("control") else _SET
    label = label or find("set", *other_names)
    controls = [name for name in table.cells.columns if CONTROLS.fullmatch(fold(name))]
    if controls and _holds_ids(table, controls[0]):
        cases = find(case, *_CASE_ID) or person
        if cases:
            return Layout("one row per case", label, cases, controls=controls + table.unnamed)
    flag = None
    if label:
        flag = table.need(case, "--case") if case else find(*_CASE)
    if label and (flag or in_cohort):
        return Layout("one row per member", label, person, flag, time=find("_time"))
    if options.matched_set:
        table.need("case", "--case")
    return None


def unknown_layout(table: Table) -> InputError:
    """Say which layouts there are."""
    return InputError(
        f"The layout of {table.name} is not recognised from its columns "
        f"({some(table.offered, 8)}). If it has a row for each member of a set, name its columns "
        "with --matched-set, --member-id and --case. If it has a row for each pair, name the two "
        "columns of ids with --case and --control. The layouts that need no option are: set, id, "
        "case; Set, Map, Fail from Epi::ccwc; _set, _case and the id from sttocc; case, control1, "
        "control2 and so on; and id, case, control for flags."
    )


def read_members(
    table: Table, layout: Layout, people: People, rows: pd.Series | None
) -> pd.DataFrame:
    """Return each member's set, position among the people (`row`) and case flag, by file row."""
    if layout.controls:
        return _read_wide(table, layout, people)
    assert layout.label and rows is not None
    if layout.case is None:
        return _cases_by_time(table, layout.label, people, rows)
    remedy = "Write 1 for a case and 0 for a control."
    if isinstance(people, CohortFile) and len(rows) == len(people.index) and rows.is_unique:
        # A row for everyone, in which the unsampled have no set, or set 0.
        labels = _values.as_text(table.known(layout.label))
        is_case = table.flags(layout.case, remedy, ["case"], ["control"]) == 1
        zero = labels.isin(["0"]) & (not (labels.isin(["0"]) & is_case).any())
        table = table.part(table.cells[(labels.notna() & ~zero) | is_case])
    else:
        table.complete(layout.case)
    case = table.flags(layout.case, remedy, ["case"], ["control"]).fillna(0).astype("int64")
    return pd.DataFrame(
        {"set": _labels(table, layout.label), "row": rows[case.index], "case": case}
    )


def _cases_by_time(table: Table, label: str, cohort: People, rows: pd.Series) -> pd.DataFrame:
    """Take for the case of each set the event with which its members' follow-up first ends."""
    labels = _values.as_text(table.known(label))
    table = table.part(table.cells[labels.notna() & ~labels.isin(["0"])])
    sets = pd.DataFrame({"set": _labels(table, label), "row": rows[table.cells.index]})
    time, event = (sets["row"].map(cohort.columns[name]) for name in ("time", "event"))
    table.notes.append("No column flags the cases, so the first event of each set is its case.")
    return sets.assign(case=event * (time == time.groupby(sets["set"]).transform("min")))


def _labels(table: Table, column: str) -> pd.Series:
    """Name the sets, so that 1, 01 and 1.0 are one."""
    return _values.as_ids(_values.loose_ids(_values.as_text(table.complete(column))))


def _read_wide(table: Table, layout: Layout, people: People) -> pd.DataFrame:
    """Read rows of a case and controls. The rows of one case, a pair in each, are one set."""
    assert layout.person
    table.complete(layout.person)
    cases = people.locate(table, layout.person)
    numbers = pd.Series(pd.factorize(cases)[0] + 1, cases.index)
    labels = _labels(table, layout.label) if layout.label else numbers
    labels = labels.groupby(cases).transform("first")
    members = [pd.DataFrame({"set": labels, "row": cases, "case": 1})[~cases.duplicated()]]
    members += [
        pd.DataFrame({"set": labels, "row": people.locate(table, column), "case": 0})
        for column in layout.controls
    ]
    sets = pd.concat(members).sort_index(kind="stable")
    return sets[sets["row"] >= 0]


def _rows_in_cohort(table: Table, layout: Layout | None, cohort: CohortFile) -> pd.Series:
    """Return the cohort position of the person in each row of a table."""
    if table is cohort.table:
        return pd.Series(cohort.index, table.cells.index)
    table.check_width()
    options = table.options
    if layout is None or layout.name != CCWC:
        person = table.find(options.member_id, options.id, "id")
        person = person or table.need(options.id, "--member-id")
        table.complete(person)
        return cohort.locate(table, person)
    column = table.need("Map", "")
    table.complete(column)
    number = table.numbers(column)
    size = len(cohort.index)
    remedy = "Map counts the cohort's rows from 1, so give the cohort exactly as it was in R."
    outside = ~number.between(1, size) | (number % 1 != 0)
    if outside.any():
        table.refuse(column, outside, f"is not one of the cohort's {size:,} rows", remedy)
    rows = number.astype("int64") - 1
    ids = table.find(options.id) if cohort.has_ids else None
    if ids:
        moved = cohort.locate(table, ids) != rows
        if moved.any():
            table.refuse(ids, moved, "is not the person that Map points to", remedy)
    return rows


def _check_cases(table: Table, cohort: CohortFile, column: str, cases: pd.Series) -> None:
    """Refuse cases, given as cohort positions by file row, who did not have the event."""
    wrong = cases.index[cohort.columns["event"].to_numpy()[cases] == 0]
    if len(wrong):
        remedy = "A case must have the event in the cohort. Check the ids, --event and its coding."
        if fold(column) == "map":
            remedy += " Map counts rows, so the cohort must be in the order it had in R."
        rows = pd.Series(table.cells.index.isin(wrong))
        table.refuse(column, rows, "has a case that is no event", remedy)


def _check_time_scale(table: Table, layout: Layout, cohort: CohortFile, sets: pd.DataFrame) -> None:
    """Warn if the sets' own times, in whatever unit, are on another scale than the cohort's."""
    if layout.time is None or cohort.dated:
        return
    times = table.values(layout.time)[sets.index]
    cases = sets["case"] == 1
    if times.dtype.kind not in "if" or times[cases].isna().any() or not cases.any():
        return
    stated = times[cases]
    ours = cohort.columns["time"].to_numpy()[sets["row"][cases]]
    agree = np.allclose(stated, ours * stated.sum() / ours.sum(), rtol=1e-3)
    problem = None if agree else "is not the cases' follow-up time in any unit"
    if layout.name == CCWC:  # it adds each member's origin to the time of the set
        if np.ptp(stated - ours) <= 1e-6 * np.ptp(ours):
            problem = None
        if (times.groupby(sets["set"]).nunique() > 1).any():
            problem = None if problem else "shows that ccwc was given each person's own origin"
    if problem:
        cohort.table.doubts.append(
            f"{layout.time!r} in {table.name} {problem}. If the sets were drawn on another time "
            "scale than the cohort's, such as age, the weights are wrong: give the scale on which "
            "they were drawn with --time, --entry and --origin."
        )


def _read_flags(
    table: Table, case: str | None, control: str | None, samplestat: str | None
) -> tuple[pd.DataFrame, list[str], str] | None:
    """Return each row's case and control flags, their columns, and the layout's name."""
    if samplestat or (not (case or control) and table.find("samplestat")):
        source = table.need(samplestat or "samplestat", "--samplestat")
        status = table.numbers(source).fillna(0)
        wrong = (status < 0) | (status % 1 != 0)
        if wrong.any():
            remedy = "Use 0 for the unsampled, 1 for controls and 2 or more for cases."
            table.refuse(source, wrong, "has an unknown code", remedy)
        if status[status >= 2].nunique() > 1:
            table.notes.append(f"The kinds of case in {source!r} were pooled into one outcome.")
        flags = pd.DataFrame({"case": status >= 2, "control": status == 1})
        return flags, [source], f"multipleNCC's codes in {source!r}"
    if not (case or control or (table.find("case") and table.find("control"))):
        return None
    named = {"case": case, "control": control}
    found = {role: table.need(name or role, f"--{role}") for role, name in named.items()}
    flags = pd.DataFrame({role: table.flags(found[role], FLAG, [role]) == 1 for role in found})
    return flags, list(found.values()), f"the flags {found['case']!r} and {found['control']!r}"
