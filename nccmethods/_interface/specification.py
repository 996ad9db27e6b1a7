"""A model as the user specified it: from a formula to an estimator's arrays, and back."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import FitError, InputError, Note, refuse_rows, require_columns, some
from .._base.newton import CONVERGED, Solution
from .._extensions.competing_risks import CompetingRisk
from .._method.analysis import Analysis
from .._method.hazards import Hazards
from .._method.links import IDENTITY
from .._method.outcome import Outcome
from .._method.risk_models import BinomialRisk, CoxRisk, FixedScore, RiskModel
from .._method.weighting import Weighting
from .basis import Basis
from .formula import columns_of, split_strata
from .horizon import status_at
from .terms import Rows, Terms

NEEDED = (
    "They carry weight, so they cannot simply be left out. If the assay failed, let the measured "
    "stand for them with complete_cases() or --complete-cases; otherwise measure or impute it."
)
# A stratum's follow-up may start this share of a period's length after the period does.
LATE_START = 0.05
# At a horizon each stratum's baseline is a parameter, with a column for everyone analysed.
MOST_BASELINES = 2_000


class Specification(ABC):
    """A kind of model, with its formula worked out for the people who are analysed.

    Attributes
    ----------
    rows, weights : arrays of shape (n,)
        Those people, in order of time, and their sampling weights.
    x : array of shape (n, 1 + terms)
        Their ``terms`` in the ``basis`` that the solver works in, the intercept first.
    ratio : str or None
        What the exponential of a coefficient is called, if it has a meaning.
    """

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

    @cached_property
    def data(self) -> pd.DataFrame:
        """Every column of the people analysed. There may be thousands, so a fit never asks."""
        return self.outcome.cohort.rows(self.rows)

    def _data_for(self, formula: str) -> Rows:
        cohort = self.outcome.cohort
        require_columns(cohort.table, columns_of(formula))  # which also refuses of_case()
        return Rows(cohort.data, cohort.order[self.rows], cohort.ids(self.rows))

    def _read(self, formula: str) -> tuple[Terms, Basis, Floats]:
        among = "in the subgroup" if self.outcome.subgroups else "in the cohort"
        terms = Terms(formula, self._data_for(formula), NEEDED, self.weights, among)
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
        first = len(self.terms.names) - size  # 1 for a Cox model, which reports no intercept
        to_terms = np.zeros((size, model.size))
        if self.basis:
            to_terms[:, model.reported] = self.basis.to_terms[first:, first:]
        return pd.Index(self.terms.names[first:], dtype=object), to_terms

    def matrix(self, model: RiskModel, new_data: pd.DataFrame) -> Floats:
        """Return what multiplies a linear model's gamma, for other people."""
        x = self.terms.apply(new_data)
        return self.basis.apply(x) if self.basis else x

    def without_unknown_risks(
        self, risks: pd.DataFrame, new_data: pd.DataFrame, start: float, end: float
    ) -> pd.DataFrame:
        """Blank the predicted risks of which the study says nothing, and note why."""
        return risks

    def require_solution(self, analysis: Analysis) -> None:
        """Say why the model has no estimate, if it has none."""
        if self.basis:
            slopes = analysis.gamma[analysis.estimator.model.reported]
            self.basis.require_solution(
                Solution(slopes, analysis.point.status), f"The {self.title}"
            )


class GlmSpecification(Specification):
    """The time-dependent GLM: P(T <= horizon | x) = g(x gamma), for the inverse link g.

    Its twin is `nccmethods.paper.fit_glm`.
    """

    def __init__(self, weighting: Weighting, outcome: Outcome, formula: str, link: str):
        super().__init__(weighting, outcome, formula)
        self.title = f"Time-dependent GLM ({link})"
        self.link = link
        self.ratio = {"logit": "odds ratio", "cloglog": "ratio of cumulative hazards"}.get(link)
        self.terms, self.basis, self.x = self._read(formula)

    def plain_model(self, rows: Ints, x: Floats, end: float) -> RiskModel:
        failed, known = status_at(self.outcome, rows, end)
        return BinomialRisk(x, failed, known, self.link)


class ScoreSpecification(Specification):
    """A score from outside the study."""

    title = "Fixed score"

    def __init__(self, weighting: Weighting, outcome: Outcome, column: str, is_risk: bool):
        super().__init__(weighting, outcome, f"`{column}`")
        self.terms = Terms(self.formula, self._data_for(self.formula), NEEDED)
        self.basis = None
        self.x = self.terms.matrix
        self.gives_risks = is_risk
        if self.terms.levels or len(self.terms.names) != 2:
            raise InputError(f"Column {column!r} must hold numbers to serve as a score.")
        if is_risk:
            risk = self.x[:, 1]
            remedy = "A risk is a probability: divide a percentage by 100, or leave is_risk false."
            self.refuse(np.abs(risk - 0.5) > 0.5, "is outside [0, 1]", remedy)

    def refuse(self, bad: Flags, problem: str, remedy: str) -> None:
        """Raise an error naming the rows flagged, if there are any."""
        column = self.terms.columns[0]
        ids = self.outcome.cohort.ids(self.rows[bad])
        refuse_rows(ids, f"Column {column!r} {problem}", remedy)

    def plain_model(self, rows: Ints, x: Floats, end: float) -> RiskModel:
        return FixedScore(x, IDENTITY if self.gives_risks else None)


