"""The flags that say how to read a study's files, and the commands ``sample`` and ``example``."""

import argparse
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base.errors import InputError

READING = ["id", "time", "event", "entry", "origin", "event_value", "time_unit"]
READING += ["date_order", "decimal", "missing", "encoding"]
READING += ["event_date", "death_date", "end", "competing"]
SAMPLED = ["case", "control", "samplestat", "controls", "probability", "sampled", "matched_set"]
SAMPLED += ["member_id", "lab_id", "lab_assay", "lab_value", "replicates"]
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
    add("--matched-set", metavar="COL", help="the sets' numbers, in that file or in the cohort")
    add("--member-id", metavar="COL", help="the ids in the sets file; default: as --id")
    add("--case", metavar="COL", help="flag of the cases, or their ids; default: case")
    add("--control", metavar="COL", help="flag of the controls, or their ids in a file of pairs")
    add("--samplestat", metavar="COL", help="instead of flags: 0 unsampled, 1 control, 2+ case")
    add("--controls", metavar="M", type=int, help="controls per case; flags need it")
    _add_design(add)
    add("--probability", metavar="COL", help="your own inclusion probabilities")
    add("--sampled", metavar="COL", help="with those, the flag of the sampled, if not in --sets")
    other = "another outcome on the same sample, such as time=stroke_date event=stroke"
    add("--outcome", metavar="OPTION=COL", help=other, **SEVERAL)

    add = parser.add_argument_group("the laboratory's results").add_argument
    add("--markers", metavar="FILE", action="append", help="further columns by id; repeatable")
    add("--lab-id", metavar="COL", help="the ids in those files; default: as --id")
    add("--lab-assay", metavar="COL", help="with a row for each result: the assay's name")
    add("--lab-value", metavar="COL", help="and the result")
    add("--replicates", choices=["mean"], help="average a person's repeated assays")
    rule = "what stands for <0.5, <LOD or ND: half, sqrt2, limit or a number; or COL=RULE for each"
    add("--below-limit", metavar="RULE", help=rule, **SEVERAL)
    rule = "what stands for >10: limit or a number; or COL=RULE for each"
    add("--above-limit", metavar="RULE", help=rule, **SEVERAL)


def study_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `read_study` that `add_sampled` and `add_reading` have collected."""
    options = _design(args) | _given(args, *SAMPLED)
    if args.outcome:
        pairs = _pairs(args.outcome, "--outcome time=COL event=COL", read=lambda text, _: text)
        options["outcome"] = {name.replace("-", "_"): value for name, value in pairs.items()}
    for side, example in (("below", "half"), ("above", "limit")):
        rules = getattr(args, f"{side}_limit")
        usage = f"--{side}-limit {example}, or --{side}-limit crp={example} il6=0.05"
        if rules and all("=" in rule for rule in rules):
            options[f"{side}_limit"] = _pairs(rules, usage, read=_rule)
        elif rules:
            options[f"{side}_limit"] = _rule(" ".join(rules), usage)
    return options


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
    add("--origin", metavar="COL", help="time zero: the date of birth, say, or one date")
    add("--event-date", metavar="COL", help="instead of --time and --event: blank if no event")
    add("--death-date", metavar="COL", help="ends follow-up; blank for the living")
    add("--end", metavar="COL", help="further ends of follow-up: columns, or one date", **SEVERAL)
    rival = "the competing event: codes of --event, a column of flags, or that of --death-date"
    add("--competing", metavar="CODE", help=rival, **SEVERAL)
    add("--event-value", metavar="CODE", help="codes of the event, if not 1 or yes", **SEVERAL)
    add("--time-unit", choices=units, help="for dates and durations; default: days")
    add("--date-order", choices=["dmy", "mdy"], help="if no date settles it")
    add("--decimal", metavar="MARK", choices=[".", ","], help="'.' or ',', if no number settles it")
    add("--missing", metavar="CODE", help="further codes for no value: -999, or bmi=99", **SEVERAL)
    add("--encoding", metavar="NAME", help="code page of text files, such as cp1250")
    kept = "further columns to keep of a file that has more than 50"
    add("--columns", metavar="COL", help=kept, **SEVERAL)


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _number(text: str, usage: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number. Write {usage}.") from None


def _rule(text: str, usage: str) -> str | float:
    """Read what stands for a result beyond an assay's limit: a word or a number."""
    return text if text[:1].isalpha() else _number(text, usage)


def _pairs(
    items: list[str], usage: str, read: Callable[[str, str], Any] = _number
) -> dict[str, Any]:
    """Read items such as age=2.5. A name by itself has the value 0."""
    pairs = {}
    for item in items:
        name, value = item.rsplit("=", 1) if "=" in item else (item, "0")
        if name.strip() in pairs:
            raise InputError(f"{name!r} is given twice. Write {usage}.")
        pairs[name.strip()] = read(value, usage)
    return pairs


def _design(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that drawing a sample and reading one have in common."""
    match = {"match": _pairs(args.match, "--match sex=0 age=2.5")} if args.match else {}
    kept = {"columns": args.columns or [], "keep_narrow": True}
    return match | kept | _given(args, "case_strata", *READING)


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
    warn(reading.warnings)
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
