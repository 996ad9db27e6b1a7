"""People known by their ids, and the columns that one or several files hold about them."""

import re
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
from ._header import NARROW, Request, fold
from ._options import Use
from ._table import Table

# The names under which a laboratory's file in long form is recognised.
ASSAY = ("assay", "analyte", "biomarker", "marker", "test")
VALUE = ("value", "result", "concentration", "NPX")
# Folded names of the columns that state a result's unit, its occasion, and how it was assayed.
_UNIT = re.compile(
    r"(result|value|test|assay|lab|reported|conc\w*)?(units?|uom|einheit)(ofmeasure\w*)?|lb(or|st)resu"
)
_VISIT = re.compile(
    r"\w*(visit|draw|collect)\w*|(exam|wave|timepoint|occasion|period|round|cycle|phase|followup)\w*"
    r"|dateofsampl\w*|(sampl\w+|specimen|blood\w*)?(date|time|year|month|week|day|age)"
)
_ASSAY_RUN = re.compile(
    r"(assay|lab)?(plate|batch|run|well|lot|kit|box|rack|position|rep|replicate)(id|no|nr|num\w*)?"
)
# What tells units of measurement, once folded, from those of a hospital, such as Med/Surg.
_MEASURE = re.compile(r"\w+/\d*[mdu\u03bc]?(l|g|mol)|[munp]m|kg|cm")
_ONE_VISIT = (
    "Results from different visits are not replicates, and later ones may reflect the disease "
    "itself. Keep only the visit at which follow-up starts."
)


