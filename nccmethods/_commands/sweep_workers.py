"""Running the points of a sweep, on this machine's cores or on a Dask cluster."""

import sys
import tempfile
import threading
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from papermill import PapermillExecutionError

from .._base.errors import InputError
from .execute import NO_LIFELINES, default_parameters, lacks_lifelines, run_notebook
from .sweep_digests import code_digest, point_key
from .sweep_grid import Grid, Point
from .sweep_tables import read_rows

LEFT_OUT = ("solution", "small-run")
# The recipes in docs/sweeps.md give the workers as long, with --death-timeout.
SECONDS_FOR_SCHEDULER = 120


@dataclass(frozen=True)
class PointRun:
    """What comes back from a point: contents, never paths, so no disk need be shared."""

    tables: dict[str, str] = field(default_factory=dict)
    other_files: dict[str, bytes] = field(default_factory=dict)
    notebook: str = ""
    notice: str = ""
    error: str = ""


Outcomes = Generator[tuple[str, PointRun], None, None]


def run_point(
    name: str,
    source: NotebookNode,
    point: Point,
    key: str,
    stop: Callable[[], bool],
    n_jobs: int = 1,
    checkpoint_dir: str = "",
) -> PointRun:
    """Run the notebook for one point. Whatever goes wrong is that point's outcome alone."""
    try:
        if point_key(point, code_digest(source)) != key:
            raise InputError(
                "This worker's code differs from the sweep's, or a file that a parameter names "
                "does. Have the same Python, numpy, nccmethods and data files everywhere."
            )
        defaults = default_parameters(source)
        given = {k: value for k, value in point.items() if repr(value) != repr(defaults[k])}
        with tempfile.TemporaryDirectory() as scratch:
            place = {"n_jobs": n_jobs, "output_dir": scratch, "checkpoint_dir": checkpoint_dir}
            given |= {k: value for k, value in place.items() if k in defaults}
            notebook = run_notebook(
                name, given, source=source, without=LEFT_OUT, progress=False, stop=stop
            )
            saved = sorted(file for file in Path(scratch).rglob("*") if file.is_file())
            files = {file.relative_to(scratch).as_posix(): file.read_bytes() for file in saved}
        tables = {file: _text(file, files.pop(file)) for file in list(files) if _is_table(file)}
        notice = NO_LIFELINES if lacks_lifelines(source, LEFT_OUT) else ""
        return PointRun(tables, files, nbformat.writes(notebook) + "\n", notice)
    except Exception as error:
        return _failure(error)


def run_locally(grid: Grid, points: dict[str, Point], jobs: int, checkpoints: Path) -> Outcomes:
    """Yield outcomes as they finish. Each thread only waits for its own kernel process."""
    cores_each = max(1, jobs // len(points))
    stop = threading.Event()

    def run(key: str) -> tuple[str, PointRun]:
        place = cores_each, str(checkpoints.resolve() / key)
        task = grid.notebook_name, grid.notebook, points[key], key
        return key, run_point(*task, stop.is_set, *place)

    pool = ThreadPoolExecutor(min(jobs, len(points)))
    try:
        running = {pool.submit(run, key) for key in points}
        while running:  # Without a timeout, Windows would not deliver Ctrl-C.
            done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()


def run_on_cluster(grid: Grid, points: dict[str, Point], scheduler: str) -> Outcomes:
    """Yield outcomes as they finish. Dask gives the points of a lost worker to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: run pip install dask distributed") from None
    print(f"Waiting up to {SECONDS_FOR_SCHEDULER} s for {scheduler} to answer.", file=sys.stderr)
    try:
        client = Client(scheduler, timeout=SECONDS_FOR_SCHEDULER, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address it printed."
        ) from None
    with client:
        shared = grid.notebook_name, nbformat.writes(grid.notebook)
        # Wrapped, as Dask would otherwise rebuild the lists and mappings among the parameters.
        keys = {
            client.submit(_Task(*shared, point, key).run, pure=False): key
            for key, point in points.items()
        }
        for future in as_completed(keys, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # The point killed several workers, or the cluster is gone.
                outcome = _failure(error)
            yield keys[future], outcome


@dataclass(frozen=True)
class _Task:
    name: str
    notebook: str
    point: Point
    key: str

    def run(self) -> PointRun:
        """Run on a Dask worker, and give up if the sweep has gone: Dask cannot end a thread."""
        from distributed import get_worker

        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        source = nbformat.reads(self.notebook, as_version=4)
        return run_point(self.name, source, self.point, self.key, lambda: task.state == "cancelled")


def _is_table(file: str) -> bool:
    return file.lower().endswith(".csv")


def _text(file: str, content: bytes) -> str:
    """Return a table's text. One that cannot be gathered fails its own point, and no other."""
    try:
        read_rows(text := content.decode("utf-8-sig"))
    except ValueError as error:
        raise InputError(
            f"The notebook saved {file}, which is not a CSV table in UTF-8 ({error}). "
            "Save it with ncc.experiments.save_table."
        ) from None
    return text


def _failure(error: Exception) -> PointRun:
    if isinstance(error, PapermillExecutionError):
        return PointRun(error=f"{error.ename}: {error.evalue}")
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return PointRun(error=f"{kind}{error}")
