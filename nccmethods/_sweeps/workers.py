"""Running the points of a sweep, on this machine's cores or on a Dask cluster."""

import hashlib
import tempfile
from collections.abc import Generator
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool
from pathlib import Path

import nbformat
from papermill import PapermillExecutionError

from .. import experiments
from .._base.checks import InputError
from .._runs.execute import read_notebook, run_notebook
from ..experiments._fingerprint import fingerprint
from .grid import NOTEBOOK, Point


@dataclass(frozen=True)
class Outcome:
    """What comes back from a point: contents, never paths, so no disk need be shared."""

    table: str = ""
    notebook: str = ""
    error: str = ""


Outcomes = Generator[tuple[str, Outcome], None, None]


def code_digest() -> str:
    """Digest all the code on which a point's table depends."""
    cells = [cell.source for cell in read_notebook(NOTEBOOK).cells if cell.cell_type == "code"]
    steps = experiments.Scenario, experiments.replicate, experiments.summarize
    library = fingerprint(*steps, experiments.true_values)
    return hashlib.sha256(repr((cells, library)).encode()).hexdigest()[:20]


def run_point(point: Point, code: str, n_jobs: int = 1, checkpoint_dir: str = "") -> Outcome:
    """Run the notebook for one point. Whatever goes wrong is that point's outcome alone."""
    try:
        if code_digest() != code:
            raise InputError(
                "This worker's code differs from the sweep's. Install the same versions of "
                "Python, numpy and nccmethods everywhere."
            )
        with tempfile.TemporaryDirectory() as scratch:
            place = {"n_jobs": n_jobs, "output_dir": scratch, "checkpoint_dir": checkpoint_dir}
            notebook = run_notebook(NOTEBOOK, point | place, without="solution", progress=False)
            table = Path(scratch, "scenario_summary.csv").read_text(encoding="utf-8")
        return Outcome(table, nbformat.writes(notebook) + "\n")
    except Exception as error:
        return _failure(error)


def run_locally(points: dict[str, Point], code: str, jobs: int, checkpoints: Path) -> Outcomes:
    """Yield outcomes as they finish. Each thread only waits for its own kernel process."""
    cores_each = max(1, jobs // len(points))

    def run(key: str) -> tuple[str, Outcome]:
        return key, run_point(points[key], code, cores_each, str(checkpoints.resolve() / key))

    with ThreadPool(min(jobs, len(points))) as pool:
        yield from pool.imap_unordered(run, points)


def run_on_cluster(points: dict[str, Point], code: str, scheduler: str) -> Outcomes:
    """Yield outcomes as they finish. Dask gives the points of a lost worker to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: run pip install dask distributed") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address it printed."
        ) from None
    with client:
        keys = {
            client.submit(run_point, point, code, pure=False): key for key, point in points.items()
        }
        for future in as_completed(keys, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # The point killed several workers, or the cluster is gone.
                outcome = _failure(error)
            yield keys[future], outcome


def _failure(error: Exception) -> Outcome:
    if isinstance(error, PapermillExecutionError):
        return Outcome(error=f"{error.ename}: {error.evalue}")
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return Outcome(error=f"{kind}{error}")
