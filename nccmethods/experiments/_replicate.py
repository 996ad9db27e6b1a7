"""Running a seeded function many times, in parallel, with checkpoints."""

import functools
import json
import math
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._base.errors import InputError, check_count
from .._base.output import read_checkpoint, write_checkpoint
from ._fingerprint import Description, fingerprint

CHECKPOINT_VERSION = 1
MAX_REPLICATES = 10_000_000
CHUNKS = 100

# One replicate's table, as a list of values for each column.
Columns = dict[str, list[Any]]


def replicate(
    function: Callable[[int], pd.DataFrame],
    n: int,
    *,
    seed: int,
    n_jobs: int = -1,
    checkpoint: str | Path | None = None,
) -> pd.DataFrame:
    """Call ``function(seed)`` with ``n`` independent seeds and stack the tables it returns.

    Parameters
    ----------
    function : callable
        Takes a whole-number seed and returns a DataFrame of numbers and text. An index that
        holds labels becomes a column. Use ``functools.partial`` to pass further arguments.
    n : int
        Number of replicates. A longer run starts with the replicates of a shorter one.
    seed : int
        Fixes every replicate, whatever ``n_jobs`` is.
    n_jobs : int
        Number of processes; -1 uses every core.
    checkpoint : path, optional
        Folder in which finished replicates are kept, so that an interrupted run resumes. They are
        reused only for the same function, arguments, seed and numerical code of the library, and
        the same values of the variables that the function reads in your notebook and your modules.
        Files that it opens are not watched, and nor is a module that it imports in its own body.

    Returns
    -------
    DataFrame
        The stacked tables, with the columns ``replicate`` (from 0) and ``error``. A replicate
        that raises an ``InputError`` is one row holding the message; elsewhere ``error`` is "".

    Notes
    -----
    A progress bar is shown on a terminal. Set the environment variable ``NCCMETHODS_PROGRESS``
    to 1 to show it anywhere, or to 0 to hide it.

    Examples
    --------
    >>> def mean(seed):
    ...     return pd.DataFrame({"estimate": [np.random.default_rng(seed).normal(size=9).mean()]})
    >>> list(replicate(mean, 20, seed=1, n_jobs=1))
    ['replicate', 'estimate', 'error']
    """
    n = check_count("The number of replicates", n, most=MAX_REPLICATES)
    seed = check_count("seed", seed, least=0)
    if n_jobs != -1:
        n_jobs = check_count("n_jobs (or -1 for every core)", n_jobs)
    size = math.ceil(n / CHUNKS)
    chunks = [range(start, min(start + size, n)) for start in range(0, n, size)]

    files: dict[range, Path] = {}
    if checkpoint:
        folder = Path(checkpoint) / fingerprint(function, seed)
        files = {chunk: folder / f"{chunk.start}-{chunk.stop}.json" for chunk in chunks}
    kept = {chunk: read_checkpoint(file, CHECKPOINT_VERSION) for chunk, file in files.items()}
    done = {chunk: stored["tables"] for chunk, stored in kept.items() if stored.get("tables")}
    waiting = [chunk for chunk in chunks if chunk not in done]

    workers = effective_n_jobs(n_jobs) if len(waiting) > 1 else 1
    # Pickled here, as joblib would hand a large array over read-only.
    variables = pickle.dumps(Description(function).variables if workers > 1 else {})
    run_chunk = functools.partial(_run_chunk, function, seed, os.getpid(), variables)
    parallel = Parallel(workers, return_as="generator_unordered")
    progress = tqdm(
        total=n,
        initial=sum(map(len, done)),
        unit="replicate",
        leave=False,
        disable=not _shows_progress(),
    )
    with progress:
        for chunk, tables in parallel(delayed(run_chunk)(chunk) for chunk in waiting):
            done[chunk] = tables
            if files:
                write_checkpoint(files[chunk], CHECKPOINT_VERSION, tables=tables)
            progress.update(len(chunk))
    return _stack([table for chunk in chunks for table in done[chunk]])


def _shows_progress() -> bool:
    asked = os.environ.get("NCCMETHODS_PROGRESS")
    return asked != "0" if asked else sys.stderr.isatty()


def _run_chunk(
    function: Callable[[int], pd.DataFrame],
    seed: int,
    caller: int,
    variables: bytes,
    chunk: range,
) -> tuple[range, list[Columns]]:
    """Run the replicates whose numbers are in ``chunk``, for the process with the id ``caller``.

    A worker imports the user's modules afresh, and would miss an assignment such as
    ``settings.EFFECT = 2``. So it is given the caller's ``variables``, pickled.
    """
    if os.getppid() == caller:
        _end_with(caller)
    if os.getpid() != caller:
        for (module, name), value in pickle.loads(variables).items():
            if module in sys.modules:
                setattr(sys.modules[module], name, value)

    tables = []
    with threadpool_limits(1):  # Sums then run in one order, however many workers there are.
        for number in chunk:
            try:
                table = function(_seed_of_replicate(seed, number))
            except InputError as error:
                table = pd.DataFrame({"error": [str(error)]})
            tables.append(_plain(table) | {"replicate": [number] * len(table)})
    return chunk, tables


def _seed_of_replicate(seed: int, number: int) -> int:
    """Return a seed of 53 bits, which survives being stored as a float."""
    (state,) = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)
    return int(state) >> 11


@functools.cache  # One watch is enough for a process.
def _end_with(parent: int) -> None:
    """End this worker if its parent is killed: joblib would leave it waiting for ever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _plain(table: pd.DataFrame) -> Columns:
    """Turn a table into lists, so that fresh and stored replicates are exactly alike."""
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("The function must return a pandas DataFrame with at least one row.")
    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index()
    if "replicate" in table or table.columns.has_duplicates:
        raise InputError("The function's columns need distinct names other than 'replicate'.")
    columns = {str(name): column.tolist() for name, column in table.items()}
    return json.loads(json.dumps(columns, default=_scalar))


def _scalar(value: Any) -> Any:
    """Convert a value that JSON does not know."""
    if value is pd.NA:
        return None
    if isinstance(value, np.number | np.bool_):
        return value.item()
    raise InputError(f"The function's table may hold numbers and text only; got {value!r}.")


def _stack(tables: list[Columns]) -> pd.DataFrame:
    """Stack the replicates' tables, with NaN in the columns that some of them lack."""
    found = dict.fromkeys(name for table in tables for name in table)
    names = ["replicate", *(name for name in found if name not in ("replicate", "error")), "error"]
    columns: Columns = {name: [] for name in names}
    for table in tables:
        for name, column in columns.items():
            column += table.get(name, [np.nan] * len(table["replicate"]))
    columns["error"] = [text if isinstance(text, str) else "" for text in columns["error"]]
    return pd.DataFrame(columns)
