"""Running notebook 08 on a user's files, and keeping its output only if all of it succeeds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.checks import MAX_PERTURBATIONS, InputError, check_count, check_number, check_seed
from .._base.output import staged_directory, write_atomic
from .._fit import fit_cox, fit_glm
from ..files import read_study

NOTEBOOK = "08_your_study"
TITLE = "Analysis of a nested case-control study"
# Written by some analyses only: one left from an earlier run would pass for a current result.
OPTIONAL = "comparison.csv"


def analyze(parameters: Mapping[str, Any], out: str | Path) -> list[str]:
    """Write the report, the executed notebook and the tables into `out`; return the warnings.

    Give every parameter of the analysis: the notebook's defaults are for its example.
    """
    _check(parameters, Path(out))

    import nbformat

    from .._pages.html import to_html
    from .._runs.execute import run_notebook

    with staged_directory(out) as scratch:
        notebook = run_notebook(NOTEBOOK, {**parameters, "output_dir": scratch}, without="book")
        notebook.cells.insert(0, nbformat.v4.new_markdown_cell(f"# {TITLE}", id="title"))
        write_atomic(scratch / f"{NOTEBOOK}.ipynb", nbformat.writes(notebook) + "\n")
        write_atomic(scratch / "report.html", to_html(notebook))
        stale = not (scratch / OPTIONAL).exists()
    if stale:
        (Path(out) / OPTIONAL).unlink(missing_ok=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return [text for output in outputs for text in output.get("metadata", {}).get("warnings", ())]


def _check(parameters: Mapping[str, Any], out: Path) -> None:
    """Find most mistakes before a kernel is started."""
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    if not parameters["cohort"] or not parameters["formula"].strip():
        raise InputError("The cohort file and --formula cannot be empty.")
    check_count("--perturbations", parameters["n_perturbations"], 2, MAX_PERTURBATIONS)
    check_number("--fpr", parameters["fpr"], above=0, below=1)
    check_seed(parameters["seed"])
    if parameters["horizon"] is not None:
        check_number("--horizon", parameters["horizon"], above=0)
    elif parameters["model"] == "glm":
        raise InputError("--model glm predicts the event by a given time. Give --horizon.")
    elif asked := [name for name in ("reference", "score", "censoring") if parameters[name]]:
        raise InputError(f"--{asked[0]} concerns accuracy at a given time. Give --horizon.")
    terms = [parameters[name] for name in ("formula", "reference", "calibrate", "censoring")]
    terms.append(parameters["score"] and f"`{parameters['score']}`")
    reading = read_study(
        parameters["cohort"],
        parameters["sets"],
        markers=parameters["markers"],
        formula=" + ".join(filter(None, terms)),
        **parameters["options"],
    )
    fit = fit_glm if parameters["model"] == "glm" else fit_cox
    formula, horizon, weights = (parameters[name] for name in ("formula", "horizon", "weights"))
    fit(reading.study, formula, horizon, weights=weights, variance=None)
