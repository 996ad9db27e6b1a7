"""What a report is asked to analyse, checked before anything is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from .._base.errors import (
    MAX_PERTURBATIONS,
    InputError,
    check_choice,
    check_count,
    check_number,
    check_seed,
)
from .._interface.subgroups import condition_columns

# The sets alone give ratios and nothing else, so only these settings mean anything for them.
WITHOUT_A_COHORT = ("formula", "exposure", "complete_cases", "seed", "n_jobs", "score_is_risk")
FORMULAS = ("formula", "reference", "calibrate", "censoring", "competing_terms")
FORMULAS_OF_WEIGHTS = ("weight_model", "assay_model")


@dataclass(frozen=True)
class Settings:
    """The keywords of `Report`. They are the flags of ``analyze``, which messages name."""

    formula: str
    horizon: float | None = None
    model: str = "cox"
    exposure: str = ""
    reference: str = ""
    score: str = ""
    score_is_risk: bool = False
    risk_between: Sequence[float] = ()
    competing_terms: str = ""
    censoring: str = ""
    fpr: float = 0.05
    tpr: float | None = None
    weights: str = "zhou"
    estimate_weights: bool | None = None
    weight_model: str = ""
    complete_cases: Sequence[str] = ()
    assay_model: str = ""
    subset: str = ""
    calibrate: str = ""
    variance: str | None = None
    n_perturbations: int = 1000
    scheme: str = "fresh"
    seed: int | None = 1
    n_jobs: int = -1

    def __post_init__(self) -> None:
        if isinstance(self.complete_cases, str):
            object.__setattr__(self, "complete_cases", [self.complete_cases])
        if not self.formula.strip():
            raise InputError("--formula cannot be empty. Give the terms, as in 'Z + B'.")
        check_choice("--model", self.model, ("cox", "glm"))
        check_count("--perturbations", self.n_perturbations, 2, MAX_PERTURBATIONS)
        check_number("--fpr", self.fpr, above=0, below=1)
        check_seed(self.seed)
        if self.tpr is not None:
            check_number("--tpr", self.tpr, above=0, below=1)
        if self.horizon is not None:
            check_number("--horizon", self.horizon, above=0)
        elif self.model == "glm":
            raise InputError("--model glm predicts the event by a given time. Give --horizon.")
        elif flag := self._first("reference", "score", "censoring", "tpr"):
            raise InputError(f"{flag} concerns accuracy at a given time. Give --horizon.")
        if self.model == "glm" and (flag := self._first("risk_between", "competing_terms")):
            raise InputError(f"{flag} needs a Cox model. Leave out --model glm.")
        if len(self.risk_between) not in (0, 2):
            raise InputError("--risk-between takes two times or ages: the start and the end.")
        if self.assay_model and not self.complete_cases:
            raise InputError("--assay-model goes with --complete-cases. Name the assays there.")
        if self.weight_model and self.estimate_weights is False:
            raise InputError("--weight-model and --no-estimate-weights contradict each other.")

    def refuse_what_needs_a_cohort(self) -> None:
        """Refuse a setting that an analysis of the sets alone would have to ignore."""
        names = [field.name for field in fields(self) if field.name not in WITHOUT_A_COHORT]
        if flag := self._first(*names):
            raise InputError(
                f"{flag} belongs to the weighted analysis, which needs the whole cohort. Give the "
                "cohort's file too, or leave it out: the sets alone give ratios, but no risks."
            )

    def to_read(self, options: dict[str, Any]) -> dict[str, Any]:
        """Add the columns that the analysis names to the keywords of a reader."""
        terms = [getattr(self, name) for name in (*FORMULAS, *FORMULAS_OF_WEIGHTS)]
        terms.append(self.score and f"`{self.score}`")
        columns = [*(options.get("columns") or ()), *self.complete_cases]
        columns += condition_columns(self.subset) if self.subset else []
        named = {"formula": " + ".join(filter(None, terms)), "columns": columns}
        return {"keep_narrow": True} | options | named

    def _first(self, *names: str) -> str:
        """Return the flag of the first of these settings that was given."""
        for name in names:
            if getattr(self, name) not in (getattr(Settings, name), [], None):
                return "--" + name.removeprefix("n_").replace("_", "-")
        return ""
