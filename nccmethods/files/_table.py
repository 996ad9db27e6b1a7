"""A file's cells, read column by column with messages that name the file's own rows."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._base.checks import InputError, check_choice, some, suggest
from . import _values

CODE = r"0\d+|\d{16,}"  # digits that would not survive as a number
MARKED = r"[-+]?\d+[.,]\d+"
WITH_UNIT = r"\W{0,3}\d[\d.,]*([^\d.,-].*)?"  # $12, <0.5 or 21.8 kg/m2


@dataclass(frozen=True)
class Spelling:
    """What the user has said about how the files are written."""

    encoding: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    date_order: str | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("date_order", self.date_order, (None, "dmy", "mdy"))


class Use(IntEnum):
    """What an analysis needs of a column."""

    LABEL = 0  # anything
    TERM = 1  # numbers or categories; text among numbers would turn each value into a category
    NUMBER = 2


def fold(name: Any) -> str:
    """Reduce a column name to what stays when its letter case and spacing change."""
    name = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return re.sub(r"(?<=.)[\s_.\-\u200b]+", "", name)


class Table:
    """The cells under a file's header, indexed by row number, without the empty rows."""

    def __init__(
        self,
        name: str,
        cells: pd.DataFrame,
        description: str,
        spelling: Spelling,
        separator: str | None = None,
        labels: Mapping[str, Mapping[Any, str]] | None = None,
    ) -> None:
        self.name, self.spelling, self.separator = name, spelling, separator
        self.labels = labels or {}
        headers = [" ".join(str(header).split()) for header in cells.columns]
        last = max((k for k, header in enumerate(headers) if header), default=0)
        columns: dict[str, pd.Series] = {}
        self.unnamed: list[str] = []  # columns with values beyond the header's end
        self.repeated: set[str] = set()
        for position, header in enumerate(headers):
            column = cells.iloc[:, position]
            if _values.is_text(column):
                column = _values.blank_out(_values.trim(column), ())
            if not header and column.isna().all():
                continue
            if header in columns:
                self.repeated.add(header)
            if not header or header in columns:
                header = f"column {position + 1}"
            if position > last:
                self.unnamed.append(header)
            columns[header] = column
        self.cells = pd.DataFrame(columns).dropna(how="all")
        rows, width = self.cells.shape
        self.notes = [f"{name} was read as {description}: {rows:,} rows and {width:,} columns."]

    def find(self, *names: str) -> str | None:
        """Return the column that goes by the first of these names found, however it is spelled."""
        for name in names:
            found = [column for column in self.cells.columns if column == name]
            found = found or [column for column in self.cells.columns if fold(column) == fold(name)]
            if len(found) > 1 or self.repeated.intersection(found):
                raise InputError(
                    f"Several columns of {self.name} could be {name!r}: {some(map(repr, found))}. "
                    "Rename all but one."
                )
            if found:
                return str(found[0])
        return None

    def need(self, name: str, option: str) -> str:
        """Return the column of this name, or say which option names another."""
        found = self.find(name)
        if found is None:
            raise InputError(
                f"There is no column {name!r} in {self.name}. {suggest(name, self.cells.columns)} "
                f"Name it with {option}."
            )
        return found

    def refuse(self, column: str, rows: pd.Series, problem: str, remedy: str) -> NoReturn:
        """Raise an error that shows the first of the marked rows and their values."""
        bad = self.cells[column][rows.to_numpy(bool)]
        first = _values.as_text(bad.head(5))
        shown = [f"{row}" if pd.isna(v) else f"{row} ({v[:40]!r})" for row, v in first.items()]
        listed = ", ".join(shown) + (f" and {len(bad) - 5:,} more" if len(bad) > 5 else "")
        raise InputError(
            f"Column {column!r} of {self.name} {problem} in row{'s' * (len(bad) > 1)} {listed}. "
            f"{remedy}"
        )

    def check_width(self) -> None:
        """Refuse rows that run on past the header: their cells have probably shifted."""
        for column in self.unnamed:
            rows = self.cells.index[self.cells[column].notna()]
            raise InputError(
                f"{self.name} has more cells than column names in rows {some(rows)}. Name every "
                "column, and put quotes around values that hold the separator."
            )

    def complete(self, column: str) -> pd.Series:
        """Return a column that nobody may lack."""
        cells = self.cells[column]
        if cells.isna().any():
            remedy = (
                "Fill it in, or remove those rows if they are notes, totals or not in the study."
            )
            self.refuse(column, cells.isna(), "has no value", remedy)
        return cells

    def ids(self, column: str) -> pd.Series:
        """Read ids as text."""
        return _values.as_text(self.complete(column))

    def numbers(self, column: str, remedy: str = "") -> pd.Series:
        """Read a column in which every value must be a number."""
        cells, values = self._numbers(column)
        unread = cells.notna() & ~np.isfinite(values)
        if unread.any():
            if self._decimal is None and _values.numbers(cells, ",").notna().equals(cells.notna()):
                remedy = "Name the decimal mark: give --decimal , or --decimal ."
                self.refuse(column, unread, "has a mark for either decimals or thousands", remedy)
            if _values.matches(_values.as_text(cells[unread]), "[<>\u2264\u2265].*").any():
                remedy = (
                    "For a result beyond the assay's limit, decide on a number (such as half the "
                    f"lower limit) and put it in the file. {remedy}"
                )
            else:
                remedy = f"Correct it, or name a code for no value with --missing. {remedy}"
            self.refuse(column, unread, "holds something other than a number", remedy.strip())
        return values

    def flags(self, column: str, remedy: str) -> pd.Series:
        """Read a column of yes and no as 1 and 0, with NaN where it is empty."""
        cells = self.cells[column]
        values = _values.yes_or_no(cells)
        if labels := self.labels.get(column):
            named = _values.yes_or_no(cells.map(labels))
            values = named if named.count() == cells.count() else values
        unread = cells.notna() & values.isna()
        if unread.any():
            codes = some(sorted(_values.as_text(cells).dropna().unique()))
            problem = f"is coded {codes}, which is not 0/1, true/false or yes/no,"
            self.refuse(column, unread, problem, remedy)
        return values

    def values(self, column: str, use: Use = Use.LABEL) -> pd.Series:
        """Read a column as numbers if it holds them, else as categories."""
        if use == Use.NUMBER:
            return self.numbers(column)
        cells, values = self._numbers(column)
        labels = self.labels.get(column, {})
        if labels and cells.dropna().isin(list(labels)).all():
            levels = dict.fromkeys(labels[code] for code in sorted(cells.dropna().unique()))
            return cells.map(labels).astype(pd.CategoricalDtype(list(levels)))
        if cells.dtype.kind in "mM":
            return cells
        numeric = values.count() == cells.count()
        if use == Use.TERM and (numeric or self._meant_as_numbers(cells, values)):
            if not np.isfinite(values).equals(cells.notna()):
                self.numbers(column, f"If these are categories, write C({column}) in the formula.")
        elif not numeric or (_values.is_text(cells) and _values.matches(cells, CODE).any()):
            return cells.astype(object).where(cells.notna(), np.nan)
        whole = (values % 1 == 0).all() and values.abs().max() < 2**53
        return values.astype("int64") if whole else values

    def _meant_as_numbers(self, cells: pd.Series, values: pd.Series) -> bool:
        if values.notna().any():
            return True
        # Numbers with an unclear mark or a unit, unlike a few labels such as 40-49 or 2nd.
        unclear = bool(_values.matches(cells, MARKED).any())
        return unclear or cells[_values.matches(cells, WITH_UNIT)].nunique() > 12

    def _numbers(self, column: str) -> tuple[pd.Series, pd.Series]:
        cells = self.cells[column]
        if self.spelling.missing:
            cells = _values.blank_out(cells, self.spelling.missing)
        if not _values.is_text(cells):
            return cells, _values.numbers(cells, ".")
        if self._decimal is None:
            unclear = _values.matches(cells, ".*[.,].*" if self.separator == ";" else ".*,.*")
            return cells, _values.numbers(cells.mask(unclear), ".")
        values = _values.numbers(cells, self._decimal)
        if values.count() < cells.count() and not self.spelling.decimal:
            other = _values.numbers(cells, "," if self._decimal == "." else ".")
            values = other if other.count() == cells.count() else values
        return cells, values

    @cached_property
    def _decimal(self) -> str | None:
        """The file's decimal mark; None if nothing shows whether 1,234 is large or small."""
        if self.spelling.decimal:
            return self.spelling.decimal
        spread = self.cells.iloc[:: len(self.cells) // 2000 + 1]
        texts = [cells for _, cells in spread.items() if _values.is_text(cells)]
        cells = pd.concat(texts, ignore_index=True)
        marks = _values.decimal_marks(cells)
        commas = _values.matches(cells, r"[-+]?\d+,\d+").any()
        points = _values.matches(cells, r"[-+]?\d+\.\d+").any()
        if points and commas and "." not in marks and self.separator == ",":
            return None
        if marks == {","} or (not marks and commas and not points and self.separator == ";"):
            grouped = ", and the point groups thousands" if points else ""
            self.notes.append(f"In {self.name} the comma is the decimal mark{grouped}.")
            return ","
        # Those who separate cells with semicolons often group thousands with a point.
        return "." if marks or not (commas or (points and self.separator == ";")) else None
