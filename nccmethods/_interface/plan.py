"""Choosing the case fraction and the number of controls for a budget of assays."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._base.display import Display
from .._base.errors import MAX_ROWS, InputError, check_count, check_number, check_seed, suggest
from .._extensions.design_check import UNREACHABLE_WARNING
from .._extensions.expected_variance import ExpectedDesign
from .._method.cohort import Cohort
from .._method.eligibility import check_match
from .._method.sampling import Match
from .fit import Fit
from .internals import workings_of

FRACTIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
# Averages are taken over this many draws of the cases; over fewer in a large cohort.
CASE_DRAWS = 40


@dataclass(frozen=True, repr=False)
class Plan(Display):
    """The result of `plan_design`.

    Attributes
    ----------
    table : DataFrame
        A row per design: ``case_fraction``, ``controls``, ``cases``, the expected number of
        distinct people sampled (``assays``), the expected ``se``, its square's three parts
        (``cohort_part``, ``cases_part``, ``controls_part``), the expected share of non-events
        who are ``unreachable``, and whether the design is ``affordable``.
    quantity, budget
        As given.
    """

    table: pd.DataFrame
    quantity: str
    budget: float

    @property
    def recommended(self) -> pd.Series:
        """The affordable design with the smallest standard error."""
        return self._best().iloc[0]

    def _best(self) -> pd.DataFrame:
        affordable = self.table[self.table["affordable"]]
        return affordable.sort_values(["se", "assays"]).drop_duplicates("controls")

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        best = self.recommended
        noun = "control" if best["controls"] == 1 else "controls"
        heading = (
            f"For {self.quantity} with {self.budget:,.0f} assays: take {best['cases']:,} cases "
            f"({best['case_fraction']:.0%} of the events) and {best['controls']} {noun} each"
        )
        shown = self._best().set_index("controls")[["case_fraction", "cases", "assays", "se"]]
        notes = [
            f"{best['unreachable']:.1%} of the non-events would be eligible for no case. That can "
            "bias an estimate, and make the planned standard error too small. Match less closely, "
            "or plan to use estimate_weights()."
        ]
        tables = {"The best design for each number of controls": shown.sort_index()}
        return heading, tables, notes if best["unreachable"] > UNREACHABLE_WARNING else []


def plan_design(
    fit: Fit,
    quantity: str,
    budget: float,
    *,
    match: Match | None = None,
    controls: Sequence[int] = (1, 2, 3, 4, 5),
    case_fractions: Sequence[float] | None = None,
    cohort_size: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Predict the cost and the standard error of designs analysed with Zhou's weight.

    Nothing is refitted: the closed-form variance is evaluated with the fit's influence values.

    Parameters
    ----------
    fit : Fit
        The intended analysis, on `Study.full_cohort` of a pilot or simulated cohort. If it is
        calibrated, so are the designs.
    quantity : str
        A coefficient or an accuracy measure of the fit.
    budget : float
        How many distinct people may be sampled, on average.
    match : dict, optional
        As in `sample`.
    controls : sequence of int
        Numbers of controls per case to try.
    case_fractions : sequence of float, optional
        By default 0.1, 0.2, ..., 1, and the largest that each number of controls leaves room for.
    cohort_size : int, optional
        The size of the cohort to be sampled, if it is not that of the pilot. A larger pilot makes
        the prediction more precise.
    seed : int, optional
        Of the draws of cases over which the expectations are taken.

    Examples
    --------
    >>> from nccmethods import Study, fit_cox, simulate_cohort
    >>> pilot = fit_cox(Study.full_cohort(simulate_cohort(3000, seed=1)), "Z + B", variance=None)
    >>> bool(plan_design(pilot, "B", budget=300, seed=1).recommended["assays"] <= 300)
    True
    """
    budget = check_number("budget", budget, above=0)
    counts = sorted(
        {check_count("controls", m, most=MAX_ROWS) for m in np.ravel(controls).tolist()}
    )
    fractions = np.ravel(FRACTIONS if case_fractions is None else case_fractions).tolist()
    if (
        not counts
        or not fractions
        or not all(0 < check_number("A fraction", f) <= 1 for f in fractions)
    ):
        raise InputError("Give some controls, and some case_fractions above 0 and at most 1.")
    rng = np.random.default_rng(np.random.SeedSequence(check_seed(seed), spawn_key=(3,)))
    designs = _expected_designs(fit, quantity, check_match(match), cohort_size, rng)

    def assays(cases: int, m: int) -> float:
        return float(np.mean([design.assays(cases, m) for design in designs]))

    events = designs[0].n_events
    rows = []
    for m in counts:
        sizes = {round(fraction * events) for fraction in fractions}
        if case_fractions is None:
            room = range(1, min(events, int(budget)) + 1)
            sizes.add(bisect.bisect_right(room, budget, key=partial(assays, m=m)))
        for cases in sorted(size for size in sizes if size > 1):
            *parts, unreachable = np.mean([design.errors(cases, m) for design in designs], axis=0)
            cost = assays(cases, m)
            se = np.sqrt(sum(parts))
            rows.append((cases / events, m, cases, cost, se, *parts, unreachable, cost <= budget))
    columns = ["case_fraction", "controls", "cases", "assays", "se"]
    columns += ["cohort_part", "cases_part", "controls_part", "unreachable", "affordable"]
    table = pd.DataFrame(rows, columns=columns)
    if not table["affordable"].any():
        raise InputError(
            f"No design with two cases or more fits a budget of {budget:g} assays. Raise it, or "
            "try other case fractions and fewer controls."
        )
    return Plan(table, quantity, budget)


