"""What is predicted: the event by a horizon, and the censoring weights that go with it."""

import numpy as np

from .._base.arrays import Flags, Ints
from .._base.checks import InputError, check_number
from .._design.cohort import Cohort
from .._estimators.censoring import Censoring, CoxCensoring, KaplanMeierCensoring, status_known
from .._formula.basis import Basis
from .._formula.terms import Terms


def check_horizon(cohort: Cohort, rows: Ints, horizon: float) -> float:
    """Return a horizon with sampled events before it and sampled people still followed after it."""
    horizon = cohort.tied_with(check_number("horizon", horizon, above=0))
    if cohort.entry.any():
        raise InputError(
            "A horizon cannot be used with delayed entry, where people's clocks do not start "
            "together. Use time on study (time minus entry, and no entry), or drop the horizon."
        )
    for people, who in ((slice(None), "in the cohort"), (rows, "among the sampled")):
        time, event = cohort.time[people], cohort.event[people]
        if horizon >= time[-1]:
            raise InputError(
                f"The horizon {horizon:g} is at or past the end of follow-up {who}, {time[-1]:g}: "
                "nobody is known to outlast it. Choose an earlier one, in the unit of follow-up."
            )
        if horizon < time[event][0]:
            raise InputError(
                f"The horizon {horizon:g} is before the first event {who}, at {time[event][0]:g}. "
                "Choose a later one, in the unit of follow-up."
            )
    return horizon


def status_at(cohort: Cohort, rows: Ints, horizon: float) -> tuple[Flags, Flags]:
    """Flag who had the event by the horizon, and of whom it is known whether they had."""
    time, event = cohort.time[rows], cohort.event[rows]
    return event & (time <= horizon), status_known(time, event, horizon)


def censoring_model(cohort: Cohort, rows: Ints, horizon: float, formula: str | None) -> Censoring:
    """Estimate censoring on the whole cohort: by Kaplan-Meier, or by a Cox model in a formula."""
    if formula is not None:
        need = "The censoring model needs it for the whole cohort, sampled or not."
        design = Terms(formula, cohort.rows(np.arange(len(cohort))), need)
        basis = Basis(design.matrix, design.names)
        if (~cohort.event & (cohort.time <= horizon)).any() and len(design.names) > 1:
            x = basis.apply(design.matrix)[:, 1:]
            censoring = CoxCensoring(x, cohort.time, cohort.event, horizon, rows)
            basis.require_solution(censoring.solution, "The censoring model")
            return censoring
    return KaplanMeierCensoring(cohort.time, cohort.event, horizon, rows)
