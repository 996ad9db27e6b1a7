"""Running the notebooks into a folder of pages, figures and tables."""

import ast
import hashlib
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from papermill import PapermillExecutionError
from platformdirs import user_cache_path

from .._base.errors import InputError, some
from .._base.output import OutputFolder, files_in, output_folder, write_atomic
from .execute import (
    FOLDER_PARAMETERS,
    NO_LIFELINES,
    check_parameters,
    find_notebook,
    has_tag,
    lacks_lifelines,
    notebook_names,
    notebook_parameters,
    read_notebook,
    run_notebook,
)
from .manifest import (
    MANIFEST,
    expected_tables,
    read_manifest,
    recorded_runs,
    with_run,
    write_manifest,
)
from .page_chapter import HEADLINE, write_chapter
from .page_index import CLAIMS, linked_pages
from .profiles import departures

INDEX = "index.html"


def reproduce(
    out: Path,
    profile: str = "quick",
    only: Sequence[str] = (),
    settings: Sequence[str] = (),
    checkpoints: Path | None = None,
    solutions: bool = True,
) -> list[str]:
    """Run notebooks into ``out``, and return the names of those that failed.

    ``only`` holds numbers or names of notebooks, and ``settings`` texts such as "seed=2". A
    notebook that fails stops no other, and what an earlier run of it wrote is left in place.
    Finished replicates are kept in ``checkpoints``, or else in the user's cache until their
    notebook has succeeded.

    The ledger, which has the parameter ``results_dir``, reads the tables that the others have
    saved in ``out``. So it comes last, and is part of every run. The exception is a folder of
    chosen chapters without ``solutions``, as for an exam, which gets it only if it is asked for.
    """
    plan = plan_run(only, profile, settings)
    with output_folder(out, "reproduce") as folder:
        if only and not solutions:
            wanted = {*map(find_notebook, only), *recorded_runs(out)}
            plan = {name: parameters for name, parameters in plan.items() if name in wanted}
        _check_other_runs(out, list(plan), profile=profile, solutions=solutions)
        _check_files(folder, list(plan))

        root = (checkpoints or _checkpoint_folder(out)).resolve()
        kind = {"profile": profile, "solutions": solutions}
        failed = []
        for position, (name, parameters) in enumerate(plan.items(), start=1):
            step = f"[{position}/{len(plan)}] {name}"
            print(f"{step}: running", file=sys.stderr, flush=True)
            if lacks_lifelines(read_notebook(name)):
                print(f"{step}: {NO_LIFELINES}", file=sys.stderr, flush=True)
            try:
                seconds = _run(
                    folder, name, parameters, root / name, profile=profile, solutions=solutions
                )
            except (InputError, PapermillExecutionError, RuntimeError, OSError) as error:
                print(f"{step}: FAILED\n{_explain(error)}", file=sys.stderr, flush=True)
                failed.append(name)
                run = recorded_runs(out).get(name, kind) | {"status": "failed"}
                with folder.staged() as stage:
                    write_manifest(stage, with_run(out, profile, name, run))
            else:
                print(f"{step}: done in {seconds:,.0f} s", file=sys.stderr, flush=True)
                if checkpoints is None:
                    shutil.rmtree(root / name, ignore_errors=True)
            _link_pages(folder)
    return failed


def _check_other_runs(out: Path, names: list[str], *, profile: str, solutions: bool) -> None:
    """Refuse a folder in which this run would leave chapters of another kind beside its own."""
    kept = {name: run for name, run in recorded_runs(out).items() if name not in names}
    others = [name for name, run in kept.items() if run["profile"] != profile]
    if others:
        raise InputError(
            f"{out} holds results of another profile than {profile!r} ({some(others)}). "
            "Give that profile with --profile, or another folder with --out."
        )
    others = [name for name, run in kept.items() if run.get("solutions", True) != solutions]
    if others and solutions:
        raise InputError(
            f"{out} holds pages without their solutions ({some(others)}). "
            "Add --no-solutions, or give another folder with --out."
        )
    if others:
        raise InputError(
            f"{out} holds pages with their solutions ({some(others)}). "
            "Give another folder with --out."
        )


def _check_files(folder: OutputFolder, names: list[str]) -> None:
    """Refuse, before any notebook runs, a file that is in the way of what they will write."""
    runs = recorded_runs(folder.path)
    if runs:
        # A manifest from before version 0.3.0 names its files, but has no record of their content.
        listed = [file for run in runs.values() for file in run.get("files", ())]
        pages = [f"{name}.html" for name in notebook_names()]
        folder.adopt([*listed, *pages, CLAIMS, MANIFEST, INDEX], last=INDEX)

    expected = [MANIFEST, INDEX]
    for name in names:
        notebook = read_notebook(name)
        figures = folder.path.glob(f"figures/{name[:2]}_[0-9][0-9].png")
        expected += [f"{name}.html", f"sources/{name}.ipynb"]
        expected += [f"figures/{figure.name}" for figure in figures]
        expected += runs.get(name, {}).get("files", ())
        expected += expected_tables(name, notebook)
        if any(has_tag(cell, "headline") for cell in notebook.cells):
            expected.append(HEADLINE)
    folder.check(expected)


