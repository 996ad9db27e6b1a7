"""Finding the notebooks and running one through papermill."""

import ast
import copy
import itertools
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from .._base.errors import InputError, some, suggest
from .._base.output import write_atomic

# The runner fills these in. They name places on one machine, so no result records them.
FOLDER_PARAMETERS = ("output_dir", "checkpoint_dir", "results_dir")
NO_LIFELINES = (
    "The comparison with lifelines is left out, because lifelines is not installed. No other "
    'result depends on it. To include it, run `pip install "lifelines>=0.30.3"`, which needs '
    "pandas 2 and would replace pandas 3."
)


def notebook_folder() -> Path:
    """Return the folder of notebooks: inside an installed package, beside a checked-out one."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / "_notebooks"
    return shipped if shipped.is_dir() else package.parent / "notebooks"


def notebook_names() -> list[str]:
    """Return the notebooks' names in reading order."""
    return sorted(path.stem for path in notebook_folder().glob("[0-9][0-9]_*.ipynb"))


def find_notebook(given: str) -> str:
    """Return the name of the notebook that a number, a name or a file name stands for."""
    names = notebook_names()
    for name in names:
        if Path(given).stem.zfill(2) in (name, name[:2]):
            return name
    raise InputError(f"There is no notebook {given!r}. Choose from: {some(names, 20)}.")


def read_notebook(name: str) -> NotebookNode:
    """Return a notebook as it is shipped."""
    if name not in notebook_names():
        raise InputError(f"There is no notebook {name!r}. {suggest(name, notebook_names())}")
    return nbformat.read(notebook_folder() / f"{name}.ipynb", as_version=4)


def has_tag(cell: NotebookNode, tag: str) -> bool:
    """Say whether a cell carries a tag."""
    return tag in cell.metadata.get("tags", ())


def default_parameters(notebook: NotebookNode) -> dict[str, Any]:
    """Return the values that the cells tagged "parameters" assign."""
    source = "\n".join(cell.source for cell in notebook.cells if has_tag(cell, "parameters"))
    remedy = "Give that cell only lines such as `seed = 1`, and move other code to the next cell."
    try:
        lines = ast.parse(source).body
    except SyntaxError as error:
        raise InputError(f"The cell of parameters is not plain Python: {error}. {remedy}") from None
    defaults = {}
    for line in lines:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
            name = ast.unparse(line.targets[0] if isinstance(line, ast.Assign) else line.target)
            try:
                defaults[name] = ast.literal_eval(line.value)
            except (ValueError, TypeError):
                raise InputError(f"The parameter {name} is not a plain value. {remedy}") from None
    return defaults


def notebook_parameters(name: str, profile: str = "quick") -> dict[str, Any]:
    """Return a notebook's parameters under a profile. The quick profile is the defaults."""
    notebook = read_notebook(name)
    defaults = default_parameters(notebook)
    changes = notebook.metadata.get("nccmethods", {}).get("profiles", {}).get(profile, {})
    check_parameters(changes, defaults, f"Notebook {name}")
    return defaults | changes


def check_parameters(given: Iterable[str], known: Collection[str], whose: str) -> None:
    """Refuse a parameter that is not known, of which papermill would only warn."""
    for name in given:
        if name not in known:
            raise InputError(f"{whose} has no parameter {name!r}. {suggest(name, known)}")


def lacks_lifelines(notebook: NotebookNode, without: Collection[str] = ()) -> bool:
    """Say whether a run on this machine would leave out cells that are tagged "lifelines"."""
    needed = any(has_tag(cell, "lifelines") for cell in _drop(notebook.cells, without))
    return needed and find_spec("lifelines") is None


def run_notebook(
    name: str,
    parameters: Mapping[str, Any],
    output_ipynb: str | Path | None = None,
    *,
    source: NotebookNode | None = None,
    without: str | Collection[str] = (),
    progress: bool = True,
    stop: Callable[[], bool] | None = None,
) -> NotebookNode:
    """Run a notebook in the current directory, with this Python, and return it with its outputs.

    It is the shipped notebook of this name, unless a ``source`` is given. The result holds no
    timings and no folder of this machine. It is written to ``output_ipynb`` only if every cell
    succeeds. An ``InputError`` or a plain ``OSError`` in a cell is raised as one with the same
    message, and any other error as papermill's ``PapermillExecutionError``. The run ends early
    once ``stop()`` is true.

    Cells tagged "interactive" are kept but not run, and those with a tag of ``without`` are
    dropped. If lifelines is not installed, a notice replaces the cells tagged "lifelines".
    """
    # These take half a second to load, which those who only read a notebook are spared.
    from papermill import PapermillExecutionError

    from .kernel import execute

    source = read_notebook(name) if source is None else copy.deepcopy(source)
    check_parameters(parameters, default_parameters(source), f"Notebook {name}")
    dropped_tags = [without] if isinstance(without, str) else without
    source.cells = _drop(source.cells, dropped_tags)
    if lacks_lifelines(source):
        source.cells = _replace_lifelines(source.cells)
    # With no browser to answer them, sliders can leave nbclient waiting for ever.
    sliders = {cell.id: cell.source for cell in source.cells if has_tag(cell, "interactive")}
    for cell in source.cells:
        if cell.id in sliders:
            cell.source = ""
    label = name if progress and sys.stderr.isatty() else None
    try:
        notebook = execute(source, _literal(parameters), label=label, stop=stop)
    except PapermillExecutionError as error:
        if error.ename in ("InputError", "FitError"):
            raise InputError(error.evalue) from None
        if error.ename in ("OSError", "PermissionError"):  # a full disk, for instance
            raise OSError(error.evalue) from None
        raise
    for cell in notebook.cells:
        cell.source = sliders.get(cell.id, cell.source)
    _forget_machine(notebook)
    if output_ipynb is not None:
        write_atomic(output_ipynb, nbformat.writes(notebook) + "\n")
    return notebook


def _drop(cells: list[NotebookNode], tags: Collection[str]) -> list[NotebookNode]:
    return [cell for cell in cells if not any(has_tag(cell, tag) for tag in tags)]


def _replace_lifelines(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Put one notice in the place of each stretch of cells that need lifelines."""
    kept: list[NotebookNode] = []
    for needs, group in itertools.groupby(cells, lambda cell: has_tag(cell, "lifelines")):
        stretch = list(group)
        if needs:
            tags = ["solution"] if has_tag(stretch[0], "solution") else []
            stretch = [nbformat.v4.new_markdown_cell(f"> {NO_LIFELINES}", metadata={"tags": tags})]
        kept += stretch
    return kept


def _literal(value: Any) -> Any:
    """Return a value in the types that papermill can write as code."""
    if isinstance(value, Mapping):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_literal(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _is_progress(output: NotebookNode) -> bool:
    """Say whether a cell's output is a progress bar, which is drawn again and again on one line."""
    if output.get("name") != "stderr":
        return False
    return output.text.startswith("\r") and "\n" not in output.text


def _forget_machine(notebook: NotebookNode) -> None:
    """Remove from an executed notebook its timings, progress bars and this machine's folders."""
    from papermill.translators import PythonTranslator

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
