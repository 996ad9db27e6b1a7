"""The fits behind a report: of the matched sets alone, or of a study with its weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, weighted_quantiles
from .._base.errors import FitError, InputError, Note, suggest
from .._interface.compare import compare
from .._interface.conditional import ConditionalFit, fit_conditional
from .._interface.conditional_members import in_subgroup
from .._interface.few_people import KIND as FEW_PEOPLE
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
from ._agreement import BIASED_SETS, disagreement
from ._blocks import listing, p_value
from ._labels import Labels
from ._settings import Settings
from ._weights import choose_weights

# A column of numbers with no more values than this is not cut into quartiles.
FEW_VALUES = 5
ENOUGH_PERTURBATIONS = 500
# Below this p-value, a ratio is said to show signs of changing with time.
DOUBTFUL = 0.05

SCORE_NOTICE = (
    "A few people decide some of these results, and the usual (Wald) intervals would then be too "
    "narrow. The weighted coefficients therefore have score intervals and p-values, whose limits "
    "may be infinite, and the intervals of proportions are found on the logit scale."
)


def of_kind(notes: Iterable[str], *kinds: str) -> list[Note]:
    """Return the notes that are of one of these kinds."""
    return [note for note in notes if isinstance(note, Note) and note.kind in kinds]


def notes_on_measures(fit: Fit) -> list[Note]:
    """Return the notes which say that a few people decide a measure of accuracy."""
    notes = of_kind(fit.notes, FEW_PEOPLE)
    return [note for note in notes if set(note.columns) <= set(fit.accuracy.index)]


def has_score_intervals(fit: Inference) -> bool:
    """Say whether a fit's intervals and p-values come from the score test."""
    return isinstance(fit, Fit) and workings_of(fit).uncertainty.interval == "score"


