"""A model as the user specified it: from a formula to an estimator's arrays, and back."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import FitError, InputError, refuse_rows, require_columns, some
from .._base.newton import CONVERGED, Solution
from .._extensions.competing_risks import CompetingRisk
from .._method.analysis import Analysis
from .._method.hazards import Hazards
from .._method.links import IDENTITY
from .._method.outcome import Outcome
from .._method.risk_models import BinomialRisk, CoxRisk, FixedScore, RiskModel
from .._method.weighting import Weighting
from .basis import Basis
from .formula import split_strata
from .horizon import status_at
from .terms import Terms

NEEDED = (
    "They carry weight, so they cannot simply be left out. If the assay failed, let the measured "
    "stand for them with complete_cases() or --complete-cases; otherwise measure or impute it."
)


class Specification(ABC):
    """``x`` holds the terms of the analysed ``rows`` in ``basis``, the intercept first."""

    title: str
    ratio: str | None = None
    gives_risks = True
    competes = False
    terms: Terms
    basis: Basis | None
    x: Floats

    def __init__(self, weighting: Weighting, outcome: Outcome, formula: str):
        self.weighting, self.outcome, self.formula = weighting, outcome, formula
        self.rows = outcome.rows(weighting.weights)
        self.weights = weighting.weights[self.rows]
        self.data = outcome.cohort.rows(self.rows)

    def _read(self, formula: str) -> tuple[Terms, Basis, Floats]:
        among = "in the subgroup" if self.outcome.subgroups else "in the cohort"
        terms = Terms(formula, self.data, NEEDED, self.weights, among)
        basis = Basis(terms.matrix, terms.names)
        return terms, basis, basis.apply(terms.matrix)

    @abstractmethod
    def plain_model(self, rows: Ints, x: Floats, end: float) -> RiskModel:
        """Set up this kind of model for any rows and terms, with no strata or competing cause."""

    def model(self, end: float) -> RiskModel:
        """Set up the model, for the risk by this time."""
        return self.plain_model(self.rows, self.x, end)

    def coefficients(self, model: RiskModel) -> tuple[pd.Index, Floats]:
        """Return the coefficients' names, and the matrix that turns gamma into them."""
        size = len(range(model.size)[model.reported]) if self.basis else 0
        to_terms, first = np.zeros((size, model.size)), len(self.terms.names) - size
        if self.basis:
            to_terms[:, model.reported] = self.basis.to_terms[first:, first:]
        return pd.Index(self.terms.names[first:], dtype=object), to_terms

    def matrix(self, model: RiskModel, new_data: pd.DataFrame) -> Floats:
        """Return what multiplies a linear model's gamma, for other people."""
        x = self.terms.apply(new_data)
        return self.basis.apply(x) if self.basis else x

    def require_solution(self, analysis: Analysis) -> None:
        """Say why the model has no estimate, if it has none."""
        if self.basis:
            slopes = analysis.gamma[analysis.estimator.model.reported]
            self.basis.require_solution(
                Solution(slopes, analysis.point.status), f"The {self.title}"
            )


class GlmSpecification(Specification):
    """The time-dependent GLM."""

    def __init__(self, weighting: Weighting, outcome: Outcome, formula: str, link: str):
        super().__init__(weighting, outcome, formula)
        self.title, self.link = f"Time-dependent GLM ({link})", link
        self.ratio = {"logit": "odds ratio", "cloglog": "ratio of cumulative hazards"}.get(link)
        self.terms, self.basis, self.x = self._read(formula)

    def plain_model(self, rows: Ints, x: Floats, end: float) -> RiskModel:
        return BinomialRisk(x, *status_at(self.outcome, rows, end), self.link)


class ScoreSpecification(Specification):
    """A score from outside the study."""

    title = "Fixed score"

    def __init__(self, weighting: Weighting, outcome: Outcome, column: str, is_risk: bool):
        super().__init__(weighting, outcome, f"`{column}`")
        self.terms, self.basis = Terms(self.formula, self.data, NEEDED), None
        self.x, self.gives_risks = self.terms.matrix, is_risk
        if self.terms.levels or len(self.terms.names) != 2:
            raise InputError(f"Column {column!r} must hold numbers to serve as a score.")
        remedy = "A risk is a probability: divide a percentage by 100, or leave is_risk false."
        self.refuse(is_risk & (np.abs(self.x[:, 1] - 0.5) > 0.5), "is outside [0, 1]", remedy)

    def refuse(self, bad: Flags, problem: str, remedy: str) -> None:
        """Raise an error naming the rows flagged, if there are any."""
        refuse_rows(self.data.index[bad], f"Column {self.terms.columns[0]!r} {problem}", remedy)

    def plain_model(self, rows: Ints, x: Floats, end: float) -> RiskModel:
        return FixedScore(x, IDENTITY if self.gives_risks else None)


