"""The examples of the README and the docs work, and their links lead somewhere."""

import os
import re
import shlex
import subprocess
import sysconfig
import tomllib
from pathlib import Path
from urllib.parse import unquote, urlsplit

import matplotlib.pyplot as plt
import pytest
from markdown_it import MarkdownIt

from nccmethods._commands.cli import build_parser
from nccmethods._commands.reproduce import plan_run

pytestmark = pytest.mark.once

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
# These install, serve, or run for minutes. What they name is checked, but they are not run.
NOT_RUN = re.compile(
    r"(\.venv/bin/|python3? -m )?(make|pip|conda|git|venv|source|\.|cd nccmethods|jupyter|pytest"
    r"|nccmethods (reproduce|verify))(\s|$)"
)


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page, *languages):
    return [token for token in tokens(page) if token.type == "fence" and token.info in languages]


def inline(page):
    return [child for token in tokens(page) for child in token.children or ()]


def commands(block):
    return [part.strip() for part in re.split(r"\n|&&", block.content.replace("\\\n", " "))]


def each_page(pages):
    def marks(page):
        code = "".join(block.content for block in blocks(page, "python"))
        return [pytest.mark.framingham] * ("load_framingham()" in code)

    return pytest.mark.parametrize(
        "page", [pytest.param(page, id=page.name, marks=marks(page)) for page in pages]
    )


def run_examples(page):
    """Run a page's blocks in order, in the current folder."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python", "sh"):
        if block.info == "python":
            exec(compile("\n" * (block.map[0] + 1) + block.content, page, "exec"), namespace)
        else:
            script = "\n".join(line for line in commands(block) if not NOT_RUN.match(line))
            subprocess.run(["sh", "-ec", script], env=os.environ | {"PATH": path}, check=True)


@each_page(page for page in PAGES if blocks(page, "python", "sh"))
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    with plt.rc_context():
        run_examples(page)
    plt.close("all")


@pytest.mark.parametrize(
    ("block", "error"),
    [("python\n1 / 0", ZeroDivisionError), ("sh\nfalse\ntrue", subprocess.CalledProcessError)],
)
def test_a_broken_example_is_noticed(tmp_path, block, error):
    (tmp_path / "page.md").write_text(f"```{block}\n```\n")
    with pytest.raises(error):
        run_examples(tmp_path / "page.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_name_what_exists(page):
    """Make's targets, pip's extras, and the options and parameters of our own commands."""
    targets = re.findall(r"^([a-z]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [line for block in blocks(page, "sh", "text") for line in commands(block)]
    spans = [token.content for token in inline(page) if token.type == "code_inline"]
    for line in lines + spans:
        if target := re.match(r"make ([a-z]+)", line):
            assert target[1] in targets, line
        if extras := re.search(r"pip install .*\[([a-z,]+)\]", line):
            assert set(extras[1].split(",")) <= set(project["optional-dependencies"]), line
    for line in lines:
        if command := re.match(r"(?:\.venv/bin/)?nccmethods ([a-z][^>|]*)", line):
            args = build_parser().parse_args(shlex.split(re.sub(r"\$\w+", "1", command[1]), True))
            if command[1].startswith("reproduce"):
                assert plan_run(args.only, args.profile, args.parameter)


def local_links(page):
    for token in inline(page):
        link = urlsplit(token.attrs.get("href", token.attrs.get("src", "")))
        if not link.scheme and (link.path or link.fragment):
            yield (page.parent / unquote(link.path or page.name)).resolve(), unquote(link.fragment)


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    found = tokens(page)
    titles = [found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open"]
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, fragment in local_links(page):
        assert target.exists()
        if fragment and target.suffix == ".md":
            assert fragment in anchors(target)


def test_the_readme_has_an_example_and_leads_to_every_page():
    assert blocks(README, "python")
    assert {page.resolve() for page in PAGES[1:]} <= {target for target, _ in local_links(README)}
