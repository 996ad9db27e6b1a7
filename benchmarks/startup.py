"""From starting Python to the first standard errors, or to a whole report."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from timing import Row, Timer, duration, in_turn, timer

FIRST_ANALYSIS = """
import nccmethods as ncc
study = ncc.sample(ncc.simulate_cohort(10_000, seed=1), 0.8, 3, match={"M1": 0, "M2": 1}, seed=1)
for fit in (ncc.fit_cox, ncc.fit_glm):
    fit(study, "Z + B", 1.0, seed=1)
"""
IMPORTS = "import formulaic, numba, pandas, scipy.special"
REPORT_IMPORTS = "import pandas, numba, scipy.stats, matplotlib.pyplot, seaborn, IPython"
ANALYZE = [
    *("analyze", "study/cohort.csv", "--sets", "study/sample"),
    *("--markers", "study/laboratory.csv", "--formula", "Z + B"),
    *("--reference", "Z", "--horizon", "1", "--out", "report"),
]


def measure(quick: bool) -> Iterator[Row]:
    repeats = 1 if quick else 3
    yield from first_analysis(repeats)
    yield report(repeats)


def first_analysis(repeats: int) -> Iterator[Row]:
    """Time it without compiled code on disk, and then with."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        timers = {
            "ours": python("-c", FIRST_ANALYSIS, env=environment),
            "imports": python("-c", IMPORTS, env=environment),
        }
        cold = timers["ours"]()
        warm = in_turn(timers, repeats, warm_up=False)
    for name, took in (("Cold", cold), ("Warm", warm["ours"])):
        yield Row(
            f"{name} start: import, sample, Cox and GLM with 1,000 perturbations each",
            duration(took),
            f"importing the dependencies: {duration(warm['imports'])}",
            f"{took / warm['imports']:.1f} times as long",
        )


def report(repeats: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        python("-m", "nccmethods", "example", "study", cwd=folder)()
        timers = {
            "ours": python("-m", "nccmethods", *ANALYZE, cwd=folder),
            "imports": python("-c", REPORT_IMPORTS),
        }
        took = in_turn(timers, repeats)
    return Row(
        "`nccmethods analyze` on the example, with every table and figure",
        duration(took["ours"]),
        f"importing pandas, numba, SciPy, pyplot, seaborn and IPython: {duration(took['imports'])}",
        f"{took['ours'] / took['imports']:.1f} times as long",
    )


def python(*arguments: str, **options: Any) -> Timer:
    """Return a timer of a new Python process."""
    command = [sys.executable, *arguments]
    return timer(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL, **options))
