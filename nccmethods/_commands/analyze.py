"""Running notebook 08 on a user's files, and keeping its output only if all of it succeeds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output

from .._base.errors import InputError
from .._base.output import write_atomic
from ..report._document import NOTEBOOK, PAGE, TITLE, Document, report_folder
from ..report._report import NO_FILES, document_of
from .execute import has_tag, read_notebook
from .page_html import to_html


def analyze(parameters: Mapping[str, Any], out: str | Path) -> tuple[list[str], str]:
    """Write the report, its notebook, tables and figures; return the warnings and the result.

    Give every parameter of the analysis: the notebook's defaults are for its example.
    """
    if Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    if not (parameters["cohort"] or parameters["sets"]):  # The notebook would use its example.
        raise InputError(NO_FILES)
    mpl.use("agg")  # No window should open.

    names = [PAGE, NOTEBOOK, "coefficients.csv"]
    if parameters["cohort"]:
        names.append("accuracy.csv")
    if parameters["reference"] or parameters["score"]:
        names.append("comparison.csv")
    with report_folder(out, names) as scratch:
        notebook, document = _run(parameters)
        document.write(scratch, exhibits=True)
        write_atomic(scratch / NOTEBOOK, nbformat.writes(notebook) + "\n")
        write_atomic(scratch / PAGE, to_html(notebook, code=False))
    return document.warnings, document.result


def _run(parameters: Mapping[str, Any]) -> tuple[NotebookNode, Document]:
    """Run the notebook without its lessons, and end it with a cell that shows the whole report.

    The few cells that remain print nothing, so they run in this process. A kernel would have to
    load the library again, which takes longer than most analyses.
    """
    notebook = read_notebook(Path(NOTEBOOK).stem)
    cells = []
    namespace: dict[str, Any] = {}
    for cell in notebook.cells:
        if has_tag(cell, "book"):
            continue
        exec(cell.source, namespace)
        cells.append(cell)
        if has_tag(cell, "parameters"):
            namespace.update(parameters)
            lines = [f"{name} = {value!r}" for name, value in parameters.items()]
            source = "\n".join(["# Parameters of this run", *lines])
            tags = {"tags": ["injected-parameters"]}
            cells.append(new_code_cell(source, id="given", metadata=tags))

    document = document_of(namespace["report"])
    outputs = [
        new_output("display_data", data=output.data, metadata=output.metadata)
        for block in document.whole()
        for output in block.outputs()
    ]
    cells.append(new_code_cell("report.show()", id="report", outputs=outputs))
    for count, cell in enumerate(cells, start=1):
        cell.execution_count = count
    notebook.cells = [new_markdown_cell(f"# {TITLE}", id="title"), *cells]
    return notebook, document
