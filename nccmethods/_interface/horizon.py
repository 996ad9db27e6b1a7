"""What is predicted: the event by a horizon, and the censoring weights that go with it."""

from .._base.arrays import Flags, Ints
from .._base.errors import InputError, check_number
from .._method.censoring import Censoring, CoxCensoring, KaplanMeierCensoring, status_known
from .._method.outcome import Outcome
from .basis import Basis
from .formula import columns_of
from .terms import Terms


def check_horizon(outcome: Outcome, rows: Ints, horizon: float) -> float:
    """Return a horizon with sampled events before it and sampled people still followed after it."""
    horizon = outcome.tied_with(check_number("horizon", horizon, above=0))
    if outcome.entry[outcome.people].any():
        raise InputError(
            "A horizon cannot be used with delayed entry, where people's clocks do not start "
            "together. Keep the study declared on the scale on which it was drawn, and analyse "
            "time on study (a column of time minus entry) with with_outcome(time=) or "
            "--outcome time=COL. Or drop the horizon, and use predict_risk(start=, end=)."
        )
    for people, who in ((outcome.people, "in the cohort"), (rows, "among the sampled")):
        time, event = outcome.time[people], outcome.event[people]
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


def status_at(outcome: Outcome, rows: Ints, horizon: float) -> tuple[Flags, Flags]:
    """Flag who had the event by the horizon, and of whom it is known whether they had.

    With follow-up T and event flag d, the first is d 1(T <= horizon). The status is known unless
    the person was censored by the horizon; after a competing event it is known that they had not.
    Both arrays have an entry for each of ``rows``.
    """
    time = outcome.time[rows]
    return outcome.event[rows] & (time <= horizon), status_known(time, outcome.ended[rows], horizon)


def censoring_model(outcome: Outcome, rows: Ints, horizon: float, formula: str | None) -> Censoring:
    """Estimate censoring on the whole cohort: by Kaplan-Meier, or by a Cox model in a formula."""
    time, ended = outcome.time[outcome.people], outcome.ended[outcome.people]
    if formula is not None:
        need = "The censoring model needs it for the whole cohort, sampled or not."
        terms = Terms(formula, outcome.cohort.rows(outcome.people, columns_of(formula)), need)
        basis = Basis(terms.matrix, terms.names)
        if (~ended & (time <= horizon)).any() and len(terms.names) > 1:
            x = basis.apply(terms.matrix)[:, 1:]
            censoring = CoxCensoring(x, time, ended, horizon, outcome.positions(rows))
            basis.require_solution(censoring.solution, "The censoring model")
            return censoring
    return KaplanMeierCensoring(time, ended, horizon, outcome.positions(rows))
