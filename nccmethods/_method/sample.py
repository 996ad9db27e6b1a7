"""What was drawn from a cohort, and the probabilities that it was drawn with."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import InputError, some
from .cohort import Cohort
from .risk_sets import RiskSets, control_probability


@dataclass(frozen=True)
class Draws:
    """The set and the person of each draw of a control."""

    set: Ints
    person: Ints


@dataclass(frozen=True)
class Sample:
    """The arrays behind a study.

    A study has either ``sets`` or ``given`` inclusion probabilities, which are all 1 for a full
    cohort. ``draws`` is None when it is not known which control belongs to which set.
    ``stratum`` is the stratum of case sampling, 0 for a non-event.
    """

    cohort: Cohort
    sets: RiskSets | None
    stratum: Ints
    case: Flags
    control: Flags
    set_sizes: Ints
    draws: Draws | None
    given: Floats | None = None

    @property
    def whole(self) -> bool:
        """Whether this is a full cohort."""
        return self.given is not None and bool((self.given == 1).all())

    @property
    def controls_per_case(self) -> float:
        """How many controls share one case's matching values, on average; 1 if none is matched."""
        if self.sets is None or not self.sets.match:
            return 1.0
        return max(self.control.sum() / self.case.sum(), 1.0)

    @property
    def short_sets(self) -> Flags:
        """Which sets have fewer controls per case than most sets do, or none."""
        if self.sets is None:
            return np.zeros(0, bool)
        per_case = self.set_sizes / np.bincount(self.sets.rule.own[self.case])
        return (per_case < np.quantile(per_case, 0.75, method="higher")) | (per_case == 0)

    @cached_property
    def case_probability(self) -> Floats:
        """pi = cases / events in each event's stratum, and 0 for a non-event: (people,)."""
        event = self.cohort.event
        if self.given is not None:
            return np.where(event, self.given, 0)
        fraction = np.bincount(self.stratum, self.case) / np.bincount(self.stratum, event)
        return event * fraction[self.stratum]

    @cached_property
    def control_probability(self) -> Floats:
        """p, each person's chance of being a control, given the cases: (people,)."""
        if self.sets is None:
            assert self.given is not None
            return self.given
        fraction = self.sets.sampling_fraction(self.set_sizes[:, None])
        return control_probability(self.sets.index, fraction)[:, 0]


def case_strata_of(cohort: Cohort, column: str | None) -> tuple[Ints, list[Any]]:
    """Number the strata that the events fall in, and return their labels too."""
    stratum = np.zeros(len(cohort), np.intp)
    if column is None:
        return stratum, [None]
    stratum[cohort.event], labels = cohort.categories(column, among=cohort.event)
    return stratum, labels


def require_case_in_each(stratum: Ints, labels: list[Any], case: Flags, column: str | None) -> None:
    """Refuse a stratum whose events no case stands for."""
    empty = np.flatnonzero(np.bincount(stratum, case) == 0)
    if len(empty):
        raise InputError(
            f"No event with {column!r} equal to {some(labels[k] for k in empty)} is a case, so no "
            "weight can stand for those events. Merge case strata, or raise the case fraction."
        )
