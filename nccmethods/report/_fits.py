"""The fits behind a report: of the matched sets alone, or of a study with its weights."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, weighted_quantiles
from .._base.errors import FitError, InputError, Note, suggest
from .._interface.compare import compare
from .._interface.conditional import ConditionalFit, fit_conditional
from .._interface.fit import Fit
from .._interface.fitting import evaluate_score, fit_cox, fit_glm
from .._interface.formula import variables
from .._interface.inference import Inference
from .._interface.internals import design_of, fitted_terms, workings_of
from .._interface.prediction import check_period
from .._interface.study import Study
from .._interface.terms import Terms
from ..files import Reading
from . import _formulas
from ._agreement import disagreement
from ._settings import Settings
from ._weights import choose_weights

# A column of numbers with no more values than this is not cut into quartiles.
FEW_VALUES = 5
ENOUGH_PERTURBATIONS = 500


class ReportFits(ABC):
    """``data`` holds the rows whose distribution, under ``weights``, is that ``among`` some."""

    settings: Settings
    notes: list[str]
    data: pd.DataFrame
    weights: Floats
    event: Flags
    terms: Terms
    among: str
    ratio: str
    conditional: ConditionalFit | None

    @property
    @abstractmethod
    def main(self) -> Inference:
        """The model that was asked for."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """What may make the results wrong."""

    @abstractmethod
    def refit(self, formula: str) -> Inference:
        """Fit other terms to the same people, in the same way but quickly."""

    @property
    def columns(self) -> list[str]:
        """The columns of the formula."""
        return list(dict.fromkeys(name for name, _ in variables(self.settings.formula)))

    @property
    def categorical(self) -> set[str]:
        """Those of the columns that hold categories or strata."""
        return {*self.terms.levels, *(set(self.columns) - set(self.terms.columns))}

    @cached_property
    def exposure(self) -> str:
        """The column to show in detail; empty if the formula has nothing but strata."""
        modelled, given = self.terms.columns, self.settings.exposure
        if given and given not in modelled:
            raise InputError(
                f"--exposure must name a column of the formula; got {given!r}. "
                f"{suggest(given, modelled)}"
            )
        return given or max(modelled, key=self._signs_of_a_marker, default="")

    @cached_property
    def continuous(self) -> bool:
        """Whether the exposure can be shown per SD, by quartile and as a spline."""
        if not self.exposure or self.exposure in self.categorical:
            return False
        return self.data[self.exposure].nunique() > FEW_VALUES

    @property
    def scale(self) -> str:
        """The exposure as the formula transforms it."""
        return _formulas.scale_of(self.settings.formula, self.exposure)

    @property
    def adjusters(self) -> list[str]:
        """The terms that do not use the exposure."""
        return _formulas.without(self.settings.formula, self.exposure)

    @property
    def own_terms(self) -> list[str]:
        """The terms that use the exposure."""
        return [t for t in _formulas.terms_of(self.settings.formula) if t not in self.adjusters]

    def coefficients_of(self, column: str) -> list[str]:
        """Name the main model's coefficients that involve a column."""
        own = [
            where for term, where in self.terms.slices.items() if column in self.terms.uses[term]
        ]
        fitted = self.main.coefficients.index
        return [name for where in own for name in self.terms.names[where] if name in fitted]

    def adjusted(self, term: str) -> Inference:
        """Fit a term in place of those that use the exposure."""
        return self.refit(_formulas.joined([term, *self.adjusters]))

    def quantiles(self, values: Any, shares: Sequence[float]) -> Floats:
        """Return the weighted quantiles of a value of each row."""
        return weighted_quantiles(np.asarray(values, float), self.weights, shares)

    @abstractmethod
    def _signs_of_a_marker(self, column: str) -> tuple[bool, ...]:
        """Say what suggests that a column is the exposure, the strongest sign first."""

    def _transformed(self, column: str) -> bool:
        terms = _formulas.terms_of(self.settings.formula)
        return _formulas.quoted(column) not in terms and column not in self.categorical


