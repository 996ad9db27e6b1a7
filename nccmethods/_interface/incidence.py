"""Weighted cumulative incidence curves."""

import re
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from .._base.arrays import Ints
from .._base.errors import InputError, check_number
from .._extensions.competing_risks import Profiles
from .._method.analysis import Analysis
from .fitting import FitOptions, parts_of
from .prediction import check_period, incidences
from .specification import NEEDED, CoxSpecification
from .study import Study
from .target import Target
from .terms import Terms
from .uncertainty import Uncertainty

MOST_GROUPS = 100


def cumulative_incidence(
    study: Study,
    times: float | Sequence[float],
    by: str | None = None,
    *,
    start: float = 0,
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Estimate the share of the cohort who have the event by each time, with no model.

    This is the weighted Aalen-Johansen estimator, which is one minus Kaplan-Meier's if the study
    has no competing event. At each event time t, let h_1(t) be the total weight of those who have
    the event over that of those at risk, and h_2(t) the same for the competing event. The estimate
    is the sum of S(t-) h_1(t) up to each time, where S(t-) is the product of 1 - h_1 - h_2 over the
    earlier event times (Aalen and Johansen, 1978).

    Parameters
    ----------
    study : Study
    times : float or sequence of float
    by : str, optional
        A column of categories, known for the sampled, or ``"quartiles(B)"`` for a marker.
    start : float, default 0
        Count from this time, among those event-free then. Delayed entry needs it.
    **options
        ``weights`` and the options for the variance, as in `fit_cox`; but ``variance`` is
        "analytic" and ``interval`` "logit" by default.

    Returns
    -------
    DataFrame
        ``estimate``, ``se``, ``lower`` and ``upper``, by time, or by group and time. They are NaN
        after a group's follow-up has ended. ``attrs["notes"]`` holds the check of the design,
        and says if a few people decide some of the estimates.

    Examples
    --------
    >>> from nccmethods import sample, simulate_cohort
    >>> study = sample(simulate_cohort(5000, seed=1), 0.5, 3, seed=1)
    >>> cumulative_incidence(study, [0.5, 1.0], by="M1").shape
    (4, 4)
    """
    weighting, outcome = parts_of(study, options)
    for name in options.keys() & {"fpr", "tpr", "cutoff", "censoring", "calibrate"}:
        raise TypeError(f"cumulative_incidence fits no model, so it has no option {name!r}.")
    uncertainty = Uncertainty.from_options({"variance": "analytic", "interval": "logit", **options})
    spec = CoxSpecification(weighting, outcome, "1", "breslow")
    ends = np.array(
        [outcome.tied_with(check_number("A time", t)) for t in np.ravel(times).tolist()]
    )
    if not len(ends) or ends.min() < start:
        raise InputError(f"Give one or more times, none of them before the start, {start!r}.")
    start, _ = check_period(spec, start, ends.max())
    index = pd.Index(np.ravel(times), name="time")
    columns: list[str] = []
    if by is not None:
        spec.stratum, labels, columns = _groups(spec, by)
        index = pd.MultiIndex.from_product([labels, index], names=[by, "time"])
    groups = np.arange(spec.stratum.max() + 1)
    stratum = np.repeat(groups, len(ends))
    end = np.tile(ends, len(groups))

    # This is a Cox model with no terms for either cause, and a stratum for each group.
    estimator = Target().estimator(outcome, spec.rows, spec.model(np.inf))
    analysis = Analysis(weighting, outcome, estimator)
    no_terms = np.zeros((len(end), 0))
    profiles = Profiles(x=[no_terms, no_terms], stratum=stratum, start=start, end=end)
    risks = incidences(spec, analysis, uncertainty, profiles)
    last = pd.Series(outcome.time[spec.rows]).groupby(spec.stratum).max().to_numpy()
    risks.estimate[end > last[stratum]] = np.nan

    def describe(k: int) -> str:
        if len(ends) == 1:
            return "of everyone" if by is None else f"in group {labels[stratum[k]]}"
        group = "" if by is None else f"in group {labels[stratum[k]]} "
        return f"{group}by time {end[k]:g}"

    table = risks.table(analysis, uncertainty, index, describe, worth_a_note=end > start)
    on_design = study._design.notes(weighting.method, columns=columns)
    table.attrs["notes"] = on_design + table.attrs["notes"]
    return table


def _groups(spec: CoxSpecification, by: str) -> tuple[Ints, pd.Index, list[str]]:
    """Number each row's group, and return the groups' labels and the columns that define them."""
    in_quartiles = re.fullmatch(r"quartiles\((.+)\)", str(by).strip())
    if in_quartiles and by not in spec.data:
        terms = Terms(f"trend({in_quartiles[1]})", spec.data, NEEDED, spec.weights)
        used, numbers = terms.columns, terms.matrix[:, 1]
        column = pd.Series([f"Q{number:.0f}" for number in numbers - numbers.min() + 1])
    else:
        used = [by]
        column = spec.complete(spec.data, [by], NEEDED)[by]
    codes, labels = pd.factorize(column, sort=True)
    if len(labels) > MOST_GROUPS:
        raise InputError(
            f"Column {by!r} has {len(labels):,} values, too many for a curve each. For a "
            f"continuous marker, give by='quartiles({by})'."
        )
    return codes, labels, used
