"""A resumable sweep of notebook 5 over a grid, gathered into one table.

The folder, version 1::

    sweep.json          the version, and the keys of the current grid's points in order
    points/KEY.json     a finished point: version, parameters, digest of the code, summary table
    points/KEY.ipynb    its executed notebook
    checkpoints/KEY/    the replicates of an unfinished point
    results.csv         every finished point of the current grid; absent while a sweep runs
    failures.csv        the points that failed, if any did

KEY is a digest of the parameters and the code, so a changed point never meets an old result.
"""

import hashlib
import io
import json
import shutil
from contextlib import closing
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from tqdm import tqdm

from .._base.checks import InputError, check_count
from .._base.output import read_checkpoint, write_atomic, write_checkpoint, write_csv
from .grid import Point
from .workers import code_digest, run_locally, run_on_cluster

FOLDER_VERSION = 1
TABLES = ("results.csv", "failures.csv")


def sweep(
    points: list[Point], out: Path, *, jobs: int | None = None, scheduler: str | None = None
) -> dict[int, str]:
    """Run the points that the folder lacks, and return the errors by point number (from 1)."""
    jobs = joblib.cpu_count() if jobs is None else check_count("--jobs", jobs)
    code = code_digest()
    keys = [_key(point, code) for point in points]
    kept = {key: read_checkpoint(_point_file(out, key), FOLDER_VERSION) for key in keys}
    tables = {key: stored["table"] for key, stored in kept.items() if stored}
    waiting = {key: point for key, point in zip(keys, points, strict=True) if key not in tables}
    _claim(out, keys)

    errors = {}
    if waiting:
        if scheduler is None:
            outcomes = run_locally(waiting, code, jobs, out / "checkpoints")
        else:
            outcomes = run_on_cluster(waiting, code, scheduler)
        bar = tqdm(total=len(tables) + len(waiting), initial=len(tables), unit="point")
        with closing(outcomes), bar:
            for key, outcome in outcomes:
                if outcome.error:
                    errors[key] = outcome.error
                else:
                    tables[key] = outcome.table
                    file = _point_file(out, key)
                    write_atomic(file.with_suffix(".ipynb"), outcome.notebook)
                    write_checkpoint(
                        file,
                        FOLDER_VERSION,
                        parameters=waiting[key],
                        code=code,
                        table=outcome.table,
                    )
                    shutil.rmtree(out / "checkpoints" / key, ignore_errors=True)
                bar.update()

    results: list[dict[Any, Any]] = []
    failures: list[dict[Any, Any]] = []
    for number, (key, point) in enumerate(zip(keys, points, strict=True), start=1):
        labels = {"point": number, **_labels(point), "key": key}
        if key in errors:
            failures.append(labels | {"error": errors[key]})
        else:
            table = pd.read_csv(io.StringIO(tables[key]), float_precision="round_trip")
            table = table.rename(columns={"replicates": "estimates"})
            results += [labels | row for row in table.to_dict("records")]
    for name, rows in zip(TABLES, (results, failures), strict=True):
        if rows:
            write_csv(pd.DataFrame(rows), out / name)
    return {row["point"]: row["error"] for row in failures}


def _key(point: Point, code: str) -> str:
    return hashlib.sha256(json.dumps([point, code], sort_keys=True).encode()).hexdigest()[:16]


def _point_file(out: Path, key: str) -> Path:
    return out / "points" / f"{key}.json"


def _labels(point: Point) -> dict[str, Any]:
    """Give every parameter a cell that a spreadsheet can filter on."""
    labels = dict(point)
    if isinstance(match := point["match"] or {}, dict):
        labels["match"] = " ".join(f"{name}={match[name]}" for name in sorted(match)) or "none"
    return {name: str(v) if isinstance(v, list) else v for name, v in labels.items()}


def _claim(out: Path, keys: list[str]) -> None:
    """Mark the folder as this sweep's, and clear the tables of the last, which are now stale."""
    manifest = out / "sweep.json"
    for name in (*TABLES, manifest.name):
        if (out / name).exists() and not read_checkpoint(manifest, FOLDER_VERSION):
            raise InputError(f"{out} holds a {name} that no sweep wrote. Choose another --out.")
    write_checkpoint(manifest, FOLDER_VERSION, points=keys)
    for name in TABLES:
        (out / name).unlink(missing_ok=True)
