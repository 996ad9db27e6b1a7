"""From starting Python to the first standard errors, without and with compiled code on disk."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from timing import Row, duration, in_turn, timer

FIRST_ANALYSIS = """
import nccmethods as ncc
study = ncc.sample(ncc.simulate_cohort(10_000, seed=1), 0.8, 3, match={"M1": 0, "M2": 1}, seed=1)
for fit in (ncc.fit_cox, ncc.fit_glm):
    fit(study, "Z + B", 1.0, seed=1)
"""
IMPORTS = "import formulaic, numba, pandas, scipy.special"


def measure(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:

        def python(script: str) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", script], env=environment, check=True)

        timers = {
            "ours": timer(lambda: python(FIRST_ANALYSIS)),
            "imports": timer(lambda: python(IMPORTS)),
        }
        cold = timers["ours"]()
        warm = in_turn(timers, 1 if quick else 3, warm_up=False)
    for name, took in (("Cold", cold), ("Warm", warm["ours"])):
        yield Row(
            f"{name} start: import, sample, Cox and GLM with 1,000 perturbations each",
            duration(took),
            f"importing the dependencies: {duration(warm['imports'])}",
            f"{took / warm['imports']:.1f} times as long",
        )
