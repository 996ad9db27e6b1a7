"""Keeping the points that were finished before version 0.3.0.

There were two releases before it, and both called themselves 0.1.0. The code has changed since, and
with it every key. But a seed still gives the same numbers, and a test holds it to that.
"""

from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from .execute import has_tag, notebook_names, read_notebook
from .sweep_digests import InputFiles, code_digest, file_digest, point_key, texts_of
from .sweep_grid import SCENARIO, Grid, swept_parameters
from .sweep_workers import LEFT_OUT


def carry_over(
    out: Path, before: dict[str, Any], points: dict[str, Any], grid: Grid, inputs: InputFiles
) -> dict[str, str]:
    """Map today's key to the old one, for each finished point that still holds.

    ``before`` is the old sweep.json, and ``points`` has the folder's finished points by their keys.
    The map is made once, so any later change to the code runs these points again.
    """
    name = before.get("notebook", SCENARIO)  # The first release swept no other.
    is_shipped = name in notebook_names()
    notebook = read_notebook(name) if is_shipped else grid.notebook
    defaults, code = swept_parameters(notebook), code_digest(notebook)

    # Points of any other code than that of the last sweep were already stale.
    last_keys = [*before.get("points", ())]
    if name == SCENARIO:
        last_keys += before.get("carried", {}).values()
    last_codes = {points[key]["code"] for key in last_keys if key in points}

    carried = {}
    for key, stored in points.items():
        file = out / "points" / f"{key}.json"
        if stored["code"] not in last_codes or not _has_same_inputs(file, stored, inputs):
            continue
        if is_shipped or _ran_same_code(file.with_suffix(".ipynb"), notebook):
            point = defaults | stored["parameters"]
            carried[point_key(point, code, inputs.of(point))] = key
    return carried


def _has_same_inputs(file: Path, stored: dict[str, Any], inputs: InputFiles) -> bool:
    """Say whether the files that a stored point names are still as they were when it ran.

    Its key holds the digest of each file that was named outright. The others, such as those in a
    folder, were not watched, so they must not have been touched since.
    """
    if "table" in stored:  # by the first release, whose notebook read no file
        return True
    point = stored["parameters"]
    texts = texts_of(point)
    if point_key(point, stored["code"], [file_digest(text) for text in texts]) != file.stem:
        return False
    unwatched = set(map(Path, inputs.of(point))) - {Path(text) for text in texts}
    finished = file.stat().st_mtime
    return all(_last_touched(path) <= finished for path in unwatched)


def _last_touched(file: Path) -> float:
    """Return when a file was last written, or was moved into place with an older date."""
    if not file.exists():  # a broken link
        return 0.0
    status = file.stat()
    return max(status.st_mtime, status.st_ctime)


def _ran_same_code(executed: Path, notebook: NotebookNode) -> bool:
    """Say whether a point's executed notebook has the code of the user's notebook."""
    try:
        return _code(nbformat.read(executed, as_version=4)) == _code(notebook)
    except (OSError, ValueError):
        return False


def _code(notebook: NotebookNode) -> list[str]:
    """List the code cells that every sweep of a notebook runs."""
    skipped = (*LEFT_OUT, "injected-parameters", "lifelines")
    return [
        cell.source
        for cell in notebook.cells
        if cell.cell_type == "code" and not any(has_tag(cell, tag) for tag in skipped)
    ]
