"""Copies of the notebooks for a reader to work in."""

from pathlib import Path

import nbformat

from .._base.output import write_atomic
from .execute import has_tag, notebook_names, read_notebook


def copy_notebooks(folder: Path, *, solutions: bool = True) -> dict[Path, str]:
    """Copy the notebooks into a folder, and say of each: "copied", "unchanged" or "kept".

    A file that is already there and differs may hold someone's work, and is kept.
    """
    outcomes = {}
    for name in notebook_names():
        notebook = read_notebook(name)
        if not solutions:
            notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, "solution")]
        content = (nbformat.writes(notebook) + "\n").encode()
        path = folder / f"{name}.ipynb"
        if path.exists():
            outcomes[path] = "unchanged" if path.read_bytes() == content else "kept"
        else:
            write_atomic(path, content)
            outcomes[path] = "copied"
    return outcomes