class People:
    """Gathers the wanted columns by id, and every other column of a file that is read whole."""

    group = "sets"
    own: Collection[str] = ("id", "set", "case")  # the names that no other file may fill

    def __init__(
        self, table: Table, ids: pd.Series | None, wanted: dict[str, Use], whole_up_to: int
    ) -> None:
        self.table = table
        self.options = table.options
        self.wanted = wanted
        self.whole_up_to = self.others_up_to = whole_up_to  # for the first file, and the others
        self.has_ids = ids is not None
        ids = pd.Series(range(1, len(table.cells) + 1)) if ids is None else ids
        self.columns = {"id": ids.reset_index(drop=True)}
        self.index = self.columns["id"].index
        self.tables = [table]
        self.labels: dict[str, str] = {}  # the files' own, by the name that the analysis uses
        self.units: dict[str, dict[str, str]] = {}  # of each column, by their folded spelling
        self.sampled = np.ones(len(ids), bool)  # whose markers are needed

    @property
    def notes(self) -> list[str]:
        """What was read and how, file by file."""
        return list(dict.fromkeys(note for table in self.tables for note in table.notes))

    @property
    def warnings(self) -> list[str]:
        """What in the files may make the results wrong."""
        return list(dict.fromkeys(text for t in self.tables for text in t.doubts + t.warnings))

    def open(self, path: str | Path, names: Iterable[str | None], whole_up_to: int = 0) -> Table:
        """Read another file, for these columns besides the ids and the wanted ones."""
        sought = [*filter(None, names), self.options.id, "id", *with_units(self.wanted)]
        request = Request(sought, max(self.others_up_to, whole_up_to))
        self.tables.append(open_table(path, self.options, request))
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
        lost = (rows < 0) & ids.notna()
        if lost.any():
            loose = _values.loose_ids(self._keys)
            clear = loose.where(~loose.duplicated(keep=False))
            rows = rows.mask(lost, _positions(clear, _values.loose_ids(ids)))
            again = (lost & (rows >= 0)).sum()
            if again:
                table.notes.append(
                    f"{again:,} ids in {column!r} of {table.name} were matched to the cohort's "
                    "by ignoring leading zeros and number formats."
                )
        absent = (rows < 0) & ids.notna()
        if required and absent.any():
            remedy = "Correct the ids, or give the whole cohort that the study was drawn from."
            problem = f"has ids that are absent from the cohort {self.table.name},"
            table.refuse(column, absent, problem, remedy)
        return rows

    def names_in(self, table: Table, taken: Iterable[str | None]) -> dict[str, str]:
        """Map the names to use, spelled as the analysis spells them, to a table's columns."""
        sought = {name: table.find(name) for name in self.wanted}
        found = {name: column for name, column in sought.items() if column}
        used = {*taken, *found.values(), *table.unnamed}
        most = self.whole_up_to if table is self.table else self.others_up_to
        others = list(table.cells.columns) if table.width <= most else []
        return {column: column for column in others if column not in used} | found

    def read(self, table: Table, column: str, name: str, needed: Any = True) -> pd.Series:
        """Read a column as the analysis needs it, and say if it is taken for categories."""
        use = self.wanted.get(name, Use.KEEP)
        values = table.values(column, use, needed)
        if table.may_hold_units and self._is_result(name, values):
            self._check_units(table, column, name, values.notna() & needed)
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

    def _check_units(self, table: Table, column: str, name: str, measured: pd.Series) -> None:
        """Refuse results in several units, in one file or across them; only warn if not used."""
        for other in table.cells.columns.intersection(table.may_hold_units):
            if not (_is_unit_of(column, other) and _values.is_text(table.cells[other])):
                continue
            units = self.units.setdefault(name, {})
            for unit in table.cells[other][measured].dropna().unique():
                # Spacing, letter case and the way of writing micro make no other unit.
                units[re.sub("^(\u03bc|mc)", "u", fold(unit))] = unit
            if len(units) > 1 and any(map(_MEASURE.fullmatch, units)):
                problem = (
                    f"The results of {name!r} are in different units: {some(units.values())}. "
                    f"See {other!r} in {table.name}, and convert them to one unit."
                )
                if self.wanted.get(name, Use.KEEP) > Use.KEEP:
                    raise InputError(problem)
                table.warnings.append(problem)

    def add_markers(self, path: str | Path) -> None:
        """Join a laboratory's file, which has a column for each assay or a row for each result."""
        options = self.options
        names = [options.lab_id, options.lab_assay, options.lab_value, *ASSAY, *VALUE]
        table = self.open(path, names, whole_up_to=NARROW)  # to see its units and its visits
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
        table = table.part(table.cells[rows >= 0])
        rows = rows[rows >= 0]
        average = options.replicates is not None
        taken = [person]
        assay = table.find(options.lab_assay, *ASSAY)
        value = table.find(options.lab_value, *VALUE)
        if assay and value and self._add_results(table, rows, assay, value, average):
            taken += [assay, value]
        self.join(table, rows, taken, average)

    def _add_results(
        self, table: Table, rows: pd.Series, assay: str, value: str, average: bool
    ) -> bool:
        """Make a column of each assay, if the table does have a row for each result."""
        names = table.cells[assay]
        if assay in table.words:
            names = names.fillna(table.words[assay])  # sodium is Na
        if assay in table.value_labels:
            names = names.map(table.value_labels[assay])
        names = _values.as_text(names)
        assays = list(names.dropna().unique())
        sought = set(map(fold, self.wanted))
        table.offered += assays
        named = self.options.lab_assay or sought.intersection(map(fold, assays))
        if not (named or (self.others_up_to and rows.duplicated().any())):
            return False
        table.notes.append(f"{table.name} has a row for each result: {value!r} of each {assay!r}.")
        # Each assay becomes a table of its own, with the units and the visits of its results.
        others = [c for c in table.cells.columns if c not in (assay, value)]
        about = [c for c in others if _is_unit_of(value, c) or _VISIT.fullmatch(fold(c))]
        for name, results in table.cells[[value, *about]].groupby(names):
            if fold(str(name)) not in sought:
                if len(assays) > self.others_up_to:
                    continue
                self.wanted[str(name)] = Use.KEEP  # so that its replicates are not passed over
            part = table.part(results.rename(columns={value: name}))
            for wanted, column in self.names_in(part, about).items():
                if column == name:
                    self._join_columns(part, rows[results.index], {wanted: column}, average)
        return True

    def join(
        self, table: Table, rows: pd.Series, taken: Iterable[str | None], average: bool = False
    ) -> None:
        """Add another table's columns, given the position of the person in each of its rows."""
        self._join_columns(table, rows, self.names_in(table, taken), average)

    def _join_columns(
        self, table: Table, rows: pd.Series, names: dict[str, str], average: bool
    ) -> None:
        counts: dict[str, str] = {}
        present = set(map(fold, self.columns))
        for name, column in names.items():
            if name in self.own or (name not in self.wanted and fold(name) in present):
                continue
            values = self.read(table, column, name, self.sampled[rows])
            is_result = self._is_result(name, values)
            if average and is_result:
                values = _averaged(table, column, values, rows)
            by_person = values.set_axis(rows).dropna()
            first = by_person[~by_person.index.duplicated()]
            differ = _differ(values, first.reindex(rows))
            if differ.any() and name not in self.wanted:
                continue  # it describes the row, not the person
            if differ.any():
                repeated = rows.isin(rows[differ])
                remedy = _remedy_for_repeats(table, rows[repeated], is_result)
                table.refuse(column, repeated, "gives one person different values", remedy)
            joined = first.reindex(self.index)
            earlier = self.columns.get(name)
            if earlier is not None and earlier.notna().any():
                check_agreement(table, column, values, earlier.reindex(rows))
                if not (joined.notna() & earlier.isna()).any():
                    continue
                joined = filled(earlier, joined)
            self.columns[name] = joined
            counts[name] = f"{column!r} for {len(first):,} people"
        if counts:
            text = f"Taken from {table.name}: {some(counts.values(), 10)}."
            table.notes.append(Note(text, kind="merged", columns=counts))

    def _is_result(self, name: str, values: pd.Series) -> bool:
        """Tell a measurement, of which a mean makes sense, from a number such as the plate's."""
        if not is_numeric_dtype(values) or self.wanted.get(name) == Use.LABEL:
            return False
        if (values % 1).any():  # whatever its name: KIT is a protein
            return True
        if _ASSAY_RUN.fullmatch(fold(name)) or _VISIT.fullmatch(fold(name)):
            return False
        return name in self.wanted or values.nunique() > min(12, len(values) / 5)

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
                codes = _values.missing_codes(values)
                if not codes:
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


