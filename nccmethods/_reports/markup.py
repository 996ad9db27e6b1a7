"""Markdown and TeX to HTML and MathML, which a browser shows without scripts or network."""

import html
import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from bs4 import BeautifulSoup
from latex2mathml.converter import convert_to_element
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin

INLINE_TEX = re.compile(r"(?<![\w$\\])\$([^\s$](?:[^$]*[^\s$\\])?)\$(?![\d$])")


def markdown(text: str, *, trusted: bool = False, inline: bool = False) -> Markup:
    """Render Markdown. Unless it is trusted, HTML and images in it stay text."""
    parser = MarkdownIt("commonmark", {"html": trusted}).enable(["table", "strikethrough"])
    parser.use(dollarmath_plugin, allow_labels=False, double_inline=True, renderer=_math_rule)
    if not trusted:
        parser.disable("image")
    return Markup(parser.renderInline(text) if inline else parser.render(text))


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
        parts = INLINE_TEX.split(str(text))
        parts[::2] = map(html.escape, parts[::2])
        parts[1::2] = [f'<span class="math inline">{mathml(tex)}</span>' for tex in parts[1::2]]
        text.replace_with(BeautifulSoup("".join(parts), "html.parser"))
    return Markup(str(soup))


def mathml(tex: str, *, block: bool = False) -> str:
    """Return a formula as MathML, or as marked text if it cannot be read."""
    # latex2mathml knows the starred environments but not their inner forms.
    known = re.sub(r"\\(begin|end)\{(aligned|align|split)\}", r"\\\1{align*}", tex)
    known = re.sub(r"\\(begin|end)\{(gathered|gather\*?)\}", r"\\\1{matrix}", known)
    try:
        root = convert_to_element(known, display="block" if block else "inline")
    except Exception:  # its errors share no base class
        return f'<code class="tex-error">{html.escape(tex)}</code>'
    for element in root.iter():
        _mend(element)
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False)


def _mend(element: ElementTree.Element) -> None:
    """Bring one element of latex2mathml's tree within what Chromium draws well."""
    element.text = html.unescape(element.text or "")
    for name in ("xmlns", "href", "style"):
        element.attrib.pop(name, None)


def _math_rule(tex: str, options: Mapping[str, Any]) -> str:
    return mathml(tex, block=options["display_mode"])
