"""Link functions: from a linear predictor eta to a risk, the g of the paper's equation (3).

logit      1 / {1 + exp(-eta)}
cloglog    1 - exp{-exp(eta)}, Gumbel's distribution function, which the Cox model has too
probit     the normal distribution function
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.arrays import Floats, compiled
from .._base.elementary import exp, expm1


class Link(NamedTuple):
    """The risk at a linear predictor, its derivative, and its inverse."""

    risk: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    predictor: Callable[[Floats], Floats]


def _expit(eta: Floats) -> Floats:
    risk = np.empty(np.shape(eta))
    _fill_expit(risk.ravel(), np.ravel(eta))
    return risk


def _expit_slope(eta: Floats) -> Floats:
    return _expit(eta) * _expit(-eta)


def _gumbel(eta: Floats) -> Floats:
    risk = np.empty(np.shape(eta))
    _fill_gumbel(risk.ravel(), np.ravel(eta))
    return risk


def _gumbel_slope(eta: Floats) -> Floats:
    return np.exp(eta - np.exp(np.minimum(eta, 700)))


def _cloglog(risk: Floats) -> Floats:
    return np.log(-np.log1p(-risk))


def _normal_density(eta: Floats) -> Floats:
    return np.asarray(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi))


@compiled
def _fill_expit(risk: Floats, eta: Floats) -> None:
    """Fill the vector ``risk`` with the inverse logit of ``eta``."""
    for i in range(len(eta)):
        risk[i] = 1 / (1 + exp(-eta[i]))


@compiled
def _fill_gumbel(risk: Floats, eta: Floats) -> None:
    """Fill the vector ``risk`` with the inverse complementary log-log of ``eta``."""
    for i in range(len(eta)):
        risk[i] = 0.0 - expm1(-exp(eta[i]))


LINKS = {
    "logit": Link(_expit, _expit_slope, special.logit),
    "cloglog": Link(_gumbel, _gumbel_slope, _cloglog),
    "probit": Link(special.ndtr, _normal_density, special.ndtri),
}
# For a score that is already a risk.
IDENTITY = Link(np.positive, np.ones_like, np.positive)
