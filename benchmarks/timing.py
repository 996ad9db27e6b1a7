"""Timing rivals in turn, and wording the result."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

# Runs something, and returns the seconds that one unit of it took.
Timer = Callable[[], float]


class Row(NamedTuple):
    """A line of the table."""

    measurement: str
    ours: str
    reference: str = ""
    result: str = ""


def timer(work: Callable[[], object], units: int = 1) -> Timer:
    """Time by the wall clock a call that does this many units of work."""

    def run() -> float:
        start = time.perf_counter()
        work()
        return (time.perf_counter() - start) / units

    return run


def in_turn(timers: Mapping[str, Timer], repeats: int, warm_up: bool = True) -> dict[str, float]:
    """Return each timer's median. They take turns, so that a slow spell falls on all of them."""
    rounds = [[run() for run in timers.values()] for _ in range(warm_up + repeats)][warm_up:]
    return dict(zip(timers, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
