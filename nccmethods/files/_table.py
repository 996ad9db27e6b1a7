"""A file's cells, read column by column with messages that name the file's own rows."""

import copy
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._base.errors import InputError, some, suggest
from . import _dates, _values
from ._header import fold, unsigned
from ._options import SHARES, Options, Use
from ._values import TEXT, as_text, is_text, matches

CODE = r"0\d+|\d{16,}"  # digits that would not survive as a number
MARKED = r"[-+]?\d+[.,]\d+"
WITH_UNIT = r"\W{0,3}\d[\d.,]*([^\d.,-].*)?"  # $12, <0.5 or 21.8 kg/m2
BELOW = r"(?i)^(?:[<\x{2264}]=?\s*|below\b\s*|b(?:lo?[dq]|dl|ql)$)"
FLAG = "Write 1 for yes, and 0 or nothing for no."
SPREADSHEET_ERRORS = ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"]


@dataclass
class Contents:
    """What the reader of a format returns. The cells are indexed by row number and position."""

    header: list[str]
    cells: pd.DataFrame
    description: str
    separator: str | None = None
    head: Sequence[Sequence[str]] = ()  # the first rows, with the columns that were not read
    labels: Mapping[str, str] = field(default_factory=dict)  # what each column is called in full
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    categories: dict[Any, pd.CategoricalDtype] = field(default_factory=dict)
    periods: Sequence[str] = ()  # columns that count the calendar's weeks, months or years


