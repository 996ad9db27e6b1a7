"""A resumable sweep of a notebook over a grid, with its tables gathered across the points.

The folder, version 1::

    sweep.json          the versions of the format and of nccmethods, the notebook, the keys of the
                        current grid's points in order, the files gathered from them, and the keys
                        of points carried over from an earlier release
    points/KEY.json     a finished point: version, parameters, digest of the code, tables
    points/KEY.ipynb    its executed notebook, with KEY.html as its page
    points/KEY/         the files other than tables that it saved
    checkpoints/KEY/    the replicates of an unfinished point
    index.html, *.csv   every point of the current grid; absent while a sweep runs

KEY is a digest of the parameters, the files that they name and the code, so a changed point never
meets an old result.

Before version 0.3.0, sweep.json did not give the version of nccmethods. The first release's has
only the format's version and the keys, and its points have one "table" in place of "tables".
"""

import json
import shutil
from collections.abc import Collection
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from tqdm import tqdm

from .. import __version__
from .._base.errors import check_count
from .._base.output import (
    BACKUPS,
    OutputFolder,
    output_folder,
    read_checkpoint,
    write_atomic,
    write_checkpoint,
    write_csv,
)
from .manifest import expected_tables
from .sweep_digests import InputFiles, code_digest, point_key
from .sweep_earlier import carry_over
from .sweep_grid import Grid
from .sweep_page import INDEX, index_page, point_notice, point_page
from .sweep_tables import FAILURES, RESULTS, SUMMARY, Results, gather, gathered_names, labels
from .sweep_workers import PointRun, Task, run_locally, run_on_cluster

FOLDER_VERSION = 1
STATE = "sweep.json"


def sweep(
    grid: Grid, out: Path, *, jobs: int | None = None, scheduler: str | None = None
) -> Results:
    """Run the points that the folder lacks, then gather the tables and write the front page."""
    jobs = joblib.cpu_count() if jobs is None else check_count("--jobs", jobs)
    with output_folder(out, "sweep") as folder:
        before = read_checkpoint(out / STATE, FOLDER_VERSION)
        earlier_results = _earlier_results(folder, before)
        ours = [*earlier_results, "points", "checkpoints", BACKUPS]
        inputs = InputFiles(ignored=[grid.file, *(out / name for name in ours)])
        code = code_digest(grid.notebook)

        carried = before.get("carried", {})
        if before and "nccmethods" not in before:
            old_points = _read_points(out, sorted(file.stem for file in out.glob("points/*.json")))
            carried = carry_over(out, before, old_points, grid, inputs)
        keys = [point_key(point, code, inputs.of(point)) for point in grid.points]
        finished = _read_points(out, [*keys, *(carried[key] for key in keys if key in carried)])
        keys = [carried[key] if carried.get(key) in finished else key for key in keys]
        finished = {key: finished[key] for key in keys if key in finished}

        tasks = {}
        for key, point in zip(keys, grid.points, strict=True):
            if key not in finished:
                tasks[key] = Task(
                    grid.notebook_name,
                    grid.notebook,
                    point,
                    code=code,
                    files=inputs.to_check(point),
                )

        tables = {name for stored in finished.values() for name in stored["tables"]}
        if tasks:
            tables |= expected_tables(grid.notebook_name, grid.notebook)
        pages = [f"points/{key}{suffix}" for key in tasks for suffix in (".ipynb", ".html")]
        folder.check([*earlier_results, STATE, INDEX, FAILURES, *gathered_names(tables), *pages])

        state = {
            "nccmethods": __version__,
            "notebook": grid.notebook_name,
            "points": keys,
            "carried": carried,
        }
        with folder.staged(replacing=earlier_results) as stage:  # They are stale from now on.
            write_checkpoint(stage / STATE, FOLDER_VERSION, **state, files=[])
        errors = _run_points(folder, tasks, finished, jobs=jobs, scheduler=scheduler)
        results = _results(grid, keys, finished, errors, _notices(finished, carried.values()))
        _publish(folder, grid, results, state)
    return results


def _earlier_results(folder: OutputFolder, before: dict[str, Any]) -> list[str]:
    """Name the files that the last sweep gathered, and its sweep.json."""
    if "files" in before:
        folder.adopt([STATE, *before["files"]], last=STATE)
    elif before:  # The first release listed no files, and wrote sweep.json before them.
        folder.adopt([STATE, RESULTS, FAILURES])
    written = [name for name in folder.written() if not name.startswith("points/")]
    return [*written, *before.get("files", ())]


