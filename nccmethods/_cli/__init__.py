"""The ``nccmethods`` command. Each module of this package registers its own subcommands."""

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Sequence

from .. import __version__
from .._base.checks import InputError


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every subcommand."""
    parser = argparse.ArgumentParser(
        prog="nccmethods",
        description="Nested case-control studies in which only some of the events become cases.",
    )
    parser.add_argument("--version", action="version", version=f"nccmethods {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f".{module.name}", __name__).register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status: 0 done, 1 failed, 2 unusable input."""
    arguments = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args(arguments or ["--help"])
    try:
        return args.run(args)
    except (InputError, OSError) as error:
        print(f"nccmethods: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("nccmethods: interrupted", file=sys.stderr)
        return 130
