"""The command ``analyze``, for a user's own study."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .cli_files import SEVERAL, add_reading, add_sampled, study_options, warn


def register(subparsers: Any) -> None:
    """Add the command."""
    analyze = subparsers.add_parser(
        "analyze",
        help="analyse your own study and write a report",
        description="Analyse a nested case-control study from CSV, Excel, Stata, SAS, SPSS, R or "
        "Parquet files. `nccmethods example DIR` writes files to try it on.",
    )
    cohort = "everyone's follow-up, sampled or not; without it, --sets are analysed alone"
    analyze.add_argument("cohort", metavar="COHORT", nargs="?", default="", help=cohort)
    analyze.add_argument("--out", metavar="DIR", required=True, help="folder for the report")
    add_sampled(analyze)
    _add_model(analyze.add_argument_group("the model").add_argument)
    _add_prediction(analyze.add_argument_group("risk and accuracy").add_argument)
    _add_weights(analyze.add_argument_group("the weights").add_argument)
    _add_variance(analyze.add_argument_group("standard errors").add_argument)
    add_reading(analyze)
    analyze.set_defaults(run=_analyze, markers=[])


def _add_model(add: Any) -> None:
    add("--formula", metavar="F", required=True, help='terms such as "Z + log(B)"; run as code')
    add("--model", choices=["cox", "glm"], help="default: cox")
    add("--exposure", metavar="COL", help="the marker to show per SD, by quartile and as a spline")
    add("--subset", metavar="CONDITION", help='a subgroup such as "age > 60"; run as code')
    add("--competing-terms", metavar="F", help="terms for the competing event; default: --formula")


def _add_prediction(add: Any) -> None:
    add("--horizon", metavar="T", type=float, help="time at which risks and accuracy are assessed")
    between = "show the risk between two times or ages"
    add("--risk-between", metavar=("START", "END"), nargs=2, type=float, help=between)
    add("--reference", metavar="F", help="the terms without the new marker, to see what it adds")
    add("--score", metavar="COL", help="an existing score to compare with, not refitted")
    add("--score-is-risk", action="store_true", help="it is a probability by the horizon")
    add("--censoring", metavar="F", help="terms on which censoring depends")
    add("--fpr", metavar="P", type=float, help="1 - specificity at the cutoff; default: 0.05")
    add("--tpr", metavar="P", type=float, help="choose the cutoff by its sensitivity instead")


def _add_weights(add: Any) -> None:
    add("--weights", choices=["zhou", "samuelsen", "horvitz-thompson"], help="default: zhou")
    when = "estimate the controls' inclusion probabilities; default: if the design's fail"
    add("--estimate-weights", action=argparse.BooleanOptionalAction, help=when)
    add("--weight-model", metavar="F", help="estimate them from these terms")
    failed = "assays that failed for some; the measured stand for them"
    add("--complete-cases", metavar="COL", help=failed, **SEVERAL)
    add("--assay-model", metavar="F", help="terms on which that failure depends")
    add("--calibrate", metavar="F", help="columns known for everyone, to sharpen the weights")


def _add_variance(add: Any) -> None:
    variances = ["perturbation", "analytic"]
    add("--variance", choices=variances, help="default: perturbation if the sets are known")
    add("--perturbations", metavar="N", dest="n_perturbations", type=int, help="default: 1000")
    add("--scheme", choices=["fresh", "printed", "joint"], help="how to perturb; default: fresh")
    add("--seed", metavar="N", type=int, help="default: 1")


def _analyze(args: argparse.Namespace) -> int:
    from ..report._settings import Settings
    from .analyze import analyze

    flags = {name: getattr(args, name, None) for name in Settings.__dataclass_fields__}
    given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    files = {name: getattr(args, name) for name in ("cohort", "sets", "markers")}
    parameters = files | {"options": study_options(args)} | asdict(Settings(**given))
    warnings, result = analyze(parameters, args.out)
    warn(warnings)
    print(
        f"{result}\nWrote {Path(args.out) / 'report.html'}, with its notebook, tables and figures."
    )
    return 0