def _read_points(out: Path, keys: list[str]) -> dict[str, dict[str, Any]]:
    """Return, by their keys, those of these points that are finished."""
    points = {}
    for key in keys:
        stored = read_checkpoint(out / "points" / f"{key}.json", FOLDER_VERSION)
        if "table" in stored:
            stored["tables"] = {SUMMARY: stored["table"]}
        if "tables" in stored:
            points[key] = stored
    return points


def _run_points(
    folder: OutputFolder,
    tasks: dict[str, Task],
    finished: dict[str, dict[str, Any]],
    *,
    jobs: int,
    scheduler: str | None,
) -> dict[str, str]:
    """Run these points, add those that succeed to ``finished``, and return the others' errors."""
    if not tasks:
        return {}
    if scheduler is None:
        outcomes = run_locally(tasks, jobs, checkpoints=folder.path / "checkpoints")
    else:
        outcomes = run_on_cluster(tasks, scheduler)
    errors = {}
    progress = tqdm(total=len(finished) + len(tasks), initial=len(finished), unit="point")
    with closing(outcomes), progress:
        for key, outcome in outcomes:
            if outcome.error:
                errors[key] = outcome.error
            else:
                finished[key] = _store(folder, key, tasks[key], outcome)
                folder.check(gathered_names(outcome.tables))  # Not every name can be foreseen.
            progress.update()
    return errors


def _store(folder: OutputFolder, key: str, task: Task, outcome: PointRun) -> dict[str, Any]:
    """Keep a point. Its JSON file comes last, as that marks it finished."""
    with folder.staged() as stage:
        for name, content in outcome.other_files.items():
            write_atomic(stage / "points" / key / name, content)
        notebook = stage / "points" / f"{key}.ipynb"
        write_atomic(notebook, outcome.notebook)
        page = point_page(notebook, point_notice(task.name, task.point))
        write_atomic(notebook.with_suffix(".html"), page)
    stored = {
        "parameters": json.loads(json.dumps(task.point, default=repr)),
        "code": task.code,
        "tables": outcome.tables,
        "notice": outcome.notice,
    }
    write_checkpoint(folder.path / "points" / f"{key}.json", FOLDER_VERSION, **stored)

    checkpoints = folder.path / "checkpoints"
    shutil.rmtree(checkpoints / key, ignore_errors=True)
    with suppress(OSError):
        checkpoints.rmdir()  # only if it is empty
    return stored


def _results(
    grid: Grid,
    keys: list[str],
    finished: dict[str, dict[str, Any]],
    errors: dict[str, str],
    notices: list[str],
) -> Results:
    """Put the points' tables and errors, which are given by key, in the order of the grid."""
    rows, tables, failures = [], [], {}
    for number, (point, key) in enumerate(zip(grid.points, keys, strict=True), start=1):
        row = labels(number, point, key)
        rows.append(row)
        if key in errors:
            failures[number] = errors[key]
        else:
            tables.append((row, finished[key]["tables"]))
    return Results(points=rows, tables=gather(tables), errors=failures, notices=notices)


def _notices(finished: dict[str, dict[str, Any]], carried: Collection[str]) -> list[str]:
    """Return what the user should know about the finished points."""
    notices = sorted({point["notice"] for point in finished.values() if point.get("notice")})
    count = len(finished.keys() & set(carried))
    if count:
        notices.append(
            f"{count} of the points had been finished by an earlier nccmethods, and "
            f"{'was' if count == 1 else 'were'} kept. To compute every point afresh, give "
            "another folder with --out."
        )
    if finished and not any(point["tables"] for point in finished.values()):
        notices.append(
            "The notebook saved no table. To have tables gathered, give it the parameter "
            '`output_dir = ""`, and save them in that folder as CSV files.'
        )
    return notices


def _publish(folder: OutputFolder, grid: Grid, results: Results, state: dict[str, Any]) -> None:
    """Write the gathered tables and the front page."""
    with folder.staged() as stage:  # The first release gave its points no pages.
        for key in state["points"]:
            page = f"points/{key}.html"
            if not (folder.path / page).exists():
                with suppress(FileNotFoundError, ValueError):  # The point failed, or is damaged.
                    write_atomic(stage / page, point_page(folder.path / f"points/{key}.ipynb"))

    tables = dict(results.tables)
    if results.errors:
        failed = [
            results.points[number - 1] | {"error": error}
            for number, error in results.errors.items()
        ]
        tables[FAILURES] = pd.DataFrame(failed, dtype=object)
    with folder.staged() as stage:
        for name, table in tables.items():
            write_csv(table, stage / name)
        write_atomic(stage / INDEX, index_page(stage, folder.path, grid, results))
        write_checkpoint(stage / STATE, FOLDER_VERSION, **state, files=[INDEX, *tables])