class Matched(ReportFits):
    """The sets without a cohort, which allow conditional logistic regression only."""

    among, ratio = "among the controls", "odds ratio"
    conditional: ConditionalFit

    def __init__(self, sets: pd.DataFrame, settings: Settings):
        settings.refuse_what_needs_a_cohort()
        self.settings, self.sets, self.notes = settings, sets, sets.attrs.get("notes", [])
        self.conditional = fit_conditional(sets, settings.formula)
        # Every model is fitted to the same members, so that crude and adjusted ratios compare.
        self.data = sets.dropna(subset=fitted_terms(self.conditional).columns)
        self.terms, self.event = fitted_terms(self.conditional), self.data["case"].to_numpy(bool)
        self.weights = 1.0 - self.event

    @property
    def main(self) -> ConditionalFit:
        return self.conditional

    @property
    def warnings(self) -> list[str]:
        return list(self.sets.attrs.get("warnings", []))

    def refit(self, formula: str) -> ConditionalFit:
        return fit_conditional(self.data, formula)

    def _signs_of_a_marker(self, column: str) -> tuple[bool, ...]:
        merged = [note for note in self.notes if isinstance(note, Note) and note.kind == "merged"]
        from_laboratory = any(column in note.columns for note in merged)
        return (
            bool(self.coefficients_of(column)),
            from_laboratory,
            self._transformed(column),
            bool(self.sets[column].isna().any()),
            column not in self.categorical,
        )


