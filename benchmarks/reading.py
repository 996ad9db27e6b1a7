"""Reading and checking long and wide cohort files, against pandas reading them unchecked."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyreadstat
from timing import Row, duration, in_turn, timer

import nccmethods as ncc

USED = ["id", "time", "event", "v1"]
# Prints the memory that reading adds to a fresh process at its peak, in bytes.
MEMORY = """
import resource, sys, psutil, pandas as pd, nccmethods.files
before = psutil.Process().memory_info().rss
{}
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
try:  # on Linux, the figure above may be the parent's
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
except OSError:
    pass
print(peak - before)
"""


class Format(NamedTuple):
    suffix: str
    write: Callable[[pd.DataFrame, str], Any]
    peer: str
    columns: str | None  # the peer's keyword for choosing columns


FORMATS = {
    "CSV": Format("csv", partial(pd.DataFrame.to_csv, index=False), "read_csv", "usecols"),
    "Parquet": Format("parquet", pd.DataFrame.to_parquet, "read_parquet", "columns"),
    "Stata": Format(
        "dta", partial(pd.DataFrame.to_stata, write_index=False), "read_stata", "columns"
    ),
    "SAS transport": Format(
        "xpt", partial(pyreadstat.write_xport, file_format_version=5), "read_sas", None
    ),
}


def measure(quick: bool) -> Iterator[Row]:
    long = ncc.simulate_cohort(50_000 if quick else 1_000_000, seed=1).round(6)
    long["sex"] = np.where(long["id"] % 2, "female", "male")
    people, width = (2_000, 300) if quick else (20_000, 3_000)
    assays = np.random.default_rng(1).normal(size=(people, width - 3)).round(3)
    wide = long[USED[:3]][:people].join(pd.DataFrame(assays).add_prefix("v"))
    for name, form in FORMATS.items():
        for data, columns in ((long, None), (wide, USED)):
            with tempfile.TemporaryDirectory() as folder:
                form.write(data, path := str(Path(folder, f"cohort.{form.suffix}")))
                yield from compare(name, path, data, columns, 1 if quick else 3)


def compare(
    name: str, path: str, data: pd.DataFrame, columns: list[str] | None, repeats: int
) -> Iterator[Row]:
    form = FORMATS[name]
    options = {form.columns: columns} if form.columns and columns else {}
    ours = partial(ncc.files.read_cohort, path, columns=columns)
    np.testing.assert_allclose(ours()["time"], data["time"])
    peer = partial(getattr(pd, form.peer), path, **options)
    took = in_turn({"ours": timer(ours), "pandas": timer(peer)}, repeats, warm_up=False)
    ratio, part = took["ours"] / took["pandas"], f"{len(columns)} of " if columns else ""
    yield Row(
        f"Reading and checking {name}, {len(data):,} rows and {part}{data.shape[1]:,} columns",
        duration(took["ours"]),
        f"`pandas.{form.peer}`: {duration(took['pandas'])}",
        f"{ratio:.1f} times as long",
    )
    if columns:
        mine = memory(f"nccmethods.files.read_cohort({path!r}, columns={columns})")
        theirs = memory(f"pd.{form.peer}({path!r}, **{options})")
        yield Row(
            "Memory that this takes at its peak",
            f"{mine:.0f} MiB",
            f"`pandas.{form.peer}`: {theirs:.0f} MiB",
            f"the file has {Path(path).stat().st_size / 2**20:.0f} MiB",
        )


def memory(statement: str) -> float:
    return int(subprocess.check_output([sys.executable, "-c", MEMORY.format(statement)])) / 2**20
