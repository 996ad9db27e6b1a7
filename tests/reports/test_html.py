"""What a page holds: users' text as text, formulas as MathML, and what is folded or left out."""

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from nccmethods._commands.page_html import to_html
from nccmethods._commands.page_markup import markdown, typeset
from nccmethods._commands.page_mathml import mathml

LABEL = "<script>x</script><img src=x> & co"


def parse(text):
    return BeautifulSoup(text, "html.parser")


def shown(kind, content):
    return new_code_cell("pass", outputs=[new_output("display_data", {kind: content})])


@pytest.mark.parametrize(
    "cell",
    [
        new_code_cell(f"label = {LABEL!r}"),
        new_code_cell("pass", outputs=[new_output("stream", text=LABEL)]),
        shown("text/plain", LABEL),
        shown("text/markdown", f"{LABEL} ![](picture.png) [a](javascript:x)"),
        shown("text/html", pd.DataFrame({LABEL: [f"{LABEL} $x$"]}).to_html()),
    ],
    ids=["code", "printed", "plain", "markdown", "table"],
)
def test_a_user_s_text_stays_text(cell):
    page = parse(to_html(new_notebook(cells=[cell]), title=LABEL))
    assert not page.select("script, img, a[href^=javascript]")
    assert LABEL in page.main.text
    assert page.title.text == LABEL


def test_text_in_a_formula_stays_text():
    formula = parse(mathml(rf"\text{{{LABEL}}} + \href{{page.html}}{{x}}"))
    assert not formula(["script", "img"])
    assert not formula(href=True)


def test_punctuation_stays_with_its_formula():
    prose = parse(markdown("Take $a$ and $b$, then $c$"))
    assert [tied.text for tied in prose.select(".tied")] == ["b,"]
    assert prose.text.strip() == "Take a and b, then c"


def test_prices_are_not_formulas():
    assert not parse(typeset("<td>from $5 to $10</td>")).math
    assert parse(typeset("<td>$w_j$</td>")).msub.text == "wj"


@pytest.mark.parametrize(
    ("tex", "text"),
    [
        (r"\mathcal V_1", "\N{MATHEMATICAL SCRIPT CAPITAL V}1"),
        (r"\mathbb{R}", "\N{DOUBLE-STRUCK CAPITAL R}"),
        (r"a < b", "a<b"),
        (r"10{,}000", "10,000"),
        (r"x \tag{1}", "x(1)"),
        (r"\begin{aligned} a &= b \\ &= c \end{aligned}", "a=b=c"),
    ],
)
def test_formulas_use_only_what_chromium_draws(tex, text):
    formula = parse(mathml(tex, block=True))
    assert formula.math.text == text
    assert {tag["mathvariant"] for tag in formula(mathvariant=True)} <= {"normal"}


def test_a_formula_that_cannot_be_read_is_shown_as_typed():
    assert parse(mathml(r"x^a^b < 1")).select_one(".tex-error").text == "x^a^b < 1"


def test_sliders_are_left_out_and_solutions_folded(first_run):
    page = parse((first_run / "01_first.html").read_bytes())
    assert "a slider" not in page.text
    solution = page.select_one("details.solution:not([open])")
    assert "worked out below" in solution.text
    assert solution.select_one(".plain").text == "42\n"
    assert [image["alt"] for image in page("img")] == ["An orange bar.", "Plot 2 of this page"]


def tagged(cell, tag):
    cell.metadata["tags"] = [tag]
    return cell


def test_only_plumbing_is_folded_and_its_results_stay_in_view():
    plumbing = [tagged(cell, "plumbing") for cell in (new_code_cell("a"), shown("text/plain", "7"))]
    page = parse(to_html(new_notebook(cells=[*plumbing, new_code_cell("lesson")])))
    (fold,) = page("details")
    assert [source.text for source in fold("pre")] == ["a\n", "pass\n"]
    assert [block.text for block in page.select("main > pre")] == ["7", "lesson\n"]


def test_a_page_without_code_keeps_the_results():
    cells = [shown("text/plain", "6"), tagged(shown("text/plain", "7"), "plumbing")]
    page = parse(to_html(new_notebook(cells=cells), code=False))
    assert not page.select("details, .source")
    assert page.main.text.split() == ["6", "7"]


def test_notices_stand_in_boxes_under_the_title():
    cells = [new_markdown_cell("# Title"), tagged(new_markdown_cell("Saved small."), "small-run")]
    page = parse(to_html(new_notebook(cells=cells), notice=LABEL))
    assert [box.text.strip() for box in page.select(".notice")] == [LABEL, "Saved small."]
    assert page.h1.find_next_sibling()["class"] == ["notice"]


@pytest.mark.parametrize(("sections", "listed"), [(4, 0), (5, 5)])
def test_a_long_page_has_a_table_of_contents(sections, listed):
    text = "".join(f'## Part {n} < "{n + 1}"\n### Detail {n}\n' for n in range(sections))
    cells = [tagged(new_code_cell("a"), "plumbing"), new_code_cell("b"), new_markdown_cell(text)]
    page = parse(to_html(new_notebook(cells=cells)))
    assert page.main.find(True).name == ("nav" if listed else "details")
    links = [(link["href"], link.text) for link in page.select(".contents a")]
    assert links == [(f"#{heading['id']}", heading.text) for heading in page("h2")][:listed]
