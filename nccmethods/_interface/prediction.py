"""A fit applied to other people, other periods and other values of a marker."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints, weighted_quantiles
from .._base.errors import InputError, check_number, suggest
from .._base.linear import predictor
from .._extensions.competing_risks import PredictedRisks, Profiles
from .._method.analysis import Analysis
from .._method.risk_models import CoxRisk
from .few_people import on_risks
from .inference import Inference
from .specification import CoxSpecification, Specification
from .uncertainty import Uncertainty

# Risks are found so many at a time that their influence values number about this.
MOST_NUMBERS = 2_000_000
# Of more risks than this, so many are checked for resting on few people, from lowest to highest.
MOST_CHECKED = 50
# A period may start this share of its length before anyone has entered.
EARLY_START = 0.05


class Risks(NamedTuple):
    """Predicted risks and their variances, each of shape (people,).

    ``influence`` gives the influence values of some of them, of shape (weighted people, chosen).
    """

    estimate: Floats
    variance: Floats
    influence: Callable[[Ints], Floats]

    def table(
        self,
        analysis: Analysis,
        options: Uncertainty,
        index: pd.Index,
        name: Callable[[int], str],
        worth_a_note: Flags | bool = True,
    ) -> pd.DataFrame:
        """Return the risks with their intervals and notes. ``name`` describes the k-th."""
        table = options.table(index, self.estimate, self.variance, proportion=True)
        table.attrs["notes"] = []
        defined = np.flatnonzero(np.isfinite(self.estimate) & worth_a_note)
        if options.variance is not None and len(defined):
            in_order = defined[np.argsort(self.estimate[defined], kind="stable")]
            places = np.linspace(0, len(defined) - 1, MOST_CHECKED).round().astype(int)
            chosen = np.unique(in_order[places])
            labels = [name(k) for k in chosen]
            table.attrs["notes"] = on_risks(analysis, labels, self.influence(chosen))
        return table


def by_delta_method(analysis: Analysis, x: Floats, covariance: Floats) -> Risks:
    """Return the risks of a linear model.

    With the linear predictor eta = x' gamma, the risk is g(eta). By the delta method its variance
    is g'(eta)^2 x' V x, where V is the ``covariance`` of gamma. ``x`` has shape (people,
    parameters), and ``covariance`` (parameters, parameters).
    """
    link = analysis.estimator.model.link
    assert link is not None
    eta = predictor(x, analysis.gamma)[:, 0]
    variance_of_eta = (predictor(x, covariance) * x).sum(axis=1)

    def influence(chosen: Ints) -> Floats:
        of_gamma = analysis.influence.weight[:, : x.shape[1]]
        return np.asarray(of_gamma @ x[chosen].T * link.slope(eta[chosen]))

    return Risks(link.risk(eta), link.slope(eta) ** 2 * variance_of_eta, influence)


def between(
    spec: CoxSpecification,
    analysis: Analysis,
    options: Uncertainty,
    new_data: pd.DataFrame,
    start: float,
    end: float | None,
) -> Risks:
    """Return the risks by ``end`` of people event-free at ``start``.

    Without a competing event the risk is 1 - exp(-(H(end) - H(start)) exp(x' beta)), where H is
    Breslow's weighted cumulative baseline hazard. With one, it is as in `incidences`.
    """
    start, end = check_period(spec, start, end)
    if not ((start < spec.hazards.times) & (spec.hazards.times <= end)).any():
        raise InputError(f"No sampled event falls between {start:g} and {end:g}. Widen the period.")
    if spec.competes:
        profiles = Profiles(
            x=spec.terms_by_cause(new_data),
            stratum=spec.strata_of(new_data),
            start=start,
            end=np.full(len(new_data), end),
        )
        return incidences(spec, analysis, options, profiles)
    model = CoxRisk(spec.hazards, start, end)
    period = analysis.with_model(model)
    x_new = spec.matrix(model, new_data)
    return by_delta_method(period, x_new, options.covariance(period))


def incidences(
    spec: CoxSpecification, analysis: Analysis, options: Uncertainty, profiles: Profiles
) -> Risks:
    """Return the cumulative incidences of some profiles.

    The incidence is the sum of S(t-) h_1(t) over the event times t in (start, end]. Here h_k(t) is
    the step of cause k's baseline hazard times exp(x' beta_k), and S(t-) is the product of
    1 - h_1 - h_2 over the period's earlier times (Aalen and Johansen, 1978, with weights).
    """
    size = len(profiles.end)
    at_once = max(MOST_NUMBERS // len(analysis.weighting.rows), 16)
    if options.variance is None:  # no influence values are needed
        at_once = size + 1
    coefficients = sum(cause.x.shape[1] for cause in spec.causes)

    def predicting(part: Ints | slice) -> Analysis:
        """Return an analysis whose estimates are the coefficients, and then these risks."""
        some = Profiles(
            x=[of_cause[part] for of_cause in profiles.x],
            stratum=profiles.stratum[part],
            start=profiles.start,
            end=profiles.end[part],
        )
        return analysis.with_model(PredictedRisks(spec.causes, some))

    risk, variance = np.empty(size), np.empty(size)
    for first in range(0, size, at_once):
        part = slice(first, first + at_once)
        predicted = predicting(part)
        risk[part] = predicted.point.values[coefficients:, 0]
        variance[part] = options.variances(predicted)[coefficients:]
    return Risks(risk, variance, lambda part: predicting(part).influence.weight[:, coefficients:])


def check_period(spec: Specification, start: float, end: float | None) -> tuple[float, float]:
    """Return a period through which the sampled people were under observation."""
    outcome = spec.outcome
    if end is None:
        raise InputError("Give the end of the period, or fit the model with a horizon.")
    start = outcome.tied_with(check_number("start", start))
    end = outcome.tied_with(check_number("end", end))
    if not 0 <= start < end:
        raise InputError(f"The period must have 0 <= start < end; got {start:g} to {end:g}.")
    first = outcome.entry[outcome.member].min()
    last = outcome.time[spec.rows].max()
    if end > last:
        raise InputError(
            f"No sampled person was followed until {end:g}: the last left at {last:g}. Choose an "
            "earlier time, in the unit of follow-up."
        )
    if start < first - EARLY_START * (end - start):
        raise InputError(
            f"Nobody was under observation at {start:g}: the first entry is at {first:g}. With "
            "delayed entry, give a start, such as the age from which the risk is wanted."
        )
    return start, end


def typical_person(
    data: pd.DataFrame, weights: Floats, columns: Iterable[str], categorical: Collection[str]
) -> dict[str, Any]:
    """Return each column's weighted median or, if it holds categories, the commonest of them."""
    person: dict[str, Any] = {}
    for name in columns:
        values = data[name].to_numpy()
        if name in categorical:
            person[name] = pd.Series(weights).groupby(values, sort=False).sum().idxmax()
        else:
            person[name] = weighted_quantiles(values.astype(float), weights, [0.5])[0]
    return person


def log_ratios(
    fit: Inference,
    data: pd.DataFrame,
    weights: Floats,
    column: str,
    values: Sequence[float] | None = None,
    reference: float | None = None,
) -> tuple[pd.Index, Floats, Floats]:
    """Return values of a column, the log ratio of each against a reference, and its variance.

    Let x(v) be the terms of the typical person of ``data``, with the column set to v, and let
    d = x(v) - x(reference). The log ratio is d' beta, and its variance is d' V d, where V is the
    covariance of the coefficients beta. All three results have shape (values,).
    """
    terms = fit._terms
    if fit.coefficients.empty or column not in terms.columns:
        advice = "Fit a model to it." if fit.coefficients.empty else suggest(column, terms.columns)
        raise InputError(f"The fit has no coefficient for {column!r}. {advice}")
    if column in terms.levels:
        raise InputError(f"Column {column!r} holds categories, whose ratios are in summary().")

    observed = data[column].to_numpy(float)
    low, median, high = weighted_quantiles(observed, weights, [0.025, 0.5, 0.975])
    points = np.linspace(low, high, 100) if values is None else np.ravel(values).tolist()
    points = [check_number("A value", value) for value in points]
    reference = median if reference is None else check_number("reference", reference)

    person = typical_person(data, weights, terms.columns, terms.levels)
    x = terms.apply(pd.DataFrame(person | {column: [reference, *points]}))
    estimated = [terms.names.index(name) for name in fit.coefficients.index]
    d = x[1:, estimated] - x[0, estimated]
    estimate = d @ fit.coefficients["estimate"].to_numpy()
    variance = (d @ fit.covariance.to_numpy() * d).sum(axis=1)
    return pd.Index(points, name=column), estimate, variance
