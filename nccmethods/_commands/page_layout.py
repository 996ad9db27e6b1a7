"""What a whole page needs for reading: links, a notice, a table of contents and tables that fit."""

import re

from bs4 import BeautifulSoup, Tag
from markupsafe import Markup

NOTEBOOK_LINK = re.compile(r"^([\w-]+)\.ipynb(?=#|$)")
SECTIONS_OF_A_LONG_PAGE = 5
# In characters: a cell longer than the first wraps, and one longer than the second is prose.
PHRASE, SENTENCE = 32, 70


def arrange(page: str, notice: Markup) -> str:
    """Return a page with its links and tables mended, and a notice, if any, under its title."""
    soup = BeautifulSoup(page, "html.parser")
    for link in soup("a", href=NOTEBOOK_LINK):
        link["href"] = NOTEBOOK_LINK.sub(r"\1.html", str(link["href"]))
    for heading in soup(["h2", "h3", "h4"], id=False):
        heading["id"] = "-".join(heading.get_text().split())  # as Jupyter names them
    if notice and soup.h1:
        soup.h1.insert_after(_parse(Markup('<div class="notice">{}</div>').format(notice)))
    sections = soup.select("main h2:not(details h2)")
    sidebars = soup.select("nav.sidebar")  # one for a wide screen, and one folded for a phone
    if sidebars and sections:
        for sidebar in sidebars:
            sidebar.select("b")[0].insert_before(_contents(sections))
    elif len(sections) >= SECTIONS_OF_A_LONG_PAGE:
        code = sections[0].find_all_previous(["pre", "details"], class_=["source", "code"])
        first = code[-1] if code else sections[0]  # the list follows the opening prose
        first.insert_before(_contents(sections))
    for table in soup("table"):
        _fit(table)
        table.wrap(soup.new_tag("div", attrs={"class": "scroll", "tabindex": "0"}))
    return str(soup)


def _parse(fragment: Markup) -> BeautifulSoup:
    return BeautifulSoup(str(fragment), "html.parser")


def _contents(sections: list[Tag]) -> BeautifulSoup:
    """Return the list of links to a page's sections."""
    item = Markup('<li><a href="#{}">{}</a></li>')
    items = Markup()
    for heading in sections:
        items += item.format(heading["id"], Markup(heading.decode_contents()))
    box = '<nav class="contents" aria-label="On this page"><b>On this page</b><ul>{}</ul></nav>'
    return _parse(Markup(box).format(items))


def _fit(table: Tag) -> None:
    """Mark long cells, and label those of a table of sentences, which a phone shows as a list."""
    table.attrs.pop("border", None)
    rows = [row(["th", "td"]) for row in table.select("tbody tr")]
    lengths = [(cell, len(cell.get_text())) for row in rows for cell in row]
    for cell, length in lengths:
        if length > PHRASE:
            cell["class"] = "sentence"
        elif cell.string and "± " in cell.string:  # a phone may break the line before the sign only
            cell.string = cell.string.replace("± ", "±\N{NO-BREAK SPACE}")
    labels = [heading.get_text() for heading in table.select("thead th")]
    plain = all(len(row) == len(labels) for row in rows)  # one line of headings, no merged cells
    if not plain or len(labels) < 3 or all(length <= SENTENCE for _, length in lengths):
        return
    table["class"] = " ".join(filter(None, [*table.get_attribute_list("class"), "sentences"]))
    for row in rows:
        for label, cell in zip(labels[1:], row[1:], strict=True):
            cell["data-label"] = label
            if label == "Verdict":
                badge = Markup('<span class="verdict {0}">{0}</span>').format(cell.get_text())
                cell.clear()
                cell.append(_parse(badge))
