"""How the library's other parts reach what a study or a fit keeps from its users.

Outside this package nothing touches another object's private attributes, and a test holds it so.
"""

from .conditional import ConditionalFit
from .design import Design
from .fit import Fit
from .inference import Inference
from .study import Study
from .terms import Terms
from .workings import Workings


def design_of(study: Study) -> Design:
    """Return a study's sample, weights and outcome, as arrays."""
    return study._design


def workings_of(fit: Fit) -> Workings:
    """Return a weighted fit's specification and analysis."""
    return fit._workings


def fitted_terms(fit: Inference) -> Terms:
    """Return the terms of a weighted or a conditional fit."""
    return fit._terms


def members_offered(fit: ConditionalFit) -> int:
    """Return how many members the sets had, before any were left out of a conditional fit."""
    return fit._n_members
