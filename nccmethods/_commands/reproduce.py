"""Running the notebooks into a folder of pages, figures and tables."""

import ast
import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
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
from .manifest import MANIFEST, expected_tables, manifest_text, recorded_runs, with_run
from .page_html import to_html
from .page_index import CLAIMS, HEADLINE, navigation, run_notice, write_index, write_placeholder
from .profiles import departures

INDEX = "index.html"


def reproduce(
    out: Path,
    profile: str = "quick",
    only: Sequence[str] = (),
    settings: Sequence[str] = (),
    checkpoints: Path | None = None,
) -> list[str]:
    """Run notebooks into ``out``, and return the names of those that failed.

    ``only`` holds numbers or names of notebooks, and ``settings`` texts such as "seed=2". A
    notebook that fails stops no other, and what an earlier run of it wrote is left in place.
    Finished replicates are kept in ``checkpoints``, or else in the user's cache until their
    notebook has succeeded. A notebook with the parameter ``results_dir`` reads the tables that the
    others have saved in ``out``, so it is part of every run, and comes last.
    """
    plan = plan_run(only, profile, settings)
    with output_folder(out, "reproduce") as folder:
        _check_folder(folder, list(plan), profile)
        root = checkpoints or _checkpoint_folder(out)
        failed = []
        for position, (name, parameters) in enumerate(plan.items(), start=1):
            step = f"[{position}/{len(plan)}] {name}"
            print(f"{step}: running", file=sys.stderr, flush=True)
            if lacks_lifelines(read_notebook(name)):
                print(f"{step}: {NO_LIFELINES}", file=sys.stderr, flush=True)
            try:
                run = _run(name, parameters, profile, folder, checkpoint=root.resolve() / name)
            except (InputError, PapermillExecutionError, RuntimeError, OSError) as error:
                print(f"{step}: FAILED\n{_explain(error)}", file=sys.stderr, flush=True)
                failed.append(name)
                run = {"profile": profile} | recorded_runs(out).get(name, {}) | {"status": "failed"}
            else:
                print(f"{step}: done in {run['seconds']:,.0f} s", file=sys.stderr, flush=True)
                if checkpoints is None:
                    shutil.rmtree(root / name, ignore_errors=True)
            _publish(folder, with_run(out, profile, name, run))
    return failed


def _check_folder(folder: OutputFolder, names: list[str], profile: str) -> None:
    """Refuse, before any notebook runs, a folder with another profile or a file in the way."""
    runs = recorded_runs(folder.path)
    others = [name for name, run in runs.items() if run["profile"] != profile and name not in names]
    if others:
        raise InputError(
            f"{folder.path} holds results of another profile than {profile!r} ({some(others)}). "
            "Give that profile with --profile, or another folder with --out."
        )
    if runs:
        # A manifest from before version 0.3.0 names its files, but has no record of their content.
        listed = [file for run in runs.values() for file in run.get("files", ())]
        pages = [f"{name}.html" for name in notebook_names()]
        folder.adopt([*listed, *pages, CLAIMS, MANIFEST, INDEX], last=INDEX)
    folder.check(_expected_files(folder.path, names, runs))


def _expected_files(out: Path, names: list[str], runs: dict[str, Any]) -> list[str]:
    """Name the files that a run of these notebooks is likely to replace or delete."""
    files = [MANIFEST, INDEX]
    files += [f"{name}.html" for name in notebook_names() if "files" not in runs.get(name, {})]
    for name in names:
        notebook = read_notebook(name)
        files += [f"{name}.html", *runs.get(name, {}).get("files", ())]
        files += expected_tables(name, notebook)
        files += [f"figures/{f.name}" for f in out.glob(f"figures/{name[:2]}_[0-9][0-9].png")]
        if any(has_tag(cell, "headline") for cell in notebook.cells):
            files.append(HEADLINE)
    return files


def _publish(folder: OutputFolder, manifest: dict[str, Any]) -> None:
    """Write the manifest and the pages that depend on it."""
    with folder.staged() as stage:
        write_atomic(stage / MANIFEST, manifest_text(manifest))
        for name in notebook_names():
            write_placeholder(stage, name, manifest)
        write_atomic(stage / INDEX, index_page(folder.path, manifest))


def index_page(out: Path, manifest: dict[str, Any]) -> str:
    """Return the front page, made from a copy of the folder's results."""
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(out, copy, dirs_exist_ok=True)
        write_index(Path(copy), manifest)
        return Path(copy, INDEX).read_text(encoding="utf-8")


def _checkpoint_folder(out: Path) -> Path:
    """Return a folder in the user's cache or, if that cannot be written to, in ``out``."""
    cache = user_cache_path("nccmethods") / "checkpoints"
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
        if os.access(cache, os.W_OK):
            return cache / hashlib.sha256(bytes(out.resolve())).hexdigest()[:16]
    return out / ".checkpoints"


def _select(only: Sequence[str]) -> list[str]:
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
    known = {k: v for each in plan.values() for k, v in each.items() if k not in FOLDER_PARAMETERS}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"Write a parameter as NAME=VALUE, such as seed=2; got {setting!r}.")
        if key in FOLDER_PARAMETERS:
            raise InputError(f"{key} is set by --out and --checkpoints, not as a parameter.")
        check_parameters([key], known, f"The run of {some(n[:2] for n in names)}")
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
    name: str, parameters: dict[str, Any], profile: str, folder: OutputFolder, checkpoint: Path
) -> dict[str, Any]:
    """Run one notebook, replace its files only if it succeeds, and return its record."""
    out = folder.path
    resumed = checkpoint.is_dir() and any(checkpoint.iterdir())
    defaults = notebook_parameters(name)
    changes = {key: value for key, value in parameters.items() if value != defaults[key]}
    notice = run_notice(name, departures(name, parameters))
    runs = recorded_runs(out)
    earlier = runs.pop(name, {})
    with folder.staged(replacing=earlier.get("files", ())) as stage:
        folders = {"output_dir": stage, "checkpoint_dir": checkpoint, "results_dir": out.resolve()}
        changes |= {key: place for key, place in folders.items() if key in defaults}
        start = time.perf_counter()
        notebook = run_notebook(name, changes, without="small-run")
        seconds = time.perf_counter() - start

        def store(figure: dict[str, Any]) -> str:
            address = f"figures/{name[:2]}_{figure['number']:02}.png"
            if "headline" in figure["tags"] and not (stage / HEADLINE).exists():
                address = HEADLINE
            write_atomic(stage / address, figure["png"])
            return address

        page = to_html(notebook, notice=notice, navigation=navigation(name), store=store)
        write_atomic(stage / f"{name}.html", page)
        files = files_in(stage)
        for other, run in runs.items():
            clashes = set(files) & set(run.get("files", ()))
            if clashes:
                raise InputError(f"{name} and {other} both write {some(clashes)}. Rename one.")
    recorded = {key: value for key, value in parameters.items() if key not in FOLDER_PARAMETERS}
    return {
        "status": "done",
        "date": datetime.now(UTC).date().isoformat(),
        "seconds": round(seconds, 1),
        "resumed": resumed,
        **_time_from_scratch(earlier if resumed else {}, recorded),
        "seeds": {key: value for key, value in recorded.items() if "seed" in key},
        "parameters": recorded,
        "files": files,
        "profile": profile,
        "full_size": not notice,
    }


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
