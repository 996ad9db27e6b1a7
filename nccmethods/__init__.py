"""Nested case-control studies in which only some of the events become cases."""

import importlib
from types import ModuleType

from ._base.errors import FitError, InputError
from ._interface.compare import compare
from ._interface.conditional import fit_conditional
from ._interface.fit import Fit
from ._interface.fitting import evaluate_score, fit_cox, fit_glm
from ._interface.framingham import load_framingham
from ._interface.incidence import cumulative_incidence
from ._interface.plan import Plan, plan_design
from ._interface.study import Study, sample
from ._method.simulated import simulate_cohort

__version__ = "0.3.0"
__all__ = [
    "Fit",
    "FitError",
    "InputError",
    "Plan",
    "Study",
    "compare",
    "cumulative_incidence",
    "evaluate_score",
    "fit_conditional",
    "fit_cox",
    "fit_glm",
    "load_framingham",
    "plan_design",
    "sample",
    "simulate_cohort",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("experiments", "files", "paper", "plots", "report"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
