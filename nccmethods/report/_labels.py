"""What a report calls the outcome, time, the columns and the terms made from them.

A labels file is YAML. Version 1 has these keys, of which only the first is needed::

    version: 1
    outcome: cardiovascular disease
    competing: death from other causes
    time: {name: time since baseline, unit: years}
    columns:
      bmi: body mass index
      systolic_bp: {name: systolic blood pressure, unit: mmHg, per: 10}
      sex: {name: sex, levels: {1: men, 2: women}}

What it leaves out is taken from the labels in the data files, or else is the column's own name.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from .._base.errors import InputError, some, suggest
from ._formulas import CATEGORY, readable

VERSION = 1
LARGEST_FILE = 1_000_000
THE_EVENT, A_COMPETING_EVENT = UNNAMED = ("the event", "a competing event")
DAYS_IN = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
# How to say a function of a formula. The pattern's group is its argument.
ARGUMENT = r"((?:[^,()]|\([^()]*\))+)"
WORDINGS = {
    rf"C\({ARGUMENT}(?:,.*)?\)": "{}",
    r"strata\((.+)\)": "{} (as strata)",
    r"(?:np\.)?log\(([^()+]+)\)": "log {}",
    r"I\(([^()+]+) \*\* 2\)": "{} squared",
    rf"(?:ns|bs|cr|cs|cc)\({ARGUMENT}(?:,.*)?\)": "a spline in {}",
    r"per_sd\((.+)\)": "{} (per SD)",
    r"quartiles\((.+)\)": "quartile of {}",
}
COLUMN_IN_CODE = re.compile(r"`[^`]+`|(?<![\w.'\"])[^\W\d]\w*(?![\w(]|\.\w)")


@dataclass(frozen=True)
class ColumnLabel:
    """A column's name and unit, the increment ``per`` which to give its ratio, and its levels."""

    name: str = ""
    unit: str = ""
    per: float | None = None
    levels: Mapping[str, str] = field(default_factory=dict)


class Labels:
    """The words for one study.

    Parameters
    ----------
    source : path or mapping
        The labels file or its content; empty if there is none.
    columns : collection of str
        The columns that were read.
    of_files : mapping
        The labels that the data files gave them.
    roles : mapping
        The columns that hold the "event", the "competing" event and the "time" analysed.
    time_unit : str, optional
        The unit of follow-up, if the reader worked it out from dates.
    """

    def __init__(
        self,
        source: str | Path | Mapping[str, Any],
        columns: Collection[Any],
        of_files: Mapping[str, str],
        roles: Mapping[str, Any],
        time_unit: str | None = None,
    ):
        given = _read(source)
        self._known = set(columns)
        self._columns = {name: ColumnLabel(text) for name, text in of_files.items() if text}
        spelt = {str(name).casefold(): name for name in columns}
        unused = []
        for key, entry in _entries(given.get("columns", {}), "columns").items():
            label = _column_label(entry, key, ("name", "unit", "per", "levels"))
            column = key if key in self._known else spelt.get(key.casefold())
            if column is None:
                unused.append(repr(key))
            else:
                self._columns[column] = replace(label, name=label.name or self.name(column))
        self.notes = []
        if unused:
            self.notes.append(f"The labels name columns that were not read: {some(unused, 12)}.")

        def of_role(role: str) -> str:
            return self.of(roles.get(role)).name

        outcome = _text(given.get("outcome", ""), "outcome") or of_role("event")
        competing = _text(given.get("competing", ""), "competing") or of_role("competing")
        self.outcome = outcome or THE_EVENT
        self.competing = competing or A_COMPETING_EVENT
        time = _column_label(given.get("time", ""), "time", ("name", "unit"))
        if time_unit and time.unit in DAYS_IN and time.unit != time_unit:
            raise InputError(
                f"The labels give time in {time.unit}, but the dates were turned into {time_unit}. "
                f"Give --time-unit {time.unit}, or change the labels."
            )
        self.time = ColumnLabel(time.name or of_role("time"), time.unit or time_unit or "")

        # Stata cuts long labels short, so two columns may have the same one.
        counts = Counter(label.name for label in self._columns.values())
        for column, label in self._columns.items():
            if counts[label.name] > 1:
                self._columns[column] = replace(label, name=f"{label.name} ({column})")
        names = [
            outcome,
            competing,
            self.time.name,
            *(each.name for each in self._columns.values()),
        ]
        self._names = tuple(filter(None, names))

    def of(self, column: Any) -> ColumnLabel:
        """Return all that was said of a column, which may be nothing."""
        return self._columns.get(column, ColumnLabel())

    def name(self, column: Any) -> str:
        """Name a column."""
        return self.of(column).name or str(column)

    def with_unit(self, column: str) -> str:
        """Name a column with its unit, as in "age (years)"."""
        unit = self.of(column).unit
        return f"{self.name(column)} ({unit})" if unit else self.name(column)

    def amount(self, column: str, number: str) -> str:
        """Put a column's unit after a number."""
        return _amount(number, self.of(column).unit)

    def value(self, column: str, value: Any) -> str:
        """Name one of a column's levels."""
        text = f"{value:g}" if isinstance(value, float) else str(value)
        return self.of(column).levels.get(text.removesuffix(".0").casefold(), text)

    def level(self, column: str, value: Any, is_flag: bool = False) -> str:
        """Say that a column has a value. The name of a flag of 0 and 1 says that by itself."""
        label = self.of(column)
        if not label.name:
            return f"{self.term(column)} = {self.value(column, value)}"
        if is_flag and value == 1 and not label.levels:
            return label.name
        return f"{label.name}: {self.value(column, value)}"

    def at(self, time: float) -> str:
        """Write a time, as in "10 years"."""
        if self.time.unit:
            return _amount(f"{time:g}", self.time.unit)
        return f"time {time:g} ({self.time.name})" if self.time.name else f"time {time:g}"

    def term(self, text: str) -> str:
        """Put a term of a formula into words."""
        if text in self._known:
            return self.name(text)
        return " × ".join(self._factor(factor) for factor in text.split(":"))

    def coefficient(self, name: str) -> str:
        """Put the name of a coefficient into words, if the study has any labels."""
        if not self._columns:
            return readable(name)
        factors = []
        position = 0
        for found in CATEGORY.finditer(name):
            factors.append(self.term(name[position : found.start()].strip(":")))
            factors.append(self.level((found[1] or found[2]).strip("`"), found[3]))
            position = found.end()
        factors.append(self.term(name[position:].strip(":")))
        return " × ".join(filter(None, factors))

    def in_code(self, code: str) -> str:
        """Replace the columns in an expression, such as a subgroup's condition, by their names."""
        return COLUMN_IN_CODE.sub(lambda found: self.of(found[0].strip("`")).name or found[0], code)

    def capital(self, text: str) -> str:
        """Begin a row or an axis with a capital, unless it begins with a name like eGFR or p53."""
        first = re.split(r"[ ,:-]", text)[0]
        is_word = first.isascii() and first.isalpha() and first.islower()
        if not is_word or first == "p" or not self._names:
            return text
        if first in self._known and not text.startswith(self._names):  # a column with no label
            return text
        return text[0].upper() + text[1:]

    def _factor(self, text: str) -> str:
        if text.strip("`") in self._known:
            return self.name(text.strip("`"))
        for pattern, wording in WORDINGS.items():
            found = re.fullmatch(pattern, text)
            if found:
                return wording.format(self._factor(found[1]))
        return self.in_code(text)


