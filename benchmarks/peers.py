"""One warm-started fit by each peer, on our rows and with weights like a perturbation's."""

import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import StatisticalWarning
from timing import Timer, timer

import nccmethods as ncc

SCRIPT = Path(__file__).with_suffix(".R")


def r_versions() -> str:
    script = 'cat(paste0("R ", getRversion(), ", survival ", packageVersion("survival")))'
    return subprocess.check_output(["Rscript", "-e", script], text=True)


def rows_of(cox: ncc.Fit) -> pd.DataFrame:
    """Return the rows of positive weight, in order of time, with the terms last."""
    data = cox.study.data.set_index("id").assign(w=cox.weights)
    return data.loc[data["w"] > 0, ["time", "event", "w", *cox.coefficients.index]].sort_values(
        "time"
    )


@contextmanager
def in_r(cox: ncc.Fit, glm: ncc.Fit, fits: int) -> Iterator[dict[str, Timer]]:
    """Keep one R process, which times its own fits, once its estimates are seen to be ours."""
    rows = rows_of(cox)
    rows.insert(3, "omega", glm.censoring_weights)
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder, "rows.csv"), index=False)
        command = ["Rscript", str(SCRIPT), str(path), str(glm.horizon), str(fits)]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as r:

            def ask(name: str) -> float:
                print(name, file=r.stdin, flush=True)
                return float(r.stdout.readline())

            for fit in (cox, glm):
                theirs = np.array(r.stdout.readline().split(), float)
                np.testing.assert_allclose(fit.coefficients["estimate"], theirs, atol=1e-5)
            yield {name: partial(ask, name) for name in ("coxph.fit", "glm.fit")}


def in_lifelines(cox: ncc.Fit) -> Timer:
    rows, rng = rows_of(cox), np.random.default_rng(1)
    beta = cox.coefficients["estimate"]
    start = (beta * rows[beta.index].std()).to_numpy()  # lifelines standardises the terms

    def fit(data: pd.DataFrame) -> pd.Series:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticalWarning)  # about its variance
            model = CoxPHFitter().fit(
                data, "time", "event", weights_col="w", initial_point=start.copy()
            )
        return model.params_

    np.testing.assert_allclose(beta, fit(rows), atol=1e-4)
    return timer(lambda: fit(rows.assign(w=rows["w"] * rng.exponential(size=len(rows)))))
