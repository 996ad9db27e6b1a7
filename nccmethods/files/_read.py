"""The public readers."""

import inspect
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import InputError, some
from .._interface.internals import design_of
from .._interface.study import Study
from . import _layouts
from ._cohort import CohortFile
from ._formats import open_table
from ._header import Request, most_columns
from ._options import Options, Use, listed, wanted_columns
from ._peers import study_drawn_by
from ._people import People, check_agreement, filled
from ._saved import DESIGN, SETS, SavedDesign, find_design, fingerprint
from ._table import Table
from ._values import as_ids, as_text

Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True)
class Reading:
    """A study read from files, and how they were understood.

    Attributes
    ----------
    study : Study
    notes : list of str
        What was read and how. Like the warnings, they name no individual.
    warnings : list of str
        What in the files may make the results wrong, and then what the check of the design found.
    time_unit : str or None
        The unit of follow-up, if it came from dates or durations.
    delayed_entry : bool
        Whether people come under observation after time 0.
    competing : bool
        Whether the study's outcome has a competing event.
    labels : dict
        The variable label of each column of ``study.data`` that has one in a file from Stata,
        SPSS, SAS or R's haven. Value labels are the categories of the columns themselves.
    """

    study: Study
    notes: list[str]
    warnings: list[str]
    time_unit: str | None
    delayed_entry: bool
    competing: bool = False
    labels: dict[str, str] = field(default_factory=dict)


def read_table(
    path: str | Path,
    *,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
) -> pd.DataFrame:
    """Read any table: numbers as numbers, and codes with leading zeros as text.

    Parameters
    ----------
    path : path
        CSV, TSV, Excel, Stata, SAS, SPSS, R or Parquet, perhaps compressed. ``book.xlsx#Sets``
        names a sheet, and likewise a file in a zip archive or a data frame in an ``.RData`` file.
    columns : list of str, optional
        Read only these. By default, all.
    encoding, decimal, missing
        As in `read_cohort`.

    Returns
    -------
    DataFrame
        Indexed by the file's row numbers. ``attrs["notes"]`` says how it was read, and
        ``attrs["labels"]`` is as in a `Reading`.
    """
    options = Options.of({"encoding": encoding, "decimal": decimal, "missing": missing})
    names = [] if columns is None else listed(columns)
    table = open_table(path, options, Request(names, most_columns(columns, False)))
    table.check_width()
    found = {name: table.need(name, "columns=") for name in names}
    found = {name: name for name in table.cells.columns} if columns is None else found
    frame = pd.DataFrame({name: table.values(column) for name, column in found.items()})
    frame.attrs["notes"] = list(dict.fromkeys(table.notes + table.doubts + table.warnings))
    frame.attrs["labels"] = {
        name: table.labels[column] for name, column in found.items() if column in table.labels
    }
    return frame.rename_axis("row")


