"""Noticing a subgroup or a term that depends on the outcome, whatever its column is called.

A model may use only what was known at entry. A column measured then may be related to the outcome,
but it cannot say exactly when or how follow-up ended. So we sort people by the end of
their follow-up, and look for a column whose values then fall into order.

That end can be read on several *clocks*: time on study, the time scale of the analysis, and any
column that is another column plus the time on study, as age at exit and the date of exit are.
"""

from collections.abc import Iterable
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import Note, some
from .._extensions.design_columns import MOST_COLUMNS
from .._method.cohort import as_days
from .._method.outcome import Condition, Outcome
from .subgroups import condition_columns, evaluate_condition

KIND = "depends on outcome"
MOST_PEOPLE = 1000  # of the sampled, and again of the others
# With fewer people, or fewer events off its commonest value, a column may be in order by luck.
FEWEST_PEOPLE = 40
FEWEST_EVENTS = 5
FEWEST_EXPECTED = 7  # so many are expected and none is seen about once in 1,000
# A group of nothing but events is this unlikely: far less than any risk factor could explain.
NO_LUCK = 1e-12
# A column is a clock if, given another, its partial correlation with the event times passes this.
CLOCK_CORRELATION = 0.975
FEWEST_EVENTS_FOR_A_CLOCK = 15
# Products such as B * log(time) are looked for among this many of a formula's first columns.
MOST_FACTORS = 6

ROUTES = (
    "To study the first years alone, shorten the follow-up: give with_outcome(time=, event=) or "
    "--outcome columns in which everyone is censored at that time. For the later years, or a lag, "
    "give a later entry, with with_outcome(entry=). To see whether an effect changes with time, "
    "use each set's own time in fit_conditional, as in 'B + B:I(of_case(time) > 5)'."
)


def notes_on_hindsight(outcome: Outcome, sampled: Flags, columns: Iterable[Any]) -> list[str]:
    """Warn of each subgroup, and of those of a model's columns, that depend on the outcome."""
    data = outcome.cohort.data
    columns = [name for name in dict.fromkeys(columns) if name in data]
    if not columns and not outcome.conditions:
        return []
    named = [condition_columns(each.text) for each in outcome.conditions if each.text]
    exits = Exits(outcome, sampled, columns + [name for names in named for name in names])
    notes: list[str] = []
    for condition, label in zip(outcome.conditions, outcome.subgroups, strict=True):
        if exits.selects_on_outcome(condition):
            text = (
                f"The subgroup ({label}) depends on when or how follow-up ended, which was not "
                "known at entry. Choosing people by their outcome biases every result, and risks "
                f"most of all. {ROUTES} To study one kind of event, name it with "
                "with_outcome(event=)."
            )
            notes.append(Note(text, KIND))

    found = [name for name in columns if exits.reveals(name)]
    what = some(map(repr, found))
    if not found:
        found = exits.revealing_ratio(columns[:MOST_FACTORS])
        what = "the ratio of " + " to ".join(map(repr, found))
    if found:
        text = (
            f"This analysis uses {what}, which depends on when or how each person's follow-up "
            "ended. That was not known at entry, so the outcome is being used to explain itself, "
            f"and an effect can appear where there is none. {ROUTES}"
        )
        notes.append(Note(text, KIND, found))
    return notes


