"""A file's cells, read column by column with messages that name the file's own rows."""

import copy
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._base.errors import InputError, refuse_rows, some, suggest
from . import _dates, _values
from ._header import fold, unsigned
from ._options import SHARES, Options, Use
from ._values import TEXT, UNCLEAR, as_text, is_text, matches

CODE = r"0\d+|\d{16,}"  # digits that would not survive as a number
MARKED = r"[-+]?\d+[.,]\d+"
WITH_UNIT = r"\W{0,3}\d[\d.,]*([^\d.,-].*)?"  # $12, <0.5 or 21.8 kg/m2
# How laboratories write a result outside the assay's range. The limit itself may follow.
BEYOND = {
    "below": r"(?i)^(?:[<\x{2264}]=?\s*|below\b\s*|oor ?<|(?:bl?lo?[dq]|bdl|bql|l?lo[dq]|n\.?d\.?"
    r"|(?:not |non-? ?|un)detect\w*)$)",
    "above": r"(?i)^(?:[>\x{2265}]=?\s*|above\b\s*|oor ?>|(?:alq|aql|uloq)$)",
}
_UNIT_WORD = re.compile("(?i)unit|uom|einheit|resu$")
FLAG = "Write 1 for yes, and 0 or nothing for no."
SPREADSHEET_ERRORS = ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"]


@dataclass
class Contents:
    """What the reader of a format returns."""

    header: list[str]
    cells: pd.DataFrame  # indexed by row number, and by position in the header
    description: str
    separator: str | None = None
    head: Sequence[Sequence[str]] = ()  # the first rows, with the columns that were not read
    labels: Mapping[str, str] = field(default_factory=dict)  # what each column is called in full
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    categories: dict[Any, pd.CategoricalDtype] = field(default_factory=dict)  # by position
    periods: Sequence[str] = ()  # columns that count the calendar's weeks, months or years
    unreadable: Mapping[str, str] = field(default_factory=dict)  # columns left out, and why
    cautions: Mapping[str, str] = field(default_factory=dict)  # for whoever uses these columns
    doubts: Sequence[str] = ()


