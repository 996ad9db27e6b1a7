"""The command ``analyze``, for a user's own study."""

import argparse
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ..report._settings import GROUPS, Settings, flag_of
from .cli_files import add_reading, add_sampled, study_options, warn


def register(subparsers: Any) -> None:
    """Add the command, with a flag for each of the report's settings."""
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
    groups = {title: analyze.add_argument_group(title) for title in GROUPS}
    for setting in fields(Settings):
        if setting.metadata:
            group = groups[setting.metadata["group"]]
            default = [] if setting.default == () else setting.default
            parsing = setting.metadata["flag"]
            group.add_argument(flag_of(setting.name), dest=setting.name, default=default, **parsing)
    add_reading(analyze)
    analyze.set_defaults(run=_analyze, markers=[])


def _analyze(args: argparse.Namespace) -> int:
    with _kept_from_garbage_collection():
        from .analyze import PAGE, analyze

    given = {each.name: getattr(args, each.name) for each in fields(Settings) if each.metadata}
    files = {name: getattr(args, name) for name in ("cohort", "sets", "markers")}
    parameters = files | {"options": study_options(args)} | asdict(Settings(**given))
    warnings, result = analyze(parameters, args.out)
    warn(warnings)
    print(result)
    print(f"Wrote {Path(args.out) / PAGE}, with its notebook, tables and figures.")
    return 0


@contextmanager
def _kept_from_garbage_collection() -> Iterator[None]:
    """Imports make 400,000 lasting objects. Searching them for garbage costs a tenth of a run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
