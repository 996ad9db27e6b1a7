"""Whose follow-up is analysed, on which clock, and until which event."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import InputError, require_columns
from .cohort import ROUNDING, Cohort


class Condition(NamedTuple):
    """One call of `Study.subset`: who is ``inside``, and of whom that is ``unknown``.

    ``text`` is None if the people were chosen by id.
    """

    text: str | None
    inside: Flags
    unknown: Flags


@dataclass(frozen=True)
class Outcome:
    """Arrays with an entry for each person of the cohort.

    ``chosen`` marks those who meet all the ``conditions``, and ``perhaps_chosen`` those who may,
    as when a condition names a marker that was not measured. ``counted`` marks the narrowest of
    the successive subgroups that is known for everyone. ``left_early`` marks those whose follow-up
    ended before their entry on this clock. An analysis reads these through `member`, `undecided`
    and `population`.
    """

    cohort: Cohort
    columns: dict[str, str | None]
    time: Floats
    event: Flags
    entry: Floats
    competing: Flags
    left_early: Flags
    chosen: Flags
    perhaps_chosen: Flags
    counted: Flags
    conditions: tuple[Condition, ...] = ()
    subgroups: tuple[str, ...] = ()

    @classmethod
    def of_design(cls, cohort: Cohort) -> "Outcome":
        """Return the outcome for which the sample was drawn."""
        nobody = np.zeros(len(cohort), bool)
        everyone = ~nobody
        return cls(
            cohort=cohort,
            columns=cohort.columns | {"competing": None},
            time=cohort.time,
            event=cohort.event,
            entry=cohort.entry,
            competing=nobody,
            left_early=nobody,
            chosen=everyone,
            perhaps_chosen=nobody,
            counted=everyone,
        )

    @cached_property
    def member(self) -> Flags:
        """Who is analysed: those who belong to the subgroup and were ever at risk."""
        return self.chosen & ~self.left_early

    @cached_property
    def undecided(self) -> Flags:
        """Of whom it is not known whether they are a member."""
        return self.perhaps_chosen & ~self.left_early

    @cached_property
    def population(self) -> Flags:
        """From whom censoring is estimated: the members, or a wider group if any is undecided."""
        return self.counted & ~self.left_early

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
            where = " in the subgroup" if self.subgroups else ""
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
        lines = []
        if self.changed:
            named = [f"{k} {v!r}" for k, v in self.columns.items() if k != "id" and v is not None]
            lines.append(f"Outcome: {', '.join(named)}")
        if self.subgroups:
            lines.append(f"Subgroup: {'; '.join(self.subgroups)}")
        left_early = (self.left_early & self.counted).sum()
        if left_early:
            lines.append(
                f"Follow-up ended by the time of entry for {left_early:,} people, who are "
                "therefore not at risk in this analysis"
            )
        return lines

    def changed_to(self, **named: str | None) -> "Outcome":
        """Replace some columns. A new time starts at 0 unless an entry comes with it.

        A new entry may be later than the design's, as with a lag. Whoever had left by then is not
        at risk. They stay in the cohort, so everyone else's weight stays too.
        """
        cohort, among = self.cohort, self.counted
        columns = self.columns | ({"entry": None} if named["time"] is not None else {})
        columns |= {role: name for role, name in named.items() if name is not None}
        require_columns(cohort.data, [n for n in columns.values() if n is not None], "the cohort")
        time, event, entry = cohort.follow_up(
            str(columns["time"]), str(columns["event"]), columns["entry"], among
        )
        competing = np.zeros(len(cohort), bool)
        if columns["competing"] is not None:
            competing = cohort.flags(columns["competing"], among)
            cohort.refuse(
                competing & event,
                f"Columns {columns['event']!r} and {columns['competing']!r} are both 1",
                "Follow-up ends at whichever came first, so mark only that one.",
            )

        left_early = (time < entry) | ((event | competing) & (time == entry))
        same_clock = all(columns[role] == cohort.columns[role] for role in ("time", "entry"))
        if same_clock or columns["entry"] is None:
            start = "0" if columns["entry"] is None else repr(columns["entry"])
            cohort.refuse(
                left_early & event,
                f"The event falls on the day of entry ({columns['time']!r} equals {start})",
                "They were never at risk: leave them out with subset() first, as prevalent cases, "
                "or add half a day.",
            )
            cohort.refuse(
                left_early & competing,
                f"The competing event {columns['competing']!r} falls on the day of entry",
                "They were never at risk: mark them as censored, or add half a day.",
            )
        elif not (event & ~left_early).any():
            raise InputError(
                f"No event comes after entry: {columns['time']!r} is at most {columns['entry']!r} "
                "for every event. Check that both columns are on the same clock."
            )
        return dataclasses.replace(
            self,
            columns=columns,
            time=np.maximum(time, entry),
            event=event & ~left_early,
            entry=entry,
            competing=competing & ~left_early,
            left_early=left_early,
        )

    def narrowed_to(self, condition: Condition) -> "Outcome":
        """Keep the members who meet a condition."""
        chosen = self.chosen & condition.inside
        possible = (self.chosen | self.perhaps_chosen) & (condition.inside | condition.unknown)
        perhaps_chosen = possible & ~chosen
        if not chosen.any():
            raise InputError("Nobody belongs to the subgroup. Check the condition and its values.")
        label = condition.text or f"{chosen.sum():,} people chosen by id"
        return dataclasses.replace(
            self,
            chosen=chosen,
            perhaps_chosen=perhaps_chosen,
            counted=self.counted if perhaps_chosen.any() else chosen,
            conditions=(*self.conditions, condition),
            subgroups=(*self.subgroups, label),
        )
