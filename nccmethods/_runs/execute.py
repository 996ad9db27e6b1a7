"""Finding the notebooks and running one through papermill."""

import ast
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode
from papermill.translators import PythonTranslator

from .._base.checks import InputError, suggest
from .._base.output import write_atomic

# The runner fills these in. They name places on one machine, so no result records them.
FOLDER_PARAMETERS = ("output_dir", "checkpoint_dir")


def notebook_folder() -> Path:
    """Return the folder of notebooks: inside an installed package, beside a checked-out one."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / "_notebooks"
    return shipped if shipped.is_dir() else package.parent / "notebooks"


def notebook_names() -> list[str]:
    """Return the notebooks' names in reading order."""
    return sorted(path.stem for path in notebook_folder().glob("[0-9][0-9]_*.ipynb"))


def read_notebook(name: str) -> NotebookNode:
    """Return a notebook as it is shipped."""
    if name not in notebook_names():
        raise InputError(f"There is no notebook {name!r}. {suggest(name, notebook_names())}")
    return nbformat.read(notebook_folder() / f"{name}.ipynb", as_version=4)


def has_tag(cell: NotebookNode, tag: str) -> bool:
    """Say whether a cell carries a tag."""
    return tag in cell.metadata.get("tags", ())


def notebook_parameters(name: str, profile: str = "quick") -> dict[str, Any]:
    """Return a notebook's parameters under a profile. The quick profile is the defaults."""
    notebook = read_notebook(name)
    source = "\n".join(cell.source for cell in notebook.cells if has_tag(cell, "parameters"))
    defaults = {
        ast.unparse(line.targets[0]): ast.literal_eval(line.value)
        for line in ast.parse(source).body
        if isinstance(line, ast.Assign)
    }
    changes = notebook.metadata.get("nccmethods", {}).get("profiles", {}).get(profile, {})
    check_parameters(changes, defaults, f"Notebook {name}")
    return defaults | changes


def check_parameters(given: Iterable[str], known: Mapping[str, Any], whose: str) -> None:
    """Refuse a parameter that is not known, of which papermill would only warn."""
    for name in given:
        if name not in known:
            raise InputError(f"{whose} has no parameter {name!r}. {suggest(name, known)}")


def run_notebook(
    name: str,
    parameters: Mapping[str, Any],
    output_ipynb: str | Path | None = None,
    *,
    without: str | None = None,
    progress: bool = True,
) -> NotebookNode:
    """Run a notebook in the current directory, with this Python, and return it with its outputs.

    The result holds no timings and no folder of this machine. It is written to ``output_ipynb``
    only if every cell succeeds. An ``InputError`` in a cell is raised as one with the same
    message, and any other error as papermill's ``PapermillExecutionError``. Cells tagged
    "interactive" are kept but not run, and those with the tag ``without`` are dropped.
    """
    check_parameters(parameters, notebook_parameters(name), f"Notebook {name}")
    source = read_notebook(name)
    source.cells = [cell for cell in source.cells if not (without and has_tag(cell, without))]
    # With no browser to answer them, sliders can leave nbclient waiting for ever.
    sliders = {cell.id: cell.source for cell in source.cells if has_tag(cell, "interactive")}
    for cell in source.cells:
        if cell.id in sliders:
            cell.source = ""
    watched = progress and sys.stderr.isatty()
    try:
        notebook = papermill.execute_notebook(
            source,
            None,
            {key: _literal(value) for key, value in parameters.items()},
            kernel_name="python3",
            language="python",
            kernel_manager_class=_Watched if watched else _ThisPython,
            stderr_file=sys.stderr if watched else None,
            start_timeout=300,
            iopub_timeout=120,
            store_widget_state=False,
            record_timing=False,
            progress_bar=watched and {"desc": name, "leave": False},
        )
    except papermill.PapermillExecutionError as error:
        if error.ename in ("InputError", "FitError"):
            raise InputError(error.evalue) from None
        raise
    for cell in notebook.cells:
        cell.source = sliders.get(cell.id, cell.source)
    _forget_machine(notebook)
    if output_ipynb is not None:
        write_atomic(output_ipynb, nbformat.writes(notebook) + "\n")
    return notebook


class _ThisPython(AsyncKernelManager):
    """Starts the running interpreter, whatever kernels are or are not registered."""

    shows_progress = "0"

    @property
    def kernel_spec(self) -> KernelSpec:
        # At a lower level, the kernel logs as an error the interrupt that shuts it down.
        launch = ["-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=CRITICAL"]
        return KernelSpec(
            argv=[sys.executable, "-Xfrozen_modules=off", *launch, "--HistoryManager.enabled=0"],
            language="python",
            env={
                # A backend chosen for scripts would leave the notebook without its figures.
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
                "NCCMETHODS_PROGRESS": self.shows_progress,
            },
        )


class _Watched(_ThisPython):
    """Also draws the progress of replicates, which is passed on to the terminal."""

    shows_progress = "1"


def _literal(value: Any) -> Any:
    """Return a value in the types that papermill can write as code."""
    if isinstance(value, Mapping):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_literal(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _is_progress(output: NotebookNode) -> bool:
    return (
        output.get("name") == "stderr" and output.text.startswith("\r") and "\n" not in output.text
    )


def _forget_machine(notebook: NotebookNode) -> None:
    given = notebook.metadata.pop("papermill").get("parameters", {})
    kept = {key: value for key, value in given.items() if key not in FOLDER_PARAMETERS}
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if not _is_progress(output)]
        if has_tag(cell, "injected-parameters"):
            cell.source = PythonTranslator.codify(kept, "Parameters of this run").strip()
    if not kept:
        notebook.cells = [c for c in notebook.cells if not has_tag(c, "injected-parameters")]
