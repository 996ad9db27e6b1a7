"""From matched sets and a formula to odds ratios, with an account of what could not be used."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints, with_ones
from .._base.display import Display
from .._base.errors import FitError, InputError, check_number, some
from .._extensions.conditional_likelihood import maximize_conditional
from .basis import Basis
from .conditional_members import Members, of_study, of_table
from .formula import parse, split_strata
from .inference import Inference
from .study import Study
from .terms import Terms
from .uncertainty import Uncertainty


class ConditionalFit(Inference, Display):
    """The result of `fit_conditional`.

    Attributes
    ----------
    coefficients : DataFrame
        By term: ``estimate``, ``se``, ``lower`` and ``upper``, as log odds ratios.
    absorbed : list of str
        The terms that have no coefficient because they are constant within every set.
    n_sets, n_cases, n_controls : int
        What the fit used. Someone who is in several sets counts in each.
    dropped_members : int
        Members left out for a missing value.
    dropped_sets : int
        Sets left out for having no case or no control, once those members were gone.
    notes : list of str
        What a reader of these estimates should know.
    formula : str
        As given.
    """

    _ratio = "odds ratio"

    def __init__(self, formula: str, _members: Members, _level: float):
        self.formula = formula
        self._level = _level
        self._design = _members.design
        self._n_members = len(_members.case)
        without_strata, strata = split_strata(formula)

        rows = _members.rows
        missing = {name: rows[name].array.isna() for name in parse(without_strata).columns}
        complete = np.ones(self._n_members, bool)
        for flags in missing.values():
            complete &= ~flags
        number, case = _members.set[complete], _members.case[complete]
        at_risk = (complete & _members.at_risk)[complete]
        offered = np.bincount(_members.set) > 0
        cases = np.bincount(number[case], minlength=len(offered))
        controls = np.bincount(number[~case & at_risk], minlength=len(offered))
        informs = (cases > 0) & (controls > 0)

        self.n_sets = int(informs.sum())
        self.n_cases = int(cases[informs].sum())
        self.n_controls = int(controls[informs].sum())
        self.dropped_members = int((~complete).sum())
        self.dropped_sets = int(offered.sum()) - self.n_sets
        self._notes = list(_members.notes)
        self._notes += _notes_on_losses(missing, _members.case, complete, self.dropped_sets)
        if not informs.any():
            raise FitError(" ".join(["No set has both a case and a control.", *self._notes]))
        self._notes += _notes_on_strata(_members, strata)

        if self.dropped_members:
            rows = rows[list(missing)][complete]
        weights = _members.weights[complete]
        self._terms = Terms(without_strata, rows, need="", weights=weights, among=_members.among)
        used = np.flatnonzero(informs[number] & at_risk)
        used = used[np.argsort(number[used], kind="stable")]
        self._estimate(self._terms.matrix[used], case[used], sizes=(cases + controls)[informs])
        self._notes += self._notes_on_matching(_members.match) + self._terms.notes

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of these estimates should know, beginning with the check of the sets."""
        if self._design is None:
            return self._notes
        return self._design.notes_on_sets(self._terms) + self._notes

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the coefficients: the inverse of the information."""
        return pd.DataFrame(self._covariance, self.coefficients.index, self.coefficients.index)

    def _estimate(self, matrix: Floats, case: Flags, sizes: Ints) -> None:
        """Fit the columns that vary within sets. Only differences within a set matter.

        ``matrix`` has shape (members, 1 + terms), with its rows in order of sets of these sizes.
        """
        first_of_set = np.cumsum(sizes) - sizes
        within = matrix - np.repeat(matrix[first_of_set], sizes, axis=0)
        varies = np.abs(within).max(axis=0) > 1e-13 * np.abs(matrix).max(axis=0)
        names = np.array(self._terms.names, object)
        self.absorbed = list(names[~varies][1:])
        if not varies.any():
            raise FitError(
                f"No term of {self.formula!r} varies within a set, so the sets say nothing about "
                "it. A weighted analysis (fit_cox) can estimate the effect of a matching variable."
            )
        x = with_ones(within[:, varies])
        try:
            basis = Basis(x, ["Intercept", *names[varies]])
        except FitError as error:
            raise FitError(
                f"Only differences within a set inform this analysis. {error} If they are "
                "categories of one column, merge some."
            ) from None
        solution, information = maximize_conditional(basis.apply(x)[:, 1:], case, sizes)
        basis.require_solution(solution, "The conditional logistic regression")

        to_terms = basis.to_terms[1:, 1:]
        self._covariance = to_terms @ np.linalg.solve(information, to_terms.T)
        estimate = to_terms @ solution.estimate[:, 0]
        index = pd.Index(names[varies], dtype=object)
        wald = Uncertainty(level=self._level)
        self.coefficients = wald.table(index, estimate, self._covariance.diagonal())

    def _notes_on_matching(self, match: Mapping[str, float]) -> list[str]:
        notes = []
        terms = self._terms
        if self.absorbed:
            notes.append(
                f"The matching has absorbed {some(self.absorbed, 12)}. A term that is constant "
                "within every set is already adjusted for, and its effect cannot be estimated."
            )
        calipers = [
            term
            for term, columns in terms.uses.items()
            if columns <= set(match)
            and any(match[column] for column in columns)
            and not set(terms.names[terms.slices[term]]) <= set(self.absorbed)
        ]
        if calipers:
            notes.append(
                f"The sets were matched on {some(calipers, 12)} within a caliper. Such a term "
                "adjusts for the small differences left within the sets, but its own coefficient "
                "rests on those differences alone, and can be very imprecise."
            )
        return notes

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        heading = (
            f"Conditional logistic regression: {self.formula}\n"
            f"{self.n_cases:,} cases and {self.n_controls:,} controls in {self.n_sets:,} sets; "
            f"{100 * self._level:g}% intervals from the exact conditional likelihood"
        )
        about = [] if self._design is None else self._design.outcome.in_words()
        return "\n".join([heading, *about]), {"Coefficients": self.coefficients}, self.notes


def fit_conditional(
    study: Study | pd.DataFrame, formula: str, *, level: float = 0.95
) -> ConditionalFit:
    """Fit conditional logistic regression, which compares each case with its own controls.

    When the controls were drawn from the risk sets, its odds ratios estimate hazard ratios. It
    uses the exact conditional likelihood, as R's ``clogit`` does, so a set may hold tied cases.
    Members with a missing value are left out, and then sets with no case or no control; the
    notes count both.

    Parameters
    ----------
    study : Study or DataFrame
        A study whose sets are known, or the sets alone: a row per member, with columns ``set``,
        ``case`` (1 or 0) and those of the formula. Without a cohort, ``per_sd``, ``quartiles`` and
        ``trend`` use the distribution among the controls.
    formula : str
        The terms, such as ``"Z + log(B) + C(site)"``. ``of_case(column)`` gives every member of a
        set the value of its case, so ``"B + B:I(of_case(time) > 5)"`` lets the effect of ``B``
        change after five years, and ``"B:C(of_case(subtype))"`` gives one for each subtype.
    level : float
        The confidence level of the intervals.

    Examples
    --------
    In six pairs only the case is exposed, and in two only the control: the odds ratio is 6 / 2.

    >>> pairs = pd.DataFrame({"set": np.arange(16) // 2, "case": [1, 0] * 8})
    >>> pairs["exposed"] = [1, 0] * 6 + [0, 1] * 2
    >>> fit_conditional(pairs, "exposed").summary().round(2)
             estimate    se  ratio  lower  upper     p
    exposed       1.1  0.82    3.0   0.61  14.86  0.18
    """
    level = check_number("level", level, above=0, below=1)
    if not isinstance(study, Study | pd.DataFrame):
        raise InputError(
            "Give a Study, or a DataFrame with a row for each member of each set; "
            f"got a {type(study).__name__}."
        )
    terms, strata = split_strata(formula)
    columns = [*parse(terms).columns, *(name for name in strata if name != "set")]
    members = of_study(study, columns) if isinstance(study, Study) else of_table(study, columns)
    return ConditionalFit(formula, members, level)


def _notes_on_losses(
    missing: Mapping[str, Flags], case: Flags, complete: Flags, lost_sets: int
) -> list[str]:
    """Count the members who lack a value of each column, and the sets that are left out."""
    notes = []
    lost = ~complete
    if lost.any():
        counts = some(f"{name}: {each.sum():,}" for name, each in missing.items() if each.any())
        notes.append(
            f"Left out for a missing value ({counts}): {_count((lost & case).sum(), 'case')} and "
            f"{_count((lost & ~case).sum(), 'control')}."
        )
    if lost_sets:
        notes.append(
            f"Left out for having no case or no control to compare: {_count(lost_sets, 'set')}."
        )
    return notes


def _notes_on_strata(members: Members, strata: list[str]) -> list[str]:
    """The sets are the strata, so any others are either needless or a mistake."""
    others = [name for name in strata if name != "set"]
    for name in others:
        if members.rows[name].groupby(members.set).nunique().max() > 1:
            raise InputError(
                f"The sets are the strata of a conditional analysis, and {name!r} varies within "
                f"them. To adjust for it, write C({name}) in place of strata()."
            )
    if not others:
        return []
    return [f"The sets already absorb strata({', '.join(others)}), so it changes nothing."]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
