"""The record of a folder of reports: what was run, with what, on what, and for how long."""

import json
import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil
from nbformat import NotebookNode

from .. import __version__
from .._base.errors import InputError
from .._base.output import write_atomic
from ..experiments import results_folder

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
PACKAGES = (
    "formulaic",
    "joblib",
    "llvmlite",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "papermill",
    "scipy",
    "statsmodels",
)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a folder's manifest, whose "notebooks" maps each name to the record of its run."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Give a folder written by `reproduce`.")
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a manifest of nccmethods. Use another folder.") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this nccmethods reads version "
            f"{FORMAT_VERSION}. Use the nccmethods that wrote it, or another folder."
        )
    return manifest


def recorded_runs(folder: Path) -> dict[str, Any]:
    """Return the records of the notebooks that have been run into a folder, if there are any."""
    return read_manifest(folder)["notebooks"] if (folder / MANIFEST).exists() else {}


def expected_tables(name: str, notebook: NotebookNode) -> set[str]:
    """Foresee the tables that a notebook will save, so that a file in their way is found early.

    They are those of its published run, and those that its code names next to ``output_dir``.
    """
    published = recorded_runs(results_folder()).get(name, {}).get("files", ())
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    named = re.findall(r"output_dir\W+([\w-]+\.csv)", code)
    return {file for file in (*published, *named) if file.endswith(".csv")}


def with_run(folder: Path, profile: str, name: str, run: dict[str, Any]) -> dict[str, Any]:
    """Return a folder's manifest with this run of one notebook in it, and the others kept."""
    current = _environment()
    runs = {}
    if (folder / MANIFEST).exists():
        before = read_manifest(folder)
        earlier = {key: before[key] for key in current}
        # A run made with other versions or hardware keeps them in its own record.
        kept = {} if earlier == current else earlier
        runs = {other: kept | record for other, record in before["notebooks"].items()}
    runs[name] = run
    return {
        "format_version": FORMAT_VERSION,
        "profile": profile,
        "seconds": round(sum(record.get("seconds", 0) for record in runs.values()), 1),
        **current,
        "notebooks": dict(sorted(runs.items())),
    }


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Store a manifest in a folder."""
    write_atomic(folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")


def _environment() -> dict[str, Any]:
    versions = {"nccmethods": __version__, "python": platform.python_version()}
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "versions": versions | {name: metadata.version(name) for name in PACKAGES},
        "hardware": {
            "system": f"{platform.system()} {platform.machine()}",
            "processor": model[1] if model else platform.processor() or platform.machine(),
            "cores": cores,
            "memory_gib": round(psutil.virtual_memory().total / 2**30),
        },
    }
