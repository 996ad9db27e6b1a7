"""Copies of the notebooks and the assignments for a reader to work in."""

import copy
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from .._base.output import output_folder, write_atomic
from .execute import has_tag, notebook_folder, notebook_names, read_notebook

# These marks and stubs are nbgrader's, so that it can mark our copies as it would its own.
ANSWER = re.compile(r"^( *)### BEGIN SOLUTION$.*?### END SOLUTION$", re.MULTILINE | re.DOTALL)
HIDDEN_TESTS = re.compile(r"\n### BEGIN HIDDEN TESTS$.*?### END HIDDEN TESTS$", ANSWER.flags)
CODE_STUB = r"\1# YOUR CODE HERE\n\1raise NotImplementedError()"
TEXT_STUB = "YOUR ANSWER HERE"
NBGRADER_CONFIG = """\
# Run nbgrader in this folder to mark the assignments.
c = get_config()
c.CourseDirectory.course_id = "nccmethods"
c.CourseDirectory.source_directory = "assignments"
c.Execute.timeout = 300  # seconds for a cell: the first run compiles the library
"""


def copy_notebooks(folder: Path, *, solutions: bool = True) -> dict[Path, str]:
    """Copy the notebooks into a folder, and say of each file: "copied", "unchanged" or "kept".

    A file that is already there and differs may hold someone's work, and is kept.
    """
    notebooks = {Path(f"{name}.ipynb"): read_notebook(name) for name in notebook_names()}
    for path in sorted(notebook_folder().glob("assignments/class*/*.ipynb")):
        notebooks[path.relative_to(notebook_folder())] = nbformat.read(path, as_version=4)

    texts = {}
    for name, notebook in notebooks.items():
        handout = notebook if solutions else without_solutions(notebook)
        texts[folder / name] = nbformat.writes(handout) + "\n"
    if solutions:
        texts[folder / "nbgrader_config.py"] = NBGRADER_CONFIG
    with output_folder(folder):
        return {path: _copy(path, text) for path, text in texts.items()}


def without_solutions(notebook: NotebookNode) -> NotebookNode:
    """Return a lesson without its solutions, or an assignment without its key and hidden tests."""
    handout = copy.deepcopy(notebook)
    handout.cells = [cell for cell in handout.cells if not has_tag(cell, "solution")]
    for cell in handout.cells:
        if "nbgrader" in cell.metadata:
            _blank(cell)
    return handout


def _blank(cell: NotebookNode) -> None:
    """Turn a cell of an assignment's key into the cell that a student gets."""
    cell.metadata["deletable"] = False
    if not cell.metadata.nbgrader.solution:
        cell.metadata["editable"] = False
        cell.source = HIDDEN_TESTS.sub("", cell.source)
    elif cell.cell_type == "code":
        cell.source = ANSWER.sub(CODE_STUB, cell.source)
    else:
        cell.source = TEXT_STUB


def _copy(path: Path, text: str) -> str:
    if path.is_file() and path.read_bytes() == text.encode():
        return "unchanged"
    if path.exists() or path.is_symlink():
        return "kept"
    write_atomic(path, text)
    return "copied"
