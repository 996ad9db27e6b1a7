"""People known by their ids, and the columns that one or several files hold about them."""

from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from .._base.errors import InputError, Note, some, suggest
from . import _values
from ._formats import open_table
from ._header import Request, fold
from ._options import Use
from ._table import Table

# The names under which a laboratory's file in long form is recognised.
ASSAY = ("assay", "analyte", "biomarker", "marker", "test")
VALUE = ("value", "result", "concentration", "NPX")


class People:
    """Gathers the wanted columns by id, and every other column of a file that is read whole."""

    group = "sets"
    own: Collection[str] = ("id", "set", "case")  # the names that no other file may fill

    def __init__(
        self, table: Table, ids: pd.Series | None, wanted: dict[str, Use], whole_up_to: int
    ) -> None:
        self.table, self.options, self.wanted = table, table.options, wanted
        self.whole_up_to = self.others_up_to = whole_up_to  # for the first file, and the others
        self.has_ids = ids is not None
        ids = pd.Series(range(1, len(table.cells) + 1)) if ids is None else ids
        self.columns = {"id": ids.reset_index(drop=True)}
        self.index = self.columns["id"].index
        self.tables = [table]
        self.labels: dict[str, str] = {}  # the files' own, by the name that the analysis uses
        self.sampled = np.ones(len(ids), bool)  # whose markers are needed

    @property
    def notes(self) -> list[str]:
        """What was read and how, file by file."""
        return list(dict.fromkeys(note for table in self.tables for note in table.notes))

    @property
    def warnings(self) -> list[str]:
        """What in the files may make the results wrong."""
        return list(dict.fromkeys(text for t in self.tables for text in t.doubts + t.warnings))

    def open(self, path: str | Path, names: Iterable[str | None]) -> Table:
        """Read another file, for these columns besides the ids and the wanted ones."""
        sought = [*filter(None, names), self.options.id, "id", *self.wanted]
        self.tables.append(open_table(path, self.options, Request(sought, self.others_up_to)))
        return self.tables[-1]

    def require_ids(self) -> None:
        """Refuse to join files if people are known only by their row."""
        if not self.has_ids:
            self.table.need(self.options.id, "--id")

    @cached_property
    def _keys(self) -> pd.Series:
        return _values.as_text(self.columns["id"])

    def locate(self, table: Table, column: str, required: bool = True) -> pd.Series:
        """Find the position of each id in another table: -1 if it is empty or absent."""
        self.require_ids()
        ids = _values.as_text(table.cells[column])
        rows = _positions(self._keys, ids)
        if (lost := (rows < 0) & ids.notna()).any():
            loose = _values.loose_ids(self._keys)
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

    def names_in(self, table: Table, taken: Iterable[str | None]) -> dict[str, str]:
        """Map the names to use, spelled as the analysis spells them, to a table's columns."""
        found = {name: column for name in self.wanted if (column := table.find(name))}
        used = {*taken, *found.values(), *table.unnamed}
        most = self.whole_up_to if table is self.table else self.others_up_to
        others = list(table.cells.columns) if table.width <= most else []
        return {column: column for column in others if column not in used} | found

    def read(self, table: Table, column: str, name: str, needed: Any = True) -> pd.Series:
        """Read a column as the analysis needs it, and say if it is taken for categories."""
        use = self.wanted.get(name, Use.KEEP)
        values = table.values(column, use, needed)
        if column in table.labels:
            self.labels.setdefault(name, table.labels[column])
        if use > Use.KEEP and values.dtype.kind == "O":
            levels = values.dropna().unique()
            if name not in self.columns:
                table.notes.append(f"{column!r} was read as {len(levels):,} categories.")
            if len({str(level).casefold() for level in levels}) < len(levels):
                table.warnings.append(
                    f"Some categories of {column!r} differ only in letter case, and were kept "
                    "apart. If they mean the same, spell them alike."
                )
        return values

    def add_markers(self, path: str | Path) -> None:
        """Join a laboratory's file, which has a column for each assay or a row for each result."""
        options = self.options
        table = self.open(
            path, [options.lab_id, options.lab_assay, options.lab_value, *ASSAY, *VALUE]
        )
        table.check_width()
        person = table.find(options.lab_id, options.id, "id")
        person = person or table.need(options.lab_id or options.id, "--lab-id")
        rows = self.locate(table, person, required=False)
        if (rows < 0).all():
            self.locate(table, person)
        if (rows < 0).any():
            table.warnings.append(
                f"{(rows < 0).sum():,} of the rows of {table.name} belong to nobody in the "
                f"{self.group} and were not used. Unless they are quality controls, check "
                "their ids."
            )
        table, rows = table.part(table.cells[rows >= 0]), rows[rows >= 0]
        average, taken = options.replicates is not None, [person]
        assay, value = table.find(options.lab_assay, *ASSAY), table.find(options.lab_value, *VALUE)
        if assay and value and self._add_results(table, rows, assay, value, average):
            taken += [assay, value]
        self.join(table, rows, taken, average)

    def _add_results(
        self, table: Table, rows: pd.Series, assay: str, value: str, average: bool
    ) -> bool:
        """Make a column of each assay, if the table does have a row for each result."""
        names = table.cells[assay]
        names = names.fillna(table.words[assay]) if assay in table.words else names  # sodium is Na
        names = _values.as_text(
            names.map(table.value_labels[assay]) if assay in table.value_labels else names
        )
        assays, sought = list(names.dropna().unique()), set(map(fold, self.wanted))
        table.offered += assays
        named = self.options.lab_assay or sought.intersection(map(fold, assays))
        if not (named or (self.others_up_to and rows.duplicated().any())):
            return False
        table.notes.append(f"{table.name} has a row for each result: {value!r} of each {assay!r}.")
        for name, results in table.cells[value].groupby(names):
            if fold(str(name)) not in sought:
                if len(assays) > self.others_up_to:
                    continue
                self.wanted[str(name)] = Use.KEEP  # so that its replicates are not passed over
            self.join(table.part(results.to_frame(name)), rows[results.index], [], average)
        return True

    def join(
        self, table: Table, rows: pd.Series, taken: Iterable[str | None], average: bool = False
    ) -> None:
        """Add another table's columns, given the position of the person in each of its rows."""
        counts: dict[str, str] = {}
        present = set(map(fold, self.columns))
        for name, column in self.names_in(table, taken).items():
            if name in self.own or (name not in self.wanted and fold(name) in present):
                continue
            values = self.read(table, column, name, self.sampled[rows])
            by_person = values.set_axis(rows).dropna()
            if average and is_numeric_dtype(values) and not by_person.index.is_unique:
                repeated = by_person.index[by_person.index.duplicated()].nunique()
                table.notes.append(
                    f"Replicates of {column!r} were averaged for {repeated:,} people."
                )
                first = by_person.groupby(level=0).mean()
                values = first.reindex(rows).set_axis(values.index)
            else:
                first = by_person[~by_person.index.duplicated()]
            if (differ := _differ(values, first.reindex(rows))).any():
                if name not in self.wanted:
                    continue  # it describes the row, not the person
                remedy = (
                    "Keep one value for each person. For repeated assays in a laboratory's file, "
                    "--replicates mean takes their mean."
                )
                problem = "gives one person different values"
                table.refuse(column, rows.isin(rows[differ]), problem, remedy)
            joined = first.reindex(self.index)
            if (earlier := self.columns.get(name)) is not None and earlier.notna().any():
                check_agreement(table, column, values, earlier.reindex(rows))
                if not (joined.notna() & earlier.isna()).any():
                    continue
                joined = filled(earlier, joined)
            self.columns[name] = joined
            counts[name] = f"{column!r} for {len(first):,} people"
        if counts:
            text = f"Taken from {table.name}: {some(counts.values(), 10)}."
            table.notes.append(Note(text, kind="merged", columns=counts))

    def checked(self, data: pd.DataFrame) -> pd.DataFrame:
        """Refuse a column that is in no file, and warn of undeclared codes for no value."""
        for name, use in self.wanted.items():
            if name not in data:
                offered = dict.fromkeys(name for table in self.tables for name in table.offered)
                raise InputError(
                    f"There is no column {name!r} in {self.table.name} or the other files. "
                    f"{suggest(name, offered)} A laboratory's file is added with --markers; if it "
                    "has a row for each result, name its columns with --lab-assay and --lab-value."
                )
            values = data[name]
            if use > Use.LABEL and values.dtype.kind in "if":
                if not (codes := _values.missing_codes(values)):
                    continue
                others = data[data.columns.intersection(["time", "entry", *self.wanted])]
                real = others.drop(columns=name).select_dtypes("number").isin(codes).any(axis=None)
                shown = [f"{code:.10g}" for code in codes]
                self.table.warnings.append(
                    f"{name!r} is {' or '.join(shown)} for {values.isin(codes).sum():,} of the "
                    "people, far from its other values. If that means no value, give --missing "
                    f"{' '.join(f'{name}={code}' if real else code for code in shown)}."
                )
        return data


def check_agreement(table: Table, column: str, values: pd.Series, others: pd.Series) -> None:
    """Refuse a column's values where another file gives other ones."""
    if (differ := _differ(values, others)).any():
        remedy = "Keep the column in one file only, or make the files agree."
        table.refuse(column, differ, "disagrees with the value read from another file", remedy)


def filled(values: pd.Series, others: pd.Series) -> pd.Series:
    """Fill the gaps of a column from another file's."""
    both = values.astype(object).where(values.notna(), others.astype(object))
    return both.astype(values.dtype) if values.dtype == others.dtype else both.infer_objects()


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