class CoxSpecification(Specification):
    """The Cox model, perhaps stratified, and with a second one for any competing event.

    The hazard in stratum s is h_s(t) exp(x beta). ``strata`` names the columns that define the
    strata, ``levels`` lists their combinations, and ``stratum`` numbers that of each row.
    ``rival`` holds the terms, the basis and the matrix of the competing event's model. Its twin,
    without strata, is `nccmethods.paper.fit_cox`.
    """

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
        self.ties = ties
        self.competes = outcome.columns["competing"] is not None
        terms, self.strata = split_strata(formula)
        self.terms, self.basis, self.x = self._read(terms)
        if competing_terms is not None and not self.competes:
            raise InputError(
                "competing_terms needs a competing event. Name its column with "
                "with_outcome(competing=) or --competing."
            )
        self.rival = self.terms, self.basis, self.x
        if competing_terms is not None:
            rival_terms, rival_strata = split_strata(competing_terms)
            if rival_strata and rival_strata != self.strata:
                raise InputError("Both causes share the strata of the formula. Give them there.")
            self.rival = self._read(rival_terms)
        self.levels: pd.MultiIndex | None = None
        self.stratum: Ints = np.zeros(len(self.rows), np.intp)
        if self.strata:
            keys = self._keys(outcome.cohort.rows(self.rows, self.strata), NEEDED)
            self.levels = keys.unique().sort_values()
            self.stratum = self.levels.get_indexer(keys)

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

    def without_unknown_risks(
        self, risks: pd.DataFrame, new_data: pd.DataFrame, start: float, end: float
    ) -> pd.DataFrame:
        """Blank the risks in strata with no event in the period, or not followed through it.

        The first would be 0 with no uncertainty, and the second the risk of a shorter period.
        """
        if self.levels is None:
            return risks
        start, end = self.outcome.tied_with(start), self.outcome.tied_with(end)
        time, entry = self.outcome.time[self.rows], self.outcome.entry[self.rows]
        had_event = self.outcome.event[self.rows] & (start < time) & (time <= end)
        followed_to_end = time >= end
        followed_from_start = entry <= max(start, entry.min()) + LATE_START * (end - start)
        needs = (had_event, followed_to_end, followed_from_start)
        known = np.all([np.bincount(self.stratum, need) > 0 for need in needs], axis=0)
        stratum = self.strata_of(new_data)
        if known[stratum].all():
            return risks
        risks.iloc[~known[stratum]] = np.nan
        labels = self.levels[np.unique(stratum[~known[stratum]])]
        note = Note(
            f"No risk is given where {', '.join(self.strata)} is "
            f"{some('/'.join(map(str, label)) for label in labels)}. Such a stratum has no sampled "
            f"event between {start:g} and {end:g}, or was not followed for all that time, so its "
            f"baseline hazard is unknown. Merge it with another stratum, or change the period.",
            kind="unknown baseline",
            columns=self.strata,
        )
        risks.attrs["notes"] = [*risks.attrs.get("notes", []), note]
        return risks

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
        if np.isfinite(end) and self.hazards.n_strata > MOST_BASELINES:
            raise InputError(
                f"Risks need a baseline hazard for each of {self.hazards.n_strata:,} strata; the "
                f"limit is {MOST_BASELINES:,}. Merge some strata, or leave out the horizon."
            )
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
        """Return the event's cumulative hazard with every term at 0, by stratum and time.

        It is Breslow's estimator, `nccmethods.paper.breslow`. The solver's terms are centred, so
        its hazard is multiplied by the hazard ratio of someone whose terms are all 0.
        """
        assert self.basis is not None
        hazards = self.hazards
        beta = analysis.gamma[analysis.estimator.model.reported]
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
        return Hazards(
            x[:, 1:], time=time, event=event[rows], entry=entry, ties=self.ties, stratum=stratum
        )

    def _keys(self, data: pd.DataFrame, need: str) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.complete(data, self.strata, need))

    @staticmethod
    def complete(data: pd.DataFrame, columns: list[str], need: str) -> pd.DataFrame:
        """Return columns that must have a value on every row."""
        require_columns(data, columns)
        for name in columns:
            refuse_rows(data.index[data[name].isna()], f"Column {name!r} is missing", need)
        return data[columns]