class Table:
    """The cells under a file's header, indexed by row number, without the empty rows."""

    def __init__(self, name: str, contents: Contents, options: Options) -> None:
        self.name, self.options, self.separator = name, options, contents.separator
        self.labels = contents.labels
        self.value_labels = contents.value_labels
        self.periods = contents.periods
        header = [" ".join(unicodedata.normalize("NFC", h).split()) for h in contents.header]
        self.offered = list(filter(None, header))  # every name, read or not
        self.width = len(self.offered)
        last = max((k for k, column in enumerate(header) if column), default=0)
        self.unnamed: list[str] = []  # columns with values beyond the header's end
        self.repeated: set[str] = set()
        self.categories: dict[str, pd.CategoricalDtype] = {}
        self.words: dict[str, pd.Series] = {}  # cells blanked out that may be names after all
        columns: dict[str, pd.Series] = {}
        for position, cells in contents.cells.items():
            assert isinstance(position, int | np.integer)
            if (column := header[position]) in columns:
                self.repeated.add(column)
            if not column or column in columns:
                column = f"column {position + 1}"
            if position in contents.categories:
                self.categories[column] = contents.categories[position]
            elif is_text(cells):
                cells, blanked = _values.tidy(cells)
                if len(blanked) and (words := matches(blanked, "[Nn]ull|NULL|Na")).any():
                    self.words[column] = blanked[words]
            if header[position] or cells.notna().any():
                columns[column] = cells
                self.unnamed += [column] * bool(position > last)
        self.cells = pd.DataFrame(columns, copy=False)
        if all(cells.hasnans for cells in columns.values()):
            self.cells = self.cells.dropna(how="all")
        if columns and self.cells.empty:
            raise InputError(f"{name} has no rows of data. Export it again.")
        rows, width = self.cells.shape
        self.skipped = self.width > sum(bool(header[k]) for k in contents.cells.columns.to_numpy())
        size = f"{rows:,} rows and {width:,}" + f" of its {self.width:,}" * self.skipped
        self.notes = [f"{name} was read as {contents.description}: {size} columns."]
        self.warnings: list[str] = []
        self.doubts: list[str] = []  # warnings about times
        self.decimal = options.decimal or self._find_decimal(contents.head if self.skipped else ())

    def part(self, cells: pd.DataFrame) -> "Table":
        """Return a table of some of these cells. It shares the notes and the warnings."""
        part = copy.copy(self)
        part.cells = cells
        return part

    def find(self, *names: str | None) -> str | None:
        """Return the column that goes by the first of these names found, however it is spelled."""
        for name in filter(None, names):
            alike = [c for c in self.cells.columns if unsigned(c) == unsigned(name)]
            found = [column for column in alike if column == name]
            found = found or [column for column in alike if fold(column) == fold(name)]
            if found != [name] and len(alike) > 1 and fold(name) == unsigned(name):
                found = alike  # CD4 beside CD4- and CD4+
            if len(found) > 1 or self.repeated.intersection(found):
                raise InputError(
                    f"Several columns of {self.name} could be {name!r}: {some(map(repr, found))}. "
                    "Write the name exactly (in a formula, in `backticks`), or rename all but one."
                )
            if found:
                return str(found[0])
        return None

    def need(self, name: str, option: str) -> str:
        """Return the column of this name, or say which option names another."""
        found = self.find(name)
        if found is None:
            raise InputError(
                f"There is no column {name!r} in {self.name}. {suggest(name, self.offered)} "
                f"Name it with {option}."
            )
        return found

    def refuse(self, column: str, rows: pd.Series, problem: str, remedy: str) -> NoReturn:
        """Raise an error that shows the first of the marked rows and their values."""
        bad = self.cells[column][rows.to_numpy(bool)]
        first = as_text(bad.head(5))
        shown = [f"{row}" if pd.isna(v) else f"{row} ({v[:40]!r})" for row, v in first.items()]
        listed = ", ".join(shown) + (f" and {len(bad) - 5:,} more" if len(bad) > 5 else "")
        raise InputError(
            f"Column {column!r} of {self.name} {problem} in row{'s' * (len(bad) > 1)} {listed}. "
            f"{remedy}"
        )

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add the doubts about times to an error, since they may well be its cause."""
        try:
            yield
        except InputError as error:
            raise InputError(" ".join([str(error), *dict.fromkeys(self.doubts)])) from None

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
        if cells.hasnans:
            remedy = "Fill it in. Delete a row only if it is a note or a total, and not a person."
            self.refuse(column, cells.isna(), "has no value", remedy)
        return cells

    def known(self, column: str) -> pd.Series:
        """Return a column without the user's codes for no value, given as CODE or COLUMN=CODE."""
        cells, codes = self.cells[column], self._codes(column)
        return _values.blank_out(cells, codes) if codes else cells

    def _codes(self, column: str) -> list[str]:
        pairs = [code.rpartition("=") for code in self.options.missing]
        own = [code for name, _, code in pairs if fold(name) == fold(column)]
        return [*self.options.missing, *own]

    def numbers(self, column: str, remedy: str = "") -> pd.Series:
        """Read a column in which every value must be a number."""
        values = self._parse(cells := self.known(column))
        self._check_numbers(column, cells, values, remedy)
        return values

    def flags(
        self, column: str, remedy: str, yes: Iterable[str] = (), no: Iterable[str] = ()
    ) -> pd.Series:
        """Read a column of yes and no as 1 and 0, with NaN where it is empty."""
        cells = self.cells[column]
        values = _values.yes_or_no(cells, yes, no)
        if labels := self.value_labels.get(column):
            named = _values.yes_or_no(cells.map(labels), yes, no)
            values = named if named.count() == cells.count() else values
        if (unread := cells.notna() & values.isna()).any():
            codes = some(sorted(as_text(cells).dropna().unique()))
            problem = f"is coded {codes}, which is not 0/1, true/false or yes/no,"
            self.refuse(column, unread, problem, remedy)
        return values

    def dates(self, column: str, order: str) -> pd.Series:
        """Read a column of dates, and warn of those that may not be real."""
        moments = _dates.dates(cells := self.known(column), order)
        if (unread := cells.notna() & moments.isna()).any():
            remedy = "Write dates like 2024-01-31, with all four digits of the year. "
            remedy += "If it means no date, name it with --missing."
            self.refuse(column, unread, "holds unreadable dates", remedy)
        if codes := self._codes(column):
            absent = _dates.dates(pd.Series(codes, dtype=TEXT), order).dropna()
            moments = moments.mask(moments.dt.normalize().isin(absent))
        if days := _dates.placeholders(moments):
            self.doubts.append(
                f"{column!r} holds the date {some(days)}, which looks like a placeholder and was "
                f"used as it stands. If it means no date, give --missing {' '.join(days[:5])}; "
                "for people who are still followed, also give the end of follow-up with --end."
            )
        if _dates.looks_swapped(cells):
            self.doubts.append(
                f"Excel may have swapped day and month in {column!r}: every real date there has a "
                "day up to 12, and every date left as text has a later day. Check some against "
                "their source. If they are swapped, use the file as it was before Excel opened it."
            )
        return moments

    def date_order(self, columns: Iterable[str]) -> str:
        """Settle whether 01/02/2024 is in January or February, from these columns together."""
        cells = {column: self.known(column) for column in columns}
        parts = {c: _dates.day_and_month(cells[c]) for c in cells if _dates.holds_dates(cells[c])}
        written = [column for column in parts if len(parts[column])]
        if self.options.date_order or not written:
            return self.options.date_order or "dmy"
        first, second = pd.concat(parts[column] for column in written).max() > 12
        if first == second:
            problem = "are not always in the same order" if first else "could be swapped"
            remedy = "Give --date-order dmy (day first) or --date-order mdy (month first)."
            rows = matches(self.cells[written[0]], _dates.DAY_AND_MONTH)
            self.refuse(written[0], rows, f"has dates whose day and month {problem},", remedy)
        self.notes.append(
            f"Dates have the {'day' if first else 'month'} first: the other order would give "
            "impossible months."
        )
        return "dmy" if first else "mdy"

    def values(self, column: str, use: Use = Use.KEEP, needed: Any = True) -> pd.Series:
        """Read a column as numbers if it holds them, else as categories.

        Text among a term's numbers is refused if it is in one of the `needed` rows.
        """
        if use == Use.FLAG:
            return self.flags(column, FLAG)
        cells = self.known(column)
        if use > Use.TERM and cells.dtype.kind == "m":
            return _dates.in_days(cells)
        if use > Use.TERM and (
            _dates.holds_dates(cells) if use == Use.CALIPER else cells.dtype.kind == "M"
        ):
            self.notes.append(f"{column!r} holds dates, so its caliper is in days.")
            return self.dates(column, self.date_order([column]))
        if use > Use.TERM:
            return self.numbers(column)
        if column in self.categories and not (use == Use.TERM and self._is_marker(cells)):
            return (
                cells.astype(object).astype(self.categories[column]).cat.remove_unused_categories()
            )
        if (labels := self.value_labels.get(column)) and cells.dropna().isin(list(labels)).all():
            levels = dict.fromkeys(labels[code] for code in sorted(cells.dropna().unique()))
            return cells.map(labels).astype(pd.CategoricalDtype(list(levels)))
        if cells.dtype.kind in "mM":
            return cells
        values = self._parse(cells)
        if is_text(cells) and values.count() < cells.count():
            if use < Use.TERM:
                cells = cells.mask(cells.isin(SPREADSHEET_ERRORS))
            if use != Use.LABEL:
                values = self._substitute(column, cells, values, use)
        numeric = values.count() == cells.count()
        if use == Use.TERM and (numeric or _meant_as_numbers(cells, values)):
            unread = cells.notna() & ~np.isfinite(values)
            remedy = f"If these are categories, write C({column}) in the formula."
            checked = cells.where(cells.notna() & needed) if values.count() else cells
            self._check_numbers(column, checked, values, remedy)
            if unread.any():
                self.notes.append(
                    f"{column!r} holds something other than a number for {unread.sum():,} people "
                    "who were not sampled. It was taken as no value."
                )
                values = values.mask(unread)
        elif not numeric or (
            is_text(cells) and matches(cells[values == values.round()], CODE).any()
        ):
            cells = cells if numeric else self._with_null(column, cells, use)
            return pd.Series(cells.to_numpy(object, na_value=np.nan), cells.index, object)
        whole = (values == values.round()).all() and values.abs().max() < 2**53
        return values.astype("int64") if whole else values

    def _is_marker(self, cells: pd.Series) -> bool:
        """Recognise many numbers that were stored as categories because of a text such as <LOD."""
        values = self._parse(cells)
        return values.nunique() > 12 and values.count() < cells.count()

    def _with_null(self, column: str, cells: pd.Series, use: Use) -> pd.Series:
        """Restore a category called null, such as a genotype, unless it is the file's blank."""
        words = self.words.get(column, cells[:0])
        words = words[(words != "Na") & words.index.isin(cells.index)]
        if words.empty or "null" in map(str.lower, self.options.missing):
            return cells
        in_numbers = any(self._parse(self.cells[other]).count() for other in self.words)
        from_database = (words == "NULL").all() and cells.nunique() > 1
        if in_numbers or from_database or _dates.holds_dates(cells):
            return cells
        (self.warnings if use > Use.KEEP else self.notes).append(
            f"{words.iloc[0]!r} in {column!r} was read as a category, as it would be for a "
            "genotype. If it means no value, give --missing null."
        )
        return cells.fillna(words)

    def _substitute(self, column: str, cells: pd.Series, values: pd.Series, use: Use) -> pd.Series:
        """Put the user's choice in the place of results such as <0.5 and <LOD."""
        rule: Any = self.options.below_limit
        if isinstance(rule, Mapping):
            rule = {fold(name): choice for name, choice in rule.items()}.get(fold(column))
        if rule is None or not (below := matches(cells, f"{BELOW}.*")).any():
            return values
        if not values.count() or (use < Use.TERM and values.count() + below.sum() < cells.count()):
            return values  # categories such as <50 and 50-59
        if rule in SHARES:
            limits = self._parse(_values.replace(cells.where(below), BELOW, ""))
            if (unstated := below & limits.isna()).any():
                remedy = f"Give the number that stands for it, as in --below-limit {column}=0.05."
                self.refuse(column, unstated, "does not say what the assay's limit is", remedy)
            substitutes, stated = limits * SHARES[rule], f"{SHARES[rule]:.3g} times the limit"
        else:
            substitutes, stated = rule, f"{rule:g}"
        self.notes.append(
            f"In {column!r} of {self.name}, {below.sum():,} of the {cells.count():,} results were "
            f"below the assay's limit, and were replaced by {stated}."
        )
        return values.mask(below, substitutes)

    def _check_numbers(self, column: str, cells: pd.Series, values: pd.Series, remedy: str) -> None:
        if not (unread := cells.notna() & ~np.isfinite(values)).any():
            return
        if self.decimal is None and _values.numbers(cells, ",").count() == cells.count():
            remedy = "Name the decimal mark: give --decimal , or --decimal ."
            self.refuse(column, unread, "has a mark for either decimals or thousands", remedy)
        if matches(text := as_text(cells[unread]), f"{BELOW}.*").any():
            advice = (
                "Say what stands for a result below the assay's limit: --below-limit half takes "
                f"half the lower limit, and --below-limit {column}=0.05 takes that number."
            )
        elif matches(text, "[>\u2265].*").any():
            advice = "For a result above the assay's limit, put a number in the file."
        else:
            advice = "Correct it, or name it with --missing if it means no value."
        problem = "holds something other than a number"
        self.refuse(column, unread, problem, f"{advice} {remedy}".strip())

    def _parse(self, cells: pd.Series) -> pd.Series:
        if not is_text(cells):
            return _values.numbers(cells, ".")
        if self.decimal is None:
            unclear = matches(cells, ".*[.,].*" if self.separator == ";" else ".*,.*")
            return _values.numbers(cells.mask(unclear), ".")
        values = _values.numbers(cells, self.decimal)
        if values.count() < cells.count() and not self.options.decimal:
            other = _values.numbers(cells, "," if self.decimal == "." else ".")
            values = other if other.count() == cells.count() else values
        return values

    def _find_decimal(self, head: Sequence[Sequence[str]]) -> str | None:
        """Return the file's decimal mark; None if nothing shows whether 1,234 is large or small."""
        spread = self.cells.iloc[:: self.cells.size // 20_000 + 1]
        texts = [cells for _, cells in spread.items() if is_text(cells)]
        unread = pd.Series([cell.strip() for cell in islice(chain(*head), 20_000)], dtype=TEXT)
        cells = pd.concat([*texts, unread], ignore_index=True)
        marks = _values.decimal_marks(cells)
        commas = matches(cells, r"[-+]?\d+,\d+").any()
        points = matches(cells, r"[-+]?\d+\.\d+").any()
        if points and commas and "." not in marks and self.separator == ",":
            return None
        if marks == {","} or (not marks and commas and not points and self.separator == ";"):
            grouped = ", and the point groups thousands" if points else ""
            self.notes.append(f"In {self.name} the comma is the decimal mark{grouped}.")
            return ","
        # Those who separate cells with semicolons often group thousands with a point.
        return "." if marks or not (commas or (points and self.separator == ";")) else None


def _meant_as_numbers(cells: pd.Series, values: pd.Series) -> bool:
    if values.notna().any():
        return True
    # Numbers with an unclear mark or a unit, unlike a few labels such as 40-49 or 2nd.
    return bool(matches(cells, MARKED).any()) or cells[matches(cells, WITH_UNIT)].nunique() > 12
