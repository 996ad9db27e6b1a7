"""The commands ``reproduce``, ``verify`` and ``notebooks``."""

import argparse
import sys
from collections import Counter
from pathlib import Path


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the commands."""
    summary = "run the notebooks into HTML reports, figures and tables"
    parser = subparsers.add_parser(
        "reproduce",
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}. An interrupted run resumes. The exit "
        "status is 1 if a notebook fails; the others still run.",
    )
    parser.add_argument(
        "--profile",
        choices=("quick", "paper"),
        default="quick",
        help="small simulations (the default), or the paper's size",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: reports/PROFILE")
    parser.add_argument(
        "--only",
        nargs="+",
        action="extend",
        default=[],
        metavar="NN",
        help="run only these notebooks, such as 01 07, and keep the other reports in DIR",
    )
    parser.add_argument(
        "-p",
        "--parameter",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter in every chosen notebook that has it; may be repeated",
    )
    parser.add_argument(
        "--checkpoints",
        type=Path,
        metavar="DIR",
        help="keep finished replicates here for later runs (default: in your cache, and only "
        "until their notebook succeeds)",
    )
    parser.add_argument(
        "--no-solutions",
        action="store_true",
        help="leave the solutions of the exercises out of the pages and of their notebooks",
    )
    parser.set_defaults(run=_reproduce)

    parser = subparsers.add_parser(
        "verify",
        help="say whether a run agrees with the committed tables",
        description="Say whether the tables of a run agree with the committed ones: closely if the "
        "parameters are the same, within Monte Carlo error if only the numbers of replicates "
        "differ. The exit status is 1 if a table differs or none could be compared.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="a folder written by reproduce")
    parser.add_argument("--against", type=Path, metavar="DIR", help="default: reports/paper")
    parser.set_defaults(run=_verify)

    parser = subparsers.add_parser(
        "notebooks",
        help="copy the notebooks into a folder, to work in",
        description="Copy the notebooks and the assignments into a folder. No file is overwritten.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="created if need be")
    parser.add_argument(
        "--no-solutions",
        action="store_true",
        help="leave out the solutions, and the assignments' answers and hidden tests",
    )
    parser.set_defaults(run=_notebooks)


def _reproduce(args: argparse.Namespace) -> int:
    from .reproduce import reproduce

    out = args.out or Path("reports", args.profile)
    failed = reproduce(
        out,
        profile=args.profile,
        only=args.only,
        settings=args.parameter,
        checkpoints=args.checkpoints,
        solutions=not args.no_solutions,
    )
    print(f"Open {out / 'index.html'}")
    if failed:
        print(f"nccmethods: failed, for the reasons above: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def _verify(args: argparse.Namespace) -> int:
    from ..experiments import results_folder
    from .verify import verify

    outcomes = verify(args.folder, args.against or results_folder())
    for outcome in outcomes:
        print(f"{outcome.verdict:<13}{outcome.subject}: {outcome.detail}")
    count = Counter(outcome.verdict for outcome in outcomes)
    if count["DIFFERS"]:
        conclusion = "The runs DIFFER"
    elif not count["agrees"]:
        conclusion = "Nothing could be compared"
    elif count["not compared"]:
        conclusion = "The runs agree as far as they were compared"
    else:
        conclusion = "The runs agree"
    print(
        f"\n{conclusion}: {count['agrees']} agree, {count['DIFFERS']} differ, "
        f"{count['not compared']} not compared."
    )
    return 0 if count["agrees"] and not count["DIFFERS"] else 1


def _notebooks(args: argparse.Namespace) -> int:
    from .handout import copy_notebooks

    outcomes = copy_notebooks(args.folder, solutions=not args.no_solutions)
    for path, outcome in outcomes.items():
        line = f"{outcome:<10}{path}"
        if outcome == "kept":
            line += " (it differs from the fresh copy; move it away to get one)"
        print(line)
    if args.no_solutions and "kept" in outcomes.values():
        print("The files that were kept may hold solutions. To hand a folder out, make a new one.")
    print("Open them with `jupyter lab` in that folder.")
    return 0
