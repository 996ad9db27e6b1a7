"""A chapter of a folder of reports: its page, its figures, its notebook and its links."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from papermill.translators import PythonTranslator

from .._base.output import write_atomic
from .execute import has_tag, notebook_names, notebook_parameters, read_notebook
from .handout import without_solutions
from .page_html import notebook_title, to_html
from .profiles import IRRELEVANT, SIZES, departures

HEADLINE = "figures/headline.png"
# A link to a chapter. While the chapter has no page, the address waits in `data-href`.
CHAPTER_LINK = re.compile(r'(<a (?:[^<>]* )?)(?:data-)?href="(\d\d_\w+)\.html')


def write_chapter(
    folder: Path,
    name: str,
    executed: NotebookNode,
    parameters: Mapping[str, Any],
    *,
    profile: str,
    solutions: bool,
) -> None:
    """Write the page of an executed notebook, its figures, and the notebook that it links to.

    ``parameters`` holds all the parameters of the run, which started from those of ``profile``.
    With ``solutions=False``, ``executed`` must have been run without them.
    """

    def store(figure: dict[str, Any]) -> str:
        address = f"figures/{name[:2]}_{figure['number']:02}.png"
        if "headline" in figure["tags"] and not (folder / HEADLINE).exists():
            address = HEADLINE
        write_atomic(folder / address, figure["png"])
        return address

    titles = chapter_titles()
    download = f"sources/{name}.ipynb"
    page = to_html(
        executed,
        notice=run_notice(name, parameters),
        navigation=_neighbours(name, titles),
        book={"chapters": titles, "current": name, "notebook": download},
        store=store,
    )
    write_atomic(folder / f"{name}.html", page)

    source = _source(name, _changed(parameters, notebook_parameters(name, profile)))
    if not solutions:
        source = without_solutions(source)
    write_atomic(folder / download, nbformat.writes(source) + "\n")


def chapter_titles() -> dict[str, str]:
    """Return the title of each notebook by its name, in reading order."""
    return {name: notebook_title(read_notebook(name)) for name in notebook_names()}


def with_links_to(page: str, present: Collection[str]) -> str:
    """Return a page with its links to these chapters turned on, and those to any other off."""

    def switch(link: re.Match[str]) -> str:
        opening, target = link.groups()
        attribute = "href" if target in present else "data-href"
        return f'{opening}{attribute}="{target}.html'

    return CHAPTER_LINK.sub(switch, page)


def _neighbours(name: str, titles: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """Return the links from a chapter to the one before, the one after and the front page."""
    names = list(titles)
    position = names.index(name)
    links = {"index": ("Contents", "index.html")}
    for side, index in (("previous", position - 1), ("next", position + 1)):
        if 0 <= index < len(names):
            links[side] = (titles[names[index]], f"{names[index]}.html")
    return links


def _changed(parameters: Mapping[str, Any], reference: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters that differ from the reference in a way that can change a result."""
    return {
        key: value
        for key, value in parameters.items()
        if value != reference[key] and key not in IRRELEVANT
    }


def run_notice(name: str, parameters: Mapping[str, Any]) -> str:
    """Return what a page must say at its top, unless it was run with the paper profile.

    A notebook's text is written for that profile and for the smaller one with which it is shipped.
    """
    paper = notebook_parameters(name, "paper")
    changed = _changed(parameters, paper)
    if not changed:
        return ""
    shipped = notebook_parameters(name)
    smaller = [key for key in departures(name, parameters) if SIZES.search(key)]
    foreign = [key for key in _changed(changed, shipped) if key not in smaller]
    if foreign:
        return (
            "**This page comes from a run with other parameters than its text describes.** "
            f"Its tables and figures were made with {_listed(foreign, parameters)}. The text was "
            f"written for {_listed(foreign, paper)}, so its numbers and conclusions may not match."
        )
    return (
        "**This page comes from a small run,** so its simulated results are noisy. It was made "
        f"with {_listed(changed, parameters)}. To make the full-size page, run "
        f"`nccmethods reproduce --profile paper --only {name[:2]} --out DIR`."
    )


def _listed(keys: Collection[str], values: Mapping[str, Any]) -> str:
    return ", ".join(f"`{key} = {values[key]!r}`" for key in keys)


def _source(name: str, settings: dict[str, Any]) -> NotebookNode:
    """Return a shipped notebook without its outputs, and with the settings that a user gave."""
    notebook = read_notebook(name)
    cells = []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
        cells.append(cell)
        if settings and has_tag(cell, "parameters"):
            code = PythonTranslator.codify(settings, "Parameters of this run").strip()
            tags = {"tags": ["injected-parameters"]}
            cells.append(nbformat.v4.new_code_cell(code, id="settings", metadata=tags))
    notebook.cells = cells
    return notebook
