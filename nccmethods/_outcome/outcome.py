"""Whose follow-up is analysed, on which clock, and until which event."""

import ast
import dataclasses
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints
from .._base.checks import InputError, require_columns, some
from .._design.cohort import ROUNDING, Cohort


@dataclass(frozen=True)
class Outcome:
    """Arrays with an entry for each person of the cohort.

    ``member`` marks the subgroup. ``undecided`` marks those of whom it is not known whether they
    belong to it, as when it depends on a marker. ``population`` marks those from whom censoring is
    estimated: the members, or a wider group if anyone is undecided.
    """

    cohort: Cohort
    columns: dict[str, str | None]
    time: Floats
    event: Flags
    entry: Floats
    competing: Flags
    member: Flags
    undecided: Flags
    population: Flags
    subgroups: tuple[str, ...] = ()

    @classmethod
    def of_design(cls, cohort: Cohort) -> "Outcome":
        """Return the outcome for which the sample was drawn."""
        nobody, columns = np.zeros(len(cohort), bool), cohort.columns | {"competing": None}
        follow_up = cohort.time, cohort.event, cohort.entry
        return cls(cohort, columns, *follow_up, nobody, ~nobody, nobody, ~nobody)

    @property
    def changed(self) -> bool:
        """Whether the follow-up is another than that on which the sample was drawn."""
        return self.columns != self.cohort.columns | {"competing": None}

    @property
    def as_drawn(self) -> bool:
        """Whether it is the design's own outcome, in the whole cohort."""
        return not (self.changed or self.subgroups)

    @cached_property
    def ended(self) -> Flags:
        """Who had an event of either kind, and so was not censored."""
        return self.event | self.competing

    @cached_property
    def people(self) -> Ints:
        """The population in order of time, with events before the censorings that they tie with."""
        people = np.flatnonzero(self.population)
        if not self.changed:
            return people
        return people[np.lexsort((~self.ended[people], self.time[people]))]

    def positions(self, rows: Ints) -> Ints:
        """Return where these people are in `people`."""
        if self.as_drawn:
            return rows
        position = np.zeros(len(self.cohort), np.intp)
        position[self.people] = np.arange(len(self.people))
        return position[rows]

    def rows(self, weights: Floats) -> Ints:
        """Return the members with positive weight, in order of time."""
        self.cohort.refuse(
            self.undecided & (weights > 0),
            "It is not known who belongs to the subgroup",
            "They carry weight, so give a value for each, or first let the measured stand for "
            "them with complete_cases() or --complete-cases.",
        )
        rows = self.people[(self.member & (weights > 0))[self.people]]
        if not self.event[rows].any():
            where = " in the subgroup" * bool(self.subgroups)
            raise InputError(
                f"No sampled person{where} has the event {self.columns['event']!r}, so nothing "
                "can be estimated. Choose a wider group or a commoner event."
            )
        return rows

    def tied_with(self, moment: float) -> float:
        """Return the follow-up time that differs from a moment by rounding alone, or the moment."""
        near = self.time[np.abs(self.time - moment) <= ROUNDING * self.time.max()]
        return float(near.max()) if len(near) else moment

    def in_words(self) -> list[str]:
        """Say in what this differs from the design's outcome in the whole cohort."""
        named = [f"{k} {v!r}" for k, v in self.columns.items() if k != "id" and v is not None]
        lines = [f"Outcome: {', '.join(named)}"] * self.changed
        return lines + [f"Subgroup: {'; '.join(self.subgroups)}"] * bool(self.subgroups)

    def changed_to(self, **named: str | None) -> "Outcome":
        """Replace some columns. A new time starts at 0 unless an entry comes with it."""
        columns = self.columns | ({"entry": None} if named["time"] is not None else {})
        columns |= {role: name for role, name in named.items() if name is not None}
        cohort, among = self.cohort, self.population
        require_columns(cohort.data, [n for n in columns.values() if n is not None], "the cohort")
        time, event, entry = cohort.follow_up(
            str(columns["time"]), str(columns["event"]), columns["entry"], among
        )
        competing = np.zeros(len(cohort), bool)
        if (name := columns["competing"]) is not None:
            competing = cohort.flags(name, among)
            cohort.refuse(
                competing & event,
                f"Columns {columns['event']!r} and {name!r} are both 1",
                "Follow-up ends at whichever came first, so mark only that one.",
            )
            cohort.refuse(
                competing & (time == entry),
                f"The competing event {name!r} falls on the day of entry",
                "They were never at risk: mark them as censored, or add half a day.",
            )
        return dataclasses.replace(
            self, columns=columns, time=time, event=event, entry=entry, competing=competing
        )

    def narrowed_to(self, who: str | pd.Series) -> "Outcome":
        """Keep the members for whom a condition holds."""
        chosen = _evaluate(self.cohort, who) if isinstance(who, str) else _by_id(self.cohort, who)
        if pd.api.types.infer_dtype(chosen) != "boolean":
            raise InputError("A subgroup must be true or false for each person, as 'age > 60' is.")
        chosen = chosen.astype("boolean").iloc[self.cohort.order]
        member = self.member & chosen.fillna(False).to_numpy(bool)
        undecided = (self.member | self.undecided) & chosen.fillna(True).to_numpy(bool) & ~member
        if not member.any():
            raise InputError("Nobody belongs to the subgroup. Check the condition and its values.")
        label = who if isinstance(who, str) else f"{member.sum():,} people chosen by id"
        return dataclasses.replace(
            self,
            member=member,
            undecided=undecided,
            population=self.population if undecided.any() else member,
            subgroups=(*self.subgroups, label),
        )


def condition_columns(condition: str) -> list[str]:
    """Return the columns that a condition such as ``age > 60`` names."""
    quoted = re.findall("`(.*?)`", condition)
    try:
        tree = ast.parse(re.sub("`.*?`", "(0)", condition).strip(), mode="eval")
    except SyntaxError:
        raise InputError(
            f"The condition {condition!r} cannot be read. Write, say, \"age > 60 and sex == 'F'\"."
        ) from None
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]
    return list(dict.fromkeys(names + quoted))


def _evaluate(cohort: Cohort, condition: str) -> pd.Series:
    """Return the condition by row; missing where a column that it compares is missing."""
    columns = condition_columns(condition)
    require_columns(cohort.data, columns, "the cohort")
    data = cohort.data[columns].reset_index(drop=True)
    try:
        chosen = pd.Series(data.eval(condition, engine="python"), data.index)  # type: ignore[arg-type]
    except (ValueError, TypeError, AttributeError, NotImplementedError, SyntaxError) as error:
        raise InputError(f"Cannot evaluate the condition {condition!r}: {error}") from None
    if chosen.dtype.kind != "b" or re.search(r"\.(isna|notna|isnull|notnull)\(", condition):
        return chosen
    return chosen.astype("boolean").mask(data.isna().any(axis=1))


def _by_id(cohort: Cohort, who: pd.Series) -> pd.Series:
    if not isinstance(who, pd.Series):
        raise InputError(
            "A subgroup is a condition such as 'age > 60', or a boolean Series indexed by id; got "
            f"a {type(who).__name__}."
        )
    strange = who.index[~who.index.isin(cohort.index) | who.index.duplicated()]
    if len(strange):
        raise InputError(
            f"The subgroup's index must hold the cohort's ids, each once, but it has "
            f"{some(strange)}. Index it by id, as set_index({cohort.columns['id']!r}) does."
        )
    return who.astype(object).reindex(cohort.index)
