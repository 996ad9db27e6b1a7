"""The ``nccmethods`` command. Each ``cli_*`` module registers its own subcommands."""

import argparse
import io
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .. import __version__
from .._base.errors import InputError
from . import cli_analyze, cli_files, cli_notebooks, cli_sweep

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
SECONDS_TO_TIDY = 10


class _Interrupted(KeyboardInterrupt):
    """A signal to stop has come.

    If a plain KeyboardInterrupt passes through ``exec``, Python later ends itself with SIGINT,
    whatever status we return.
    """


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every subcommand."""
    parser = argparse.ArgumentParser(
        prog="nccmethods",
        description="Nested case-control studies in which only some of the events become cases.",
    )
    parser.add_argument("--version", action="version", version=f"nccmethods {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (cli_files, cli_notebooks, cli_analyze, cli_sweep):
        module.register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status: 0 done, 1 failed, 2 unusable input.

    If a signal stops it, the status is 128 plus the signal's number, as in a shell.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Its encoding may lack a column's characters.
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if argv is None else argv
    with _signals_interrupt() as received:
        try:
            args = build_parser().parse_args(arguments or ["--help"])
            return args.run(args)
        except BaseException as error:
            # Compiled code and imports can turn an interruption into another error.
            if received or isinstance(error, KeyboardInterrupt):
                print("nccmethods: interrupted", file=sys.stderr)
                return 128 + (received[0] if received else signal.SIGINT)
            if isinstance(error, InputError | OSError):
                print(f"nccmethods: {error}", file=sys.stderr)
                return 2
            raise


@contextmanager
def _signals_interrupt() -> Iterator[list[int]]:
    """Treat a scheduler's SIGTERM and a closed terminal as Ctrl-C, and yield the signals met."""
    received: list[int] = []
    deaf_until = 0.0

    def interrupt(number: int, frame: object) -> None:
        nonlocal deaf_until
        if time.monotonic() >= deaf_until:  # A repeat must not interrupt the tidying up.
            deaf_until = time.monotonic() + SECONDS_TO_TIDY
            received.append(number)
            raise _Interrupted

    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # as under nohup
                before[number] = signal.signal(number, interrupt)
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