class Exits:
    """How the follow-up of some ``people`` ended, in the subgroup or not.

    Every array but ``cohort_event`` has an entry for each of them. ``table`` holds their rows: the
    cohort's first columns, and those that the analysis names. ``numbers`` holds the same as
    numbers. ``clocks`` has three orders of the people for each clock: by its reading at exit, by
    that with the non-events first, and by its reading at entry.
    """

    def __init__(self, outcome: Outcome, sampled: Flags, columns: list[Any]):
        cohort, roles = outcome.cohort, outcome.columns
        self.own_columns = [roles["time"], roles["event"], roles["competing"]]
        self.cohort_event = cohort.event
        self.first_event = outcome.time[outcome.member & outcome.event].min()

        groups = np.flatnonzero(sampled), np.flatnonzero(~sampled)
        people = np.concatenate([group[:: len(group) // MOST_PEOPLE + 1] for group in groups])
        people = np.random.default_rng(0).permutation(people)  # so that ties are in no order
        data = cohort.data
        names = [*data.columns[:MOST_COLUMNS], *columns, *roles.values()]
        wanted = np.flatnonzero(data.columns.isin(names) & ~data.columns.duplicated())
        table = data.iloc[cohort.order[people], wanted]
        # The outcome's arrays are blank outside a subgroup, so its columns are read afresh.
        time, event, entry = (
            _as_numbers(pd.to_numeric(table[name], errors="coerce")) if name else 0.0 * people
            for name in (roles["time"], roles["event"], roles["entry"])
        )
        known = np.isfinite(time + event + entry)
        self.people, self.table = people[known], table[known]
        self.time, self.entry, self.event = time[known], entry[known], event[known] == 1

        self.numbers = {name: _as_numbers(column) for name, column in self.table.items()}

        self.clocks: list[tuple[Ints, Ints, Ints]] = []
        if self.entry.any():
            self._add_clock(self.time, self.entry)
        self._add_clocks(self.time - self.entry, self.event & sampled[self.people])
        # The design's follow-up counts too, unless this analysis starts where that one ended.
        followed = outcome.member & (outcome.time > outcome.entry)
        if outcome.changed and not cohort.event[followed].all():
            duration = cohort.time - cohort.entry
            self._add_clocks(duration[self.people], (cohort.event & sampled)[self.people])

    def reveals(self, column: Any) -> bool:
        """Say whether a column tells when or how follow-up ended."""
        return column in self.own_columns or self._follows_a_clock(self.table[column].to_numpy())

    def revealing_ratio(self, columns: list[Any]) -> list[Any]:
        """Return two columns, if one is the other times a function of the time of exit."""
        for bottom, top in permutations(columns, 2):
            with np.errstate(all="ignore"):  # single precision drops the rounding of the division
                ratio = (self.numbers[top] / self.numbers[bottom]).astype(np.float32)
            if self._follows_a_clock(np.where(np.isfinite(ratio), ratio, np.nan)):
                return [top, bottom]
        return []

    def selects_on_outcome(self, condition: Condition) -> bool:
        """Say whether a subgroup depends on the outcome in a way that does harm.

        A lag does none. It leaves out only people who had gone before the first event that is
        analysed, so among the others it does not matter whose follow-up was whose.
        """
        late = (self.time >= self.first_event) & (self.time > self.entry)
        inside = np.where(condition.unknown, np.nan, condition.inside)[self.people]
        if (inside[late] == 0).any() and (
            self._follows_a_clock(inside) or self._leaves_out_only_events(condition)
        ):
            return True
        if condition.text is None:
            return False
        columns = condition_columns(condition.text)
        revealing = [name for name in columns if self.reveals(name)]
        if not revealing:
            return False
        rows = self.table.loc[late, columns].dropna(subset=revealing)
        swapped = rows.assign(**{name: rows[name].array[::-1] for name in revealing})
        before, after = (evaluate_condition(each, condition.text) for each in (rows, swapped))
        return bool((before != after).any())

    def _leaves_out_only_events(self, condition: Condition) -> bool:
        """Say whether many are left out and all had the event, as when one subtype is dropped."""
        event = self.cohort_event[~condition.inside]
        return bool(event.all() and self.cohort_event.mean() ** len(event) < NO_LUCK)

    def _add_clocks(self, duration: Floats, event: Flags) -> None:
        """Add a time on study, and each column c for which, with some d, it is a c - b d + k.

        That is judged on the events alone, since the date of entry may fix a time of censoring.
        """
        self._add_clock(duration, np.zeros(len(duration)))
        if event.sum() < FEWEST_EVENTS_FOR_A_CLOCK:
            return
        values = np.array([duration, *self.numbers.values()])
        with np.errstate(all="ignore"):
            r = np.corrcoef(values[:, event])
            unexplained = np.sqrt(1 - r**2)
            # partial[c, d] is the correlation of the duration with c, given d.
            partial = (r[0, :, None] - r[0] * r) / (unexplained[0] * unexplained)
        distinct = (unexplained > 0.01) & (unexplained[0] > 0.1)
        pairs = distinct & distinct.T & (partial > CLOCK_CORRELATION) & (partial.T < 0)
        for c in np.flatnonzero(pairs.any(axis=1)):
            d = np.where(pairs[c], partial[c], 0).argmax()
            self._add_clock(values[c], values[d])

    def _add_clock(self, at_exit: Floats, at_entry: Floats) -> None:
        rows = np.flatnonzero(np.isfinite(at_exit))
        by_exit = rows[np.argsort(at_exit[rows], kind="stable")]
        by_event = by_exit[np.argsort(self.event[by_exit], kind="stable")]
        self.clocks.append((by_exit, by_event, np.argsort(at_entry, kind="stable")))

    def _follows_a_clock(self, values: np.ndarray) -> bool:
        """Say whether values are in order on some clock at exit, but were not at entry."""
        known = pd.notna(values)
        for clock in self.clocks:
            at_exit, by_event, at_entry = (order[known[order]] for order in clock)
            in_order = _in_order(values[at_exit]) or _in_order(values[by_event])
            if in_order and self._beyond_luck(values, at_exit) and not _in_order(values[at_entry]):
                return True
        return False

    def _beyond_luck(self, values: np.ndarray, rows: Ints) -> bool:
        """Say whether those without the commonest value had, or should have had, several events.

        A few late recruits who happen to have no event are also in order by time.
        """
        if len(rows) < FEWEST_PEOPLE:
            return False
        codes = pd.factorize(values[rows])[0]
        others = rows[codes != np.bincount(codes).argmax()]
        duration = np.maximum(self.time - self.entry, 0)
        expected = self.event[rows].sum() * duration[others].sum() / (duration[rows].sum() or 1)
        return bool(self.event[others].sum() >= FEWEST_EVENTS or expected >= FEWEST_EXPECTED)


def _in_order(values: np.ndarray) -> bool:
    """Say whether values change direction at most once. Text counts in order of appearance."""
    numbers = values.astype(float) if values.dtype.kind in "biufmM" else pd.factorize(values)[0]
    steps = np.sign(np.diff(numbers))
    return bool(np.count_nonzero(np.diff(steps[steps != 0])) <= 1)


def _as_numbers(column: pd.Series) -> Floats:
    """Return a column as numbers, dates as days, and anything else as NaN."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    days = as_days(column)
    return np.full(len(column), np.nan) if days is None else days
