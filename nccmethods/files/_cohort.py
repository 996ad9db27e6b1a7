"""A cohort file, and the columns that other files add to it by id."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from .._base.checks import InputError, check_choice, some, suggest
from . import _values
from ._follow_up import DAYS, read_events, read_ids, read_times
from ._formats import open_table
from ._table import Spelling, Table, Use, fold


@dataclass(frozen=True)
class Roles:
    """Which columns of a cohort file hold what, and how they are coded."""

    id: str = "id"
    time: str = "time"
    event: str = "event"
    entry: str | None = None
    origin: str | None = None
    event_value: Sequence[str] = ()
    time_unit: str = "days"

    def __post_init__(self) -> None:
        check_choice("time_unit", self.time_unit, DAYS)


def split_options(options: Mapping[str, Any]) -> tuple[Roles, Spelling]:
    """Sort the readers' keywords by what they describe. None stands for the default."""
    spelling = [field.name for field in fields(Spelling)]
    known = spelling + [field.name for field in fields(Roles)]
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name not in known:
            raise InputError(f"There is no option {name!r}. {suggest(name, known)}")
        if name in ("event_value", "missing"):
            given[name] = [str(code) for code in np.ravel(np.array(value, dtype=object))]
    written = {name: given.pop(name) for name in spelling if name in given}
    return Roles(**given), Spelling(**written)


