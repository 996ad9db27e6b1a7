"""The command ``analyze``, for a user's own study."""

import argparse
from pathlib import Path
from typing import Any

from .reading import add_reading, add_sampled, study_options, warn

ANALYSIS = ["cohort", "sets", "markers", "formula", "horizon", "model", "reference", "score"]
ANALYSIS += ["score_is_risk", "calibrate", "censoring", "weights", "variance", "n_perturbations"]
ANALYSIS += ["fpr", "seed"]


def register(subparsers: Any) -> None:
    """Add the command."""
    analyze = subparsers.add_parser(
        "analyze",
        help="analyse your own study and write a report",
        description="Analyse a nested case-control study from CSV, Excel, Stata, SAS, SPSS or "
        "Parquet files. `nccmethods example DIR` writes files to try it on.",
    )
    analyze.add_argument("cohort", metavar="COHORT", help="everyone's follow-up, sampled or not")
    analyze.add_argument("--out", metavar="DIR", required=True, help="folder for the report")
    add_sampled(analyze)
    _add_analysis(analyze.add_argument_group("the analysis").add_argument)
    add_reading(analyze)
    analyze.set_defaults(run=_analyze, markers=[], model="cox", weights="zhou", fpr=0.05, seed=1)
    analyze.set_defaults(n_perturbations=1000, reference="", score="", calibrate="", censoring="")


def _add_analysis(add: Any) -> None:
    default, variances = "default: %(default)s", ["perturbation", "analytic"]
    add("--formula", metavar="F", required=True, help='terms such as "Z + log(B)"; run as code')
    add("--horizon", metavar="T", type=float, help="time at which risks and accuracy are assessed")
    add("--model", choices=["cox", "glm"], help=default)
    add("--reference", metavar="F", help="the terms without the new marker, to see what it adds")
    add("--score", metavar="COL", help="an existing score to compare with, not refitted")
    add("--score-is-risk", action="store_true", help="it is a probability by the horizon")
    add("--calibrate", metavar="F", help="columns known for everyone, to sharpen the weights")
    add("--censoring", metavar="F", help="terms on which censoring depends")
    add("--weights", choices=["zhou", "samuelsen", "horvitz-thompson"], help=default)
    add("--variance", choices=variances, help="default: perturbation if the sets are known")
    add("--perturbations", metavar="N", dest="n_perturbations", type=int, help=default)
    add("--fpr", metavar="P", type=float, help=f"false positive rate at the cutoff; {default}")
    add("--seed", metavar="N", type=int, help=default)


def _analyze(args: argparse.Namespace) -> int:
    from .._reports.analyze import analyze

    parameters = {name: getattr(args, name) for name in ANALYSIS}
    warn(analyze(parameters | {"options": study_options(args)}, args.out))
    print(f"Wrote {Path(args.out) / 'report.html'}, with its notebook and tables.")
    return 0
