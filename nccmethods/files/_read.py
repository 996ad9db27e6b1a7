"""The public readers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.checks import InputError
from .._study.study import Study
from ._ccwc import study_from_ccwc
from ._cohort import CohortFile, split_options
from ._formats import open_table
from ._layouts import CCWC, SET_COLUMNS, read_flags, read_sets
from ._saved import DESIGN, SETS, SavedDesign, find_design, fingerprint
from ._table import Spelling
from ._wanted import wanted_columns


@dataclass(frozen=True)
class Reading:
    """A study read from files, and how they were understood.

    Attributes
    ----------
    study : Study
    notes : list of str
        What was read and how. Like the warnings, they name no individual.
    warnings : list of str
        What in the files may make the results wrong. The design's own warnings are in
        ``study.diagnostics()``.
    time_unit : str or None
        The unit of follow-up, if it came from dates or durations.
    delayed_entry : bool
        Whether people come under observation after time 0.
    """

    study: Study
    notes: list[str]
    warnings: list[str]
    time_unit: str | None
    delayed_entry: bool


def read_table(
    path: str | Path,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
) -> pd.DataFrame:
    """Read any table: numbers as numbers, and codes with leading zeros as text.

    Parameters
    ----------
    path : path
        CSV, TSV, Excel, Stata, SAS, SPSS or Parquet. ``book.xlsx#Sets`` names a sheet.
    encoding, decimal, missing
        As in `read_cohort`.

    Returns
    -------
    DataFrame
        Indexed by the file's row numbers. ``attrs["notes"]`` says how it was read.
    """
    table = open_table(
        path, split_options({"encoding": encoding, "decimal": decimal, "missing": missing})[1]
    )
    table.check_width()
    frame = pd.DataFrame({column: table.values(column) for column in table.cells.columns})
    frame.attrs["notes"] = table.notes
    return frame.rename_axis("row")


def read_cohort(path: str | Path, **options: Any) -> pd.DataFrame:
    """Read a cohort, one row per person.

    Parameters
    ----------
    path : path
        As in `read_table`.
    id, time, event : str, default "id", "time", "event"
        Column names, in any letter case and spacing. `time` is the end of follow-up: numbers,
        durations or dates.
    entry : str, optional
        The start of follow-up. Numbers are delayed entry. Dates are time zero, unless `origin`
        is given.
    origin : str, optional
        The column from which time is counted, such as the date of birth.
    event_value : value or list, optional
        The codes that mark the event, if not 1, true or yes. The others are censored.
    time_unit : {"days", "weeks", "months", "years"}, default "days"
        The unit that dates and durations are turned into.
    date_order : {"dmy", "mdy"}, optional
        Needed only if no date in the file settles it.
    decimal : {".", ","}, optional
        Needed only if no number in the file settles it.
    missing : list of str, optional
        Codes for no value, besides an empty cell, ``NA``, ``.`` and the like.
    encoding : str, optional
        The code page of a text file that is not Unicode.

    Returns
    -------
    DataFrame
        Columns ``id, time, event``, then ``entry`` if it is delayed, then the file's others.
        ``attrs["notes"]`` says how it was read.
    """
    cohort = CohortFile(path, *split_options(options), {})
    cohort.data.attrs["notes"] = cohort.notes + cohort.warnings
    return cohort.data


def read_study(
    cohort: str | Path,
    sets: str | Path | None = None,
    *,
    markers: str | Path | Sequence[str | Path] = (),
    formula: str | None = None,
    match: Mapping[str, float] | None = None,
    case_strata: str | None = None,
    case: str | None = None,
    control: str | None = None,
    samplestat: str | None = None,
    controls: int | None = None,
    **options: Any,
) -> Reading:
    """Read a cohort, who was sampled from it, and their markers.

    Parameters
    ----------
    cohort : path
        Everyone's follow-up, sampled or not.
    sets : path, optional
        Who was sampled, in a layout recognised by its columns: ``set, id, case``; ``Set, Map,
        Fail`` from Epi::ccwc; ``_set, _case`` and the id from sttocc; ``case, control1, ...``;
        or the id with flags. It may be the folder from `write_sample`, whose design and options
        then apply. Without it, the cohort must hold the flags.
    markers : path or list of paths, optional
        Files of further columns by id, such as a laboratory's. The sets may hold markers too.
    formula : str, optional
        The terms to be fitted. Their columns are found in any letter case and spacing, and text
        among their numbers, such as ``<0.5``, is refused. Only they are taken from the other
        files. The formula is not evaluated here.
    match : dict, optional
        Matching column to caliper; 0 is exact.
    case_strata : str, optional
        The column within whose levels cases were drawn.
    case, control : str, optional
        The columns of flags, when the sets are unknown.
    samplestat : str, optional
        Instead of those, one column with 0 for unsampled, 1 for control and 2 or more for case.
    controls : int, optional
        Controls per case. Flags need it.
    **options
        How to read the files, as in `read_cohort`.

    Returns
    -------
    Reading

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from nccmethods.files import write_example
    >>> with TemporaryDirectory() as folder:
    ...     write_example(folder)
    ...     reading = read_study(
    ...         f"{folder}/cohort.csv", f"{folder}/sample", markers=f"{folder}/laboratory.csv"
    ...     )
    >>> reading.study.match
    {'M1': 0.0}
    """
    if sets is not None and Path(sets).is_dir():
        sets = Path(sets) / SETS
    saved = find_design(Path(sets)) if sets is not None else None
    if saved:
        options = saved.options | {name: v for name, v in options.items() if v is not None}
        match = saved.match if match is None else match
        case_strata = case_strata or saved.case_strata
    match = dict(match or {})
    roles, spelling = split_options(options)
    read = CohortFile(
        cohort, roles, spelling, wanted_columns(formula, match, case_strata), bool(formula)
    )

    table = read.table if sets is None else open_table(sets, spelling, [*SET_COLUMNS, roles.id])
    flagged = sets is None or case or control or samplestat
    found = None if flagged else read_sets(table, read)
    members, layout = found or read_flags(table, read, case, control, samplestat)
    if table is not read.table:
        read.notes += table.notes
    known = "The sets are known" if found else "The sets are unknown"
    read.notes.append(f"{known}: the sample was read from {table.name} as {layout}.")
    for path in [markers] if isinstance(markers, str | Path) else markers:
        _add_markers(read, path, spelling)
    read.check_wanted()

    design: dict[str, Any] = {"match": match, "case_strata": case_strata}
    design["entry"] = "entry" if read.delayed else None
    if not found:
        if controls is None:
            raise InputError(
                "Flags do not show how many controls each case had. Give --controls M."
            )
        case, control = _unused("case", read), _unused("control", read)
        flags = {case: members["case"].astype(int), control: members["control"].astype(int)}
        study = Study.from_flags(
            read.data.assign(**flags), case, control, controls=controls, **design
        )
    else:
        members["id"] = read.data["id"].to_numpy()[members["row"]]
        members = members[["set", "id", "case"]].reset_index(drop=True)
        if layout == CCWC:
            study = study_from_ccwc(read, members, design)
        else:
            study = Study.from_sets(read.data, members, **design)
        if saved:
            _compare_with_saved(read, saved, members, design)
    return Reading(study, read.notes, read.warnings, read.time_unit, read.delayed)


def _unused(name: str, cohort: CohortFile) -> str:
    return _unused(f"{name} flag", cohort) if name in cohort.wanted else name


def _add_markers(cohort: CohortFile, path: str | Path, spelling: Spelling) -> None:
    table = open_table(path, spelling, [cohort.roles.id, "id", *cohort.wanted])
    table.check_width()
    column = cohort.id_column(table)
    rows = cohort.locate(table, column, required=False)
    if (rows < 0).all():
        cohort.locate(table, column)
    cohort.add_columns(table, rows, [column])
    cohort.notes += table.notes
    if (rows < 0).any():
        cohort.warnings.append(
            f"{(rows < 0).sum():,} of the rows of {table.name} belong to nobody in the cohort and "
            "were not used. Unless they are quality controls, check their ids."
        )


def _compare_with_saved(
    cohort: CohortFile, saved: SavedDesign, sets: pd.DataFrame, design: dict[str, Any]
) -> None:
    cohort.notes.append(f"The design was read from {DESIGN}; the sample's seed was {saved.seed}.")
    people, events = len(cohort.data), cohort.data["event"].sum()
    if (people, events) != (saved.people, saved.events):
        cohort.warnings.append(
            f"The sample was drawn from {saved.people:,} people with {saved.events:,} events, but "
            f"this cohort has {people:,} with {events:,}. The weights assume that the sample came "
            "from the cohort as given."
        )
    if (design["match"], design["case_strata"]) != (saved.match, saved.case_strata):
        cohort.warnings.append(
            f"The matching or case strata given differ from those in {DESIGN}, with which the "
            "sample was drawn. Leave out --match and --case-strata to use those."
        )
    if fingerprint(sets) != saved.sets_sha256:
        cohort.warnings.append(
            "The sets or their ids have changed since they were drawn. The weights hold only if "
            "people were removed or replaced for reasons unrelated to their markers."
        )
