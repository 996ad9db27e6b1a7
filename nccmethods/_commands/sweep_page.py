"""The front page of a sweep, and the page of each point."""

import base64
import itertools
import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import nbformat
from bs4 import BeautifulSoup

from .execute import notebook_names
from .page_chapter import run_notice
from .page_html import render, to_html
from .sweep_grid import Grid, Point
from .sweep_tables import FAILURES, RESULTS, Results

INDEX = "index.html"


def point_notice(name: str, point: Point) -> str:
    """Return what a point's page must say if it is a lesson, whose text quotes another run."""
    return run_notice(name, point) if name in notebook_names() else ""


def point_page(executed: Path, notice: str = "") -> str:
    """Return the page of a point's executed notebook."""
    back = f"../{INDEX}"
    notebook = nbformat.read(executed, as_version=4)
    page = to_html(notebook, notice=notice, navigation={"index": ("All points", back)})
    soup = BeautifulSoup(page, "html.parser")
    for link in soup("a", href=True):
        address = str(link["href"])
        if address != back and not address.startswith("#") and not _is_absolute(address):
            link.unwrap()  # The other notebooks have no page in a sweep's folder.
    return str(soup)


def index_page(stage: Path, out: Path, grid: Grid, results: Results) -> str:
    """Return the front page of ``out``. The gathered tables are still in ``stage``."""
    names = [name for name in results.points[0] if name not in ("point", "key")]
    varying = [name for name in names if len({repr(p[name]) for p in results.points}) > 1]
    plots = None
    if RESULTS in results.tables:
        from .sweep_figures import plot_scenarios

        plots = plot_scenarios(stage / RESULTS, results.points, varying)
    rows = [
        {
            "number": point["point"],
            "cells": [_shown(point[name]) for name in varying],
            "error": results.errors.get(point["point"]),
            "links": _links(out, point["key"]),
        }
        for point in results.points
    ]
    return render(
        "sweep.html",
        title=f"Sweep: {grid.file.stem}",
        notebook=grid.notebook_name,
        notices=results.notices,
        varying=varying,
        fixed={name: _shown(results.points[0][name]) for name in names if name not in varying},
        rows=rows,
        tables={name: (quote(name), len(table)) for name, table in results.tables.items()},
        failures=FAILURES,
        plots=plots,
        embed=lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}",
    )


def _is_absolute(address: str) -> bool:
    with suppress(ValueError):
        return bool(urlsplit(address).scheme)
    return False


def _shown(value: Any) -> str:
    """Spell a value as a grid does."""
    return value if isinstance(value, str) and value else json.dumps(value, default=repr)


def _links(out: Path, key: str) -> list[tuple[str, str]]:
    """Return the label and the address of each file that a point has."""
    folder = out / "points"
    own = [("page", folder / f"{key}.html"), ("notebook", folder / f"{key}.ipynb")]
    saved = ((file.name, file) for file in sorted((folder / key).rglob("*")))
    return [
        (label, quote(file.relative_to(out).as_posix()))
        for label, file in itertools.chain(own, saved)
        if file.is_file()
    ]
