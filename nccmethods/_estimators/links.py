"""Link functions: from a linear predictor to a risk, and the binomial likelihood under each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats


class Link(NamedTuple):
    """The risk at a linear predictor, its derivative, and its inverse."""

    risk: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    predictor: Callable[[Floats], Floats]


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 700.0))


def _expit(eta: Floats) -> Floats:
    return 1 / (1 + _exp(-eta))


def _normal_density(eta: Floats) -> Floats:
    return np.asarray(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi))


def _logit_likelihood(eta: Floats, sign: Floats) -> tuple[Floats, Floats, Floats]:
    odds_against = np.exp(-sign * eta)
    fitted = 1 / (1 + odds_against)
    missed = odds_against * fitted
    return np.log(fitted), sign * missed, missed * fitted


def _cloglog_likelihood(eta: Floats, sign: Floats) -> tuple[Floats, Floats, Floats]:
    hazard = _exp(eta)
    risk = -np.expm1(-hazard)
    score = np.exp(eta - hazard) / risk
    return (
        np.where(sign > 0, np.log(risk), -hazard),
        np.where(sign > 0, score, -hazard),
        np.where(sign > 0, score * (hazard + score - 1), hazard),
    )


def _probit_likelihood(eta: Floats, sign: Floats) -> tuple[Floats, Floats, Floats]:
    value = special.log_ndtr(sign * eta)
    mills = np.exp(-(eta**2) / 2 - value) / np.sqrt(2 * np.pi)
    return value, sign * mills, mills * (mills + sign * eta)


LINKS = {
    "logit": Link(_expit, lambda eta: _expit(eta) * _expit(-eta), special.logit),
    "cloglog": Link(
        lambda eta: -np.expm1(-_exp(eta)),
        lambda eta: np.exp(eta - _exp(eta)),
        lambda risk: np.log(-np.log1p(-risk)),
    ),
    "probit": Link(special.ndtr, _normal_density, special.ndtri),
}
# For a score that is already a risk.
IDENTITY = Link(np.positive, np.ones_like, np.positive)

# Each takes the linear predictor and a sign, 1 for an event and -1 otherwise, and returns each
# row's log-likelihood, its derivative, and minus its second derivative.
LIKELIHOODS = {
    "logit": _logit_likelihood,
    "cloglog": _cloglog_likelihood,
    "probit": _probit_likelihood,
}
