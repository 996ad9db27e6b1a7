"""Reading and checking a large cohort file, against pandas reading it unchecked."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row, duration, in_turn, timer

import nccmethods as ncc


def measure(quick: bool) -> Iterator[Row]:
    data = ncc.simulate_cohort(50_000 if quick else 1_000_000, seed=1).round(6)
    data["sex"] = np.where(data["id"] % 2, "female", "male")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "cohort.csv"), index=False)
        np.testing.assert_allclose(ncc.files.read_cohort(path)["time"], data["time"])
        timers = {
            "ours": timer(lambda: ncc.files.read_cohort(path)),
            "pandas": timer(lambda: pd.read_csv(path)),
        }
        took = in_turn(timers, 1 if quick else 3, warm_up=False)
    yield Row(
        f"Reading and checking a CSV of {len(data):,} rows and {data.shape[1]} columns",
        duration(took["ours"]),
        f"`pandas.read_csv`: {duration(took['pandas'])}",
        f"{took['ours'] / took['pandas']:.1f} times as long",
    )
