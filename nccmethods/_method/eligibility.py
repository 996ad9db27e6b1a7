"""Who may be a control in which set: the one definition, and an index for summing over it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, compiled, inlined, running_sums, sum_by
from .._base.errors import InputError, check_number
from .cohort import Cohort

# Widens a caliper by this share of the values, so that 23.8 - 21.8 counts as 2.
ROUNDING = 1e-14


class Eligibility(NamedTuple):
    """Sets are numbered in order of time, so each person is at risk for a run of them.

    Person ``j`` is eligible for set ``s`` if ``first[j] <= s < last[j]``, ``own[j] != s`` and
    ``low[s] <= values[j] <= high[s]`` on every matching variable. This is the paper's risk set
    with matching, and its twin is `nccmethods.paper.risk_set`.

    ``first``, ``last`` and ``own`` are (people,), and ``own`` is -1 for someone who is no case.
    ``values`` is (people, matching variables), and ``low`` and ``high`` (sets, matching variables).
    """

    first: Ints
    last: Ints
    own: Ints
    values: Floats
    low: Floats
    high: Floats


@compiled
def is_eligible(rule: Eligibility, person: int, s: int) -> bool:
    """Apply the definition to one person and one set."""
    if not rule.first[person] <= s < rule.last[person] or rule.own[person] == s:
        return False
    for k in range(rule.values.shape[1]):
        if not rule.low[s, k] <= rule.values[person, k] <= rule.high[s, k]:
            return False
    return True


def check_match(match: Mapping[str, float] | None) -> dict[str, float]:
    """Return the calipers by column. That of a date is a number of days."""
    if not isinstance(match, Mapping | None):
        raise InputError(
            f"match maps each column to its caliper, as in {{'sex': 0, 'age': 2}}; got {match!r}."
        )
    calipers = {
        column: caliper / timedelta(days=1) if isinstance(caliper, timedelta) else caliper
        for column, caliper in (match or {}).items()
    }
    for column, caliper in calipers.items():
        if check_number(f"The caliper of {column!r}", caliper) < 0:
            raise InputError(f"The caliper of {column!r} is negative. Use 0 for an exact match.")
    return calipers


def define_eligibility(
    cohort: Cohort, match: Mapping[str, float], own: Ints, set_times: Floats
) -> Eligibility:
    """Build the rule, given the set in which each person is a case (-1 for none).

    A control must be within the calipers of every case of the set.
    """
    values = np.empty((len(cohort), len(match)))
    for k, (column, caliper) in enumerate(match.items()):
        values[:, k] = cohort.matching_values(column) if caliper else cohort.categories(column)[0]
    calipers = np.array(list(match.values()), float)
    cases = np.flatnonzero(own >= 0)
    reach = calipers + ROUNDING * (calipers + np.abs(values[cases]))
    low = np.full((len(set_times), len(match)), -np.inf)
    high = -low
    np.maximum.at(low, own[cases], values[cases] - reach)
    np.minimum.at(high, own[cases], values[cases] + reach)
    return Eligibility(
        first=np.searchsorted(set_times, cohort.entry, side="right"),
        last=np.searchsorted(set_times, cohort.time, side="right"),
        own=own,
        values=values,
        low=low,
        high=high,
    )


@dataclass(frozen=True)
class EligibilityIndex:
    """The people x sets matrix of eligibility, as a few ranges per person.

    ``slots`` lists sets, in blocks of similar matching values, each block in order of time. Person
    ``person[k]`` is eligible for the sets ``slots[start[k]:stop[k]]``, so a sum over all of a
    person's sets is a few differences of running sums.
    """

    n_people: int
    n_sets: int
    slots: Ints
    person: Ints
    start: Ints
    stop: Ints

    def over_sets(self, values: Floats) -> Floats:
        """Sum over the sets that each person is eligible for: (sets, batch) to (people, batch)."""
        totals = np.zeros((self.n_people, values.shape[1]))
        _add_ranges(totals, running_sums(values[self.slots]), self.person, self.start, self.stop)
        return totals

    def over_people(self, values: Floats) -> Floats:
        """Sum over the people eligible for each set: (people, batch) to (sets, batch)."""
        steps = np.zeros((len(self.slots) + 1, values.shape[1]))
        values = np.ascontiguousarray(values, float)
        _mark_ranges(steps, values, self.person, self.start, self.stop)
        return sum_by(self.slots, running_sums(steps)[1:-1], self.n_sets)

    def restrict(self, people: Ints) -> "EligibilityIndex":
        """Keep only these people, numbered in the order given."""
        number = np.full(self.n_people, -1, np.int32)
        number[people] = np.arange(len(people))
        person = number[self.person]
        kept = person >= 0
        return EligibilityIndex(
            n_people=len(people),
            n_sets=self.n_sets,
            slots=self.slots,
            person=person[kept],
            start=self.start[kept],
            stop=self.stop[kept],
        )


def index_eligibility(rule: Eligibility) -> EligibilityIndex:
    """Halve the sets by matching value, as a k-d tree does, until each person matches all or none.

    With exact matching and one caliper, a person gets O(log sets) ranges.
    """
    # A case's run of sets has a hole at their own set, so it enters as two runs.
    cases = np.flatnonzero(rule.own >= 0)
    person = np.r_[np.arange(len(rule.own)), cases]
    first = np.r_[rule.first, rule.own[cases] + 1]
    last = np.r_[np.where(rule.own >= 0, rule.own, rule.last), rule.last[cases]]
    everyone = np.column_stack([person, first, last]).astype(np.int32)
    widths = np.maximum(np.max(rule.high - rule.low, axis=0), ROUNDING)

    # A finished block has its sets and its ranges; a pending one has its sets and the runs to try.
    blocks = [(np.empty(0, np.int32), np.empty((0, 3), np.int32))]
    used = 0  # slots so far
    pending = [(np.arange(len(rule.low), dtype=np.int32), everyone)]
    while pending:
        sets, runs = pending.pop()
        low, high = rule.low[sets], rule.high[sets]
        bounds = np.array([low.min(axis=0), low.max(axis=0), high.min(axis=0), high.max(axis=0)])
        settled, undecided = np.empty_like(runs), np.empty_like(runs)
        n_settled, n_undecided = _sift(runs, rule.values, bounds, sets, settled, undecided)
        undecided = undecided[:n_undecided]
        if n_settled:
            blocks.append((sets, settled[:n_settled] + np.array([0, used, used], np.int32)))
            used += len(sets)
        if len(undecided):  # split the sets on the edge that varies most, counted in calipers
            edges = np.hstack([low, high])
            edge = edges[:, np.argmax(np.ptp(edges, axis=0) / np.tile(widths, 2))]
            distinct = np.unique(edge)
            below = edge < distinct[len(distinct) // 2]
            pending += [(sets[below], undecided), (sets[~below], undecided)]
    slots, ranges = (np.concatenate(part) for part in zip(*blocks, strict=True))
    person, start, stop = ranges.T.copy()
    return EligibilityIndex(
        n_people=len(rule.own),
        n_sets=len(rule.low),
        slots=slots,
        person=person,
        start=start,
        stop=stop,
    )


@compiled
def _sift(
    runs: Ints, values: Floats, bounds: Floats, sets: Ints, settled: Ints, undecided: Ints
) -> tuple[int, int]:
    """Part the runs that match all of a block of sets from those that may match some.

    runs       (runs, 3): a person, who is at risk for the sets first <= s < last
    values     (people, matching variables)
    bounds     (4, matching variables): the block's least and greatest low, then the same of high
    sets       the numbers of the block's sets, ascending
    settled    filled with (person, start, stop): eligible for all of sets[start:stop]
    undecided  filled with the runs that must be tried on each half of the block

    Returns how many rows of each were filled. A run that matches none of the sets is dropped.
    """
    n_settled = n_undecided = 0
    for r in range(len(runs)):
        j = runs[r, 0]
        some = every = runs[r, 1] <= sets[-1] and sets[0] < runs[r, 2]
        for k in range(values.shape[1]):
            some &= bounds[0, k] <= values[j, k] <= bounds[3, k]
            every &= bounds[1, k] <= values[j, k] <= bounds[2, k]
        if every:
            start, stop = _count_below(sets, runs[r, 1]), _count_below(sets, runs[r, 2])
            settled[n_settled, 0], settled[n_settled, 1], settled[n_settled, 2] = j, start, stop
            n_settled += start < stop
        elif some:
            for k in range(3):
                undecided[n_undecided, k] = runs[r, k]
            n_undecided += 1
    return n_settled, n_undecided


@inlined
def _count_below(ordered: Ints, value: int) -> int:
    """Return how many of the ascending numbers are below a value, by bisection."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def _add_ranges(totals: Floats, running: Floats, person: Ints, start: Ints, stop: Ints) -> None:
    """Add the sum over each range of slots to its person's total.

    totals               (people, batch), added to
    running              (slots + 1, batch): the sums of the values before each slot
    person, start, stop  the ranges, as in `EligibilityIndex`
    """
    for k in range(len(person)):
        j, before, after = person[k], start[k], stop[k]
        for b in range(totals.shape[1]):
            totals[j, b] += running[after, b] - running[before, b]


@compiled
def _mark_ranges(steps: Floats, values: Floats, person: Ints, start: Ints, stop: Ints) -> None:
    """Mark where each person's value joins and leaves the sum, so that running sums give it.

    steps                (slots + 1, batch), added to: the change in the sum at each slot
    values               (people, batch)
    person, start, stop  the ranges, as in `EligibilityIndex`
    """
    for k in range(len(person)):
        for b in range(values.shape[1]):
            steps[start[k], b] += values[person[k], b]
            steps[stop[k], b] -= values[person[k], b]
