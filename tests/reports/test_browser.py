"""The pages in headless Chromium, offline, on a laptop and on a phone."""

import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from playwright.sync_api import sync_playwright

from nccmethods._commands.page_html import to_html

pytestmark = pytest.mark.once

COMMITTED = Path(__file__).parents[2] / "reports" / "paper"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
SCREENS = {"laptop": 1280, "phone": 360}

INSPECT = r"""() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const root = document.documentElement, faults = [];
    if (all("details[open]").length) faults.push("a fold is open");
    all("details").forEach(fold => fold.open = true);
    if (root.scrollWidth > root.clientWidth) faults.push("the page scrolls sideways");
    for (const image of all("img"))
        if (!image.naturalWidth || !image.alt) faults.push(`bad image ${image.src.slice(-40)}`);
    for (const fraction of all("mfrac")) {
        const [above, below] = [...fraction.children].map(part => part.getBoundingClientRect());
        if (!(above.top < below.top)) faults.push(`flat fraction ${fraction.textContent}`);
    }
    for (const error of all(".tex-error, merror")) faults.push(`bad formula ${error.textContent}`);
    const formulas = all("math").length;
    const links = all("a[href]").map(link => link.href);
    const ids = all("[id]").map(element => element.id);
    all("pre, code").forEach(element => element.remove());
    for (const tex of document.body.textContent.match(/\\[a-zA-Z]+|\$\S*[_^]\S*\$/g) ?? [])
        faults.push(`raw TeX ${tex}`);
    return {faults, formulas, links, ids};
}"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("The pages are tested in Chromium or Chrome, and neither is on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def inspect(browser, folder, width):
    """Return what is wrong with the pages of a folder, and the number of formulas in them."""
    context = browser.new_context(viewport={"width": width, "height": 800}, offline=True)
    tab, requests, pages = context.new_page(), [], {}
    tab.on("request", lambda request: requests.append(request.url))
    for path in sorted(folder.resolve().glob("*.html")):
        tab.goto(path.as_uri())
        pages[path] = tab.evaluate(INSPECT)
    context.close()
    faults = [f"request for {url}" for url in requests if not url.startswith(("file:", "data:"))]
    for path, page in pages.items():
        faults += [f"{path.name}: {fault}" for fault in page["faults"]]
        for link in map(urlsplit, page["links"]):
            target = Path(url2pathname(link.path))
            anchors = ["", *pages.get(target, {}).get("ids", ())]
            found = target.is_file() and unquote(link.fragment) in anchors
            if link.scheme == "file" and not (found and target.is_relative_to(folder.resolve())):
                faults.append(f"{path.name}: broken link {target.name}#{link.fragment}")
    return faults, sum(page["formulas"] for page in pages.values())


@pytest.mark.parametrize("screen", SCREENS)
@pytest.mark.parametrize("which", ["stand-ins", "committed"])
def test_pages_read_well_offline(browser, first_run, which, screen):
    folder = COMMITTED if which == "committed" else first_run
    faults, formulas = inspect(browser, folder, SCREENS[screen])
    assert faults == []
    assert formulas > 0


def test_every_committed_table_fits_a_phone(browser):
    tab = browser.new_page(viewport={"width": SCREENS["phone"], "height": 800})
    too_wide = """boxes => {
        document.querySelectorAll("details").forEach(fold => fold.open = true);
        return boxes.filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText);
    }"""
    for path in COMMITTED.resolve().glob("*.html"):
        tab.goto(path.as_uri())
        assert tab.locator(".scroll").evaluate_all(too_wide) == [], path.name
    tab.close()


def test_teaching_code_is_shown_and_a_click_unfolds_the_plumbing(browser):
    cells = [new_code_cell("lesson"), new_code_cell("pipes", metadata={"tags": ["plumbing"]})]
    tab = browser.new_page(java_script_enabled=False)
    tab.set_content(to_html(new_notebook(cells=cells)))
    lesson, plumbing = tab.locator("pre.source").all()
    assert (lesson.is_visible(), plumbing.is_visible()) == (True, False)
    tab.locator("summary").click()
    assert plumbing.is_visible()
    tab.close()


def test_the_sidebar_stands_beside_the_text_on_a_laptop_and_folds_on_a_phone(browser, first_run):
    tab = browser.new_page(java_script_enabled=False, viewport={"width": 1280, "height": 800})
    tab.goto((first_run / "01_first.html").as_uri())
    sidebar, text = tab.locator("aside").bounding_box(), tab.locator("main").bounding_box()
    assert 0 < sidebar["x"] + sidebar["width"] <= text["x"]

    tab.set_viewport_size({"width": SCREENS["phone"], "height": 800})
    assert tab.locator(".sidebar:visible").count() == 0
    tab.get_by_text("Chapters and sections").click()
    tab.locator(".sidebar:visible").get_by_text("3. Third").click()
    tab.wait_for_url("**/03_third.html")
    tab.close()


def test_a_table_of_sentences_fits_a_phone(browser):
    row = "| " + "A sentence with some unquestionably polysyllabic words in it, twice. " * 2
    table = new_markdown_cell(f"{'| Heading ' * 5}|\n{'|---' * 5}|\n{row * 5}|")
    tab = browser.new_page(viewport={"width": SCREENS["phone"], "height": 800})
    tab.set_content(to_html(new_notebook(cells=[table])))
    assert tab.locator(".scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
    tab.close()


def test_the_inspection_finds_each_fault(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        r"""<!DOCTYPE html><details open>x</details><p style="width: 900px">$\pi$</p>
        <img src="http://127.0.0.1/a.png"><a href="gone.html">a</a><a href="#gone">b</a>"""
    )
    assert inspect(browser, tmp_path, SCREENS["phone"])[0] == [
        "request for http://127.0.0.1/a.png",
        "bad.html: a fold is open",
        "bad.html: the page scrolls sideways",
        "bad.html: bad image http://127.0.0.1/a.png",
        r"bad.html: raw TeX \pi",
        "bad.html: broken link gone.html#",
        "bad.html: broken link bad.html#gone",
    ]
