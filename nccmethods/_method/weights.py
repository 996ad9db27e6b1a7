"""The three sampling weights."""

import numpy as np

from .._base.arrays import Flags, Floats
from .._base.errors import check_choice

METHODS = ("zhou", "samuelsen", "horvitz-thompson")


def weights_by_role(method: str, event: Flags, pi: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Return the weight that each person gets as a case, and as a control who is not a case.

    ``pi`` is the chance of being a case (0 for a non-event) and ``p`` that of being a control.
    A role that a person cannot have gets weight 0.
    """
    check_choice("weights", method, METHODS)
    if method == "zhou":
        return _inverse(pi), ~event * _inverse(p)
    if method == "samuelsen":
        return 1.0 * event, _inverse(p)
    either = _inverse(pi + (1 - pi) * p)
    return event * either, either


def _inverse(probability: Floats) -> Floats:
    return np.divide(1, probability, out=np.zeros(probability.shape), where=probability > 0)