class Weighted(ReportFits):
    """A study. The slow fits, with perturbation, are made when they are first needed."""

    def __init__(self, reading: Reading, settings: Settings):
        self.reading, self.settings = reading, settings
        self.study, self.other, self.notice = choose_weights(reading.study, settings)
        self.ratio = "odds ratio" if settings.model == "glm" else "hazard ratio"
        self.among = "in the subgroup" if self.subgroup else "in the cohort"
        self._refits: dict[str, Fit] = {}
        self.quick = self.fit(settings.formula)
        self.data, self.weights = (
            workings_of(self.quick).spec.data,
            workings_of(self.quick).spec.weights,
        )
        self.terms, self.event = (
            fitted_terms(self.quick),
            design_of(self.study).outcome.event[workings_of(self.quick).spec.rows],
        )
        self.notes = self._of_the_files(reading.notes)
        self.sets_known = bool(self.study.members["times_drawn"].notna().all())
        self.sets_known &= not design_of(self.study).sample.whole
        refusal = design_of(self.study).weighting(settings.weights).refusal()
        self.perturbed = settings.variance == "perturbation" or (
            settings.variance is None and self.sets_known and not refusal
        )
        if self.perturbed and refusal:
            raise InputError(refusal)
        if settings.risk_between:
            check_period(workings_of(self.quick).spec, *settings.risk_between)
        self.conditional, self.no_conditional = None, "It needs the sets, which are unknown."
        try:
            if self.sets_known:
                formula = _formulas.within_sets(settings.formula, self.study.match)
                self.conditional = fit_conditional(self.study, formula)
        except InputError as error:
            self.no_conditional = error.without_ids

    @cached_property
    def main(self) -> Fit:
        return self.fit(self.settings.formula, **self._variance) if self.perturbed else self.quick

    @cached_property
    def rivals(self) -> dict[str, Fit]:
        """The reference model and the outside score, if they were asked for."""
        s, rivals = self.settings, {}
        if s.reference:
            rivals["Reference"] = self.fit(s.reference, **self._variance)
        if s.score and s.horizon:
            options: dict[str, Any] = (
                self._options() | self._variance | {"is_risk": s.score_is_risk}
            )
            rivals["Outside score"] = evaluate_score(self.study, s.score, s.horizon, **options)
        return rivals

    @cached_property
    def comparisons(self) -> dict[str, pd.DataFrame]:
        """The paired differences in accuracy from each rival."""
        return {label: compare(self.main, rival) for label, rival in self.rivals.items()}

    @property
    def estimated(self) -> bool:
        """Whether the non-events' weights are estimated."""
        return design_of(self.study).selection is not None

    @property
    def findings(self) -> bool:
        """Whether the check of the design found anything in the study as it is analysed."""
        return bool(design_of(self.study).check(self.settings.weights).findings)

    @property
    def subgroup(self) -> str:
        """The condition that defines the subgroup, if there is one."""
        return " and ".join(design_of(self.study).outcome.subgroups)

    @property
    def competing(self) -> bool:
        """Whether the outcome has a competing event."""
        return design_of(self.study).outcome.columns["competing"] is not None

    @property
    def delayed_entry(self) -> bool:
        """Whether anyone comes under observation after time 0."""
        return bool(design_of(self.study).outcome.entry[design_of(self.study).outcome.member].any())

    @cached_property
    def assayed(self) -> list[str]:
        """The columns of the formula that most of the unsampled lack."""
        unsampled = self.study.data[~self.study.members[["case", "control"]].any(axis=1).to_numpy()]
        return [name for name in self.columns if unsampled[name].isna().mean() > 0.5]

    @cached_property
    def corrected(self) -> pd.DataFrame | None:
        """The accuracy corrected for optimism; None if most of the refits fail."""
        try:
            return self.main.corrected_accuracy(seed=self.settings.seed)
        except FitError:
            return None

    @cached_property
    def disagreement(self) -> str:
        """How the weighted and the conditional analysis clearly disagree, if they do."""
        if self.conditional is None:
            return ""
        formula, markers = self.settings.formula, {self.exposure, *self.assayed}
        # Two fits' splines have different knots, so compare a straight line instead.
        if any(map(_formulas.SPLINE.search, self.own_terms)):
            formula = _formulas.joined([self.scale, *self.adjusters])
        try:
            return disagreement(self.study, formula, markers, self.settings.weights)
        except InputError as error:
            return f"The weighted and conditional fits were not compared. {error.without_ids}"

    @cached_property
    def warnings(self) -> list[str]:
        fit, n = self.main, self.settings.n_perturbations
        found = self._of_the_files(self.reading.warnings) + fit.notes
        if self.notice and self.other is not None and not self.estimated:
            found += [
                finding.text
                for finding in design_of(self.other).check(self.settings.weights).findings
            ]
        found += self.study.diagnostics().warnings + [self.disagreement] * bool(self.disagreement)
        for label, rival in self.rivals.items():
            notes = [note for note in rival.notes if note not in found + fitted_terms(rival).notes]
            found += [f"{label}: {note}" for note in notes]
        if self.perturbed and n < ENOUGH_PERTURBATIONS:
            found.append(
                f"With only {n} perturbations, the standard errors are themselves uncertain by "
                f"about {(2 * n) ** -0.5:.0%}. Use 1,000 for results to be published."
            )
        shares = fit.accuracy.filter(["AUC", "TPR", "FPR", "PPV", "NPV"], axis=0)
        shares = shares.drop(self.chosen_rate, errors="ignore")
        if ((shares["lower"] < 0) | (shares["upper"] > 1)).any():
            found.append(
                "The interval of a measure of accuracy runs past 0 or 1. Few sampled people "
                "inform that measure, so its interval is rough."
            )
        return [text for text in dict.fromkeys(found) if text not in fitted_terms(fit).notes]

    @property
    def chosen_rate(self) -> str:
        """The measure that the cutoff aims at, which is therefore not an estimate."""
        return "FPR" if self.settings.tpr is None else "TPR"

    def fit(self, formula: str, study: Study | None = None, **changes: Any) -> Fit:
        """Fit the model with the report's options, by default with the closed-form variance."""
        s, study, options = self.settings, study or self.study, self._options() | changes
        if s.model == "glm" and s.horizon:
            return fit_glm(study, formula, s.horizon, **options)
        competing_terms = s.competing_terms or None
        return fit_cox(study, formula, s.horizon, competing_terms=competing_terms, **options)

    def refit(self, formula: str) -> Fit:
        s = self.settings
        if formula not in self._refits:  # Unless the weights are raked, ratios need no horizon.
            self._refits[formula] = (
                self.fit(formula)
                if s.model == "glm" or s.calibrate
                else fit_cox(self.study, formula, weights=s.weights, variance="analytic")
            )
        return self._refits[formula]

    def at(self, time: float) -> str:
        """Write a time with its unit, if that is known."""
        unit = self.reading.time_unit
        return f"{time:g} {unit}" if unit else f"time {time:g}"

    def _options(self) -> dict[str, Any]:
        s = self.settings
        given = {"calibrate": s.calibrate or None, "censoring": s.censoring or None, "tpr": s.tpr}
        return given | {"weights": s.weights, "fpr": s.fpr, "variance": "analytic"}

    @property
    def _variance(self) -> dict[str, Any]:
        names = ("n_perturbations", "scheme", "seed", "n_jobs")
        options = {name: getattr(self.settings, name) for name in names}
        return options | {"variance": "perturbation"} if self.perturbed else {}

    def _of_the_files(self, texts: list[str]) -> list[str]:
        """Leave out the reader's check of the design: the study as analysed has its own."""
        declared = [finding.text for finding in design_of(self.reading.study).check().findings]
        return [text for text in texts if text not in declared]

    def _signs_of_a_marker(self, column: str) -> tuple[bool, ...]:
        return (
            column not in dict(variables(self.settings.reference or "1")),
            column in self.assayed,
            column not in self.study.match,
            self._transformed(column),
            column not in self.categorical,
        )