def _expected_designs(
    fit: Fit, quantity: str, match: Match, size: int | None, rng: np.random.Generator
) -> list[ExpectedDesign]:
    """Return cohorts of the wanted size, made from the pilot with its influence values."""
    if not isinstance(fit, Fit) or (workings_of(fit).analysis.weighting.weights != 1).any():
        raise InputError(
            "A plan needs a fit to Study.full_cohort(data), where the data are a pilot or "
            "simulated cohort with the marker known for everyone."
        )
    names = list(workings_of(fit).names)
    if quantity not in names:
        raise InputError(f"The fit has no quantity {quantity!r}. {suggest(quantity, names)}")
    weight, censoring, sampling = (
        workings_of(fit).reported(part)[:, names.index(quantity)]
        for part in workings_of(fit).analysis.influence
    )
    if not (np.isfinite(weight).all() and weight.any()):
        raise InputError(
            f"{quantity} is fixed or undefined in this fit, so no design is better for it than "
            "another. Plan for another quantity."
        )
    pilot = workings_of(fit).analysis.outcome.cohort
    total = weight + censoring
    size = len(pilot) if size is None else check_count("cohort_size", size, 2, MAX_ROWS)
    draws = int(np.clip(1_000_000 // size, 2, CASE_DRAWS))
    if size == len(pilot):
        return [ExpectedDesign(pilot, match, total, sampling, draws, rng)]

    # A small pilot is repeated, and a large one dealt into cohorts with equally many events.
    copies = min(math.ceil(len(pilot) / size), draws)
    events = max(round(size * pilot.event.mean()), 1)
    dealt = [
        np.resize(rng.permutation(np.flatnonzero(group)), (copies, count))
        for group, count in ((pilot.event, events), (~pilot.event, size - events))
    ]
    label, *columns = pilot.columns.values()
    designs = []
    for people in np.hstack(dealt):
        data = pilot.rows(people).reset_index(drop=True).assign(**{str(label): range(size)})
        cohort = Cohort(data, label, *columns)  # type: ignore[arg-type]
        # Influence shrinks as 1 / size.
        scaled = np.array([total, sampling])[:, people[cohort.order]] * len(pilot) / size
        designs.append(ExpectedDesign(cohort, match, scaled[0], scaled[1], draws // copies, rng))
    return designs
