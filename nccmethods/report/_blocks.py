"""What a report is made of: text, tables and figures, and one way to round each kind of number.

Names and labels come from the user's files. They are always escaped, so that none is read as HTML,
Markdown or mathematics.
"""

import base64
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from html import escape
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._base.errors import InputError
from .._base.output import write_atomic, write_csv

CI = "95% CI"
NEGATIVE = re.compile(r"(?<!\w)-(?=\d)")
# A table on its own, ruled as journals rule them. Word processors open it, and keep these styles.
TABLE_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title><style>
body {{ font-family: "Times New Roman", serif; }}
table {{ border-collapse: collapse; border-top: 1px solid; border-bottom: 1px solid; }}
th, td {{ padding: 2pt 6pt; text-align: left; font-weight: normal; }}
thead th {{ border-bottom: 1px solid; font-weight: bold; }}
</style></head><body>
{body}
</body></html>
"""


class Output(NamedTuple):
    """What a notebook displays: its ``data`` and ``metadata``, each by media type."""

    data: dict[str, str]
    metadata: dict[str, Any]


@dataclass
class Heading:
    """The title of a section. It is Markdown, so it never holds the user's text."""

    text: str
    level: int = 2

    def outputs(self) -> list[Output]:
        return [Output({"text/markdown": f"{'#' * self.level} {self.text}"}, {})]


@dataclass
class Text:
    """Paragraphs, or a list. With a ``notice`` they stand in a box, which has that title."""

    paragraphs: Sequence[str]
    listed: bool = False
    notice: str = ""

    def outputs(self) -> list[Output]:
        tag = "li" if self.listed else "p"
        html = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in self.paragraphs)
        if self.listed:
            html = f"<ul>{html}</ul>"
        if self.notice:
            html = f'<div class="notice"><p><b>{self.notice}</b></p>{html}</div>'
        return [_as_typed(html)]


@dataclass
class Advice:
    """How to read the block before it, which no paper would print. Never the user's text."""

    text: str
    title: str = "What to see"

    def outputs(self) -> list[Output]:
        return [Output({"text/markdown": f"**{self.title}.** {self.text}"}, {})]


@dataclass
class Exhibit:
    """A table or a figure. Those that check the analysis are numbered S1, S2 and so on."""

    kind: ClassVar[str]
    name: str
    caption: str
    supplementary: bool = field(default=False, kw_only=True)
    number: str = field(default="", init=False)

    @property
    def title(self) -> str:
        """Such as "Table S1"."""
        return f"{self.kind.capitalize()} {self.number}"

    def _caption(self) -> str:
        return f"<p><b>{self.title}.</b> {escape(self.caption)}</p>"

    def _path(self, folder: Path, suffix: str) -> Path:
        return folder / f"{self.kind}s" / f"{self.kind}_{self.number}_{self.name}.{suffix}"


@dataclass
class TextTable(Exhibit):
    """A table of text, whose empty cells are NaN.

    The columns in ``saved_last`` go at the end of the CSV file, so that the others stay where
    programs written for earlier versions expect them.
    """

    kind = "table"
    cells: pd.DataFrame
    note: str = ""
    saved_last: Sequence[str] = ()

    def outputs(self) -> list[Output]:
        return [_as_typed(self._html())]

    def save(self, folder: Path) -> None:
        """Write the cells for programs, and the whole table, with its note, for a manuscript."""
        order = sorted(self.cells.columns, key=lambda column: column in self.saved_last)
        table = self.cells[order].map(_for_spreadsheet).rename_axis("").reset_index()
        write_csv(table, self._path(folder, "csv"), bom=not table.to_csv().isascii())
        page = TABLE_PAGE.format(title=self.title, body=self._html())
        write_atomic(self._path(folder, "html"), page)

    def _html(self) -> str:
        cells = self.cells.map(_with_minus_signs).rename_axis(index=None, columns=None)
        with pd.option_context("display.max_colwidth", None):
            table = cells.to_html(border=0, escape=True)
        note = f"<p><small>{escape(self.note)}</small></p>" if self.note else ""
        return self._caption() + table + note


@dataclass
class Figure(Exhibit):
    """A plot."""

    kind = "figure"
    ax: Axes

    def __post_init__(self) -> None:
        self.figure = self.ax.figure.figure  # the whole figure, even from a subfigure
        plt.close(self.figure)
        # Finding the layout takes as long as drawing, so find it once for all three formats.
        engine = self.figure.get_layout_engine()
        with plt.rc_context({"figure.constrained_layout.use": False}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            if engine is not None:
                engine.execute(self.figure)
            self.figure.set_layout_engine(None)

    def outputs(self) -> list[Output]:
        picture = base64.b64encode(self._as("png", dpi=150)).decode()
        shown = {"width": 600, "alt": self.caption}
        return [Output({"image/png": picture}, {"image/png": shown}), _as_typed(self._caption())]

    def save(self, folder: Path) -> None:
        """Write the plot as a picture and as a vector drawing."""
        write_atomic(self._path(folder, "png"), self._as("png", dpi=300))
        write_atomic(self._path(folder, "pdf"), self._as("pdf", metadata={"CreationDate": None}))

    def _as(self, kind: str, **options: Any) -> bytes:
        content = io.BytesIO()
        # Journals refuse Matplotlib's default Type 3 fonts.
        style: Any = {"pdf.fonttype": 42, "figure.constrained_layout.use": False}
        with plt.rc_context(style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows, as an empty box
            self.figure.savefig(content, format=kind, **options)
        return content.getvalue()


Block = Heading | Text | Advice | TextTable | Figure
Blocks = Iterator[Block]


def say(*paragraphs: str) -> Text:
    """Make text of the paragraphs that are not empty."""
    return Text([text for text in paragraphs if text])


def sentences(*parts: str) -> str:
    """Join the sentences that are not empty."""
    return " ".join(filter(None, parts))


def if_possible(what: str, blocks: Blocks) -> Blocks:
    """Yield the blocks of a further analysis, or say why it could not be made."""
    try:
        yield from blocks
    except InputError as error:
        yield say(f"{what} cannot be shown. {error.without_ids}")


def _as_typed(html: str) -> Output:
    return Output({"text/html": f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'}, {})


def _with_minus_signs(cell: Any) -> str:
    return "" if pd.isna(cell) else NEGATIVE.sub("\N{MINUS SIGN}", cell)


def _for_spreadsheet(cell: Any) -> str | Decimal:
    """Keep a negative number a number, and a cell such as "-0.06 (1.03)" text.

    A spreadsheet would take the second for a formula, unless a space comes first.
    """
    if pd.isna(cell):
        return ""
    if not NEGATIVE.match(cell):
        return cell
    return Decimal(cell) if re.fullmatch(r"-[\d.]+(e[-+]\d+)?", cell) else f" {cell}"


def number(x: Any, decimals: int = 3) -> str:
    """Round a number; a missing one gives no text."""
    if pd.isna(x):
        return ""
    if np.isinf(x):
        return "infinity" if x > 0 else "minus infinity"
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


def difference(row: Any) -> str:
    """Write a difference to three decimals, or to more where three would hide its interval."""
    return interval(row, decimals_for((row["upper"] - row["lower"]) / 2, 3))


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
