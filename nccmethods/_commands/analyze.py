"""Running notebook 08 on a user's files, and keeping its output only if all of it succeeds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._base.output import staged_directory, write_atomic
from ..report import Report
from ..report._report import earlier_files

NOTEBOOK = "08_your_study"
TITLE = "Analysis of a nested case-control study"


def analyze(parameters: Mapping[str, Any], out: str | Path) -> tuple[list[str], str]:
    """Write the report, its notebook, tables and figures; return the warnings and the result.

    Give every parameter of the analysis: the notebook's defaults are for its example.
    """
    if Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    Report.from_files(**parameters)  # This finds most mistakes before a kernel is started.

    import nbformat

    from .execute import run_notebook
    from .page_html import to_html

    with staged_directory(out, obsolete=earlier_files(out)) as scratch:
        saving = {"output_dir": scratch, "exhibits": True}
        notebook = run_notebook(NOTEBOOK, {**parameters, **saving}, without="book")
        notebook.cells.insert(0, nbformat.v4.new_markdown_cell(f"# {TITLE}", id="title"))
        write_atomic(scratch / f"{NOTEBOOK}.ipynb", nbformat.writes(notebook) + "\n")
        write_atomic(scratch / "report.html", to_html(notebook, code=False))
    marks = [o.get("metadata", {}) for cell in notebook.cells for o in cell.get("outputs", ())]
    warnings = [text for mark in marks for text in mark.get("warnings", ())]
    return warnings, "".join(mark.get("result", "") for mark in marks)
