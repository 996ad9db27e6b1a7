"""One warm-started fit by each peer, on our rows and with weights like a perturbation's."""

import subprocess
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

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
    """Give timers of R's bare fitters, on the rows of these fits."""
    rows = rows_of(cox)
    rows.insert(3, "omega", glm.censoring_weights)
    with r_timers(SCRIPT, rows, [glm.horizon, fits], {"coxph.fit": cox, "glm.fit": glm}) as timers:
        yield timers


@contextmanager
def r_timers(
    script: Path, table: pd.DataFrame, arguments: list[Any], ours: Mapping[str, Any]
) -> Iterator[dict[str, Timer]]:
    """Keep one R process, which times its own fits, once its estimates are seen to be ours.

    The script reads the table, and prints a line of estimates for each fit in ``ours``. After that
    it answers the name of a fit with the seconds that one takes.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        table.to_csv(path, index=False)
        command = ["Rscript", str(script), str(path), *map(str, arguments)]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as r:

            def ask(name: str) -> float:
                print(name, file=r.stdin, flush=True)
                return float(r.stdout.readline())

            for fit in ours.values():
                theirs = np.array(r.stdout.readline().split(), float)
                np.testing.assert_allclose(fit.coefficients["estimate"], theirs, atol=1e-5)
            yield {name: partial(ask, name) for name in ours}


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
