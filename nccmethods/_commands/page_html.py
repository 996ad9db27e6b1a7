"""An executed notebook as one page that needs no network and no scripts."""

import base64
import io
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from nbformat import NotebookNode
from PIL import Image
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from .execute import has_tag
from .page_layout import arrange
from .page_markup import markdown, typeset

CAPTION = re.compile(r"\*\*What to see\.\*\*(.*?)(?:\n\n|\Z)", re.DOTALL)
# Pygments also marks up names, operators, punctuation and spaces, which only adds bytes.
UNCOLOURED = re.compile(r'<span class="[nopw]">([^<]*)</span>')


def to_html(
    notebook: NotebookNode,
    *,
    title: str | None = None,
    code: bool = True,
    notice: str = "",
    navigation: Mapping[str, tuple[str, str]] | None = None,
    book: Mapping[str, Any] | None = None,
    store: Callable[[dict[str, Any]], str] | None = None,
) -> str:
    """Return the page of a notebook, with its plumbing and solutions folded and no sliders.

    With ``code=False`` the page holds only prose and results. A ``notice`` is Markdown for a box
    under the title. ``navigation`` maps any of "previous", "index" and "next" to a label and an
    address. A page that is part of a ``book`` gets a sidebar: give the "chapters" (titles by name),
    the name of the "current" one, and the address of its "notebook".

    Figures are embedded unless ``store`` is given: it takes a figure's "png", "number", "alt"
    and "tags", and returns the address at which it has put the picture.
    """
    cells = [cell for cell in notebook.cells if not has_tag(cell, "interactive")]
    sections: list[dict[str, Any]] = []
    for solution, group in itertools.groupby(cells, lambda cell: has_tag(cell, "solution")):
        blocks = [block for cell in group for block in _blocks(cell)]
        blocks = [block for block in blocks if code or block["kind"] != "code"]
        sections.append({"solution": solution, "blocks": _join(blocks)})
    for figure in _figures([block for section in sections for block in section["blocks"]]):
        figure["address"] = (store or _embed)(figure)
    title = title or notebook_title(notebook)
    links = navigation or {}
    return render("notebook.html", notice, title=title, sections=sections, links=links, book=book)


def notebook_title(notebook: NotebookNode) -> str:
    """Return the text of a notebook's first heading."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    heading = re.search(r"^# +(.+)", prose, re.MULTILINE)
    return heading[1].strip() if heading else "Report"


def render(template: str, notice: str = "", **values: Any) -> str:
    """Fill in a template, and arrange the page."""
    loader = PackageLoader(__package__, "resources")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    templates.filters["markdown"] = lambda text: markdown(text, inline=True)
    colours = Markup("\n".join(HtmlFormatter().get_token_style_defs(".source")))
    page = templates.get_template(template).render(code_colours=colours, **values)
    return arrange(page, markdown(notice))


def _compress(encoded: str) -> bytes:
    """Return a picture as a PNG with a palette, which is about a third of the size."""
    picture = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGBA")
    flat = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture).convert("RGB")
    small = io.BytesIO()
    flat.quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "PNG", optimize=True)
    return small.getvalue()


def _embed(figure: dict[str, Any]) -> str:
    return f"data:image/png;base64,{base64.b64encode(figure['png']).decode()}"


def _blocks(cell: NotebookNode) -> Iterator[dict[str, Any]]:
    """Yield the parts of a cell, each with the "kind" by which notebook.html lays it out.

    "prose", "notice" and "output" hold "html"; "code" holds "sources" and may be "folded";
    "plain" holds "text"; and "figure" holds a "png".
    """
    if cell.cell_type == "markdown":
        kind = "notice" if has_tag(cell, "small-run") else "prose"
        yield {"kind": kind, "html": markdown(cell.source, trusted=True), "text": cell.source}
    elif cell.cell_type == "code" and cell.source.strip():
        source = highlight(cell.source, PythonLexer(), HtmlFormatter(nowrap=True))
        source = UNCOLOURED.sub(r"\1", source)
        yield {"kind": "code", "sources": [Markup(source)], "folded": has_tag(cell, "plumbing")}
        for block in filter(None, map(_output_block, cell.outputs)):
            yield block | {"tags": cell.metadata.get("tags", [])}


def _output_block(output: NotebookNode) -> dict[str, Any] | None:
    """Return the richest form of an output that a page can show, or None if it is empty."""
    data = output.get("data", {})
    if "image/png" in data:
        shown = output.metadata.get("image/png", {})  # a retina figure is shown at half its pixels
        png = _compress(data["image/png"])
        return {"kind": "figure", "png": png, "width": shown.get("width"), "alt": shown.get("alt")}
    if "text/html" in data:
        return {"kind": "output", "html": typeset(data["text/html"])}
    prose = data.get("text/markdown", data.get("text/latex"))
    if prose:
        return {"kind": "prose", "html": markdown(prose), "text": prose}
    if output.output_type == "error":
        return {"kind": "plain", "text": f"{output.ename}: {output.evalue}"}
    text = output.get("text", data.get("text/plain", ""))
    return {"kind": "plain", "text": text} if text.strip() else None


def _join(blocks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Put adjacent plumbing behind one fold, and adjacent printed lines in one block."""
    joined: list[dict[str, Any]] = []
    for block in blocks:
        last = joined[-1] if joined else {}
        if block.get("folded") and last.get("folded"):
            last["sources"] += block["sources"]
        elif block["kind"] == "plain" and last.get("kind") == "plain":
            last["text"] = last["text"].removesuffix("\n") + "\n" + block["text"]
        else:
            joined.append(block)
    return joined


def _figures(blocks: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Number the figures. One without an alternative text gets the next "What to see" sentence."""
    figures = [index for index, block in enumerate(blocks) if block["kind"] == "figure"]
    for number, (start, end) in enumerate(itertools.pairwise([*figures, len(blocks)]), start=1):
        prose = "\n\n".join(b["text"] for b in blocks[start:end] if b["kind"] == "prose")
        caption = CAPTION.search(prose)
        sentence = markdown(caption[1], inline=True).striptags() if caption else ""
        figure = blocks[start]
        figure["number"] = number
        figure["alt"] = figure["alt"] or sentence or f"Plot {number} of this page"
        yield figure