def _link_pages(folder: OutputFolder) -> None:
    """Write the front page, and bring the links between the chapters up to date.

    Files of ours that belong to no run are deleted, such as the pages that earlier versions gave
    to chapters that had not been run. A page that the user has edited is left as it is.
    """
    manifest = read_manifest(folder.path)
    listed = {file for run in manifest["notebooks"].values() for file in run.get("files", ())}
    strays = set(folder.written()) - listed - {MANIFEST}
    with folder.staged(replacing=[name for name in strays if not folder.obstacle(name)]) as stage:
        for name, page in linked_pages(folder.path, manifest).items():
            if name == INDEX or not folder.obstacle(name):
                write_atomic(stage / name, page)


def _checkpoint_folder(out: Path) -> Path:
    """Return a folder in the user's cache or, if that cannot be written to, in ``out``."""
    cache = user_cache_path("nccmethods") / "checkpoints"
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
        if os.access(cache, os.W_OK):
            return cache / hashlib.sha256(bytes(out.resolve())).hexdigest()[:16]
    return out / ".checkpoints"


def _select(only: Sequence[str]) -> list[str]:
    """Return the names of the chosen notebooks, or of all, with the ledger at the end."""
    names = notebook_names()
    chosen = {find_notebook(given) for given in only} or set(names)
    last = [name for name in names if "results_dir" in notebook_parameters(name)]
    return sorted(chosen - set(last)) + last


def plan_run(
    only: Sequence[str], profile: str, settings: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Return each chosen notebook's parameters. A setting goes to every notebook that has it."""
    names = _select(only)
    plan = {name: notebook_parameters(name, profile) for name in names}
    known = {key for parameters in plan.values() for key in parameters} - set(FOLDER_PARAMETERS)
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"Write a parameter as NAME=VALUE, such as seed=2; got {setting!r}.")
        if key in FOLDER_PARAMETERS:
            raise InputError(f"{key} is set by --out and --checkpoints, not as a parameter.")
        check_parameters([key], sorted(known), f"The run of {some(name[:2] for name in names)}")
        for parameters in plan.values():
            if key in parameters:
                parameters[key] = _read_value(key, text, parameters[key])
    return plan


def _read_value(key: str, text: str, default: Any) -> Any:
    """Read typed text as a value of the same kind as the parameter's default."""
    words = {"true": True, "false": False, "none": None, "null": None}
    try:
        value = words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        value = text
    if isinstance(default, str):
        return value if isinstance(value, str) else text
    for kind in (bool, int | float, list | tuple, dict):
        if None not in (value, default) and isinstance(default, kind) != isinstance(value, kind):
            raise InputError(f"{key} takes a value like {default!r}; got {text!r}.")
    return value


def _run(
    folder: OutputFolder,
    name: str,
    parameters: dict[str, Any],
    checkpoint: Path,
    *,
    profile: str,
    solutions: bool,
) -> float:
    """Run one notebook, and return the seconds that it took.

    Its files and its entry in the manifest are replaced together, and only if it succeeds.
    """
    out = folder.path
    resumed = checkpoint.is_dir() and any(checkpoint.iterdir())
    defaults = notebook_parameters(name)
    changes = {key: value for key, value in parameters.items() if value != defaults[key]}
    recorded = {key: value for key, value in parameters.items() if key not in FOLDER_PARAMETERS}
    left_out = ["small-run"] if solutions else ["small-run", "solution"]
    other_runs = recorded_runs(out)
    earlier = other_runs.pop(name, {})

    with folder.staged(replacing=earlier.get("files", ())) as stage:
        folders = {"output_dir": stage, "checkpoint_dir": checkpoint, "results_dir": out.resolve()}
        changes |= {key: place for key, place in folders.items() if key in defaults}
        start = time.perf_counter()
        notebook = run_notebook(name, changes, without=left_out)
        seconds = time.perf_counter() - start
        write_chapter(stage, name, notebook, parameters, profile=profile, solutions=solutions)

        files = files_in(stage)
        for other, other_run in other_runs.items():
            clashes = set(files) & set(other_run.get("files", ()))
            if clashes:
                raise InputError(f"{name} and {other} both write {some(clashes)}. Rename one.")
        run = {
            "status": "done",
            "date": datetime.now(UTC).date().isoformat(),
            "seconds": round(seconds, 1),
            "resumed": resumed,
            **_time_from_scratch(earlier if resumed else {}, recorded),
            "seeds": {key: value for key, value in recorded.items() if "seed" in key},
            "parameters": recorded,
            "files": files,
            "profile": profile,
            "solutions": solutions,
            "full_size": not departures(name, parameters),
        }
        write_manifest(stage, with_run(out, profile, name, run))
    return seconds


def _time_from_scratch(earlier: dict[str, Any], parameters: dict[str, Any]) -> dict[str, float]:
    """Keep the time of a whole earlier run, as that of a resumed one understates the work."""
    if json.loads(json.dumps(parameters)) != earlier.get("parameters"):
        return {}
    seconds = earlier.get("seconds_from_scratch") if earlier["resumed"] else earlier["seconds"]
    return {"seconds_from_scratch": seconds} if seconds else {}


def _explain(error: Exception) -> str:
    if isinstance(error, PapermillExecutionError):
        text = f"In code cell {error.exec_count}:\n" + "\n".join(error.traceback)
        return re.sub(r"\x1b\[[0-9;]*m", "", text)
    return str(error)