class Table:
    """The cells under a file's header, indexed by row number, without the empty rows.

    It collects ``notes`` on how they were read, ``warnings``, and ``doubts``: warnings that are
    also added to any later error, which they may well explain.
    """

    def __init__(self, name: str, contents: Contents, options: Options) -> None:
        self.name = name
        self.options = options
        self.separator = contents.separator
        self.labels = contents.labels
        self.value_labels = contents.value_labels
        self.periods = contents.periods
        self.unreadable = contents.unreadable
        self.cautions = contents.cautions
        header = [" ".join(unicodedata.normalize("NFC", h).split()) for h in contents.header]
        self.offered = list(filter(None, header))  # every name, read or not
        self.width = len(self.offered)
        self.unnamed: list[str] = []  # columns with values beyond the header's end
        self.repeated: set[str] = set()
        self.categories: dict[str, pd.CategoricalDtype] = {}
        self.words: dict[str, pd.Series] = {}  # cells blanked out that may be names after all
        self.cells = self._name_and_tidy(header, contents)
        self.may_hold_units = [name for name in self.offered if _UNIT_WORD.search(name)]

        skipped = self.width > sum(bool(header[k]) for k in contents.cells.columns.to_numpy())
        rows, width = self.cells.shape
        columns = f"{width:,} of its {self.width:,}" if skipped else f"{width:,}"
        self.notes = [
            f"{name} was read as {contents.description}: {rows:,} rows and {columns} columns."
        ]
        for column, why in self.unreadable.items():
            self.notes.append(f"Column {column!r} of {name} was left out, because it {why}")
        self.warnings: list[str] = []
        self.doubts = list(contents.doubts)
        # The file's decimal mark; or, if it has none, the marks that might also group thousands.
        self.decimal = options.decimal
        self.unclear_marks = ""
        if self.decimal is None:
            self._find_decimal(contents.head if skipped else ())

    def _name_and_tidy(self, header: list[str], contents: Contents) -> pd.DataFrame:
        """Give each column a name of its own, trim its text, and drop the empty rows."""
        last = max((k for k, column in enumerate(header) if column), default=0)
        columns: dict[str, pd.Series] = {}
        for position, cells in contents.cells.items():
            assert isinstance(position, int | np.integer)
            column = header[position]
            if column in columns:
                self.repeated.add(column)
            if not column or column in columns:
                column = f"column {position + 1}"
            if position in contents.categories:
                self.categories[column] = contents.categories[position]
            elif is_text(cells):
                cells, blanked = _values.tidy(cells)
                words = blanked[matches(blanked, "[Nn]ull|NULL|Na")] if len(blanked) else blanked
                if len(words):
                    self.words[column] = words
            if header[position] or cells.notna().any():
                columns[column] = cells
                if position > last:
                    self.unnamed.append(column)
        frame = pd.DataFrame(columns, copy=False)
        if all(cells.hasnans for cells in columns.values()):
            frame = frame.dropna(how="all")
        if columns and frame.empty:
            raise InputError(f"{self.name} has no rows of data. Export it again.")
        return frame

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
            for column, why in self.unreadable.items():
                if fold(column) == fold(name):
                    raise InputError(f"Column {column!r} of {self.name} {why}")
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
        first = bad.head(5) if is_text(bad) else as_text(bad.head(5))
        shown = [f"{row}" if pd.isna(v) else f"{row} ({v[:40]!r})" for row, v in first.items()]
        refuse_rows(
            [*shown, *bad.index[5:]],
            f"Column {column!r} of {self.name} {problem}",
            remedy,
            lead=" in rows" if len(bad) > 1 else " in row",
        )
        raise AssertionError("No row was marked.")

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add the doubts to an error, since they may well be its cause."""
        try:
            yield
        except InputError as error:
            doubts = dict.fromkeys(self.doubts)
            message = " ".join([str(error), *doubts])
            raise InputError(message, ids=error.ids, without_ids=error.without_ids) from None

    def check_width(self) -> None:
        """Refuse rows that run on past the header: their cells have probably shifted."""
        for column in self.unnamed:
            refuse_rows(
                self.cells.index[self.cells[column].notna()],
                f"{self.name} has more cells than column names",
                "Name every column, and put quotes around values that hold the separator.",
                lead=" in rows",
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
        cells = self.cells[column]
        codes = self._codes(column)
        return _values.blank_out(cells, codes) if codes else cells

    def _codes(self, column: str) -> list[str]:
        pairs = [code.rpartition("=") for code in self.options.missing]
        own = [code for name, _, code in pairs if fold(name) == fold(column)]
        return [*self.options.missing, *own]

    def numbers(self, column: str, remedy: str = "") -> pd.Series:
        """Read a column in which every value must be a number."""
        cells = self.known(column)
        values = self._parse(column, cells)
        self._check_numbers(column, cells, values, remedy)
        return values

    def flags(
        self, column: str, remedy: str, yes: Iterable[str] = (), no: Iterable[str] = ()
    ) -> pd.Series:
        """Read a column of yes and no as 1 and 0, with NaN where it is empty."""
        cells = self.cells[column]
        values = _values.yes_or_no(cells, yes, no)
        if self.value_labels.get(column):
            named = _values.yes_or_no(cells.map(self.value_labels[column]), yes, no)
            values = named if named.count() == cells.count() else values
        unread = cells.notna() & values.isna()
        if unread.any():
            codes = some(sorted(as_text(cells).dropna().unique()))
            problem = f"is coded {codes}, which is not 0/1, true/false or yes/no,"
            self.refuse(column, unread, problem, remedy)
        return values

    def dates(self, column: str, order: str) -> pd.Series:
        """Read a column of dates, and warn of those that may not be real."""
        cells = self.known(column)
        moments = _dates.dates(cells, order)
        unread = cells.notna() & moments.isna()
        if unread.any():
            remedy = "Write dates like 2024-01-31, with all four digits of the year. "
            remedy += "If it means no date, name it with --missing."
            self.refuse(column, unread, "holds unreadable dates", remedy)
        codes = self._codes(column)
        if codes:
            absent = _dates.dates(pd.Series(codes, dtype=TEXT), order).dropna()
            moments = moments.mask(moments.dt.normalize().isin(absent))
        days = _dates.placeholders(moments)
        if days:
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
        if column in self.cautions:
            self.tell(self.cautions[column], use)
        if column in self.categories and not (use == Use.TERM and self._is_marker(column, cells)):
            return (
                cells.astype(object).astype(self.categories[column]).cat.remove_unused_categories()
            )
        labels = self.value_labels.get(column)
        if labels and cells.dropna().isin(list(labels)).all():
            levels = dict.fromkeys(labels[code] for code in sorted(cells.dropna().unique()))
            return cells.map(labels).astype(pd.CategoricalDtype(list(levels)))
        if cells.dtype.kind in "mM":
            return cells
        return self._numbers_or_words(column, cells, use, needed)

    def tell(self, text: str, use: Use) -> None:
        """Warn about a column if the analysis uses it, and otherwise make a note."""
        if use > Use.KEEP:
            self.warnings.append(text)
        else:
            self.notes.append(text)

    def _numbers_or_words(self, column: str, cells: pd.Series, use: Use, needed: Any) -> pd.Series:
        values = self._parse(column, cells)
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
        elif not numeric:
            unread = cells[values.isna()].dropna()
            if use == Use.KEEP and matches(unread[:100], MARKED).all():
                self.warnings.append(
                    f"{column!r} of {self.name} was left as text, because the decimal mark in "
                    f"{unread.iloc[0]} is in doubt. If it holds numbers, write them all with one "
                    "mark, and name that with --decimal."
                )
            return _as_words(self._with_null(column, cells, use))
        elif is_text(cells) and matches(cells[values == values.round()], CODE).any():
            return _as_words(cells)
        whole = (values == values.round()).all() and values.abs().max() < 2**53
        return values.astype("int64") if whole else values

    def _is_marker(self, column: str, cells: pd.Series) -> bool:
        """Recognise many numbers that were stored as categories because of a text such as <LOD."""
        values = self._parse(column, cells)
        return values.nunique() > 12 and values.count() < cells.count()

    def _with_null(self, column: str, cells: pd.Series, use: Use) -> pd.Series:
        """Restore a category called null, such as a genotype, unless it is the file's blank."""
        words = self.words.get(column, cells[:0])
        words = words[(words != "Na") & words.index.isin(cells.index)]
        if words.empty or "null" in map(str.lower, self.options.missing):
            return cells
        in_numbers = any(self._parse(other, self.cells[other]).count() for other in self.words)
        from_database = (words == "NULL").all() and cells.nunique() > 1
        if in_numbers or from_database or _dates.holds_dates(cells):
            return cells
        self.tell(
            f"{words.iloc[0]!r} in {column!r} was read as a category, as it would be for a "
            "genotype. If it means no value, give --missing null.",
            use,
        )
        return cells.fillna(words)

    def _substitute(self, column: str, cells: pd.Series, values: pd.Series, use: Use) -> pd.Series:
        """Put the user's choice in the place of results such as <0.5, ND and >10."""
        rules = self.options.limit_rules(column)
        if not (rules and values.count()):
            return values
        beyond = {side: matches(cells, f"{BEYOND[side]}.*") for side in rules}
        readable = values.count() + sum(rows.sum() for rows in beyond.values())
        if use < Use.TERM and readable < cells.count():
            return values  # categories such as <50 and 50-59
        for side, rows in beyond.items():
            if not rows.any():
                continue
            rule = rules[side]
            if isinstance(rule, str):
                # The limits are read among the other values, which show the decimal mark.
                limits = self._parse(column, _values.replace(cells, BEYOND[side], ""))
                unstated = rows & limits.isna()
                if unstated.any():
                    example = f"--{side}-limit {column}={0.05 if side == 'below' else 15}"
                    remedy = f"Give the number that stands for it, as in {example}."
                    self.refuse(column, unstated, "does not say what the assay's limit is", remedy)
                values = values.mask(rows, limits * SHARES[rule])
                stated = "the limit" if rule == "limit" else f"{SHARES[rule]:.3g} times the limit"
            else:
                values = values.mask(rows, rule)
                stated = f"{rule:g}"
            self.notes.append(
                f"In {column!r} of {self.name}, {rows.sum():,} of the {cells.count():,} results "
                f"were {side} the assay's limit, and were replaced by {stated}."
            )
        return values

    def _check_numbers(self, column: str, cells: pd.Series, values: pd.Series, remedy: str) -> None:
        """Refuse the cells that gave no number, with the advice that suits them."""
        unread = cells.notna() & ~np.isfinite(values)
        if not unread.any():
            return
        text = cells[unread].astype(TEXT)
        if is_text(cells) and matches(text, MARKED).all():
            if self.decimal or _values.decimal_marks(cells):
                advice = "Write all its numbers with one mark, and do not group the thousands."
                self.refuse(column, unread, "mixes points and commas", advice)
            advice = "Name the decimal mark: give --decimal , or --decimal ."
            self.refuse(column, unread, "has a mark for either decimals or thousands", advice)
        advices = []
        if matches(text, f"{BEYOND['below']}.*").any():
            advices.append(
                "A result below the assay's limit is a low value, not a missing one. Say what "
                "stands for it: --below-limit half takes half the lower limit, as in <0.5, "
                f"and --below-limit {column}=0.05 takes that number."
            )
        if matches(text, r"(?i)n\.?d\.?").any():
            advices.append("ND was taken for 'not detected'. If it means 'not done', blank it out.")
        if matches(text, f"{BEYOND['above']}.*").any():
            advices.append(
                "A result above the assay's limit is a high value, not a missing one. Say what "
                "stands for it: --above-limit limit takes the limit in a result such as >10, and "
                f"--above-limit {column}=15 takes that number."
            )
        advice = " ".join(advices) or "Correct it, or name it with --missing if it means no value."
        problem = "holds something other than a number"
        self.refuse(column, unread, problem, f"{advice} {remedy}".strip())

    def _parse(self, column: str, cells: pd.Series) -> pd.Series:
        """Read a column's numbers, with NaN for a cell that is no number or could be two."""
        if not is_text(cells):
            return _values.numbers(cells, ".")
        point_may_group = self.decimal == "," or "." in self.unclear_marks
        if not (point_may_group and cells.str.contains(".", regex=False).any()):
            plain = _values.plain_numbers(cells)
            if plain is not None:
                return plain
            if self.decimal == ",":  # and the column has no point to say otherwise
                return _values.numbers(cells, ",")
        return _values.by_value(cells, lambda distinct: self._parse_distinct(column, distinct))

    def _parse_distinct(self, column: str, cells: pd.Series) -> pd.Series:
        """Read numbers by the decimal mark that their own column shows, or else by the file's.

        The danger is a cell such as 2,328. It has grouped thousands for certain only if the column
        holds a number such as 1,234.5 as well.
        """
        shown = _values.decimal_marks(cells)
        decimal = shown.most_common(1)[0][0] if shown else self.decimal
        unclear = matches(cells, UNCLEAR)
        if decimal is None:
            unsettled = unclear & matches(cells, f".*[{self.unclear_marks}].*")
            return _values.spelled_numbers(cells.mask(unsettled), ".")
        values = _values.spelled_numbers(cells, decimal)
        grouped = unclear & (values.abs() >= 1000)
        if not grouped.any() or matches(cells[values.notna()], ".*[.,].*[.,].*").any():
            return values
        has_fractions = bool(shown) or (values % 1 > 0).any()
        if has_fractions and not self.options.decimal:
            return values.mask(grouped)
        # Whole numbers in the hundreds make thousands likely. Else only other columns speak for it.
        in_hundreds = values[~grouped].abs().max() >= 100
        if has_fractions or not (in_hundreds or self.options.decimal):
            self.warnings.append(
                f"In {column!r} of {self.name}, numbers such as {cells[grouped].iloc[0]} were read "
                f"as thousands ({values[grouped].iloc[0]:.0f}). If they have three decimals "
                "instead, write all the file's numbers with one decimal mark."
            )
        return values

    def _find_decimal(self, head: Sequence[Sequence[str]]) -> None:
        """Take the file's decimal mark from a sample of its cells, if they all agree on one."""
        spread = self.cells.iloc[:: self.cells.size // 20_000 + 1]
        texts = [cells for _, cells in spread.items() if is_text(cells)]
        unread = pd.Series([cell.strip() for cell in islice(chain(*head), 20_000)], dtype=TEXT)
        cells = pd.concat([*texts, unread], ignore_index=True)
        marks = set(_values.decimal_marks(cells))
        commas = matches(cells, r"[-+]?\d+,\d+").any()
        points = matches(cells, r"[-+]?\d+\.\d+").any()
        semicolons = self.separator == ";"
        shows_comma = marks == {","} and not (points and self.separator == ",")
        only_commas = not marks and commas and not points
        if marks == {"."}:
            self.decimal = "."
        elif shows_comma or (only_commas and semicolons):
            self.decimal = ","
        else:
            # Those who write semicolons or decimal commas often group thousands with a point.
            continental = semicolons or ("," in marks and self.separator != ",")
            self.unclear_marks = ".," if continental else ","
        if self.decimal == ",":
            grouped = ", and the point groups thousands" if points else ""
            self.notes.append(f"In {self.name} the comma is the decimal mark{grouped}.")


def _as_words(cells: pd.Series) -> pd.Series:
    return pd.Series(cells.to_numpy(object, na_value=np.nan), cells.index, object)


def _meant_as_numbers(cells: pd.Series, values: pd.Series) -> bool:
    if values.notna().any():
        return True
    # Numbers with an unclear mark or a unit, unlike a few labels such as 40-49 or 2nd.
    return bool(matches(cells, MARKED).any()) or cells[matches(cells, WITH_UNIT)].nunique() > 12
