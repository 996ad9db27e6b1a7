"""What a lesson says, and the results that its sentences are held to."""

import functools
from pathlib import Path

import pandas as pd

from nccmethods._commands.execute import find_notebook, read_notebook

REPORTS = Path(__file__).parents[1] / "reports" / "paper"


@functools.cache
def prose(number):
    """Return a notebook's text on one line, without the marks for bold."""
    cells = read_notebook(find_notebook(number)).cells
    text = " ".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return " ".join(text.replace("**", "").split())


@functools.cache
def printed(number):
    """Return the text that a notebook's code showed when it was saved. nbval keeps that current."""
    shown = []
    for cell in read_notebook(find_notebook(number)).cells:
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            shown.append(output.get("text") or data.get("text/markdown") or data.get("text/plain"))
    return "\n".join(filter(None, shown))


def table(name):
    """Return a table of the full-size run."""
    return pd.read_csv(REPORTS / f"{name}.csv")


def says(number, words):
    """Assert that a notebook's text holds these words."""
    assert words in prose(number), f"Notebook {number} should say: {words}"