def read_cohort(
    path: str | Path,
    *,
    columns: Sequence[str] | None = None,
    keep_narrow: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Read a cohort, one row per person.

    Parameters
    ----------
    path : path
        As in `read_table`.
    columns : list of str, optional
        The columns to keep besides those that other options name. By default, all. Leaving out
        the rest of a wide file saves most of the time and the memory.
    keep_narrow : bool, default False
        Whether a file of at most 50 columns is kept whole all the same, as the commands do.
    id, time, event : str, default "id", "time", "event"
        Column names, in any letter case and spacing. `time` is the end of follow-up: numbers,
        durations or dates.
    entry : str, optional
        The start of follow-up. Numbers are delayed entry. Dates are time zero, unless `origin`
        is given.
    origin : str, optional
        The column from which time is counted, such as the date of birth; or one date, such as
        ``"1990-01-01"``, for calendar time.
    event_date : str, optional
        Instead of `time` and `event`: a column that is blank for those without the event.
    death_date : str, optional
        A column that ends follow-up, and is blank for the living.
    end : str or list of str, optional
        Further ends of follow-up: columns, or one date for everyone. The earliest counts.
    competing : value or list, optional
        The competing event: codes of `event`, a column of flags, or the column `death_date`.
    event_value : value or list, optional
        The codes that mark the event, if not 1, true or yes. The others are censored.
    time_unit : {"days", "weeks", "months", "years"}, default "days"
        The unit that dates and durations are turned into.
    date_order : {"dmy", "mdy"}, optional
        Needed only if no date in the file settles it.
    decimal : {".", ","}, optional
        Needed only if no number in the file settles it.
    missing : list of str, optional
        Codes for no value, besides an empty cell, ``NA``, ``.`` and the like. ``"bmi=999"``
        is a code for one column.
    below_limit : {"half", "sqrt2", "limit"}, number or dict of those by column, optional
        What stands for a result such as ``<0.5``: the limit over 2, over the root of 2, the limit
        itself, or this number. ``<LOD`` and ``ND`` need a number.
    above_limit : "limit", number or dict of those by column, optional
        What stands for a result such as ``>10``.
    encoding : str, optional
        The code page of a text file that is not Unicode.

    Returns
    -------
    DataFrame
        Columns ``id, time, event``, then ``entry`` if it is delayed and ``competing`` if it was
        asked for, then the file's others. ``attrs["notes"]`` says how it was read, and
        ``attrs["labels"]`` is as in a `Reading`.
    """
    wanted = wanted_columns(None, columns)
    cohort = CohortFile(path, Options.of(options), wanted, most_columns(columns, keep_narrow))
    cohort.add_own_columns()
    data = cohort.data()
    data.attrs.update(notes=cohort.notes + cohort.warnings, labels=cohort.labels)
    return data


def read_study(
    cohort: str | Path,
    sets: str | Path | None = None,
    *,
    markers: Paths = (),
    formula: str | None = None,
    columns: Sequence[str] | None = None,
    keep_narrow: bool = False,
    match: Mapping[str, float] | None = None,
    case_strata: str | None = None,
    case: str | None = None,
    control: str | None = None,
    samplestat: str | None = None,
    controls: int | None = None,
    probability: str | None = None,
    sampled: str | None = None,
    outcome: Mapping[str, Any] | None = None,
    whole_cohort: bool = False,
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
        then apply. Without it, the cohort must hold the flags or the sets' numbers.
    markers : path or list of paths, optional
        Files of further columns by id, such as a laboratory's. The sets may hold markers too.
    formula : str, optional
        The terms to be fitted. Their columns are found in any letter case and spacing, and text
        among their numbers, such as ``<0.5``, is refused. Only they and `columns` are taken from
        the other files. The formula is not evaluated here, and missing values stay missing.
    columns, keep_narrow
        As in `read_cohort`. The check of the design sees only the columns that are kept.
    match : dict, optional
        Matching column to caliper; 0 is exact. A caliper on a date is in days.
    case_strata : str, optional
        The column within whose levels cases were drawn.
    case, control : str, optional
        The columns of flags, when the sets are unknown. `case` also names the flag in the sets.
        In a file with a row for each pair, they name the two columns of ids.
    samplestat : str, optional
        Instead of those, one column with 0 for unsampled, 1 for control and 2 or more for case.
    controls : int, optional
        Controls per case. Flags need it.
    probability : str, optional
        A column of inclusion probabilities to use in place of the design's.
    sampled : str, optional
        With `probability`, the flag of those sampled. By default, the members of the sets.
    outcome : dict, optional
        Another outcome to analyse on the same sample, as the options of follow-up that differ,
        such as ``{"time": "stroke_date", "event": "stroke"}``. None drops an option. A new time
        in plain numbers starts at 0 unless its entry is named too. Those who left before a later
        entry are not at risk. A subtype may be blank for everyone without the event.
    whole_cohort : bool, default False
        If neither the options nor the cohort's columns say who was sampled, give a
        `Study.full_cohort` and not an error. Follow it with `Study.complete_cases` when a marker is
        simply missing for the unsampled.
    matched_set, member_id : str, optional
        The columns of the sets' numbers and of their members' ids, if they have unusual names.
    lab_id, lab_assay, lab_value : str, optional
        The id column of the files of markers and, if they have a row for each result, the columns
        that name the assay and hold its value.
    replicates : {"mean"}, optional
        Average the results that a file of markers gives for one person.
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
    sets, saved = _with_design(sets)
    if saved:
        options = saved.options | {name: v for name, v in options.items() if v is not None}
        match = saved.match if match is None else match
        case_strata = case_strata or saved.case_strata
    match = dict(match or {})
    given = Options.of(options)
    wanted = wanted_columns(formula, columns, match, case_strata)
    for name in saved.match if saved else ():  # the weights must follow the draw really made
        if saved and wanted.get(name) == Use.CALIPER and name not in (saved.calipers_in_days or ()):
            wanted[name] = Use.NUMBER
    if sampled and not probability:
        raise InputError("--sampled goes with --probability. Name the column of probabilities too.")
    wanted |= {name: use for name, use in [(probability, Use.NUMBER), (sampled, Use.FLAG)] if name}
    flags = case, control, samplestat
    sought = [*_layouts.NAMES, *filter(None, [*flags, given.matched_set, given.member_id])]
    width = most_columns(columns, keep_narrow)
    sought_in_cohort = sought if sets is None else []
    read = CohortFile(cohort, given, wanted, width, sought=sought_in_cohort, outcome=outcome)
    read.others_up_to = 0 if formula else width

    with read.table.explaining():
        table = read.table if sets is None else read.open(sets, sought)
        layout, members = _layouts.read_sample(
            read,
            table,
            flags,
            controls,
            by_probability=bool(sampled),
            # Options that describe a sample must not be ignored.
            whole_cohort=whole_cohort and not (probability or controls or match or case_strata),
        )
        for path in [markers] if isinstance(markers, str | Path) else markers:
            read.add_markers(path)
        data = read.data()
        design: dict[str, Any] = {"match": match, "case_strata": case_strata, "entry": read.entry}
        if probability:
            flag = sampled or _unused("sampled", data)
            data[flag] = (data[flag] == 1 if sampled else pd.Series(read.sampled)).astype(int)
            study = Study.from_probabilities(
                data, probability=probability, sampled=flag, entry=read.entry
            )
        elif layout is None and members.empty:
            study = Study.full_cohort(data, entry=read.entry)
        elif layout is None:
            if controls is None:
                raise InputError(
                    "Flags do not show how many controls each case had. Give --controls M."
                )
            case, control = _unused("case", wanted), _unused("control", wanted)
            data[[case, control]] = members.astype(int)
            study = Study.from_flags(data, case, control, controls=controls, **design)
        else:
            members = _with_ids(members, read).reset_index(drop=True)
            if layout.name in (_layouts.CCWC, _layouts.STTOCC):
                study = study_drawn_by(layout.name, table, data, members, design)
            else:
                study = Study.from_sets(data, members, **design)
            if saved:
                _compare_with_saved(table, data, saved, members, design)
    return reading_of(study, read)


def read_sets(
    sets: str | Path,
    *,
    markers: Paths = (),
    formula: str | None = None,
    columns: Sequence[str] | None = None,
    keep_narrow: bool = False,
    case: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read the sets and their markers without a cohort, for `nccmethods.fit_conditional`.

    Parameters
    ----------
    sets, markers, formula, columns, keep_narrow, case, **options
        As in `read_study`. Options that concern only the cohort or the weights are ignored.

    Returns
    -------
    DataFrame
        A row for each member of each set, with ``set, id, case`` and the other columns.
        ``attrs["notes"]``, ``attrs["warnings"]`` and ``attrs["labels"]`` are as in a `Reading`.
    """
    path, saved = _with_design(sets)
    assert path is not None
    ignored = inspect.signature(read_study).parameters
    stated = {name: v for name, v in options.items() if v is not None and name not in ignored}
    given = Options.of((saved.options if saved else {}) | stated)
    wanted = wanted_columns(formula, columns)
    width = 0 if formula else most_columns(columns, keep_narrow)
    control = options.get("control")
    named = [given.id, "id", given.matched_set, given.member_id, case, control]
    sought = [*_layouts.NAMES, *named, *wanted]
    table = open_table(path, given, Request(list(filter(None, sought)), width))
    layout = _layouts.named_pairs(table, case, control)
    layout = layout or _layouts.find_layout(table, case, maybe_flags=False)
    if layout is None:
        raise _layouts.unknown_layout(table)
    ids = None
    rows = pd.Series(range(len(table.cells)), table.cells.index)
    if layout.person:
        everyone = [table.complete(layout.person), *(table.cells[c] for c in layout.controls)]
        ids = as_ids(pd.concat(map(as_text, everyone)).dropna().drop_duplicates())
    people = People(table, ids, wanted, width)
    own: dict[str, pd.Series] = {}
    if not layout.controls:
        table.check_width()
        rows = people.locate(table, layout.person) if layout.person else rows
        # They stay with their rows: someone in two sets may have another age in each.
        names = people.names_in(table, layout.columns).items()
        own = {name: people.read(table, c, name) for name, c in names if name not in people.own}
    members = _layouts.read_members(table, layout, people, rows)
    table.notes.append(f"The sets were read from {table.name} as {layout.name}, with no cohort.")
    for file in [markers] if isinstance(markers, str | Path) else markers:
        people.add_markers(file)
    data = pd.DataFrame(people.columns).iloc[members["row"]].set_axis(members.index)
    for name, values in own.items():
        if name in data:
            check_agreement(table, table.find(name) or name, values, data[name])
        data[name] = filled(values, data[name]) if name in data else values
    data = pd.concat([_with_ids(members, people), data.drop(columns="id")], axis=1)
    data = people.checked(data.reset_index(drop=True))
    data.attrs.update(notes=people.notes, warnings=people.warnings, labels=people.labels)
    return data


def reading_of(study: Study, cohort: CohortFile) -> Reading:
    """Check the design, and give the study the outcome that the options ask for."""
    check = design_of(study).check()
    notes = cohort.notes + [finding.text for finding in check.findings if finding.mild]
    warnings = cohort.warnings + [finding.text for finding in check.findings if not finding.mild]
    if cohort.table.width > cohort.whole_up_to:
        tested = {result.column for result in check.results}
        seen = [repr(name) for name in cohort.columns if name in tested and name not in cohort.own]
        notes.append(
            f"The check of the design saw only {some([*seen, 'follow-up'], 50)}. "
            "To have it look for matching on other columns, name them with --columns."
        )
    if cohort.outcome:
        study = study.with_outcome(**cohort.outcome)
    return Reading(
        study,
        notes,
        warnings,
        time_unit=cohort.follow_up.unit,
        delayed_entry=cohort.follow_up.delayed,
        competing="competing" in cohort.follow_up.columns,
        labels=cohort.labels,
    )


def _with_design(sets: str | Path | None) -> tuple[Path | None, SavedDesign | None]:
    if sets is None:
        return None, None
    path = Path(sets) / SETS if Path(sets).is_dir() else Path(sets)
    return path, find_design(path)


def _with_ids(members: pd.DataFrame, people: People) -> pd.DataFrame:
    ids = people.columns["id"].to_numpy()[members["row"]]
    return members.assign(id=ids)[["set", "id", "case"]]


def _unused(name: str, taken: Container[str]) -> str:
    return _unused(f"{name} flag", taken) if name in taken else name


def _compare_with_saved(
    table: Table, data: pd.DataFrame, saved: SavedDesign, sets: pd.DataFrame, design: dict[str, Any]
) -> None:
    table.notes.append(f"The design was read from {DESIGN}; the sample's seed was {saved.seed}.")
    people, events = len(data), data["event"].sum()
    if (people, events) != (saved.people, saved.events):
        table.warnings.append(
            f"The sample was drawn from {saved.people:,} people with {saved.events:,} events, but "
            f"this cohort has {people:,} with {events:,}. The weights assume that the sample came "
            "from the cohort as given, so give the cohort as it was then. Analyse a subgroup "
            "with --subset, and longer follow-up or another endpoint with --outcome."
        )
    if (design["match"], design["case_strata"]) != (saved.match, saved.case_strata):
        table.warnings.append(
            f"The matching or case strata given differ from those in {DESIGN}, with which the "
            "sample was drawn. Leave out --match and --case-strata to use those."
        )
    if fingerprint(sets) != saved.sets_sha256:
        table.warnings.append(
            "The sets or their ids have changed since they were drawn. The weights hold only if "
            "people were removed or replaced for reasons unrelated to their markers. If assays "
            "failed, keep the sets as they were drawn and give --complete-cases."
        )