class ReportFits(ABC):
    """``data`` holds the rows whose distribution, under ``weights``, is that ``among`` some."""

    settings: Settings
    labels: Labels
    notes: list[str]
    unused_options: list[str]
    data: pd.DataFrame
    weights: Floats
    event: Flags
    terms: Terms
    among: str
    counted: str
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

    @property
    def subgroup(self) -> str:
        """The condition that defines the subgroup, if there is one."""
        return self.labels.in_code(self.settings.subset)

    @property
    def notices(self) -> dict[str, str]:
        """How the analysis departs from the usual one, under a title for each departure."""
        return {}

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

    @property
    def adjusted_for(self) -> str:
        """Those that do not, in words."""
        return self.in_words(self.adjusters)

    def in_words(self, terms: Iterable[str]) -> str:
        """List terms by their labels."""
        return listing(self.labels.term(term) for term in terms)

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

    def value(self, column: str, value: Any) -> str:
        """Name one of a column's values. A labelled flag has the values "no" and "yes"."""
        label = self.labels.of(column)
        if label.name and not label.levels and set(self.data[column].unique()) == {0, 1}:
            return "yes" if value else "no"
        return self.labels.value(column, value)

    def count(self, chosen: Flags) -> str:
        """Count some of the rows, for a column with the heading ``counted``."""
        return f"{(chosen & self.event).sum():,} / {(chosen & ~self.event).sum():,}"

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

    among = "among the controls"
    counted = "Cases / controls"
    ratio = "odds ratio"
    conditional: ConditionalFit

    def __init__(self, sets: pd.DataFrame, settings: Settings):
        settings.refuse_what_needs_a_cohort()
        if settings.subset:
            sets = in_subgroup(sets, settings.subset)
        self.settings = settings
        self.sets = sets
        self.labels = Labels(settings.labels, sets.columns, sets.attrs.get("labels", {}), roles={})
        self.notes = [*sets.attrs.get("notes", []), *self.labels.notes]
        self.unused_options = []
        self.conditional = fit_conditional(sets, settings.formula)
        # Every model is fitted to the same members, so that crude and adjusted ratios compare.
        self.terms = fitted_terms(self.conditional)
        self.data = sets.dropna(subset=self.terms.columns)
        self.event = self.data["case"].to_numpy(bool)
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

    counted = "Events / others"

    def __init__(self, reading: Reading, settings: Settings):
        self.reading = reading
        self.settings = settings
        self.study, self.other, self.on_weights = choose_weights(reading.study, settings)
        design = design_of(self.study)
        self.sample = design.sample
        self.outcome = design.outcome
        self.labels = Labels(
            settings.labels,
            self.study.data.columns,
            reading.labels,
            roles=self.outcome.columns,
            time_unit=reading.time_unit,
        )
        self.unused_options = [*of_kind(reading.warnings, "unused option")]
        self.notes = self._of_the_files(reading.notes) + self.unused_options + self.labels.notes
        self.ratio = "odds ratio" if settings.model == "glm" else "hazard ratio"
        self.among = "in the subgroup" if self.subgroup else "in the cohort"

        # The quick fit settles the kind of interval, which every later fit then starts from.
        self._refits: dict[str, Fit] = {}
        self.interval = settings.interval or "wald"
        self.quick = self.fit(settings.formula)
        self.interval = workings_of(self.quick).uncertainty.interval
        spec = workings_of(self.quick).spec
        self.rows = spec.rows
        self.data = spec.data
        self.weights = spec.weights
        self.event = self.outcome.event[spec.rows]
        self.terms = fitted_terms(self.quick)

        sets_known = self.study.members["times_drawn"].notna().all() and not self.sample.whole
        refusal = design.weighting(settings.weights).refusal()
        if settings.variance is None:
            self.perturbed = bool(sets_known) and not refusal
        else:
            self.perturbed = settings.variance == "perturbation"
        if self.perturbed and refusal:
            raise InputError(refusal)
        if settings.risk_between:
            check_period(spec, *settings.risk_between)

        self.conditional = None
        self.no_conditional = "It needs the sets, which are unknown."
        if sets_known:
            try:
                self.conditional = self.refit_within_sets(settings.formula)
            except InputError as error:
                self.no_conditional = error.without_ids

    @cached_property
    def main(self) -> Fit:
        return self.fit(self.settings.formula, **self._variance) if self.perturbed else self.quick

    @cached_property
    def rivals(self) -> dict[str, Fit]:
        """The reference model and the outside score, if they were asked for."""
        settings = self.settings
        rivals = {}
        if settings.reference:
            rivals["Reference"] = self.fit(settings.reference, **self._variance)
        if settings.score and settings.horizon:
            options = self._options() | self._variance
            options["is_risk"] = settings.score_is_risk
            rivals["Outside score"] = evaluate_score(
                self.study, settings.score, settings.horizon, **options
            )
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
        return self.labels.in_code(" and ".join(self.outcome.subgroups))

    @property
    def competing(self) -> bool:
        """Whether the outcome has a competing event."""
        return self.outcome.columns["competing"] is not None

    @property
    def delayed_entry(self) -> bool:
        """Whether anyone comes under observation after time 0."""
        return bool(self.outcome.entry[self.outcome.member].any())

    @property
    def other_outcome(self) -> bool:
        """Whether the outcome analysed, or its follow-up, is not that of the sampling."""
        drawn_for = self.outcome.cohort.columns
        return any(self.outcome.columns[k] != drawn_for[k] for k in ("time", "event", "entry"))

    @property
    def only_the_sampled(self) -> bool:
        """Whether the data hold nobody but the sampled, with their given probabilities."""
        sample = self.sample
        all_sampled = bool((sample.case | sample.control).all())
        return all_sampled and sample.sets is None and not sample.whole

    @property
    def cohort_size(self) -> str:
        """The number of people in the cohort, which may be known only through the weights."""
        if self.only_the_sampled:
            return f"about {self.study.weights().sum():,.0f}"
        return f"{len(self.study.data):,}"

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
        formula = self.settings.formula
        markers = {self.exposure, *self.assayed}
        # Two fits' splines have different knots, so compare a straight line instead.
        if any(map(_formulas.SPLINE.search, self.own_terms)):
            formula = _formulas.joined([self.scale, *self.adjusters])
        try:
            return disagreement(self.study, formula, markers, self.settings.weights)
        except InputError as error:
            return f"The weighted and conditional fits were not compared. {error.without_ids}"

    @cached_property
    def changing_ratio(self) -> str:
        """A warning, if the exposure's hazard ratio shows signs of changing with time."""
        if self.settings.model != "cox" or not self.exposure:
            return ""
        try:
            p = self.quick.proportional_hazards_test()["p"]
        except InputError:  # The supplement says why.
            return ""
        own = [term for term, uses in self.terms.uses.items() if self.exposure in uses]
        smallest = p[own].min()
        if not smallest < DOUBTFUL:
            return ""
        return (
            f"The hazard ratio for {self.labels.name(self.exposure)} may change with time (test of "
            f"proportional hazards, {p_value(smallest, lead=True)}). If so, the ratio given here "
            "is an average over follow-up. For the risk by a horizon, --model glm does not assume "
            "a constant ratio."
        )

    @property
    def notices(self) -> dict[str, str]:
        notices = {}
        if self.on_weights:
            notices["The weights"] = self.on_weights
        if self.interval == "score" and self.settings.interval is None:
            notices["The intervals"] = SCORE_NOTICE
        return notices

    @cached_property
    def warnings(self) -> list[str]:
        fit = self.main
        n = self.settings.n_perturbations
        of_files = self._of_the_files(self.reading.warnings)
        found = [text for text in of_files if text not in self.unused_options] + _foremost(fit)
        if self.on_weights and self.other is not None and not self.estimated:
            rejected = design_of(self.other).check(self.settings.weights)
            found += [finding.text for finding in rejected.findings]
        found += self.study.diagnostics().warnings
        if self.conditional is not None:
            found += of_kind(self.conditional.notes, *BIASED_SETS)
        found += filter(None, [self.disagreement, self.changing_ratio])
        for label, rival in self.rivals.items():
            notes = [note for note in _foremost(rival) if note not in found]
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
        return list(dict.fromkeys(found))

    @property
    def chosen_rate(self) -> str:
        """The measure that the cutoff aims at, which is therefore not an estimate."""
        return "FPR" if self.settings.tpr is None else "TPR"

    def fit(self, formula: str, study: Study | None = None, **changes: Any) -> Fit:
        """Fit the model with the report's options, by default with the closed-form variance."""
        settings = self.settings
        arguments: Any = (study or self.study, formula, settings.horizon)
        options = self._options() | changes
        if settings.model == "glm":
            return self._with_safe_intervals(partial(fit_glm, *arguments), options)
        options["competing_terms"] = settings.competing_terms or None
        return self._with_safe_intervals(partial(fit_cox, *arguments), options)

    def refit(self, formula: str) -> Fit:
        settings = self.settings
        if formula in self._refits:
            return self._refits[formula]
        if settings.model == "glm" or settings.calibrate:
            fit = self.fit(formula)
        else:  # Unless the weights are raked, hazard ratios need no horizon.
            options = {k: self._options()[k] for k in ("weights", "variance", "interval")}
            fit = self._with_safe_intervals(partial(fit_cox, self.study, formula), options)
        self._refits[formula] = fit
        return fit

    def refit_within_sets(self, formula: str) -> ConditionalFit:
        """Fit terms by conditional logistic regression."""
        return fit_conditional(self.study, _formulas.within_sets(formula, self.study.match))

    def _with_safe_intervals(self, fit_with: Callable[..., Fit], options: dict[str, Any]) -> Fit:
        """Make a fit, and make it again with score intervals if a few people decide a term."""
        fit = fit_with(**options)
        is_default = self.settings.interval is None and options["interval"] == "wald"
        if is_default and set(of_kind(fit.notes, FEW_PEOPLE)) - set(notes_on_measures(fit)):
            return fit_with(**options | {"interval": "score"})
        return fit

    def _options(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "weights": settings.weights,
            "calibrate": settings.calibrate or None,
            "censoring": settings.censoring or None,
            "fpr": settings.fpr,
            "tpr": settings.tpr,
            "variance": "analytic",
            "interval": self.interval,
        }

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


def _foremost(fit: Fit) -> list[str]:
    """Return a fit's notes, less those that are footnotes of its tables.

    Of the measures, the summary quotes only the AUC.
    """
    minor = [note for note in notes_on_measures(fit) if "AUC" not in note.columns]
    return [note for note in fit.notes if note not in [*minor, *fitted_terms(fit).notes]]
