"""A resumable sweep of a notebook over a grid, with its tables gathered across the points.

The folder, version 1::

    sweep.json          the version, the notebook, the keys of the current grid's points in order,
                        the files gathered from them, and the keys of points carried over
    points/KEY.json     a finished point: version, parameters, digest of the code, tables
    points/KEY.ipynb    its executed notebook, with KEY.html as its page
    points/KEY/         the files other than tables that it saved
    checkpoints/KEY/    the replicates of an unfinished point
    index.html, *.csv   every point of the current grid; absent while a sweep runs

KEY is a digest of the parameters and the code, so a changed point never meets an old result.

nccmethods 0.1.0 swept only notebook 5. Its sweep.json has only the version and the keys, and its
points have one "table" in place of "tables".
"""

import json
import shutil
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from tqdm import tqdm

from .._base.errors import InputError, check_count, some
from .._base.output import (
    read_checkpoint,
    staged_directory,
    write_atomic,
    write_checkpoint,
    write_csv,
)
from .execute import read_notebook
from .sweep_digests import code_digest, point_key
from .sweep_grid import SCENARIO, Grid, Point, swept_parameters
from .sweep_page import INDEX, write_index, write_point_page
from .sweep_tables import FAILURES, RESULTS, SUMMARY, Results, gather, labels
from .sweep_workers import PointRun, run_locally, run_on_cluster

FOLDER_VERSION = 1
RECORD = "sweep.json"


def sweep(
    grid: Grid, out: Path, *, jobs: int | None = None, scheduler: str | None = None
) -> Results:
    """Run the points that the folder lacks, then gather the tables and write the front page."""
    jobs = joblib.cpu_count() if jobs is None else check_count("--jobs", jobs)
    code = code_digest(grid.notebook)
    before = read_checkpoint(out / RECORD, FOLDER_VERSION)
    carried = before["carried"] if "carried" in before else _carry_over(out, before)
    keys = [point_key(point, code) for point in grid.points]
    keys = [carried[key] if key in carried and _read(out, carried[key]) else key for key in keys]
    finished = {key: stored for key in keys if (stored := _read(out, key))}
    waiting = {key: p for key, p in zip(keys, grid.points, strict=True) if key not in finished}
    record = {"notebook": grid.notebook_name, "points": keys, "carried": carried}
    _claim(out, before, record)

    errors = {}
    if waiting:
        if scheduler is None:
            outcomes = run_locally(grid, waiting, jobs, out / "checkpoints")
        else:
            outcomes = run_on_cluster(grid, waiting, scheduler)
        bar = tqdm(total=len(finished) + len(waiting), initial=len(finished), unit="point")
        with closing(outcomes), bar:
            for key, outcome in outcomes:
                if outcome.error:
                    errors[key] = outcome.error
                else:
                    finished[key] = _store(out, key, outcome, waiting[key], code)
                bar.update()

    numbered = enumerate(zip(grid.points, keys, strict=True), start=1)
    points = [labels(number, point, key) for number, (point, key) in numbered]
    results = Results(
        points,
        gather([(p, finished[p["key"]]["tables"]) for p in points if p["key"] in finished]),
        {point["point"]: errors[point["key"]] for point in points if point["key"] in errors},
        _notices(finished, set(carried.values())),
    )
    _publish(out, grid, results, record)
    return results


def _read(out: Path, key: str) -> dict[str, Any]:
    """Return a finished point; nothing if it has still to be run."""
    stored = read_checkpoint(out / "points" / f"{key}.json", FOLDER_VERSION)
    if "table" in stored:
        stored["tables"] = {SUMMARY: stored["table"]}
    return stored if "tables" in stored else {}


def _store(out: Path, key: str, outcome: PointRun, point: Point, code: str) -> dict[str, Any]:
    """Keep a point. Its record comes last, as that marks it finished."""
    for name, content in outcome.other_files.items():
        write_atomic(out / "points" / key / name, content)
    write_atomic(out / "points" / f"{key}.ipynb", outcome.notebook)
    write_point_page(out, key)
    stored = {
        "parameters": json.loads(json.dumps(point, default=repr)),
        "code": code,
        "tables": outcome.tables,
        "notice": outcome.notice,
    }
    write_checkpoint(out / "points" / f"{key}.json", FOLDER_VERSION, **stored)
    shutil.rmtree(out / "checkpoints" / key, ignore_errors=True)
    with suppress(OSError):
        (out / "checkpoints").rmdir()  # only if it is empty
    return stored


def _carry_over(out: Path, before: dict[str, Any]) -> dict[str, str]:
    """Map today's key to the old one, for each point that nccmethods 0.1.0 finished in a folder.

    The code has changed since, but a seed still gives the same numbers, and a test holds it to
    that. The map is made once, so any later change to the code runs these points again.
    """
    if not before:
        return {}
    stored = {file.stem: _read(out, file.stem) for file in sorted(out.glob("points/*.json"))}
    current = {stored[key]["code"] for key in before.get("points", ()) if stored.get(key)}
    notebook = read_notebook(SCENARIO)
    defaults, code = swept_parameters(notebook), code_digest(notebook)
    return {
        point_key(defaults | point["parameters"], code): key
        for key, point in stored.items()
        if "table" in point and point["code"] in current
    }


def _notices(finished: dict[str, dict[str, Any]], carried: set[str]) -> list[str]:
    notices = sorted({point["notice"] for point in finished.values() if point.get("notice")})
    if count := len(carried & set(finished)):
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


def _claim(out: Path, before: dict[str, Any], record: dict[str, Any]) -> None:
    """Mark the folder as this sweep's, and clear the tables of the last, which are now stale."""
    ours = [RECORD, *before.get("files", (RESULTS, FAILURES))] if before else []
    _refuse_foreign(out, {RECORD, INDEX, RESULTS, FAILURES} - set(ours))
    with staged_directory(out, obsolete=ours) as stage:
        write_checkpoint(stage / RECORD, FOLDER_VERSION, **record, files=[])


def _publish(out: Path, grid: Grid, results: Results, record: dict[str, Any]) -> None:
    tables = dict(results.tables)
    if results.errors:
        failed = [results.points[n - 1] | {"error": error} for n, error in results.errors.items()]
        tables[FAILURES] = pd.DataFrame(failed, dtype=object)
    files = [INDEX, *tables]
    _refuse_foreign(out, set(files))
    for key in record["points"]:
        if not (out / "points" / f"{key}.html").exists():
            write_point_page(out, key)
    with staged_directory(out) as stage:
        for name, table in tables.items():
            write_csv(table, stage / name)
        write_index(stage, out, grid, results)
        write_checkpoint(stage / RECORD, FOLDER_VERSION, **record, files=files)


def _refuse_foreign(out: Path, names: set[str]) -> None:
    if found := sorted(name for name in names if (out / name).exists()):
        raise InputError(
            f"{out} holds a {some(found)} that no sweep wrote. Move it away and run again, or "
            "choose another --out."
        )
