"""A biobank's cohort against a tenth of it, each in a process of its own."""

import resource
import subprocess
import sys
from collections.abc import Iterator

import numpy as np
from timing import Row, duration, in_turn, timer, verdict

import nccmethods as ncc


def analyse(size: int) -> float:
    """Return the seconds to sample 1 case per 100 people, and to fit both models on one thread."""
    rng = np.random.default_rng(2)
    data = ncc.simulate_cohort(size, seed=1)
    data = data.assign(centre=rng.choice(list("ABCDEFGHIJ"), size), age=rng.uniform(40, 70, size))
    fraction = size / 100 / data["event"].sum()

    def work() -> None:
        study = ncc.sample(data, fraction, 3, match={"centre": 0, "age": 2}, seed=1)
        assert len(study.risk_sets) == size // 100
        for fit in (ncc.fit_cox, ncc.fit_glm):
            assert fit(study, "Z + B", 1.0, seed=1, n_jobs=1).failed_perturbations == 0

    return timer(work)()


def measure(quick: bool) -> Iterator[Row]:
    size, peaks = 50_000 if quick else 500_000, {}

    def run(size: int) -> float:
        # A process inherits its parent's peak memory, so a small shell stands in between.
        command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, __file__, str(size)]
        output = subprocess.check_output(command, text=True)
        seconds, peak = map(float, output.split())
        peaks[size] = max(peak, peaks.get(size, 0))
        return seconds

    timers = {"whole": lambda: run(size), "tenth": lambda: run(size // 10)}
    took = in_turn(timers, 1 if quick else 3, warm_up=False)
    ratio = took["whole"] / took["tenth"]
    yield Row(
        f"{size:,} people, {size // 100:,} cases: sample, Cox and GLM, 1,000 perturbations each",
        duration(took["whole"]),
        f"a tenth of it: {duration(took['tenth'])}",
        f"{ratio:.1f} times as long",
        verdict("20 or less", ratio <= 20),
    )
    yield Row(
        "Peak memory of that whole process",
        f"{peaks[size]:.2f} GiB",
        f"a tenth of it: {peaks[size // 10]:.2f} GiB",
        f"{peaks[size] / peaks[size // 10]:.1f} times as much",
        verdict("under 1.5 GiB", peaks[size] < 1.5),
    )


if __name__ == "__main__":
    analyse(5_000)  # loads the compiled code, which would otherwise flatter the ratio
    seconds = analyse(int(sys.argv[1]))
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 2**30)
