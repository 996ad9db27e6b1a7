"""The three sampling weights.

With delta_j = 1 for an event, V_1j = 1 for a case and V_0j = 1 for a control, pi the chance that an
event is a case and p_j the chance of being a control (equation 2, in risk_sets.py):

    Zhou, equation (1)         delta_j V_1j / pi + (1 - delta_j) V_0j / p_j
    Samuelsen, equation (5)    V_1j + (1 - V_1j) V_0j / p_j
    Horvitz-Thompson           1 / {pi_j + (1 - pi_j) p_j} if sampled, with pi_j = delta_j pi

The twins in paper.py are `zhou_weight`, `samuelsen_weight` and `horvitz_thompson_weight`. The
perturbed weight is in perturbation.py.
"""

import numpy as np

from .._base.arrays import Flags, Floats
from .._base.errors import check_choice

METHODS = ("zhou", "samuelsen", "horvitz-thompson")


def weights_by_role(method: str, event: Flags, pi: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Return the weight that each person gets as a case, and as a control who is not a case.

    ``pi`` is the chance of being a case (0 for a non-event) and ``p`` that of being a control.
    A role that a person cannot have gets weight 0. All have shape (people,), or (people, batch).
    """
    check_choice("weights", method, METHODS)
    if method == "zhou":
        return _inverse(pi), ~event * _inverse(p)
    if method == "samuelsen":
        return 1.0 * event, _inverse(p)
    either = _inverse(pi + (1 - pi) * p)
    return event * either, either


def _inverse(probability: Floats) -> Floats:
    """Return 1 / probability, and 0 for what cannot happen."""
    return np.divide(1, probability, out=np.zeros(probability.shape), where=probability > 0)
