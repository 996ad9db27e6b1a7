"""What the user has said about the files, and which columns the analysis names."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

from pandas.api.types import is_list_like

from .._base.errors import InputError, check_choice, check_number, suggest
from .._interface.formula import variables
from ._header import fold

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
# What share of an assay's lower limit stands for a result below it.
SHARES = {"half": 0.5, "sqrt2": 0.5**0.5, "limit": 1.0}


@dataclass(frozen=True)
class Options:
    """The readers' keywords, which `read_cohort` and `read_study` describe."""

    id: str = "id"
    time: str = "time"
    event: str = "event"
    entry: str | None = None
    origin: str | None = None
    event_value: Sequence[str] = ()
    time_unit: str = "days"
    encoding: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    date_order: str | None = None
    # A saved sample lists all the options above, and those below only if they were given.
    event_date: str | None = None
    death_date: str | None = None
    end: Sequence[str] = ()
    competing: Sequence[str] = ()
    below_limit: str | float | Mapping[str, str | float] | None = None
    matched_set: str | None = None
    member_id: str | None = None
    lab_id: str | None = None
    lab_assay: str | None = None
    lab_value: str | None = None
    replicates: str | None = None
    above_limit: str | float | Mapping[str, str | float] | None = None

    def __post_init__(self) -> None:
        check_choice("time_unit", self.time_unit, DAYS)
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("date_order", self.date_order, (None, "dmy", "mdy"))
        check_choice("replicates", self.replicates, (None, "mean"))
        for name, words in (("below_limit", list(SHARES)), ("above_limit", ["limit"])):
            rules = getattr(self, name)
            for rule in rules.values() if isinstance(rules, Mapping) else [rules]:
                if isinstance(rule, str):
                    check_choice(f"{name}, unless it is a number,", rule, words)
                elif rule is not None:
                    check_number(name, rule)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Check keywords. None stands for the default."""
        defaults = {field.name: field.default for field in fields(cls)}
        options = {name: value for name, value in given.items() if value is not None}
        for name, value in options.items():
            if name not in defaults:
                raise InputError(f"There is no option {name!r}. {suggest(name, defaults)}")
            if defaults[name] == ():
                options[name] = listed(value)
            elif name not in ("below_limit", "above_limit"):
                options[name] = str(value)
        return cls(**options)

    def saved(self) -> dict[str, Any]:
        """Return the options as design.json holds them."""
        always = list(vars(self))[: list(vars(self)).index("event_date")]
        return {k: v for k, v in vars(self).items() if k in always or v not in (None, ())}

    def limit_rules(self, column: str) -> dict[str, str | float]:
        """Return what stands for a column's results "below" and "above" the assay's limits."""
        rules = {}
        for side, given in (("below", self.below_limit), ("above", self.above_limit)):
            if isinstance(given, Mapping):
                given = {fold(name): rule for name, rule in given.items()}.get(fold(column))
            if given is not None:
                rules[side] = given
        return rules

    def follow_up(self) -> list[str]:
        """Return the names that may be columns of follow-up."""
        named = [self.time, self.event, self.entry, self.origin, self.event_date, self.death_date]
        return [name for name in (*named, *self.end, *self.competing) if name]


class Use(IntEnum):
    """What an analysis needs of a column."""

    KEEP = 0  # nothing that is known yet
    LABEL = 1  # categories
    TERM = 2  # numbers or categories; text among numbers would turn each value into a category
    CALIPER = 3  # numbers or dates
    NUMBER = 4
    FLAG = 5


def listed(values: Any) -> list[str]:
    """Return one value, or several, as a list of text."""
    return list(map(str, values if is_list_like(values) else [values]))


def wanted_columns(
    formula: str | None,
    columns: Iterable[str] | None,
    match: Mapping[str, float] | None = None,
    strata: str | None = None,
) -> dict[str, Use]:
    """Map each named column to the most demanding use that is made of it."""
    uses = [(name, Use.CALIPER if width else Use.LABEL) for name, width in (match or {}).items()]
    if strata:
        uses.append((strata, Use.LABEL))
    if formula:
        uses += [(name, Use.LABEL if label else Use.TERM) for name, label in variables(formula)]
    if columns is not None:
        uses += [(name, Use.KEEP) for name in listed(columns)]
    wanted: dict[str, Use] = {}
    for name, use in uses:
        wanted[name] = max(wanted.get(name, use), use)
    return wanted
