"""The default model of who was drawn as a control.

Controls follow the cases. Averaged over where the cases happened to fall, a person's expected
number of draws is therefore proportional to their cumulative hazard given the matching columns.
So the model is one for that hazard: time at risk, the matching columns, and their interactions.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, logit

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import InputError
from .._method.sample import Sample
from .design_columns import FEW_VALUES
from .logistic import Logistic, standardised

# A category gets a term of its own if, by its size, it would hold this many cases.
CASES_PER_LEVEL = 10
MOST_LEVELS = 30
# A spline gains a column at each of these numbers of cases.
SPLINE_STEPS = (20, 50, 100)
# An interaction of several columns enters if its score test gives less than this.
ENTRY_LEVEL = 0.05
CASES_PER_TERM = 4
MOST_TERMS = 100

# Columns of the model, (people, columns), by the name of their term.
Blocks = dict[str, Floats]


class Selection(NamedTuple):
    """A model of who among ``people``, some of the non-events, was drawn.

    ``unequal`` numbers everyone's category in each column of small categories whose hazards differ.
    """

    people: Ints
    model: Logistic
    terms: list[str]
    unequal: dict[str, Ints]


def default_model(sample: Sample) -> Selection:
    """Fit the model to the non-events who were at risk in some set."""
    non_event, sets = ~sample.cohort.event, sample.sets
    if sets is None:
        return _from_probabilities(sample)
    exposure = sets.exposure(sample.set_sizes)
    people = np.flatnonzero(non_event & (exposure > 0))
    chosen, cases = sample.control[people], int(sample.case.sum())

    time = standardised(np.c_[np.log(exposure[people]), exposure[people]])
    main, linear, codes = _main_effects(sample, people, exposure[people])
    main = {"time at risk": time} | main

    # Interactions of one column are cheap, and testing for them first would bias their estimates.
    pairs = list(combinations(linear, 2))
    simple = [(a, b) for a, b in pairs if linear[a].shape[1] == linear[b].shape[1] == 1]
    if len(simple) * CASES_PER_LEVEL > cases:
        simple = []
    blocks = main | {f"{a}:{b}": _products(linear[a], linear[b]) for a, b in simple}
    model = Logistic(np.column_stack([np.ones(len(people)), *blocks.values()]), chosen)
    names = list(blocks)
    del blocks

    candidates = {f"{a}:{b}": [linear[a], linear[b]] for a, b in pairs if (a, b) not in simple}
    for a, b in pairs:
        if main[a].shape[1] * main[b].shape[1] > linear[a].shape[1] * linear[b].shape[1]:
            candidates[f"{a}:{b} (curved)"] = [main[a], main[b]]
    candidates |= {f"time at risk:{name}": [time[:, :1], x] for name, x in linear.items()}
    for trio in combinations(linear, 3):
        candidates[":".join(map(str, trio))] = [linear[name] for name in trio]
    room = min(cases // CASES_PER_TERM, MOST_TERMS)
    while candidates:
        needed = _most_needed(model, candidates, room, sample.controls_per_case)
        if needed is None:
            break
        x = np.hstack([model.x, _products(*candidates.pop(needed))])
        model = Logistic(x, chosen, start=model.beta)
        names.append(needed)

    unequal = {}
    for name, code in codes.items():
        excess = _excess_of_events(sample, people, code, model.p)
        if excess is not None:
            model = Logistic(model.x, chosen, start=model.beta, offset=model.offset + excess)
            unequal[name] = code
    return Selection(people, model, names + [f"events by {name}" for name in unequal], unequal)


def _main_effects(
    sample: Sample, people: Ints, exposure: Floats
) -> tuple[Blocks, Blocks, dict[str, Ints]]:
    """Return each matching column's terms, those by which it interacts, and any small categories.

    Numbers with many values get a spline even if they were matched exactly, as ages often are.
    """
    assert sample.sets is not None
    main, linear, exact = {}, {}, {}
    small: dict[str, Ints] = {}
    cohort, cases = sample.cohort, int(sample.case.sum())
    columns = int(np.searchsorted(SPLINE_STEPS, cases)) + 1
    for k, (name, caliper) in enumerate(sample.sets.match.items()):
        values = sample.sets.rule.values[:, k]
        if not caliper:
            code = exact[name] = values.astype(np.intp)
            ordered = cohort.data[name].dtype.kind in "iufmM" and code.max() >= FEW_VALUES
            if not ordered:
                main[name] = linear[name] = _dummies(code[people], exposure, cases)
            if ordered or main[name].shape[1] < code.max():
                small[name] = code
            if not ordered:
                continue
            values = cohort.matching_values(name)
        main[name] = _spline(values[people], sample.control[people], columns)
        linear[name] = main[name][:, :1]
    if len(exact) > 1:
        cells = np.zeros(len(cohort), np.intp)
        for code in exact.values():
            cells = np.unique(cells * (code.max() + 1) + code, return_inverse=True)[1]
        if cells.max() >= MOST_LEVELS:
            small[":".join(map(str, exact))] = cells
    used = [name for name, block in main.items() if block.shape[1]]
    return {name: main[name] for name in used}, {name: linear[name] for name in used}, small


def _from_probabilities(sample: Sample) -> Selection:
    """Recalibrate the given probabilities, so that they agree with the numbers really drawn."""
    non_event, p = ~sample.cohort.event, sample.control_probability
    if np.isnan(p[non_event]).any():
        raise InputError(
            "The default model needs the given probability of every non-event. Fill them in, or "
            "give estimate_weights a formula of the columns on which the sampling depended."
        )
    people = np.flatnonzero(non_event & (p > 0))
    x = standardised(logit(p[people, None].clip(max=1 - 1e-9)))
    model = Logistic(np.c_[np.ones(len(people)), x], sample.control[people])
    return Selection(people, model, terms=["the given probability"], unequal={})


def _spline(values: Floats, chosen: Flags, columns: int) -> Floats:
    """Return a natural cubic spline, the linear term first, with knots among the controls.

    With knots k_1 < ... < k_K and d_j = {(x - k_j)+^3 - (x - k_K)+^3} / (k_K - k_j), its columns
    are x and each d_j - d_(K-1).
    """
    x = standardised(values[:, None].copy())[:, 0]
    knots = np.unique(np.quantile(x[chosen], np.linspace(0.05, 0.95, columns + 1)))
    cubes = [
        (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knot)
        for knot in knots[:-1]
    ]
    return standardised(np.column_stack([x, *(cube - cubes[-1] for cube in cubes[:-1])]))


def _dummies(code: Ints, exposure: Floats, cases: int) -> Floats:
    """Return indicators of the large categories. The small ones share one term."""
    expected = np.bincount(code, exposure) * cases / exposure.sum()
    large = np.flatnonzero(expected >= max(CASES_PER_LEVEL, cases / (2 * MOST_LEVELS)))
    if len(large) > MOST_LEVELS:
        large = large[:0]
    if expected.sum() - expected[large].sum() < CASES_PER_LEVEL:
        large = large[np.argsort(expected[large], kind="stable")][:-1]
    return standardised((code[:, None] == large) * 1.0)


def _products(*blocks: Floats) -> Floats:
    product = blocks[0]
    for block in blocks[1:]:
        product = (product[:, :, None] * block[:, None, :]).reshape(len(block), -1)
    return product


def _most_needed(
    model: Logistic, candidates: dict[str, list[Floats]], room: int, dispersion: float
) -> str | None:
    """Return the interaction with the smallest p-value, if that is small and there is room.

    The score test is U' V^-1 U, with U = (chosen - p) @ terms and V its covariance. Controls of one
    case repeat its matching values, so they count as one: that is the ``dispersion``.
    """
    best, least = None, ENTRY_LEVEL
    for name, blocks in candidates.items():
        if np.prod([block.shape[1] for block in blocks]) > min(room - len(model.beta), MOST_LEVELS):
            continue
        terms = _products(*blocks)
        size, axes = np.linalg.eigh(model.score_covariance(terms))
        free = size > 1e-8 * model.chosen.sum()
        along = ((model.chosen - model.p) @ terms @ axes)[free]
        statistic = (along**2 / size[free]).sum() / dispersion
        p_value = chdtrc(free.sum(), statistic) if free.any() else 1.0
        if p_value < least:
            best, least = name, p_value
    return best


def _excess_of_events(sample: Sample, people: Ints, code: Ints, p: Floats) -> Floats | None:
    """Return the log of each person's category's rate of events, shrunk toward the model's.

    This stands for categories too small for a term of their own. A control's own case is left out
    of the count: otherwise the categories without a case would seem out of reach, and the controls
    of the others would not stand for them. The result thus depends on the response, and must be
    an offset, never a fitted term. It is log{(a + others' events) / (a + expected events)}, where
    1 / a is the variance of the true ratios; or None if they differ by no more than chance.
    """
    event, size = sample.cohort.event, code.max() + 1
    observed = np.bincount(code[event], minlength=size)
    expected = np.bincount(code[people], -np.log1p(-p.clip(max=0.99)), size)
    expected *= event.sum() / expected.sum()
    # The variance of the true ratios, by the method of moments for a gamma-Poisson mixture.
    spread = ((observed - expected) ** 2 - observed).sum() / (expected**2).sum()
    if spread < np.sqrt(2 / (expected**2).sum()):
        return None
    prior = max(1 / spread, 1)
    others = observed[code[people]] - sample.control[people]
    return np.asarray(np.log((prior + others) / (prior + expected[code[people]])))
