"""One test for every stage of sampling: were those chosen as many, and as alike, as expected?

Each statistic is ``sum (chosen - p) r``, where r is 1, a column's ranks, or a category's indicator.
Such unweighted sums are far closer to normal than weighted ones. ``chosen`` and ``p`` have an entry
for each person compared, and the values of r are *scores*, an array of (people, scores).
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import kl_div, ndtri

from .._base.arrays import Flags, Floats, Ints, centre_within
from .._method.risk_sets import pair_coefficients, pair_sum
from .._method.sample import Sample
from .design_columns import Column, comparable_columns

# The chance that a correct sample fails a stage on a declared column, and again on any other.
FALSE_ALARM = 5e-4
MOST_DRAWS = 2000  # enough to see any matching, and quick in the largest study
MOST_RIVALS = 8
COUNT, REPEATS = "(number drawn)", "(repeated draws)"
CLOSER, HIGHER = "closer to the case", "higher within sets"

# From scores, a column each, to the variances of their statistics.
Variance = Callable[[Floats], Floats]


class Departure(NamedTuple):
    """The largest departure in one column, and the limit that chance seldom passes."""

    stage: str
    column: Any
    declared: bool
    z: float
    limit: float

    @property
    def failed(self) -> bool:
        return abs(self.z) > self.limit


def compare_chosen(
    stage: str, chosen: Flags, p: Floats, variance: Variance, columns: Iterable[Column]
) -> list[Departure]:
    """Test the number chosen, and then their make-up in each column."""

    def departures(scores: Floats) -> Floats:
        return _standardise((chosen - p) @ scores, variance(scores))

    found = [(COUNT, True, departures(np.ones((len(p), 1))))]
    for column in columns:
        scores = column.scores()  # centred, so that a wrong number alone does not show here too
        scores = scores - p @ scores / max(p.sum(), 1e-300)
        found.append((column.name, column.declared, departures(scores)))
    return _results(stage, found)


def compare_sets(sample: Sample) -> list[Departure]:
    """Compare each control with fresh draws from the same risk set, by rank tests.

    Under the declared design they are exchangeable: none tends to be the "closer" to the case, or
    the "higher", however a column is related to time or to the matching.
    """
    sets, draws = sample.sets, sample.draws
    if sets is None or draws is None:
        return []
    tested = np.arange(len(sets)) % (len(draws.set) // MOST_DRAWS + 1) == 0
    tested &= sample.set_sizes < sets.pool  # a risk set drawn whole involved no chance
    real = tested[draws.set]
    rng = np.random.default_rng(0)
    rivals = int(np.clip(2 * MOST_DRAWS // (real.sum() + 1), 1, MOST_RIVALS))
    fresh = [sets.draw_controls(sample.set_sizes * tested, rng)[1] for _ in range(rivals)]
    case_of = np.zeros(len(sets), np.intp)
    case_of[sets.rule.own[sets.case]] = np.flatnonzero(sets.case)
    people = np.concatenate([case_of[draws.set[real]], draws.person[real], *fresh])
    closer, higher = [], []
    for column in comparable_columns(sample, people):
        # A row for the cases, one for their controls, and one for each fresh draw.
        values = column.values.reshape(rivals + 2, -1)
        distance = np.abs(values[1:] - values[0])
        if column.ordered:
            higher.append((column.name, column.declared, _rank_test(values[1:])))
        else:
            distance = np.sign(distance)
        closer.append((column.name, column.declared, _rank_test(-distance)))
    return _results(CLOSER, closer) + _results(HIGHER, higher)


def compare_repeats(sample: Sample) -> Departure:
    """Test, as a Poisson count, if too few draws fell on someone already drawn.

    z is the signed root of the deviance. Too many prove nothing: flags often do not record that a
    case was also a control.
    """
    draws = sample.set_sizes.sum()
    expected = max(draws - sample.control_probability.sum(), 0)
    found = np.clip(draws - sample.control.sum(), 0, expected)
    z = -np.sqrt(2 * max(kl_div(found, expected), 0))
    return Departure("controls", REPEATS, declared=True, z=z, limit=-ndtri(FALSE_ALARM / 10))


def independent(p: Floats) -> Variance:
    """Return the variance when people are chosen independently: ``sum p (1 - p) r^2``."""
    return lambda scores: (p * (1 - p)) @ scores**2


def within_strata(stratum: Ints, p: Floats) -> Variance:
    """Return the variance when a fixed number is chosen in each stratum, of n people.

    It is ``sum p (1 - p) n / (n - 1) (r - the stratum's mean of r)^2``.
    """
    size = np.bincount(stratum)[stratum]
    spread = p * (1 - p) * size / np.maximum(size - 1, 1)
    return lambda scores: spread @ centre_within(stratum, scores, np.ones(len(p))) ** 2


def within_sets(sample: Sample, people: Ints) -> Variance:
    """Return the variance when each set draws a fixed number (Samuelsen, 1997), to first order.

    It is that of independent choice, less the `pair_sum` of ``(1 - p) r``.
    """
    assert sample.sets is not None
    p = sample.control_probability[people]
    index = sample.sets.index.restrict(people)
    c = pair_coefficients(sample.set_sizes, sample.sets.pool)[:, None]
    # The second-order term, which matters in small risk sets, is at most about this share.
    slack = min(float(index.over_sets(c)[:, 0] @ p) / max(p.sum(), 1e-300), 1.0)

    def variance(scores: Floats) -> Floats:
        pairs = pair_sum(index, c, (1 - p)[:, None] * scores, diagonal=True)
        return independent(p)(scores) - (1 - slack) * pairs

    return variance


def with_products(columns: Iterable[Column], matching: Iterable[Any]) -> Iterator[Column]:
    """Yield the columns, and then the squares and products of the ordered matching ones."""
    earlier: dict[Any, Floats] = {}
    for column in columns:
        yield column
        if column.name in matching and (column.ordered or len(column.levels) == 2):
            earlier[column.name] = ranks = column.ranks()
            for name, other in earlier.items():
                product = f"{name}:{column.name}"
                yield Column(product, other * ranks, ordered=True, levels={}, declared=False)


def _rank_test(values: Floats) -> Floats:
    """Return z for the first row being higher than the others, with which it is exchangeable.

    ``values`` is (1 + rivals, draws). This is Wilcoxon's test, stratified by draw.
    """
    # Twice each value's rank in its column, less the mean. The first row may have any.
    ranks = np.sign(np.nan_to_num(values[:, None] - values)).sum(axis=1)
    variance = (ranks**2).mean(axis=0).sum()
    return np.array([ranks[0].sum() / np.sqrt(max(variance, 1))])


def _standardise(sums: Floats, variances: Floats) -> Floats:
    """Divide by the standard deviation, widened as in Bernstein's inequality for small counts."""
    return np.asarray(sums / np.sqrt(np.maximum(variances, 0) + np.abs(sums) / 3 + 1e-9))


def _results(stage: str, found: list[tuple[Any, bool, Floats]]) -> list[Departure]:
    """Keep each column's largest z, from its name, whether it is declared, and all its z values.

    The limits are Bonferroni's, for the declared columns and for the others apart.
    """
    n_tests = {False: 0, True: 0}
    for _, declared, z in found:
        n_tests[declared] += len(z)
    results = []
    for name, declared, z in found:
        if len(z):
            limit = -ndtri(FALSE_ALARM / (2 * n_tests[declared]))
            results.append(Departure(stage, name, declared, z=z[np.abs(z).argmax()], limit=limit))
    return results
