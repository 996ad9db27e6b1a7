"""Link functions: from a linear predictor to a risk."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats, compiled
from .._elementary import exp, expm1


class Link(NamedTuple):
    """The risk at a linear predictor, its derivative, and its inverse."""

    risk: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    predictor: Callable[[Floats], Floats]


def _on_copy(kernel: Callable[[Floats], None]) -> Callable[[Floats], Floats]:
    def risk(eta: Floats) -> Floats:
        values = np.array(eta, float, order="C")
        kernel(values.ravel())
        return values

    return risk


@compiled
def _expit(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 1 / (1 + exp(-values[i]))


@compiled
def _inverse_cloglog(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 0.0 - expm1(-exp(values[i]))


LINKS = {
    "logit": Link(
        _on_copy(_expit), lambda eta: special.expit(eta) * special.expit(-eta), special.logit
    ),
    "cloglog": Link(
        _on_copy(_inverse_cloglog),
        lambda eta: np.exp(eta - np.exp(np.minimum(eta, 700))),
        lambda risk: np.log(-np.log1p(-risk)),
    ),
    "probit": Link(
        special.ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), special.ndtri
    ),
}
# For a score that is already a risk.
IDENTITY = Link(np.positive, np.ones_like, np.positive)
