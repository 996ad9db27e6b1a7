"""Nested case-control studies in which only some of the events become cases."""

import importlib
from types import ModuleType

from ._base.checks import FitError, InputError
from ._conditional.fit import fit_conditional
from ._data.framingham import load_framingham
from ._data.simulated import simulate_cohort
from ._fit import Fit, compare, cumulative_incidence, evaluate_score, fit_cox, fit_glm
from ._planner.plan import Plan, plan_design
from ._study.study import Study, sample

__version__ = "0.1.0"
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
    if name in ("experiments", "files", "plots", "report"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
