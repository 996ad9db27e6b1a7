"""A Cox analysis with the closed form, against R's survey::twophase with svycoxph."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import Row, duration, in_turn, timer

import nccmethods as ncc


def measure(quick: bool) -> Iterator[Row]:
    data, match = ncc.simulate_cohort(10_000, seed=1), {"M1": 0, "M2": 1}
    drawn = ncc.sample(data, 0.8, 3, match=match, seed=1)
    sets, weights = drawn.sets, drawn.weights().to_numpy()

    def ours() -> ncc.Fit:
        study = ncc.Study.from_sets(data, sets, match=match)
        return ncc.fit_cox(study, "Z + B", variance="analytic")

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cohort.csv")
        data.assign(w=weights).to_csv(path, index=False)

        def theirs() -> float:
            command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path)]
            seconds, *found = map(float, subprocess.check_output(command, text=True).split())
            np.testing.assert_allclose(ours().coefficients["estimate"], found, atol=1e-5)
            return seconds

        ours()  # R has its own run to warm up
        took = in_turn({"ours": timer(ours), "R": theirs}, 1 if quick else 3, warm_up=False)
    yield Row(
        f"Weights, Cox and closed form: {len(data):,} people, {(weights > 0).sum():,} sampled",
        duration(took["ours"]),
        f"`twophase` and `svycoxph`, given the weights: {duration(took['R'])}",
        f"{took['R'] / took['ours']:.1f} times as fast",
    )
