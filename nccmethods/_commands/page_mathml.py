"""TeX to MathML that Chromium draws as TeX would.

latex2mathml does the parsing. It writes MathML 3, of which Chromium knows only the core: without
the mending here a calligraphic V is drawn as a plain one, and "log x" runs together.
"""

import html
import re
import unicodedata
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element
from latex2mathml.symbols_parser import convert_symbol

REWRITES = {
    r"\\(begin|end)\{(?:aligned|align|split)\}": r"\\\1{align*}",
    r"\\(begin|end)\{(?:gathered|gather\*?)\}": r"\\\1{matrix}",
    r"\\mathrm\{([A-Za-z])\}": r"{\\mathrm \1}",
    r"\\tag\{([^{}]*)\}": r"\\qquad\\text{(\1)}",
    r"(?<=\d)\{,\}(?=\d)": r"\\text{,}",
}
OPENING, CLOSING = set("([{⟨"), set(")]}⟩")
RELATIONS = set("=<>≤≥≈≃∼≠→∈")
SCRIPTED = ("msub", "msup", "msubsup")
ROWS = ("mrow", "mtd", "mstyle", "msqrt")
THIN = "0.1667em"
LONGEST_INLINE = 10  # symbols; a longer formula in a sentence may break at a relation or a sum


def mathml(tex: str, *, block: bool = False) -> str:
    """Return a formula as MathML, or as marked text if it cannot be read."""
    rewritten = tex
    for pattern, replacement in REWRITES.items():
        rewritten = re.sub(pattern, replacement, rewritten)
    try:
        root = convert_to_element(rewritten, display="block" if block else "inline")
    except Exception:  # its errors share no base class
        return f'<code class="tex-error">{html.escape(tex)}</code>'
    for element in root.iter():
        _mend_symbol(element)
    for row in [element for element in root.iter() if element.tag in ROWS]:
        _mend_spacing(row)
    for scripted in [element for element in root.iter() if element.tag in SCRIPTED]:
        if len(scripted) and "minsize" in scripted[0].attrib:  # it grows only inside a row
            row = Element("mrow")
            row.extend([scripted[0], Element("mi")])
            scripted[0] = row
    pieces = [root] if block else _breakable(root)
    return "<wbr>".join(tostring(p, encoding="unicode", short_empty_elements=False) for p in pieces)


def _mend_symbol(element: Element) -> None:
    """Give one element the character and the attributes with which Chromium draws it properly."""
    for name in ("xmlns", "href", "style", "class"):
        element.attrib.pop(name, None)
    text = html.unescape(element.text or "")
    if element.tag == "mo" and text.startswith("\\"):
        code = convert_symbol(text)
        text = chr(int(code, 16)) if code else text
    if text == "*":  # the one on a keyboard is raised already, and would touch its base
        text = "\N{ASTERISK OPERATOR}"
    variant = element.get("mathvariant", "normal")
    if variant != "normal":
        text = "".join(_styled(letter, variant) for letter in text)
        del element.attrib["mathvariant"]
    if element.tag == "mi" and "Α" <= text <= "Ω":
        element.set("mathvariant", "normal")
    if element.tag == "mo" and text in {"|", "‖", "/"} | OPENING | CLOSING:
        element.attrib |= {"lspace": "0", "rspace": "0"}
        element.attrib.setdefault("stretchy", str("minsize" in element.attrib).lower())
        element.attrib.setdefault("symmetric", "true")
    if element.tag == "mover" and len(element) == 2 and element[1].tag == "mo":
        accent = html.unescape(element[1].text or "")
        if accent in set("^~¯―˜"):
            element.set("accent", "true")
        if accent == "^":
            element[1].attrib["stretchy"] = "true"
            element[1].text = "\N{COMBINING CIRCUMFLEX ACCENT}"
    element.text = text


def _styled(letter: str, variant: str) -> str:
    """Return the Unicode character that is this letter in bold, script and so on."""
    name = re.sub(r"LATIN |GREEK |LETTER ", "", unicodedata.name(letter, ""))
    style = variant.upper().replace("BOLD-", "BOLD ")
    for prefix in (f"MATHEMATICAL {style}", style, f"MATHEMATICAL {style.split()[0]}"):
        try:
            return unicodedata.lookup(f"{prefix} {name}")
        except KeyError:
            continue
    return letter


def _mend_spacing(row: Element) -> None:
    """Close up signs, and leave a thin space around the names of functions."""
    items = list(row)
    spaced = []
    for before, item, after in zip([None, *items], items, [*items[1:], None], strict=False):
        follows_value = before is not None and _operator(before) in {""} | CLOSING | {"|", "‖"}
        joins_two_values = follows_value and _operator(after) not in CLOSING
        if _operator(item) in {"−", "+", "±"} and not joins_two_values:
            item.attrib |= {"lspace": "0", "rspace": "0"}
        if not _is_function(item):
            spaced.append(item)
            continue
        name = item[0] if item.tag in SCRIPTED else item
        name.tag, name.attrib = "mi", {"mathvariant": "normal"}
        if follows_value and not _is_function(before):
            spaced.append(Element("mspace", width=THIN))
        spaced.append(item)
        if after is not None and not _operator(after):
            spaced.append(Element("mspace", width=THIN))
    row[:] = spaced


def _operator(element: Element | None) -> str:
    """Return an operator's symbol, or nothing for any other element."""
    if element is None or element.tag != "mo" or _is_function(element):
        return ""
    return element.text or ""


def _is_function(element: Element | None) -> bool:
    """Say whether an element is a name such as "log", with or without a subscript."""
    if element is not None and element.tag in SCRIPTED and len(element):
        element = element[0]
    if element is None or element.tag not in ("mi", "mo"):
        return False
    name = "[A-Za-z]{2,}" if element.tag == "mi" else "[A-Za-z]+"  # one italic letter is a variable
    return bool(re.fullmatch(name, element.text or ""))


def _breakable(root: Element) -> list[Element]:
    """Cut a long formula into several, since a browser never wraps one."""
    if len(root) != 1 or len(root[0]) <= LONGEST_INLINE:
        return [root]
    pieces = [Element("math")]
    depth = 0  # of the brackets that are open
    for item in root[0]:
        pieces[-1].append(item)
        symbol = _operator(item)
        if symbol in OPENING:
            depth += 1
        elif symbol in CLOSING:
            depth -= 1
        if depth == 0 and symbol in RELATIONS | {"+", "−", ","} and "lspace" not in item.attrib:
            item.set("form", "infix")
            pieces.append(Element("math"))
    return pieces
