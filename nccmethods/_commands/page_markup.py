"""Markdown, and the formulas in it and in tables, as HTML."""

import html
import re
from collections.abc import Mapping
from typing import Any

from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin

from .page_mathml import mathml

INLINE_TEX = re.compile(r"(?<![\w$\\])\$([^\s$](?:[^$]*[^\s$\\])?)\$(?![\d$])")
# A browser would start a line with the comma that follows a formula.
PUNCTUATED = re.compile(r"(<math(?:(?!</math>).)*</math>)</span>([,.;:?)]+)")


def markdown(text: str, *, trusted: bool = False, inline: bool = False) -> Markup:
    """Render Markdown. Unless it is trusted, HTML and images in it stay text."""
    parser = MarkdownIt("commonmark", {"html": trusted}).enable(["table", "strikethrough"])
    parser.use(dollarmath_plugin, allow_labels=False, double_inline=True, renderer=_math_rule)
    if not trusted:
        parser.disable("image")
    rendered = parser.renderInline(text) if inline else parser.render(text)
    return Markup(PUNCTUATED.sub(r'<span class="tied">\1\2</span></span>', rendered))


def typeset(fragment: str) -> Markup:
    """Render the ``$...$`` in the text of some HTML, such as the labels of a table.

    As in JupyterLab, text inside an element of class ``tex2jax_ignore`` is left alone.
    """
    soup = BeautifulSoup(fragment, "html.parser")
    for style in soup("style"):
        style.decompose()
    for text in soup.find_all(string=INLINE_TEX):
        if text.find_parent(["pre", "code"]) or text.find_parent(class_="tex2jax_ignore"):
            continue
        parts = INLINE_TEX.split(str(text))  # text and TeX by turns
        parts[::2] = map(html.escape, parts[::2])
        parts[1::2] = [f'<span class="math inline">{mathml(tex)}</span>' for tex in parts[1::2]]
        text.replace_with(BeautifulSoup("".join(parts), "html.parser"))
    return Markup(str(soup))


def _math_rule(tex: str, options: Mapping[str, Any]) -> str:
    return mathml(tex, block=options["display_mode"])
