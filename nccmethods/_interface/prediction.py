"""A fit applied to other people, other periods and other values of a marker."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._base.arrays import Floats, weighted_quantiles
from .._base.errors import InputError, check_number, suggest
from .._base.linear import predictor
from .._extensions.competing_risks import PredictedRisks, Profiles
from .._method.analysis import Analysis
from .._method.links import Link
from .._method.risk_models import CoxRisk
from .specification import CoxSpecification, Specification
from .uncertainty import Uncertainty

# Risks are found so many at a time that their influence values number about this.
MOST_NUMBERS = 2_000_000
# A period may start this share of its length before anyone has entered.
EARLY_START = 0.05


def by_delta_method(
    link: Link, x: Floats, gamma: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Return the risks of a linear model, and their variances."""
    eta = predictor(x, gamma)[:, 0]
    return link.risk(eta), link.slope(eta) ** 2 * (predictor(x, covariance) * x).sum(axis=1)


def between(
    spec: CoxSpecification,
    analysis: Analysis,
    options: Uncertainty,
    new_data: pd.DataFrame,
    start: float,
    end: float | None,
) -> tuple[Floats, Floats]:
    """Return the risks by ``end`` of people event-free at ``start``, and their variances."""
    start, end = check_period(spec, start, end)
    if not ((start < spec.hazards.times) & (spec.hazards.times <= end)).any():
        raise InputError(f"No sampled event falls between {start:g} and {end:g}. Widen the period.")
    if spec.competes:
        x, stratum = spec.terms_by_cause(new_data), spec.strata_of(new_data)
        profiles = Profiles(x, stratum, start, np.full(len(new_data), end))
        return incidences(spec, analysis, options, profiles)
    model = CoxRisk(spec.hazards, start, end)
    period, x_new = analysis.with_model(model), spec.matrix(model, new_data)
    return by_delta_method(model.link, x_new, period.gamma, options.covariance(period))


def incidences(
    spec: CoxSpecification, analysis: Analysis, options: Uncertainty, profiles: Profiles
) -> tuple[Floats, Floats]:
    """Return the cumulative incidences of some profiles, and their variances."""
    size = len(profiles.end)
    step = max(MOST_NUMBERS // len(analysis.weighting.rows), 16) if options.variance else size + 1
    found = np.empty((2, size))
    for part in (slice(k, k + step) for k in range(0, size, step)):
        x = [each[part] for each in profiles.x]
        some = Profiles(x, profiles.stratum[part], profiles.start, profiles.end[part])
        model = PredictedRisks(spec.causes, some)
        risks = analysis.with_model(model)
        found[:, part] = risks.point.values[model.size :, 0], options.variances(risks)[model.size :]
    return found[0], found[1]


def check_period(spec: Specification, start: float, end: float | None) -> tuple[float, float]:
    """Return a period through which the sampled people were under observation."""
    outcome = spec.outcome
    if end is None:
        raise InputError("Give the end of the period, or fit the model with a horizon.")
    start, end = (outcome.tied_with(check_number(*p)) for p in (("start", start), ("end", end)))
    if not 0 <= start < end:
        raise InputError(f"The period must have 0 <= start < end; got {start:g} to {end:g}.")
    first, last = outcome.entry[outcome.member].min(), outcome.time[spec.rows].max()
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


def contrasts(
    spec: Specification, column: str, values: Sequence[float] | None, reference: float | None
) -> tuple[pd.Index, Floats]:
    """Return values of a column, and by how much each one's terms exceed the reference's."""
    if spec.basis is None or column not in spec.terms.columns:
        advice = suggest(column, spec.terms.columns) if spec.basis else "Fit a model to it."
        raise InputError(f"The fit has no coefficient for {column!r}. {advice}")
    if column in spec.terms.levels:
        raise InputError(f"Column {column!r} holds categories, whose ratios are in summary().")

    def quantiles(name: str, shares: list[float]) -> Floats:
        return weighted_quantiles(spec.data[name].to_numpy(float), spec.weights, shares)

    low, median, high = quantiles(column, [0.025, 0.5, 0.975])
    points = np.linspace(low, high, 100) if values is None else np.ravel(values).tolist()
    points = [check_number("A value", value) for value in points]
    reference = median if reference is None else check_number("reference", reference)
    typical = {
        name: pd.Series(spec.weights).groupby(spec.data[name].to_numpy(), sort=False).sum().idxmax()
        if name in spec.terms.levels
        else quantiles(name, [0.5])[0]
        for name in spec.terms.columns
    }
    x = spec.terms.apply(pd.DataFrame(typical | {column: [reference, *points]}))
    return pd.Index(points, name=column), x[1:] - x[0]
