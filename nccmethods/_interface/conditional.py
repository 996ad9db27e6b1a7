"""From matched sets and a formula to odds ratios, with an account of what could not be used."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._base.arrays import Flags, Floats
from .._base.display import Display
from .._base.errors import FitError, InputError, check_number, require_columns, some
from .._extensions.conditional_likelihood import maximize_conditional
from .basis import Basis
from .conditional_members import Members, of_study, of_table
from .formula import split_strata, variables
from .inference import Inference
from .study import Study
from .terms import Terms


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
        self.formula, self._level, self._about = formula, _level, _members.about
        without_strata, strata = split_strata(formula)
        columns = list(dict.fromkeys(name for name, _ in variables(without_strata)))
        require_columns(_members.rows, columns, "the data")
        missing = _members.rows[columns].isna()
        complete = ~missing.any(axis=1).to_numpy()
        number, labels = pd.factorize(_members.set)
        case = _members.case[complete]
        informs = np.ones(len(labels), bool)
        for part in (case, ~case):
            informs &= np.bincount(number[complete][part], minlength=len(labels)) > 0

        self.dropped_members, self.dropped_sets = int((~complete).sum()), int((~informs).sum())
        self.notes = [*_members.notes, *_notes_on_losses(missing, _members.case, self.dropped_sets)]
        self._n_members = len(complete)
        if not informs.any():
            raise FitError(" ".join(["No set has both a case and a control.", *self.notes]))
        self.notes += _notes_on_strata(_members, strata)

        rows, weights = _members.rows.loc[complete, columns], _members.weights[complete]
        self._terms = Terms(without_strata, rows, "", weights, _members.among)
        used = np.flatnonzero(informs[number[complete]])
        used = used[np.argsort(number[complete][used], kind="stable")]
        sizes = np.unique(number[complete][used], return_counts=True)[1]
        self.n_sets, self.n_cases = len(sizes), int(case[used].sum())
        self.n_controls = len(used) - self.n_cases
        self._estimate(self._terms.matrix[used], case[used], sizes)
        self.notes += self._notes_on_matching(_members.match) + self._terms.notes

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the coefficients: the inverse of the information."""
        return pd.DataFrame(self._covariance, self.coefficients.index, self.coefficients.index)

    def _estimate(self, matrix: Floats, case: Flags, sizes: np.ndarray) -> None:
        """Fit the columns that vary within sets. Only differences within a set matter."""
        within = matrix - np.repeat(matrix[np.cumsum(sizes) - sizes], sizes, axis=0)
        varies = np.abs(within).max(axis=0) > 1e-13 * np.abs(matrix).max(axis=0)
        names = np.array(self._terms.names, object)
        self.absorbed = list(names[~varies][1:])
        if not varies.any():
            raise FitError(
                f"No term of {self.formula!r} varies within a set, so the sets say nothing about "
                "it. A weighted analysis (fit_cox) can estimate the effect of a matching variable."
            )
        x = np.c_[np.ones(len(matrix)), within[:, varies]]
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
        estimate, se = to_terms @ solution.estimate[:, 0], np.sqrt(self._covariance.diagonal())
        step = ndtri(0.5 + self._level / 2) * se
        self.coefficients = pd.DataFrame(
            {"estimate": estimate, "se": se, "lower": estimate - step, "upper": estimate + step},
            pd.Index(names[varies], dtype=object),
        )

    def _notes_on_matching(self, match: Mapping[str, float]) -> list[str]:
        notes, terms = [], self._terms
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
        return "\n".join([heading, *self._about]), {"Coefficients": self.coefficients}, self.notes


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
        The terms, such as ``"Z + log(B) + C(site)"``.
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
    members = of_study(study) if isinstance(study, Study) else of_table(study)
    return ConditionalFit(formula, members, level)


def _notes_on_losses(missing: pd.DataFrame, case: Flags, lost_sets: int) -> list[str]:
    notes, lost = [], missing.any(axis=1).to_numpy()
    if lost.any():
        counts = some(f"{name}: {count:,}" for name, count in missing.sum().items() if count)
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
    require_columns(members.rows, others, "the data")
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
