"""Running notebook 08 on a user's files, and keeping its output only if all of it succeeds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._checks import MAX_PERTURBATIONS, InputError, check_count, check_seed
from .._output import staged_directory, write_atomic
from ..files import read_study

NOTEBOOK = "08_your_study"
TITLE = "Analysis of a nested case-control study"
# What the notebook's defaults ask of the example, and must not ask of another study.
NOT_ASKED = {"horizon": None, "reference": ""}
# Written by some analyses only: one left from an earlier run would pass for a current result.
OPTIONAL = ("comparison.csv",)


def analyze(parameters: Mapping[str, Any], out: str | Path) -> list[str]:
    """Write the report, the executed notebook and the tables into `out`; return the warnings."""
    parameters = NOT_ASKED | dict(parameters)
    _check(parameters, Path(out))

    from nbformat.v4 import new_markdown_cell

    from .execute import has_tag, run_notebook
    from .html import to_html

    with staged_directory(out) as scratch:
        notebook = run_notebook(
            NOTEBOOK, parameters | {"output_dir": scratch}, scratch / f"{NOTEBOOK}.ipynb"
        )
        notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, "book")]
        notebook.cells.insert(0, new_markdown_cell(f"# {TITLE}"))
        write_atomic(scratch / "report.html", to_html(notebook))
        stale = [name for name in OPTIONAL if not (scratch / name).exists()]
    for name in stale:
        (Path(out) / name).unlink(missing_ok=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return [text for output in outputs for text in output.get("metadata", {}).get("warnings", ())]


def _check(parameters: Mapping[str, Any], out: Path) -> None:
    """Find most mistakes before a kernel is started."""
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    if not parameters["cohort"] or not parameters["formula"].strip():
        raise InputError("The cohort file and --formula cannot be empty.")
    check_count("--perturbations", parameters["n_perturbations"], 2, MAX_PERTURBATIONS)
    check_seed(parameters["seed"])
    if parameters["horizon"] is None:
        if parameters["model"] == "glm":
            raise InputError("--model glm predicts the event by a given time. Give --horizon.")
        for name in ("reference", "score"):
            if parameters.get(name):
                raise InputError(f"--{name} compares accuracy at a given time. Give --horizon.")
    terms = [parameters.get(name) for name in ("formula", "reference", "calibrate", "censoring")]
    terms.append(f"`{parameters['score']}`" if parameters.get("score") else None)
    read_study(
        parameters["cohort"],
        parameters["sets"],
        markers=parameters["markers"],
        formula=" + ".join(filter(None, terms)),
        **parameters["options"],
    )
