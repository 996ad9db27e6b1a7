"""A biobank's cohort against a tenth of it, each in a process of its own."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from timing import Row, duration, in_turn, timer

import nccmethods as ncc


def cohort(size: int) -> pd.DataFrame:
    """Return the paper's cohort with centres and ages, and four deaths for each event."""
    rng, data = np.random.default_rng(2), ncc.simulate_cohort(size, seed=1)
    data = data.assign(centre=rng.choice(list("ABCDEFGHIJ"), size), age=rng.uniform(40, 70, size))
    return data.assign(died=(data["event"] == 0) & (rng.random(size) < 0.29))


def draw(data: pd.DataFrame) -> ncc.Study:
    """Sample 1 case per 100 people."""
    fraction = len(data) / 100 / data["event"].sum()
    return ncc.sample(data, fraction, 3, match={"centre": 0, "age": 2}, seed=1)


def perturbed(data: pd.DataFrame) -> None:
    study = draw(data)
    for fit in (ncc.fit_cox, ncc.fit_glm):
        assert fit(study, "Z + B", 1.0, seed=1, n_jobs=1).failed_perturbations == 0


def estimated(data: pd.DataFrame) -> None:
    fit = ncc.fit_cox(draw(data).estimate_weights(), "Z + B", 1.0, variance="analytic")
    assert fit.notes == []


def competing(data: pd.DataFrame) -> None:
    study = draw(data).with_outcome(competing="died")
    ncc.fit_cox(study, "Z + B", 1.0, variance="analytic").predict_risk(data.head(10))


WORK = {
    perturbed: "sample, Cox and GLM, 1,000 perturbations each",
    estimated: "sample, estimate the weights, check the design, closed-form Cox",
    competing: "sample, closed-form Cox with a competing event, 10 predictions",
}


def measure(quick: bool) -> Iterator[Row]:
    size = 50_000 if quick else 500_000
    for work, words in WORK.items():
        peaks: dict[int, float] = {}
        timers = {str(n): partial(run, work.__name__, n, peaks) for n in (size, size // 10)}
        whole, tenth = in_turn(timers, repeats=1, warm_up=False).values()
        yield Row(
            f"{size:,} people, {size // 100:,} cases: {words}",
            duration(whole),
            f"a tenth of it: {duration(tenth)}",
            f"{whole / tenth:.1f} times as long",
        )
        yield Row(
            "Peak memory of that whole process",
            f"{peaks[size]:.2f} GiB",
            f"a tenth of it: {peaks[size // 10]:.2f} GiB",
            f"{peaks[size] / peaks[size // 10]:.1f} times as much",
        )


def run(work: str, size: int, peaks: dict[int, float]) -> float:
    # A process inherits its parent's peak memory, so a small shell stands in between.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, __file__, work, str(size)]
    seconds, peak = map(float, subprocess.check_output(command, text=True).split())
    peaks[size] = max(peak, peaks.get(size, 0))
    return seconds


if __name__ == "__main__":
    chosen = {work.__name__: work for work in WORK}[sys.argv[1]]
    chosen(cohort(10_000))  # loads the compiled code, which would otherwise flatter the ratio
    seconds = timer(partial(chosen, cohort(int(sys.argv[2]))))()
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 2**30)
