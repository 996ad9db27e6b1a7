"""One way to print a result, as text and in a notebook."""

import html
from collections.abc import Sequence

import pandas as pd


class Display:
    """A result that shows a heading, titled tables and notes."""

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], Sequence[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, tables, notes = self._parts()
        shown = [f"{name}\n{_rounded(table).to_string()}" for name, table in tables.items()]
        return "\n\n".join([heading, *shown, *(f"Note: {note}" for note in notes)])

    def _repr_html_(self) -> str:
        heading, tables, notes = self._parts()
        parts = [f"<p>{html.escape(line)}</p>" for line in heading.splitlines()]
        for name, table in tables.items():
            parts += [f"<p><b>{html.escape(name)}</b></p>", _rounded(table).to_html(border=0)]
        parts += [f"<p><i>Note:</i> {html.escape(note)}</p>" for note in notes]
        # The classes keep MathJax from reading a dollar sign in a column's name as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).map(_format)


def _format(value: object) -> str:
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    if pd.isna(value):
        return "-"
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.4f}" if abs(value) >= 1e-3 else f"{round(value, 12) + 0.0:.2g}"
