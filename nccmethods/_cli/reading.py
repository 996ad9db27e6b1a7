"""The flags that say how to read a study's files, and the commands ``sample`` and ``example``."""

import argparse
import shlex
import sys
from pathlib import Path
from typing import Any

from .._base.checks import InputError

READING = ["id", "time", "event", "entry", "origin", "event_value", "time_unit"]
READING += ["date_order", "decimal", "missing", "encoding"]
FLAGS = ["case", "control", "samplestat", "controls"]
SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def register(subparsers: Any) -> None:
    """Add the two commands that write a study's files."""
    sample = subparsers.add_parser(
        "sample",
        help="draw a study from a cohort file",
        description="Draw cases and controls, and write sets.csv, specimens.csv and design.json.",
    )
    sample.add_argument("cohort", metavar="COHORT", help="everyone's follow-up")
    sample.add_argument("--out", metavar="DIR", required=True, help="folder for the sample")
    add = sample.add_argument_group("the design").add_argument
    share = "share of events to take as cases, or LEVEL=P for each stratum; default: 1"
    add("--case-fraction", metavar="P", help=share, **SEVERAL)
    add("--controls", metavar="M", type=int, default=1, help="controls per case; default: 1")
    _add_design(add)
    add("--seed", metavar="N", type=int, help="default: a random one, which is saved")
    add_reading(sample)
    sample.set_defaults(run=_sample)

    example = subparsers.add_parser("example", help="write a small simulated study to try out")
    example.add_argument("folder", metavar="DIR")
    example.set_defaults(run=_example)


def add_sampled(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say who was sampled and how, and where the assays are."""
    add = parser.add_argument_group("who was sampled").add_argument
    add("--sets", metavar="FILE", help="the sets, or the folder that `nccmethods sample` wrote")
    add("--case", metavar="COL", help="flag of the cases, if the sets are unknown")
    add("--control", metavar="COL", help="flag of the controls")
    add("--samplestat", metavar="COL", help="instead of flags: 0 unsampled, 1 control, 2+ case")
    add("--controls", metavar="M", type=int, help="controls per case; flags need it")
    _add_design(add)
    add("--markers", metavar="FILE", action="append", help="further columns by id; repeatable")


def study_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `read_study` that `add_sampled` and `add_reading` have collected."""
    return _design(args) | _given(args, *FLAGS)


def _add_design(add: Any) -> None:
    add("--match", metavar="COL=CALIPER", help="matching columns; COL alone is exact", **SEVERAL)
    add("--case-strata", metavar="COL", help="column within whose levels cases are drawn")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name the columns and say how the files are spelt."""
    add = parser.add_argument_group("reading the files").add_argument
    units = ["days", "weeks", "months", "years"]
    add("--id", metavar="COL", help="default: id")
    add("--time", metavar="COL", help="end of follow-up, as numbers or dates; default: time")
    add("--event", metavar="COL", help="default: event")
    add("--entry", metavar="COL", help="start of follow-up: dates, or times of delayed entry")
    add("--origin", metavar="COL", help="time zero, such as the date of birth")
    add("--event-value", metavar="CODE", help="codes of the event, if not 1 or yes", **SEVERAL)
    add("--time-unit", choices=units, help="for dates and durations; default: days")
    add("--date-order", choices=["dmy", "mdy"], help="if no date settles it")
    add("--decimal", metavar="MARK", choices=[".", ","], help="'.' or ',', if no number settles it")
    add("--missing", metavar="CODE", help="further codes for no value, such as -999", **SEVERAL)
    add("--encoding", metavar="NAME", help="code page of text files, such as cp1250")


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _number(text: str, usage: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number. Write {usage}.") from None


def _pairs(items: list[str], usage: str) -> dict[str, float]:
    pairs = {}
    for item in items:
        name, value = item.rsplit("=", 1) if "=" in item else (item, "0")
        if name.strip() in pairs:
            raise InputError(f"{name!r} is given twice. Write {usage}.")
        pairs[name.strip()] = _number(value, usage)
    return pairs


def _design(args: argparse.Namespace) -> dict[str, Any]:
    match = {"match": _pairs(args.match, "--match sex=0 age=2.5")} if args.match else {}
    return match | _given(args, "case_strata", *READING)


def warn(warnings: list[str]) -> None:
    """Print the warnings where errors go."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _sample(args: argparse.Namespace) -> int:
    from ..files import write_sample

    usage = "--case-fraction 0.5, or --case-strata sex --case-fraction F=1 M=0.5"
    given = args.case_fraction or ["1"]
    by_stratum = all("=" in item for item in given)
    fraction = _pairs(given, usage) if by_stratum else _number(" ".join(given), usage)
    reading = write_sample(
        args.cohort,
        args.out,
        case_fraction=fraction,
        controls=args.controls,
        seed=args.seed,
        **_design(args),
    )
    print(*reading.notes, sep="\n")
    warn(reading.warnings + reading.study.diagnostics().warnings)
    print(f"Wrote sets.csv, specimens.csv and design.json in {args.out}. Once the assays are back:")
    command = shlex.join(["nccmethods", "analyze", args.cohort, "--sets", args.out])
    print(f"  {command} --markers FILE --formula F --out DIR")
    return 0


def _example(args: argparse.Namespace) -> int:
    from ..files import write_example

    write_example(args.folder)
    cohort, sets, markers = (
        str(Path(args.folder) / name) for name in ("cohort.csv", "sample", "laboratory.csv")
    )
    command = ["nccmethods", "analyze", cohort, "--sets", sets, "--markers", markers]
    command += ["--formula", "Z + B", "--reference", "Z", "--horizon", "1", "--out", "report"]
    print(f"Wrote a simulated study in {args.folder}. Analyse it with:\n  {shlex.join(command)}")
    return 0
