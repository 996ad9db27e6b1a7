"""Formulas in, labelled results out."""

from .compare import compare
from .models import evaluate_score, fit_cox, fit_glm
from .planner import Plan, plan_design
from .result import Fit, perturb_together

__all__ = [
    "Fit",
    "Plan",
    "compare",
    "evaluate_score",
    "fit_cox",
    "fit_glm",
    "perturb_together",
    "plan_design",
]
