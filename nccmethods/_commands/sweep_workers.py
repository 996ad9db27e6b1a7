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
from .._base.output import files_in
from .execute import NO_LIFELINES, default_parameters, lacks_lifelines, run_notebook
from .sweep_digests import FileDigests, code_digest, file_digest
from .sweep_grid import Point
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


@dataclass(frozen=True)
class Task:
    """A point to run, with the digests of the code and the files on which its key rests."""

    name: str
    notebook: NotebookNode
    point: Point
    code: str
    files: FileDigests

    def run(self, stop: Callable[[], bool], n_jobs: int = 1, checkpoint_dir: str = "") -> PointRun:
        """Run the notebook until it ends or ``stop()`` is true. An error fails this point alone."""
        try:
            self._check_unchanged()
            defaults = default_parameters(self.notebook)
            given = {
                name: value
                for name, value in self.point.items()
                if repr(value) != repr(defaults[name])
            }
            with tempfile.TemporaryDirectory() as scratch:
                ours = {"n_jobs": n_jobs, "output_dir": scratch, "checkpoint_dir": checkpoint_dir}
                given |= {name: value for name, value in ours.items() if name in defaults}
                executed = run_notebook(
                    self.name,
                    given,
                    source=self.notebook,
                    without=LEFT_OUT,
                    progress=False,
                    stop=stop,
                )
                saved = {name: Path(scratch, name).read_bytes() for name in files_in(Path(scratch))}
            return PointRun(
                tables={name: _text(name, saved[name]) for name in saved if _is_table(name)},
                other_files={name: saved[name] for name in saved if not _is_table(name)},
                notebook=nbformat.writes(executed) + "\n",
                notice=NO_LIFELINES if lacks_lifelines(self.notebook, LEFT_OUT) else "",
            )
        except Exception as error:
            return _failure(error)

    def run_on_worker(self) -> PointRun:
        """Run on a Dask worker, and give up if the sweep has gone: Dask cannot end a thread."""
        from distributed import get_worker

        worker = get_worker()
        dask_task = worker.state.tasks[worker.get_current_task()]
        return self.run(stop=lambda: dask_task.state == "cancelled")

    def _check_unchanged(self) -> None:
        """Refuse to compute a result that would be stored under the key of another."""
        if code_digest(self.notebook) != self.code:
            raise InputError(
                "This worker's code differs from the sweep's. Have the same Python, numpy and "
                "nccmethods everywhere."
            )
        for path, digest in self.files.items():
            if file_digest(path) != digest:
                raise InputError(
                    f"{path} differs from the file with which the sweep began. If you changed it, "
                    "run again. On a cluster, have the same data files on every machine."
                )


def run_locally(tasks: dict[str, Task], jobs: int, checkpoints: Path) -> Outcomes:
    """Yield outcomes as they finish. Each thread only waits for its own kernel process."""
    cores_each = max(1, jobs // len(tasks))
    stop = threading.Event()

    def run(key: str) -> tuple[str, PointRun]:
        checkpoint_dir = str(checkpoints.resolve() / key)
        return key, tasks[key].run(stop.is_set, n_jobs=cores_each, checkpoint_dir=checkpoint_dir)

    pool = ThreadPoolExecutor(min(jobs, len(tasks)))
    try:
        running = {pool.submit(run, key) for key in tasks}
        while running:  # Without a timeout, Windows would not deliver Ctrl-C.
            done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()


def run_on_cluster(tasks: dict[str, Task], scheduler: str) -> Outcomes:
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
        # Given as arguments, the lists and mappings among the parameters would be rebuilt by Dask.
        keys = {client.submit(task.run_on_worker, pure=False): key for key, task in tasks.items()}
        for future in as_completed(keys, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # The point killed several workers, or the cluster is gone.
                outcome = _failure(error)
            yield keys[future], outcome


def _is_table(file: str) -> bool:
    return file.lower().endswith(".csv")


def _text(file: str, content: bytes) -> str:
    """Return a table's text. One that cannot be gathered fails its own point, and no other."""
    try:
        text = content.decode("utf-8-sig")
        read_rows(text)
    except ValueError as error:
        raise InputError(
            f"The notebook saved {file}, which is not a CSV table in UTF-8 ({error}). "
            "Save it with ncc.experiments.save_table."
        ) from None
    return text


def _failure(error: Exception) -> PointRun:
    if isinstance(error, PapermillExecutionError):
        return PointRun(error=f"{error.ename}: {error.evalue}")
    if isinstance(error, InputError):
        return PointRun(error=str(error))
    return PointRun(error=f"{type(error).__name__}: {error}")