def with_units(names: Iterable[str]) -> list[str]:
    """Add the columns that may state the units of these, which a wide file would leave unread."""
    return [name + ending for name in names for ending in ("", " unit", " units")]


def _is_unit_of(column: str, other: str) -> bool:
    """Recognise a name such as unit, or crp_units beside crp."""
    return any(map(_UNIT.fullmatch, [fold(other), fold(other).replace(fold(column), "")]))


def _visit_column(table: Table, rows: pd.Series) -> str | None:
    """Find a column of visits or dates in which the rows of one person differ."""
    for column in table.cells.columns:
        if _VISIT.fullmatch(fold(column)):
            visits = table.cells[column][rows.index].groupby(rows).nunique()
            if (visits > 1).any():
                return str(column)
    return None


def _averaged(table: Table, column: str, values: pd.Series, rows: pd.Series) -> pd.Series:
    """Put the mean of a person's results in each of their rows."""
    measured = rows[values.notna()]
    repeated = measured[measured.duplicated()].nunique()
    if not repeated:
        return values
    table.notes.append(f"Replicates of {column!r} were averaged for {repeated:,} people.")
    visit = _visit_column(table, measured)
    if visit:
        table.warnings.append(
            f"The results of {column!r} that were averaged differ in {visit!r}. {_ONE_VISIT}"
        )
    return values.groupby(rows).transform("mean")


def _remedy_for_repeats(table: Table, rows: pd.Series, is_result: bool) -> str:
    visit = _visit_column(table, rows)
    if visit:
        return f"These rows differ in {visit!r}. {_ONE_VISIT}"
    if not is_result:
        return "Keep one row for each person: such values cannot be averaged."
    return (
        "Keep one value for each person. If a laboratory assayed the same specimen several times, "
        "--replicates mean takes the mean. Of several visits, keep only the one at entry."
    )


def check_agreement(table: Table, column: str, values: pd.Series, others: pd.Series) -> None:
    """Refuse a column's values where another file gives other ones."""
    differ = _differ(values, others)
    if differ.any():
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
