"""What a page holds: users' text as text, formulas as MathML, and what is folded or left out."""

import base64
import io

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from PIL import Image

from nccmethods._commands.cli import main
from nccmethods._commands.execute import notebook_parameters, read_notebook
from nccmethods._commands.page_chapter import write_chapter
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


def test_a_figure_s_own_alternative_text_comes_first():
    picture = io.BytesIO()
    Image.new("RGB", (4, 4)).save(picture, "PNG")
    figure = shown("image/png", base64.b64encode(picture.getvalue()).decode())
    figure.outputs[0].metadata["image/png"] = {"alt": LABEL}
    cells = [figure, new_markdown_cell("**What to see.** A square.")]
    assert parse(to_html(new_notebook(cells=cells))).img["alt"] == LABEL


def test_the_sidebar_lists_the_page_s_sections_and_links_the_chapters_that_are_there(first_run):
    sidebar = parse((first_run / "03_third.html").read_bytes()).aside
    assert [(link.text, link.get("href")) for link in sidebar("a")][1:] == [
        ("A heading", "#A-heading"),
        ("1. First", "01_first.html"),
        ("2. Second", None),  # it failed
        ("3. Third", "03_third.html"),
    ]
    assert sidebar.select_one("[aria-current]").text == "3. Third"


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, None),
        ({"replicates": 10}, "small run"),
        ({"replicates": 500}, "small run"),
        ({"replicates": 2000}, "made with replicates = 2000"),
        ({"seed": 7}, "made with seed = 7. The text was written for seed = 1"),
        ({"replicates": 10, "label": LABEL}, f"made with label = {LABEL!r}."),
    ],
)
def test_a_page_says_at_the_top_if_its_text_is_for_other_parameters(book, tmp_path, changes, said):
    name = "01_first"
    parameters = notebook_parameters(name, "paper") | changes
    write_chapter(tmp_path, name, read_notebook(name), parameters, profile="paper", solutions=True)
    page = parse((tmp_path / f"{name}.html").read_bytes())
    if said is None:
        assert not page.select(".notice")
    else:
        assert said in page.select_one("h1 + .notice").text


@pytest.mark.once
def test_an_exam_holds_no_solution_and_no_other_page(book, tmp_path):
    exam = tmp_path / "exam"
    assert main(["reproduce", "--only=01", "-pseed=7", "--no-solutions", f"--out={exam}"]) == 0
    assert sorted(path.name for path in exam.glob("*.html")) == ["01_first.html", "index.html"]
    page = parse((exam / "01_first.html").read_bytes())
    linked = (exam / page.select_one("a[download]")["href"]).read_text()
    for text in (page.text, linked):
        assert "What is the answer?" in text and "seed = 7" in text
        assert "worked out below" not in text and "6 * 7" not in text
    assert page.find("a", string="the third").get("href") is None

    assert main(["reproduce", "--only=03", "--no-solutions", f"--out={exam}"]) == 0
    page = parse((exam / "01_first.html").read_bytes())
    assert page.find("a", string="the third")["href"] == "03_third.html#A-heading"