def _amount(number: str, unit: str) -> str:
    if number == "1" and unit in DAYS_IN:
        unit = unit.removesuffix("s")
    return f"{number} {unit}".strip()


def _read(source: str | Path | Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of a labels file, having checked its version and its keys."""
    if not source:
        return {}
    content: Any = source
    if isinstance(source, str | Path):
        path = Path(source)
        if not path.is_file():
            raise InputError(f"There is no file {path}, which --labels names.")
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is too large to be a labels file. Check --labels.")
        try:
            # This loader leaves every value as text, so that "no" and "010" stay as they are.
            content = yaml.load(path.read_text(encoding="utf-8-sig"), yaml.BaseLoader)
        except (yaml.YAMLError, UnicodeError, RecursionError) as error:
            raise InputError(
                f"{path} cannot be read as YAML in UTF-8. Put quotes around any label that holds "
                f"a colon, a comma or a bracket. {error}"
            ) from None
        if not isinstance(content, dict) or "version" not in content:
            raise InputError(f"{path} must begin with the line 'version: {VERSION}'.")
    version = _text(_entries(content, "the labels").get("version", VERSION), "version")
    if version != str(VERSION):
        raise InputError(
            f"The labels have format version {version}, and this nccmethods reads version "
            f"{VERSION}."
        )
    return _entries(content, "the labels", ("version", "outcome", "competing", "time", "columns"))


def _column_label(entry: Any, where: str, keys: Collection[str]) -> ColumnLabel:
    """Understand a name alone, or a name with its details."""
    if not isinstance(entry, Mapping):
        return ColumnLabel(_text(entry, where))
    details = _entries(entry, where, keys)
    per = None
    if "per" in details:
        try:
            per = float(_text(details["per"], where))
        except ValueError:
            per = math.nan
        if not 0 < per < math.inf:
            raise InputError(f"In the labels, 'per' of {where!r} must be a number above 0.")
    codes = _entries(details.get("levels", {}), f"{where}: levels")
    levels = {code.casefold(): _text(text, where) for code, text in codes.items()}
    if len(set(levels.values())) < len(levels):
        raise InputError(f"In the labels, two levels of {where!r} have one name. Tell them apart.")
    name, unit = (_text(details.get(key, ""), where) for key in ("name", "unit"))
    return ColumnLabel(name=name, unit=unit, per=per, levels=levels)


def _entries(content: Any, where: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(content, Mapping):
        raise InputError(f"In the labels, {where!r} must hold entries such as 'key: value'.")
    for key in content:
        if keys is not None and key not in keys:
            raise InputError(
                f"There is no key {key!r} in {where!r} of the labels. {suggest(key, keys)} Put "
                "quotes around any label that holds a comma."
            )
    return {str(key): value for key, value in content.items()}


def _text(value: Any, where: str) -> str:
    if not isinstance(value, str | int | float):
        raise InputError(f"In the labels, {where!r} must be plain text. Put quotes around it.")
    return " ".join(str(value).split())
