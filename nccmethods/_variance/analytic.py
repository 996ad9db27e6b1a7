"""The closed-form variance: the three parts of the paper's Appendix B, from influence values."""

import numpy as np

from .._base.arrays import Floats, Ints, sum_by
from .._design.sample import Sample
from .._estimators.estimator import Influence

PARTS = ("cohort", "cases", "controls")


def covariance_parts(sample: Sample, method: str, influence: Influence) -> Floats:
    """Return the covariance due to the cohort, the cases and the controls, of shape (3, q, q).

    The influence values are those of the rows with positive weight.
    """
    weights = sample.weights(method)
    rows = np.flatnonzero(weights)
    w, p, phi = weights[rows], sample.control_probability[rows], influence.sampling
    as_case, as_control = (role[rows] for role in sample.weights_by_role(method))
    cohort = _squares(influence.weight + influence.censoring, w)
    if sample.sets is None:
        return np.array([cohort, 0 * cohort, 0 * cohort])

    # What an event adds to the expected weighted sum by being a case and not left to chance.
    gain = (as_case - p * as_control)[:, None] * phi
    pi, event = sample.case_probability[rows], sample.cohort.event[rows]
    stratum = sample.stratum[rows][event]
    centred = centre_within(stratum, gain[event], w[event])
    size = np.bincount(stratum)[stratum]  # each stratum's mean costs one degree of freedom
    cases = _squares(centred, (w * pi * (1 - pi))[event] * size / np.maximum(size - 1, 1))

    control = ~sample.case[rows]
    terms, p = (w[:, None] * phi)[control], p[control]
    g = terms * ((1 - p) / p)[:, None]
    index = sample.sets.index.restrict(rows[control])
    c = pair_coefficients(sample.set_sizes[:, None], sample.sets.pool[:, None])
    pairs = _squares(index.over_people(g), c[:, 0]) - _squares(g, index.over_sets(c)[:, 0])
    return np.array([cohort, cases, _squares(terms, 1 - p) - pairs])


def pair_coefficients(drawn: Floats | Ints, pool: Floats | Ints) -> Floats:
    """Return how much less likely two people are to be both missed by a set than independently.

    This is f / ((1 - f) (pool - 1)) with f = drawn / pool, and 0 for a pool that was drawn whole.
    """
    return np.asarray((drawn < pool) * drawn / np.maximum((pool - drawn) * (pool - 1.0), 1))


def centre_within(groups: Ints, values: Floats, weights: Floats) -> Floats:
    """Subtract each group's weighted mean."""
    totals = sum_by(
        groups, weights[:, None] * np.c_[np.ones(len(values)), values], groups.max() + 1
    )
    return values - totals[groups, 1:] / totals[groups, :1]


def _squares(values: Floats, weights: Floats) -> Floats:
    return np.asarray(np.einsum("ia,ib->ab", values * weights[:, None], values))
