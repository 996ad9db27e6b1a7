"""The cases of a study, grouped in sets, and the pool that each set's controls come from."""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled
from .._base.elementary import expm1, log1p
from .cohort import Cohort
from .eligibility import (
    Eligibility,
    EligibilityIndex,
    define_eligibility,
    index_eligibility,
    is_eligible,
)

# Stands for log(0) in running sums, which cannot hold an infinity: 1 - exp(-40) is exactly 1.
LOG_ZERO = -40.0


class RiskSets:
    """Sets in order of time. ``own`` gives the set in which each person is a case, or -1.

    ``time`` and ``pool``, the number eligible to be a control, have shape (sets,).
    """

    def __init__(self, cohort: Cohort, match: Mapping[str, float], own: Ints):
        self.case = own >= 0
        self.match = dict(match)
        self.time = np.zeros(own.max() + 1)
        self.time[own[self.case]] = cohort.time[self.case]
        self.rule = define_eligibility(cohort, match, own, self.time)
        self.index = index_eligibility(self.rule)
        self.pool = np.rint(self.index.over_people(np.ones((len(cohort), 1)))[:, 0]).astype(int)

    @classmethod
    def one_per_case(cls, cohort: Cohort, match: Mapping[str, float], case: Flags) -> "RiskSets":
        """Give each case a set of their own."""
        return cls(cohort, match, np.where(case, np.cumsum(case) - 1, -1))

    def __len__(self) -> int:
        return len(self.time)

    def draw_controls(self, wanted: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Draw from each pool without replacement. Returns the set and the person of each draw."""
        sets = np.repeat(np.arange(len(self)), wanted)
        people = np.empty(len(sets), np.intp)
        _draw(self.rule, wanted, rng, np.arange(len(self.case)), people)
        return sets, people

    def exposure(self, drawn: Ints) -> Floats:
        """Return how often each person would be drawn, on average, if nothing were matched."""
        first, last = self.rule.first, self.rule.last
        entering = np.bincount(first, minlength=len(self) + 1)
        leaving = np.bincount(last, minlength=len(self) + 1)
        at_risk = np.cumsum(entering - leaving)
        running = np.r_[0, np.cumsum(drawn / np.maximum(at_risk[:-1] - 1, 1))]
        return np.asarray(running[last] - running[first])

    def sampling_fraction(self, drawn: Floats | Ints) -> Floats:
        """Return the share of each pool drawn, for a batch of numbers drawn; 0 if it is empty."""
        return drawn / np.maximum(self.pool, 1)[:, None]


def control_probability(index: EligibilityIndex, fraction: Floats) -> Floats:
    """Return the chance of being drawn at least once: equation (2) of the paper.

        p_j = 1 - product, over the sets i that j is eligible for, of (1 - fraction_i)

    ``fraction`` is the share of each pool that is drawn, (sets, batch), and p is (people, batch).
    A fraction of 1 or more makes everyone in that pool certain to be drawn. The twin in paper.py
    has the same name.
    """
    log_missed = np.array(fraction, float, order="C")
    _to_log_missed(log_missed.ravel())
    chance = index.over_sets(log_missed)
    _to_chance(chance.ravel())
    return chance


def pair_coefficients(drawn: Floats | Ints, pool: Floats | Ints) -> Floats:
    """Return how much less likely two people are to be both missed by a set than independently.

    This is f / ((1 - f) (pool - 1)) with f = drawn / pool, and 0 for a pool that was drawn whole.
    """
    return np.asarray((drawn < pool) * drawn / np.maximum((pool - drawn) * (pool - 1.0), 1))


def pair_sum(index: EligibilityIndex, c: Floats, g: Floats, diagonal: bool = False) -> Floats:
    """Return Samuelsen's (1997) sum over pairs of people, to first order in ``c``.

        sum over sets i of c_i (sum over the pairs j != k in the pool of i of g_j g_k)
      = sum over sets i of c_i {(sum of g_j)^2 - sum of g_j^2}

    A set draws a fixed number, so drawing one person makes another less likely to be drawn. With
    g_j = a_j (1 - p_j), this is by how much that lowers the variance of the sum of a_j V_0j.

    ``c`` is from `pair_coefficients`, (sets, 1) or (sets, columns), and ``g`` is (people, columns).
    The result is (columns, columns), or only its ``diagonal``.
    """
    over_rows = "ia,ia->a" if diagonal else "ia,ib->ab"
    of_pools = index.over_people(g)
    all_pairs = np.einsum(over_rows, c * of_pools, of_pools)
    with_themselves = np.einsum(over_rows, index.over_sets(c) * g, g)
    return np.asarray(all_pairs - with_themselves)


@compiled
def _to_log_missed(values: Floats) -> None:
    """Replace each fraction f by log(1 - f)."""
    for i in range(len(values)):
        values[i] = log1p(-values[i]) if values[i] < 1 else LOG_ZERO


@compiled
def _to_chance(values: Floats) -> None:
    """Replace each log(1 - p) by p."""
    for i in range(len(values)):
        values[i] = 0.0 - expm1(values[i])


@compiled
def _draw(
    rule: Eligibility, wanted: Ints, rng: np.random.Generator, deck: Ints, people: Ints
) -> None:
    """Deal from a shuffled cohort until each set has enough eligible people.

    ``wanted`` is (sets,). ``deck`` holds everyone's number, and is shuffled only as far as it is
    dealt. ``people``, of the length of ``wanted``'s sum, is filled with those drawn, set by set.
    """
    filled = 0
    for s in range(len(wanted)):
        enough = filled + wanted[s]
        dealt = 0
        while filled < enough:
            pick = dealt + int(rng.random() * (len(deck) - dealt))
            deck[dealt], deck[pick] = deck[pick], deck[dealt]
            if is_eligible(rule, deck[dealt], s):
                people[filled] = deck[dealt]
                filled += 1
            dealt += 1