class CoxSpecification(Specification):
    """The Cox model, perhaps stratified, and with a second one for any competing event."""

    title, ratio = "Cox model", "hazard ratio"

    def __init__(
        self,
        weighting: Weighting,
        outcome: Outcome,
        formula: str,
        ties: str,
        competing_terms: str | None = None,
    ):
        super().__init__(weighting, outcome, formula)
        self.ties, self.competes = ties, outcome.columns["competing"] is not None
        terms, self.strata = split_strata(formula)
        self.terms, self.basis, self.x = self._read(terms)
        if competing_terms is not None and not self.competes:
            raise InputError(
                "competing_terms needs a competing event. Name its column with "
                "with_outcome(competing=) or --competing."
            )
        self.rival = self.terms, self.basis, self.x
        if competing_terms is not None:
            terms, strata = split_strata(competing_terms)
            if strata and strata != self.strata:
                raise InputError("Both causes share the strata of the formula. Give them there.")
            self.rival = self._read(terms)
        self.levels = self._keys(self.data, NEEDED).unique().sort_values() if self.strata else None
        self.stratum = self.strata_of(self.data)

    def strata_of(self, data: pd.DataFrame) -> Ints:
        """Number the stratum of each row."""
        if self.levels is None:
            return np.zeros(len(data), np.intp)
        found = self.levels.get_indexer(self._keys(data, "A prediction needs the stratum."))
        refuse_rows(
            data.index[found < 0],
            "The stratum is one that the fit has not seen",
            f"It has no baseline hazard. Check {some(map(repr, self.strata))}, or leave it out.",
        )
        return found

    @cached_property
    def hazards(self) -> Hazards:
        """The model of the event."""
        return self._hazards(self.rows, self.x, self.outcome.event, self.stratum)

    @cached_property
    def causes(self) -> list[Hazards]:
        """The model of the event, and that of the competing event if any sampled person had it."""
        if not self.outcome.competing[self.rows].any():
            return [self.hazards]
        _, basis, x = self.rival
        rival = self._hazards(self.rows, x, self.outcome.competing, self.stratum)
        solution = rival.fit(self.weights[:, None], np.zeros(x.shape[1] - 1))
        if solution.status[0] != CONVERGED:
            try:
                basis.require_solution(solution, "The Cox model of the competing event")
            except FitError as error:
                raise FitError(f"{error} It can have terms of its own: competing_terms.") from None
        return [self.hazards, rival]

    def model(self, end: float) -> RiskModel:
        if self.competes and np.isfinite(end):
            return CompetingRisk(self.causes, end)
        return CoxRisk(self.hazards, -np.inf, end)

    def plain_model(self, rows: Ints, x: Floats, end: float) -> RiskModel:
        one = np.zeros(len(rows), np.intp)
        return CoxRisk(self._hazards(rows, x, self.outcome.event, one), -np.inf, end)

    def matrix(self, model: RiskModel, new_data: pd.DataFrame) -> Floats:
        assert isinstance(model, CoxRisk)
        x = super().matrix(model, new_data)[:, 1:]
        return model.with_intercepts(x, self.strata_of(new_data))

    def terms_by_cause(self, new_data: pd.DataFrame) -> list[Floats]:
        """Return other people's terms in each cause's model."""
        assert self.basis is not None
        models = [(self.terms, self.basis), self.rival[:2]][: len(self.causes)]
        return [basis.apply(terms.apply(new_data))[:, 1:] for terms, basis in models]

    def baseline_hazard(self, analysis: Analysis) -> pd.Series:
        """Return the event's cumulative hazard with every term at 0, by stratum and time."""
        assert self.basis is not None
        hazards, beta = self.hazards, analysis.gamma[analysis.estimator.model.reported]
        steps = pd.Series(hazards.steps(analysis.point.weights, beta)[:, 0])
        with np.errstate(over="ignore"):
            at_zero = np.exp(self.basis.to_terms[0, 1:] @ beta[:, 0])
        index = pd.Index(hazards.times, name="time")
        if self.levels is not None:
            strata = self.levels[hazards.stratum].to_frame(index=False)
            index = pd.MultiIndex.from_arrays([*(strata[name] for name in strata), index])
        cumulative: pd.Series = steps.groupby(hazards.stratum).cumsum() * at_zero
        return cumulative.set_axis(index).rename("cumulative_hazard")

    def _hazards(self, rows: Ints, x: Floats, event: Flags, stratum: Ints) -> Hazards:
        time, entry = self.outcome.time[rows], self.outcome.entry[rows]
        return Hazards(x[:, 1:], time, event[rows], entry, self.ties, stratum)

    def _keys(self, data: pd.DataFrame, need: str) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.complete(data, self.strata, need))

    @staticmethod
    def complete(data: pd.DataFrame, columns: list[str], need: str) -> pd.DataFrame:
        """Return columns that must have a value on every row."""
        require_columns(data, columns)
        for name in columns:
            refuse_rows(data.index[data[name].isna()], f"Column {name!r} is missing", need)
        return data[columns]
