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

from .._base.output import write_atomic
from .page_html import render, to_html
from .sweep_grid import Grid
from .sweep_tables import FAILURES, RESULTS, Results

INDEX = "index.html"


def write_point_page(out: Path, key: str) -> None:
    """Turn a point's executed notebook into a page, if there is one that can be read."""
    file = out / "points" / f"{key}.ipynb"
    with suppress(FileNotFoundError, nbformat.reader.NotJSONError):
        back = f"../{INDEX}"
        page = to_html(nbformat.read(file, 4), navigation={"index": ("All points", back)})
        soup = BeautifulSoup(page, "html.parser")
        for link in soup("a", href=True):
            address = str(link["href"])
            if address != back and not address.startswith("#") and not _is_absolute(address):
                link.unwrap()  # The other notebooks have no page in a sweep's folder.
        write_atomic(file.with_suffix(".html"), str(soup))


def write_index(stage: Path, out: Path, grid: Grid, results: Results) -> None:
    """Write into ``stage``, which holds the gathered tables, the front page of ``out``."""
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
    page = render(
        "sweep.html",
        title=f"Sweep: {grid.name}",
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
    write_atomic(stage / INDEX, page)


def _is_absolute(address: str) -> bool:
    with suppress(ValueError):
        return bool(urlsplit(address).scheme)
    return False


def _shown(value: Any) -> str:
    """Spell a value as a grid does."""
    return value if isinstance(value, str) and value else json.dumps(value, default=repr)


def _links(out: Path, key: str) -> list[tuple[str, str]]:
    folder = out / "points"
    own = [("page", folder / f"{key}.html"), ("notebook", folder / f"{key}.ipynb")]
    saved = ((file.name, file) for file in sorted((folder / key).rglob("*")))
    return [
        (label, quote(file.relative_to(out).as_posix()))
        for label, file in itertools.chain(own, saved)
        if file.is_file()
    ]
