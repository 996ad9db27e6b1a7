"""What a report is made of: text, tables and figures, and one way to round each kind of number.

Names and labels come from the user's files. They are always escaped, so that none is read as HTML,
Markdown or mathematics.
"""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import HTML, Markdown, display
from matplotlib.axes import Axes

from .._base.errors import InputError
from .._base.output import write_atomic, write_csv

CI = "95% CI"


@dataclass
class Heading:
    """The title of a section."""

    text: str

    def show(self) -> None:
        display(Markdown(f"## {self.text}"))


@dataclass
class Text:
    """Paragraphs, or a list. ``metadata`` hands them to the command that ran the notebook."""

    paragraphs: Sequence[str]
    listed: bool = False
    notice: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)

    def show(self) -> None:
        tag = "li" if self.listed else "p"
        html = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in self.paragraphs)
        html = f"<ul>{html}</ul>" if self.listed else html
        if self.notice:
            html = f'<div class="notice"><p><b>{self.notice}</b></p>{html}</div>'
        _as_typed(html, self.metadata)


@dataclass
class Exhibit:
    """A table or a figure. Those that check the analysis are numbered S1, S2 and so on."""

    name: str
    caption: str
    supplementary: bool = field(default=False, kw_only=True)
    number: str = field(default="", init=False)

    def _caption(self) -> str:
        return f"<p><b>{type(self).__name__} {self.number}.</b> {escape(self.caption)}</p>"

    def _path(self, folder: Path, suffix: str) -> Path:
        kind = type(self).__name__.lower()
        return folder / f"{kind}s" / f"{kind}_{self.number}_{self.name}.{suffix}"


@dataclass
class Table(Exhibit):
    """A table of text, whose empty cells are NaN."""

    cells: pd.DataFrame
    note: str = ""

    def show(self) -> None:
        cells = self.cells.astype(object).fillna("").rename_axis(index=None, columns=None)
        with pd.option_context("display.max_colwidth", None):
            table = cells.to_html(border=0, escape=True)
        note = f"<p><small>{escape(self.note)}</small></p>" if self.note else ""
        _as_typed(self._caption() + table + note)

    def save(self, folder: Path) -> None:
        write_csv(self.cells.rename_axis("").reset_index(), self._path(folder, "csv"))


@dataclass
class Figure(Exhibit):
    """A plot. ``reading`` is Markdown, so it never holds the user's text."""

    ax: Axes
    reading: str

    def __post_init__(self) -> None:
        self.figure = self.ax.figure.figure  # the whole figure, even from a subfigure
        plt.close(self.figure)

    def show(self) -> None:
        picture = {"image/png": base64.b64encode(self._as("png", dpi=150)).decode()}
        display(picture, raw=True, metadata={"image/png": {"width": 600}})
        _as_typed(self._caption())
        display(Markdown(f"**What to see.** {self.reading}"))

    def save(self, folder: Path) -> None:
        write_atomic(self._path(folder, "png"), self._as("png", dpi=300))
        write_atomic(self._path(folder, "pdf"), self._as("pdf", metadata={"CreationDate": None}))

    def _as(self, kind: str, **options: Any) -> bytes:
        assert self.figure is not None
        # Journals refuse Matplotlib's default Type 3 fonts.
        with plt.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows, as an empty box
            self.figure.savefig(content := io.BytesIO(), format=kind, **options)
        return content.getvalue()


Block = Heading | Text | Table | Figure
Blocks = Iterator[Block]


def say(*paragraphs: str) -> Text:
    """Make text of the paragraphs that are not empty."""
    return Text([text for text in paragraphs if text])


def if_possible(what: str, blocks: Blocks) -> Blocks:
    """Yield the blocks of a further analysis, or say why it could not be made."""
    try:
        yield from blocks
    except InputError as error:
        yield say(f"{what} cannot be shown. {error.without_ids}")


def _as_typed(html: str, metadata: dict[str, Any] | None = None) -> None:
    display(HTML(f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'), metadata=metadata)


def number(x: Any, decimals: int = 3) -> str:
    """Round a number; a missing one gives no text."""
    if pd.isna(x):
        return ""
    return f"{round(x, decimals) + 0.0:,.{decimals}f}" if abs(x) < 1e9 else f"{x:.2g}"


def decimals_for(spread: float, least: int = 0) -> int:
    """Return the number of decimals that show a spread to two digits."""
    return int(np.clip(1 - np.floor(np.log10(spread)), least, 8)) if spread > 0 else least


def interval(row: Any, decimals: int = 3, value: str = "estimate", lead: str = "") -> str:
    """Write an estimate with its limits."""
    shown, lower, upper = (number(row[name], decimals) for name in (value, "lower", "upper"))
    return f"{shown} ({lead}{lower} to {upper})" if shown and lower else shown


def ratio(row: Any, lead: str = "") -> str:
    """Write a ratio to two decimals, or to more where two would hide its interval."""
    return interval(row, decimals_for(3 * (row["upper"] - row["lower"]), 2), "ratio", lead)


def percent(row: Any) -> str:
    """Write a risk with its limits, per hundred."""
    return interval(100 * row, 1 if row["estimate"] >= 0.01 else 2)


def p_value(p: Any, lead: bool = False) -> str:
    """Write a p-value, on its own or as ``p = 0.012``."""
    if lead:
        return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
    return "<0.001" if p < 0.001 else number(p)


def listing(items: Iterable[str]) -> str:
    """Join words as "a, b and c"."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last
