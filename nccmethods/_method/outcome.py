"""Whose follow-up is analysed, on which clock, and until which event."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import InputError, require_columns
from .cohort import ROUNDING, Cohort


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

    def narrowed_to(self, inside: Flags, unknown: Flags, condition: str | None) -> "Outcome":
        """Keep the members who are ``inside`` a subgroup. Of some, that may be ``unknown``."""
        member = self.member & inside
        undecided = (self.member | self.undecided) & (inside | unknown) & ~member
        if not member.any():
            raise InputError("Nobody belongs to the subgroup. Check the condition and its values.")
        label = condition or f"{member.sum():,} people chosen by id"
        return dataclasses.replace(
            self,
            member=member,
            undecided=undecided,
            population=self.population if undecided.any() else member,
            subgroups=(*self.subgroups, label),
        )
