"""Formulas in, labelled results out."""

from .compare import compare
from .fitting import evaluate_score, fit_cox, fit_glm
from .incidence import cumulative_incidence
from .result import Fit, perturb_together

__all__ = [
    "Fit",
    "compare",
    "cumulative_incidence",
    "evaluate_score",
    "fit_cox",
    "fit_glm",
    "perturb_together",
]
