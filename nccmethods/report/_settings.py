"""What a report is asked to analyse, checked before anything is fitted."""

from argparse import BooleanOptionalAction
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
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
from .._method.perturbation import SCHEMES
from .._method.weights import METHODS

# The sets alone give ratios and nothing else, so only these settings mean anything for them.
WITHOUT_A_COHORT = (
    *("formula", "exposure", "labels", "subset", "complete_cases"),
    *("seed", "n_jobs", "score_is_risk"),
)
FORMULAS = ("formula", "reference", "calibrate", "censoring", "competing_terms")
FORMULAS_OF_WEIGHTS = ("weight_model", "assay_model")
MODEL, ACCURACY, WEIGHTS, VARIANCE = GROUPS = (
    "the model",
    "risk and accuracy",
    "the weights",
    "standard errors",
)


def flag_of(name: str) -> str:
    """Return the flag of ``analyze`` that gives a setting."""
    return "--" + name.removeprefix("n_").replace("_", "-")


def _option(default: Any, group: str, meaning: str, **parsing: Any) -> Any:
    """Declare a setting with its flag. ``parsing`` holds the keywords that argparse needs."""
    return field(default=default, metadata={"group": group, "flag": {"help": meaning, **parsing}})


@dataclass(frozen=True)
class Settings:
    """The keywords of `Report`, from which the flags of ``analyze`` are made."""

    formula: str = _option(
        MISSING, MODEL, 'terms such as "Z + log(B)"; run as code', metavar="F", required=True
    )
    horizon: float | None = _option(
        None, ACCURACY, "time at which risks and accuracy are assessed", metavar="T", type=float
    )
    model: str = _option("cox", MODEL, "default: %(default)s", choices=["cox", "glm"])
    exposure: str = _option(
        "", MODEL, "the marker to show per SD, by quartile and as a spline", metavar="COL"
    )
    labels: str | Path | Mapping[str, Any] = _option(
        "", MODEL, "a YAML file of the names, units and increments to print", metavar="FILE"
    )
    reference: str = _option(
        "", ACCURACY, "the terms without the new marker, to see what it adds", metavar="F"
    )
    score: str = _option(
        "", ACCURACY, "an existing score to compare with, not refitted", metavar="COL"
    )
    score_is_risk: bool = _option(
        False, ACCURACY, "it is a probability by the horizon", action="store_true"
    )
    risk_between: Sequence[float] = _option(
        (),
        ACCURACY,
        "show the risk between two times or ages",
        metavar=("START", "END"),
        nargs=2,
        type=float,
    )
    competing_terms: str = _option(
        "", MODEL, "terms for the competing event; default: --formula", metavar="F"
    )
    censoring: str = _option("", ACCURACY, "terms on which censoring depends", metavar="F")
    fpr: float = _option(
        0.05,
        ACCURACY,
        "1 - specificity at the cutoff; default: %(default)s",
        metavar="P",
        type=float,
    )
    tpr: float | None = _option(
        None, ACCURACY, "choose the cutoff by its sensitivity instead", metavar="P", type=float
    )
    weights: str = _option("zhou", WEIGHTS, "default: %(default)s", choices=METHODS)
    estimate_weights: bool | None = _option(
        None,
        WEIGHTS,
        "estimate the controls' inclusion probabilities; default: if the design's fail",
        action=BooleanOptionalAction,
    )
    weight_model: str = _option("", WEIGHTS, "estimate them from these terms", metavar="F")
    complete_cases: Sequence[str] = _option(
        (),
        WEIGHTS,
        "assays that some people lack; the measured stand for them",
        metavar="COL",
        nargs="+",
        action="extend",
    )
    assay_model: str = _option("", WEIGHTS, "terms on which being measured depends", metavar="F")
    subset: str = _option(
        "", MODEL, 'a subgroup such as "age > 60"; run as code', metavar="CONDITION"
    )
    calibrate: str = _option(
        "", WEIGHTS, "columns known for everyone, on which to rake the weights", metavar="F"
    )
    variance: str | None = _option(
        None,
        VARIANCE,
        "default: perturbation if the sets are known",
        choices=["perturbation", "analytic"],
    )
    n_perturbations: int = _option(1000, VARIANCE, "default: %(default)s", metavar="N", type=int)
    scheme: str = _option(
        "fresh",
        VARIANCE,
        "how to perturb; default: %(default)s, but joint unless the design's own weights and "
        "outcome are used",
        choices=SCHEMES,
    )
    interval: str | None = _option(
        None,
        VARIANCE,
        "default: wald, or score if a few people decide a coefficient",
        choices=["wald", "logit", "score"],
    )
    seed: int | None = _option(1, VARIANCE, "default: %(default)s", metavar="N", type=int)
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
        else:
            of_accuracy = ["reference", "score", "censoring", "tpr"]
            self._refuse(of_accuracy, "concerns accuracy at a given time. Give --horizon.")
        if self.model == "glm":
            of_cox = ["risk_between", "competing_terms"]
            self._refuse(of_cox, "needs a Cox model. Leave out --model glm.")
        if len(self.risk_between) not in (0, 2):
            raise InputError("--risk-between takes two times or ages: the start and the end.")
        if self.assay_model and not self.complete_cases:
            raise InputError("--assay-model goes with --complete-cases. Name the assays there.")
        if self.weight_model and self.estimate_weights is False:
            raise InputError("--weight-model and --no-estimate-weights contradict each other.")

    def refuse_what_needs_a_cohort(self) -> None:
        """Refuse a setting that an analysis of the sets alone would have to ignore."""
        self._refuse(
            [each.name for each in fields(self) if each.name not in WITHOUT_A_COHORT],
            "belongs to the weighted analysis, which needs the whole cohort. Give the cohort's "
            "file too, or leave it out: the sets alone give ratios, but no risks.",
        )

    def to_read(self, options: dict[str, Any]) -> dict[str, Any]:
        """Add the columns that the analysis names to the keywords of a reader."""
        terms = [getattr(self, name) for name in (*FORMULAS, *FORMULAS_OF_WEIGHTS)]
        if self.score:
            terms.append(f"`{self.score}`")
        columns = [*(options.get("columns") or ()), *self.complete_cases]
        if self.subset:
            columns += condition_columns(self.subset)
        named = {"formula": " + ".join(filter(None, terms)), "columns": columns}
        usual = {"keep_narrow": True, "whole_cohort": bool(self.complete_cases)}
        return usual | options | named

    def _refuse(self, names: list[str], reason: str) -> None:
        """Refuse the first of these settings that was given."""
        for name in names:
            if getattr(self, name) not in (getattr(Settings, name), [], None):
                raise InputError(f"{flag_of(name)} {reason}")
