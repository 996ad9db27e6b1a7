"""What a `Study` is made of: a sample, the stages of its weights, and the outcome analysed."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.errors import FitError, InputError, check_choice
from .._extensions.design_check import DesignCheck, check_matched_sets, check_weighting
from .._extensions.design_faults import holds_only_sampled, unused_assays
from .._extensions.design_findings import Finding
from .._extensions.estimated_weights import EstimatedWeighting
from .._extensions.failed_assays import AssayedWeighting
from .._extensions.given_weights import GivenWeighting
from .._extensions.logistic import Logistic, with_intercept
from .._extensions.selection_model import Selection, default_model
from .._method.declared_weights import DeclaredWeighting
from .._method.outcome import Outcome
from .._method.sample import Sample
from .._method.weighting import Weighting
from .._method.weights import METHODS
from .formula import variables
from .hindsight import notes_on_hindsight
from .subgroups import refuse_filled_in
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Design:
    """The arrays behind a study. Each kind of weight, and its check, is worked out once.

    ``selection`` is the model behind estimated weights, if there is one. ``assays`` holds the
    columns and the formula of each call of `Study.complete_cases`.
    """

    sample: Sample
    outcome: Outcome
    selection: Selection | None = None
    assays: tuple[tuple[list[str], str | None], ...] = ()
    _weightings: dict[str, Weighting] = field(default_factory=dict)
    _checks: dict[str, DesignCheck] = field(default_factory=dict, init=False)

    def weighting(self, method: str = "zhou") -> Weighting:
        """Return the weights after every stage: the design, their estimation, failed assays."""
        check_choice("weights", method, METHODS)
        if method not in self._weightings:
            kind = GivenWeighting if self.sample.sets is None else DeclaredWeighting
            weighting: Weighting = kind(self.sample, method)
            if self.selection is not None:
                weighting = EstimatedWeighting(weighting, self.selection)
            need = "The model of failed assays needs it for every sampled person, measured or not."
            for columns, formula in self.assays:
                x = _matrix(self.sample, weighting.rows, "1" if formula is None else formula, need)
                weighting = AssayedWeighting(weighting, columns, x)
            self._weightings[method] = weighting
        return self._weightings[method]

    def check(self, method: str = "zhou") -> DesignCheck:
        """Return the check of the design."""
        if method not in self._checks:
            self._checks[method] = check_weighting(self.weighting(method), self.outcome.population)
        return self._checks[method]

    def notes(
        self, method: str, terms: Terms | None = None, columns: Iterable[Any] = ()
    ) -> list[str]:
        """Return what a reader should know about the design, for an analysis of these terms.

        ``columns`` are any others that the analysis uses, such as its strata.
        """
        used = [*(terms.columns if terms else ()), *columns]
        findings = [*self.check(method).findings, *unused_assays(self.sample, self.outcome, used)]
        return self._on_hindsight(used) + [finding.note for finding in findings]

    def notes_on_sets(self, terms: Terms) -> list[str]:
        """Return the same for a conditional analysis, which does not use the weights."""
        return self._on_hindsight(terms.columns) + [finding.note for finding in self._of_sets]

    def blame_hindsight(self, error: FitError, terms: Terms) -> FitError:
        """Add the likely cause to a fit's failure, if the analysis depends on the outcome."""
        notes = self._on_hindsight(terms.columns)
        return FitError(" ".join([str(error), *notes])) if notes else error

    @cached_property
    def _of_sets(self) -> list[Finding]:
        return check_matched_sets(self.sample)

    def _on_hindsight(self, columns: list[Any]) -> list[str]:
        return notes_on_hindsight(self.outcome, self.sample.case | self.sample.control, columns)

    def with_estimated_weights(self, formula: str | None) -> "Design":
        """Estimate who was drawn as a control, from a formula or by the default model."""
        selection = _fit_selection(self.sample, formula)
        if formula is not None:
            # A column that is merely rare among the unsampled may be what they were drawn by.
            unsampled = np.flatnonzero(~(self.sample.case | self.sample.control))
            rows = self.sample.cohort.rows(unsampled, [name for name, _ in variables(formula)])
            refuse_filled_in(self.weighting(), rows.columns[rows.nunique() == 1])
        return dataclasses.replace(self, selection=selection, _weightings={})

    def with_assays(self, columns: list[str], formula: str | None) -> "Design":
        """Add a stage in which the measured stand for those whose assays failed."""
        assays = (*self.assays, (columns, formula))
        return dataclasses.replace(self, assays=assays, _weightings={})

    def with_outcome(self, outcome: Outcome) -> "Design":
        """Analyse something else with the same weights."""
        outcome.rows(self.weighting().weights)  # so that a mistake shows at once
        return dataclasses.replace(self, outcome=outcome)


def _fit_selection(sample: Sample, formula: str | None) -> Selection:
    """Fit a formula as it stands to all the non-events, or else the default model."""
    people = np.flatnonzero(~sample.cohort.event)
    if sample.whole:
        raise InputError("Everyone in a full cohort has weight 1: there is nothing to estimate.")
    if not sample.control[people].any():
        raise InputError("No non-event was drawn as a control, so none can be given a weight.")
    if sample.sets is None and holds_only_sampled(sample):
        raise InputError(
            "The table holds only sampled people, so it cannot show who was drawn and who was not. "
            "Keep the given probabilities, or give the whole cohort."
        )
    if formula is None:
        return default_model(sample)
    need = "The model of who was drawn needs it for every non-event, sampled or not."
    x = _matrix(sample, people, formula, need)
    model = Logistic(with_intercept(x), sample.control[people])
    return Selection(people, model, terms=[formula], unequal={})


def _matrix(sample: Sample, people: Ints, formula: str, need: str) -> Floats:
    """Return a formula's terms for some people, without copying the columns that it leaves out."""
    columns = None  # Terms says what is wrong with a formula that is no text.
    if isinstance(formula, str):
        columns = [name for name, _ in variables(formula)]
    return Terms(formula, sample.cohort.rows(people, columns), need).matrix