class CohortFile:
    """A cohort file as a frame with the columns id, time, event, perhaps entry, and the rest."""

    def __init__(
        self,
        path: str | Path,
        roles: Roles,
        spelling: Spelling,
        wanted: dict[str, Use],
        only_wanted: bool = False,
    ) -> None:
        self.roles, self.wanted, self.only_wanted = roles, wanted, only_wanted
        table = self.table = open_table(
            path, spelling, [roles.id, roles.time, roles.event, *wanted]
        )
        table.check_width()
        self.notes = table.notes
        self.warnings: list[str] = []
        self._offered = list(table.cells.columns)

        named = {"time": roles.time, "entry": roles.entry, "origin": roles.origin}
        columns = {role: table.need(name, f"--{role}") for role, name in named.items() if name}
        event = table.need(roles.event, "--event")
        id_column = table.find("id") if roles.id == "id" else table.need(roles.id, "--id")
        self.has_ids = id_column is not None
        if id_column is None:
            self.keys = _values.as_text(pd.Series(range(len(table.cells)), table.cells.index) + 1)
        else:
            self.keys = read_ids(table, id_column)
        events = read_events(table, event, roles.event_value)
        times, self.time_unit = read_times(table, columns, events, roles.time_unit)
        self.delayed = "entry" in times
        person = f"named by {id_column!r}" if id_column else "numbered by row (no column 'id')"
        self.notes.append(
            f"The cohort has {len(events):,} people, {person}; "
            f"{events.sum():,} had the event ({event!r})."
        )
        self._check_entry(columns, times.get("entry"))

        ids = _values.as_ids(self.keys)
        self.data = pd.DataFrame({"id": ids, "time": times.pop("time"), "event": events, **times})
        sources = {"id": id_column, "event": event, **columns}
        for name in self.data.columns.intersection(list(wanted)):
            if table.find(name) not in (None, sources[name]):
                raise InputError(
                    f"The analysis keeps the name {name!r} for what --{name} gives. "
                    f"Rename the column {name!r} of {table.name}."
                )
        self._own = list(self.data.columns)
        others = self._others(table, sources.values()).items()
        self._append({name: self._read(table, column, name) for name, column in others})
        self.data = self.data.reset_index(drop=True)

    def _check_entry(self, columns: dict[str, str], entry: pd.Series | None) -> None:
        """Warn of a start of follow-up that was overlooked, or that may be a date."""
        numbers = "origin" not in columns and not self.time_unit
        if "entry" not in columns:
            if (unused := self.table.find("entry")) and unused != columns.get("origin"):
                self.warnings.append(
                    f"The column {unused!r} was not used, so everyone is at risk from time 0. "
                    "If it holds the start of follow-up, give --entry."
                )
        elif entry is not None and numbers and entry.between(10_000, 60_000).all():
            self.warnings.append(
                f"{columns['entry']!r} looks like dates stored as numbers of days, so the time "
                "scale is the calendar. For time on study, give it as --origin, not --entry."
            )

    def _append(self, columns: dict[str, pd.Series]) -> None:
        kept = self.data.drop(columns=list(columns), errors="ignore")
        self.data = pd.concat([kept, pd.DataFrame(columns, self.data.index)], axis=1).copy()

    def _others(self, table: Table, taken: Iterable[str | None]) -> dict[str, str]:
        """Map the names to use, spelled as the analysis spells them, to a table's columns."""
        found = {name: column for name in self.wanted if (column := table.find(name))}
        used = {*taken, *found.values()}
        others = {column: column for column in table.cells.columns if column not in used} | found
        return {name: column for name, column in others.items() if name not in self._own}

    def _read(self, table: Table, column: str, name: str) -> pd.Series:
        values = table.values(column, self.wanted.get(name, Use.LABEL))
        if name in self.wanted and not is_numeric_dtype(values):
            levels = values.dropna().unique()
            if name not in self.data:
                table.notes.append(f"{column!r} was read as {len(levels):,} categories.")
            if len({str(level).casefold() for level in levels}) < len(levels):
                self.warnings.append(
                    f"Some categories of {column!r} differ only in letter case, and were kept "
                    "apart. If they mean the same, spell them alike."
                )
        return values

    def locate(self, table: Table, column: str, required: bool = True) -> pd.Series:
        """Find the cohort position of each id in another table: -1 if it is empty or absent."""
        if not self.has_ids:
            self.table.need(self.roles.id, "--id")
        ids = _values.as_text(table.cells[column])
        rows = _positions(self.keys, ids)
        if (lost := (rows < 0) & ids.notna()).any():
            loose = _values.loose_ids(self.keys)
            clear = loose.where(~loose.duplicated(keep=False))
            rows = rows.mask(lost, _positions(clear, _values.loose_ids(ids)))
            if (again := (lost & (rows >= 0)).sum()) > 0:
                table.notes.append(
                    f"{again:,} ids in {column!r} of {table.name} were matched to the cohort's "
                    "by ignoring leading zeros and number formats."
                )
        if required and (absent := (rows < 0) & ids.notna()).any():
            remedy = "Correct the ids, or give the whole cohort that the study was drawn from."
            problem = f"has ids that are absent from the cohort {self.table.name},"
            table.refuse(column, absent, problem, remedy)
        return rows

    def id_column(self, table: Table) -> str:
        """Return the column of another table that holds the cohort's ids."""
        return table.find(self.roles.id, "id") or table.need(
            self.roles.id, "--id, alike in every file"
        )

    def add_columns(self, table: Table, rows: pd.Series, taken: Iterable[str | None]) -> None:
        """Join another table's markers: the wanted ones and, unless told not to, every new one."""
        self._offered += list(table.cells.columns)
        added, counts = {}, []
        present = {fold(name) for name in self.data.columns}
        for name, column in self._others(table, taken).items():
            if name not in self.wanted and (self.only_wanted or fold(name) in present):
                continue
            values = self._read(table, column, name)
            known = values.notna() & (rows >= 0)
            by_person = values[known].set_axis(rows[known])
            first = by_person[~by_person.index.duplicated()]
            if (differ := _differ(values, first.reindex(rows))).any():
                if name not in self.wanted:
                    continue  # it describes the row, not the person
                remedy = "Keep one value for each person, such as the mean of repeated assays."
                table.refuse(
                    column, rows.isin(rows[differ]), "gives one person different values", remedy
                )
            joined = first.reindex(self.data.index)
            if name in self.data and self.data[name].notna().any():
                if (differ := _differ(values, self.data[name].reindex(rows))).any():
                    remedy = "Keep the column in one file only, or make the files agree."
                    table.refuse(
                        column, differ, "disagrees with the value read from another file", remedy
                    )
                if not (joined.notna() & self.data[name].isna()).any():
                    continue
                earlier = self.data[name].astype(object)
                joined = earlier.where(earlier.notna(), joined).infer_objects()
            added[name] = joined
            counts.append(f"{column!r} for {len(first):,} people")
        if added:
            self._append(added)
            table.notes.append(f"Taken from {table.name}: {some(counts, 10)}.")

    def check_wanted(self) -> None:
        """Refuse a column that is in no file, and warn of undeclared codes for no value."""
        for name, use in self.wanted.items():
            if name not in self.data:
                raise InputError(
                    f"There is no column {name!r} in {self.table.name} or the other files. "
                    f"{suggest(name, dict.fromkeys(self._offered))} "
                    "A laboratory's file is added with --markers."
                )
            values = self.data[name]
            if use > Use.LABEL and values.dtype.kind in "if":
                self.warnings += [
                    f"{name!r} is {code:.0f} for {(values == code).sum():,} of the people, far "
                    f"from its other values. If that means no value, give --missing {code:.0f}."
                    for code in _values.missing_codes(values)
                ]


def _positions(keys: pd.Series, ids: pd.Series) -> pd.Series:
    """Look ids up among distinct keys. Few are sought among many, so thin the keys first."""
    hits = np.flatnonzero(keys.isin(ids.dropna().unique().tolist()))
    found = pd.Series(hits, keys.iloc[hits].to_numpy(object))
    return ids.astype(object).map(found).fillna(-1).astype("int64")


def _differ(values: pd.Series, others: pd.Series) -> pd.Series:
    """Mark where both hold a value and these differ by more than a file format's rounding."""
    others = others.set_axis(values.index)
    both = values.notna() & others.notna()
    if is_numeric_dtype(values) and is_numeric_dtype(others):
        return both & ~np.isclose(values, others, rtol=1e-6, atol=0)
    return both & (values.astype(str) != others.astype(str))
